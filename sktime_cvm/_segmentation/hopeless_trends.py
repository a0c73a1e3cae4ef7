"""Signs that a trend cannot win. In a long series it would take long to lose."""

import math

import numpy as np

from .._input.magnitudes import median, noise_scale
from .explanation import Explanation
from .piecewise import Piecewise, fitted

LONG, VERY_LONG = 5000, 20_000
# Despiking can leave the first gain. Steps that lines have missed leave over the second.
_FAINT_GAIN, _MILD_GAIN = 1.25, 30.0


def is_settled(explanation: Explanation, n: int, gain: float = 0.0) -> bool:
    """Long segments, and noise that is white or has less than that ``gain``."""
    noise, segments = explanation.noises[0], len(explanation.changes) + 1
    return (noise.is_white or noise.gain < gain) and n > 100 * segments


def needs_no_slopes(levels: Piecewise, flat: Explanation) -> bool:
    if not is_settled(flat, len(levels.times), _FAINT_GAIN):
        return False
    count = len(flat.changes) + 1
    return _slopes_gain(levels, flat.changes) < count + 3 * math.sqrt(2 * count)


def needs_no_levels(levels: Piecewise, sloped: Explanation) -> bool:
    n = len(levels.times)
    return (
        is_settled(sloped, n, _MILD_GAIN) and _slopes_gain(levels, sloped.changes) > n
    )


def _slopes_gain(levels: Piecewise, changes: np.ndarray) -> float:
    slopes = fitted(levels._replace(lines=True), changes) - fitted(levels, changes)
    return float(slopes[0] ** 2 @ levels.weights)


def climbs(levels: Piecewise) -> bool:
    """Whether most stretches of 256 rows rise or fall by half a deviation."""
    rises = np.diff(levels.y[0, ::256]) * np.sqrt(levels.weights[256::256])
    return bool(abs(median(rises)) > 0.5 or median(np.abs(rises)) > 5)


def spreads_like_a_walk(values: np.ndarray) -> bool:
    """A walk moves twice as far in 4 rows as in one, and 8 times as far in 64."""
    if np.count_nonzero(np.diff(values)) < len(values) / 50:
        return False
    near, middle, far = (noise_scale(values[::lag], 0.0) for lag in (1, 4, 64))
    return near > 1e-12 and middle > 1.5 * near and far > 6.5 * near
