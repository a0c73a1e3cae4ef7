"""Steps and bends under a given model: the likeliest in a stretch, and its penalty."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel
from .least_squares import shared_slope
from .state_space import (
    BEND,
    BEND_PRECISION,
    SHARED_PRECISION,
    STEP,
    STEP_PRECISION,
    Model,
    Series,
    shock_scores,
)

STEP_ONLY, BEND_ONLY, BOTH = range(3)
_PENALTIES = (1.5, 4.5, 6.5)  # -2 log of the prior odds against each kind


class Intervention(NamedTuple):
    """A step, a bend or both, just before ``row``."""

    row: int
    step: float = 0.0
    bend: float = 0.0
    gain: float = 0.0  # twice the log likelihood ratio, between its neighbours
    width: float = 1.0  # the number of rows over which its likelihood is spread

    def place_penalty(self, rows_each: float) -> float:
        """-2 log of the prior chance of a change about here, with one in ``rows_each``."""
        kind = _PENALTIES[BOTH if self.step and self.bend else bool(self.bend)]
        return 2 * math.log(max(rows_each / self.width, 1)) + kind

    def penalty(self, rows_each: float) -> float:
        """With Occam's factor for each size, whose prior variance is its own square."""
        sizes = 1 + bool(self.step and self.bend)
        return self.place_penalty(rows_each) + sizes * (
            1 + math.log1p(self.gain / sizes)
        )


class SharedSlope:
    """The one slope of a line that several steps cut, which all its segments estimate.

    A step between two segments with a slope of their own has four times the variance.
    """

    def __init__(self, series: Series, model: Model, rows: np.ndarray) -> None:
        values, times, scale, _ = series
        weights = 1 / (scale * scale)
        self.slope, self._precision = shared_slope(values, weights, times, rows)
        self.series = series._replace(values=values - self.slope * times)
        self.model = model._replace(sloped=0.0)
        self._sums = np.zeros((2, len(times) + 1))
        weights.cumsum(out=self._sums[0, 1:])
        (weights * times).cumsum(out=self._sums[1, 1:])

    @classmethod
    def of(
        cls, series: Series, model: Model, interventions: Sequence[Intervention]
    ) -> "SharedSlope | None":
        if not model.is_line or len(interventions) < 2:
            return None
        if any(found.bend for found in interventions):
            return None
        return cls(series, model, np.array([found.row for found in interventions]))

    def inflation(self, start: int, split: int, stop: int) -> float:
        """The factor by which the slope's error raises the variance of a step."""
        first, middle, last = (
            self._sums[:, row].tolist() for row in (start, split, stop)
        )
        left, right = middle[0] - first[0], last[0] - middle[0]
        if not (left > 0 and right > 0):
            return 1.0
        apart = (last[1] - middle[1]) / right - (middle[1] - first[1]) / left
        return 1 + apart**2 / self._precision / (1 / left + 1 / right)

    def profile(
        self, min_size: int, start: int, stop: int
    ) -> tuple[np.ndarray, Intervention | None]:
        """As `profiles`, for a step."""
        (gains,), (step,) = profiles(
            self.series, self.model, min_size, start, stop, STEP_ONLY
        )
        if step is None:
            return gains, None
        inflation = self.inflation(start, step.row, stop)
        return gains / inflation, step._replace(gain=step.gain / inflation)


@inlined
def _peak_width(gains: np.ndarray, top: int, side: int) -> float:
    """The sum of the rows' likelihoods over that of ``top``. Far from it a sample serves."""
    width, row, highest = 0.0, side, gains[top]
    while row <= len(gains) - side:
        stride, drop = 1 + (abs(row - top) >> 9), highest - gains[np.uint64(row)]
        if drop <= 10:
            width += stride * math.exp(-drop / 2)
        row += stride
    return width


@kernel
def _gains(scores: np.ndarray, side: int, best: np.ndarray) -> None:
    """Put each kind's gains in ``scores``, and its likeliest `Intervention` in ``best``."""
    n = scores.shape[1]
    for t in range(n):
        step, bend = scores[STEP, t], scores[BEND, t]
        of_step, of_bend = scores[STEP_PRECISION, t], scores[BEND_PRECISION, t]
        shared = scores[SHARED_PRECISION, t]
        det = of_step * of_bend - shared * shared
        for kind in range(len(best)):
            jump = turn = 0.0
            if kind == STEP_ONLY and of_step > 0:
                jump = step / of_step
            elif kind == BEND_ONLY and of_bend > 0:
                turn = bend / of_bend
            elif kind == BOTH and det > 1e-6 * abs(of_step * of_bend):
                jump = (of_bend * step - shared * bend) / det
                turn = (of_step * bend - shared * step) / det
            gain = jump * step + turn * bend if side <= t <= n - side else 0.0
            scores[kind, t] = gain
            if gain > best[kind, 3]:
                best[kind, 0], best[kind, 1], best[kind, 2] = t, jump, turn
                best[kind, 3] = gain
    for kind in range(len(best)):
        best[kind, 4] = _peak_width(scores[kind], np.int64(best[kind, 0]), side)


@kernel
def _step_gains(
    values: np.ndarray,
    scale: np.ndarray,
    variance: float,
    side: int,
    gains: np.ndarray,
    best: np.ndarray,
) -> None:
    """`_gains` of a step in white noise: ``best`` gets its row, size, gain and width."""
    n, first, whole, total = len(values), values[0], 0.0, 0.0
    for t in range(n):
        gains[t] = weight = 1 / (scale[t] * scale[t] * variance)
        whole, total = whole + weight, total + weight * (values[t] - first)
    mean, left, score, top, most, step = first + total / whole, 0.0, 0.0, 0, 0.0, 0.0
    for t in range(n):
        weight, product = gains[t], left * (whole - left)
        size = score * whole / product if side <= t <= n - side and product > 0 else 0.0
        gains[t] = gain = size * score
        if gain > most:
            top, most, step = t, gain, size
        left, score = left + weight, score - weight * (values[t] - mean)
    best[0], best[1], best[2], best[3] = top, step, most, _peak_width(gains, top, side)


def profiles(
    series: Series, model: Model, min_size: int, start: int, stop: int, last_kind: int
) -> tuple[np.ndarray, list[Intervention | None]]:
    """For each kind up to ``last_kind``: the gain at each row of a stretch, and the likeliest.

    The stretch has a level of its own, and a slope of its own if the model has any.
    """
    values, times, scale, _ = stretch = series.between(start, stop)
    if model.is_plain and last_kind == STEP_ONLY:  # needs no smoother
        scores, top = np.empty((1, len(values))), np.zeros(4)
        _step_gains(values, scale, model.noise_variance, min_size, scores[0], top)
        row, step, gain, width = top.tolist()
        return scores, [
            Intervention(start + int(row), step, 0.0, gain, width) if row else None
        ]
    chord = (values[-1] - values[0]) / (times[-1] - times[0])
    diffuse = np.array([[0.0], [1e6 * (chord**2 + sum(model[1:4]) * scale[0] ** 2)]])
    scores, best = shock_scores(stretch, diffuse, model), np.zeros((last_kind + 1, 5))
    _gains(scores, max(min_size, 1 + int(model.sloped)), best)
    return scores[: len(best)], [
        Intervention(start + int(row), *rest) if row else None
        for row, *rest in best.tolist()
    ]
