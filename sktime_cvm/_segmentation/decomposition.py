"""A column's background in its own units, with the steps that were reported."""

from itertools import pairwise

import numpy as np

from .._kernels.arma import whiten
from .piecewise import Piecewise, fitted
from .trends import Background

# From this long-run variance on, in innovations, the waves are slow enough to be drawn.
_WANDERING = 25.0
_LEAST_SMOOTHING = 0.6


def is_wandering(background: Background) -> bool:
    return background.noise.gain > _WANDERING


def trend_and_season(
    background: Background, times: np.ndarray, changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    fit = Piecewise(
        background.clean[None],
        background.scale**-2,
        times,
        background.shape != "level",
        1,
    )
    trend = fitted(fit, changes)[0]
    if is_wandering(background):
        memory = max(background.noise.echo, _LEAST_SMOOTHING)
        for start, stop in pairwise([0, *changes.tolist(), len(times)]):
            rest = background.clean[start:stop] - trend[start:stop]
            trend[start:stop] += _smoothed(rest, memory) / _smoothed(
                np.ones(len(rest)), memory
            )
    trend = trend + background.curve
    level = _in_units(background, trend)
    return level, _in_units(background, trend + background.season) - level


def _smoothed(values: np.ndarray, memory: float) -> np.ndarray:
    """Exponential weights to both sides."""
    no_lags = np.zeros(0)
    return (
        whiten(values, no_lags, memory)
        + whiten(values[::-1].copy(), no_lags, memory)[::-1]
        - values
    )


def _in_units(background: Background, values: np.ndarray) -> np.ndarray:
    power = background.power
    if power != 1:
        values = (
            np.maximum(power * values, 0) ** (1 / power) if power else np.exp(values)
        )
    return float(background.origin) + float(background.unit) * values
