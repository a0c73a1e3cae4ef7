"""Steps under a given model: the likeliest in a stretch, and its penalty."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import TINY
from ..._kernels.jit import inlined, kernel
from ..._signal.levels import shared_slope
from .state_space import (
    BEND,
    BEND_PRECISION,
    STEP,
    STEP_PRECISION,
    Model,
    Series,
    shock_scores,
)

_STEP = 1.5  # -2 log of the prior odds against one, beside those of its place


class Intervention(NamedTuple):
    """A step just before ``row``."""

    row: int
    step: float = 0.0
    gain: float = 0.0  # twice the log likelihood ratio, between its neighbours
    width: float = 1.0  # the number of rows over which its likelihood is spread

    def place_penalty(self, rows_each: float) -> float:
        """-2 log of the prior chance of a change about here, with one in ``rows_each``."""
        return 2 * math.log(max(rows_each / self.width, 1)) + _STEP

    def penalty(self, rows_each: float) -> float:
        """With Occam's factor for the size, whose prior variance is its own square."""
        return self.place_penalty(rows_each) + 1 + math.log1p(self.gain)


_ROW, _SIZE, _GAIN, _WIDTH = range(len(Intervention._fields))  # as the kernels fill it


class SharedSlope:
    """The one slope of a line that several steps cut, which all its segments estimate.

    A step between two segments with a slope of their own has four times the variance.
    """

    def __init__(self, series: Series, model: Model, rows: np.ndarray) -> None:
        values, times, scale, *_ = series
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
        """As `step_profile`."""
        gains, step = step_profile(self.series, self.model, min_size, start, stop)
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
    """Turn the scores of a step into gains. ``best`` gets the likeliest `Intervention`."""
    gains, n = scores[STEP], scores.shape[1]
    for t in range(n):
        precision = scores[STEP_PRECISION, t]
        size = gains[t] / precision if side <= t <= n - side and precision > 0 else 0.0
        gains[t] *= size
        if gains[t] > best[_GAIN]:
            best[_ROW], best[_SIZE], best[_GAIN] = t, size, gains[t]
    best[_WIDTH] = _peak_width(gains, np.int64(best[_ROW]), side)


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
    best[_ROW], best[_SIZE], best[_GAIN], best[_WIDTH] = (
        top,
        step,
        most,
        _peak_width(gains, top, side),
    )


def _scores(stretch: Series, model: Model) -> np.ndarray:
    """The stretch has a level of its own, and a slope of its own if the model has any."""
    values, times, scale, *_ = stretch
    chord = (values[-1] - values[0]) / (times[-1] - times[0])
    diffuse = 1e6 * (chord**2 + model.variance * scale[0] ** 2)
    return shock_scores(stretch, np.array([diffuse]), model)


def step_profile(
    series: Series, model: Model, min_size: int, start: int, stop: int
) -> tuple[np.ndarray, Intervention | None]:
    """The gain of a step at each row of a stretch, and the likeliest step."""
    stretch, best = series.between(start, stop), np.zeros(len(Intervention._fields))
    if model.is_plain:  # needs no smoother
        gains = np.empty(stop - start)
        _step_gains(
            stretch.values, stretch.scale, model.noise_variance, min_size, gains, best
        )
    else:
        scores = _scores(stretch, model)
        _gains(scores, max(min_size, 1 + int(model.sloped)), best)
        gains = scores[STEP]
    row, *rest = best.tolist()
    return gains, Intervention(start + int(row), *rest) if row else None


def bend_gains(stretch: Series, model: Model) -> np.ndarray:
    """The gain of a change of slope at each row."""
    scores = _scores(stretch, model._replace(sloped=1.0))
    scores[BEND, :2] = 0  # the line cannot turn before it has a slope
    return scores[BEND] ** 2 / np.maximum(scores[BEND_PRECISION], TINY)
