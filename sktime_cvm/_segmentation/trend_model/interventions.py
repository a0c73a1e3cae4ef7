"""Steps under a given model: the likeliest in a stretch, and its penalty."""

import math
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import TINY
from ..._signal.levels import shared_slope
from ..._signal.placement import fill_gains, fill_step_scores
from .state_space import (
    BEND,
    BEND_PRECISION,
    STEP,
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


class StepFinder:
    """Steps in stretches of a series, beside those at ``rows``.

    If several steps cut a line, all segments estimate its one slope, which is taken out of
    ``series``. A step between two segments with a slope of their own would have four times
    the variance.
    """

    def __init__(self, series: Series, model: Model, rows: np.ndarray) -> None:
        self.series, self.model, self.slope = series, model, 0.0
        self.shares_slope = model.is_line and len(rows) > 1
        if self.shares_slope:
            values, times, scale, *_ = series
            weights = 1 / (scale * scale)
            self.slope, self._precision = shared_slope(values, weights, times, rows)
            self.series = series._replace(values=values - self.slope * times)
            self.model = model._replace(sloped=0.0)
            self._sums = np.zeros((2, len(times) + 1))
            np.cumsum([weights, weights * times], axis=1, out=self._sums[:, 1:])

    def inflation(self, start: int, split: int, stop: int) -> float:
        """The factor by which a shared slope's error raises the variance of a step."""
        if not self.shares_slope:
            return 1.0
        sides = np.diff(self._sums[:, [start, split, stop]]).tolist()
        (left, right), (earlier, later) = sides
        if not (left > 0 and right > 0):
            return 1.0
        apart = later / right - earlier / left
        return 1 + apart**2 / self._precision / (1 / left + 1 / right)

    def best_step(self, min_size: int, start: int, stop: int) -> Intervention | None:
        """That of `step_gains`, with its gain allowing for the slope's error."""
        _, step = step_gains(self.series, self.model, min_size, start, stop)
        return step and step._replace(
            gain=step.gain / self.inflation(start, step.row, stop)
        )


def _scores(stretch: Series, model: Model) -> np.ndarray:
    """The stretch has a level of its own, and a slope of its own if the model has any."""
    values, times, scale, *_ = stretch
    is_even = times[-1] - times[0] == len(times) - 1
    if model.is_flat and (is_even or not model.phi):  # needs no smoother
        scores = np.zeros((2, len(values)))
        fill_step_scores(
            values, scale * math.sqrt(model.noise_variance), model.phi, scores
        )
        return scores
    chord = (values[-1] - values[0]) / (times[-1] - times[0])
    diffuse = 1e6 * (chord**2 + model.variance * scale[0] ** 2)
    return shock_scores(stretch, np.array([diffuse]), model)


def step_gains(
    series: Series, model: Model, min_size: int, start: int, stop: int
) -> tuple[np.ndarray, Intervention | None]:
    """The gain of a step at each row of a stretch, and the likeliest step."""
    scores, gains = _scores(series.between(start, stop), model), np.zeros(stop - start)
    row, width = fill_gains(scores, max(min_size, 1 + int(model.sloped)), gains)
    if not row:
        return gains, None
    gain = float(gains[row])
    return gains, Intervention(
        start + row, gain / float(scores[STEP, row]), gain, width
    )


def bend_gains(stretch: Series, model: Model) -> np.ndarray:
    """The gain of a change of slope at each row."""
    scores = _scores(stretch, model._replace(sloped=1.0))
    scores[BEND, :2] = 0  # the line cannot turn before it has a slope
    return scores[BEND] ** 2 / np.maximum(scores[BEND_PRECISION], TINY)
