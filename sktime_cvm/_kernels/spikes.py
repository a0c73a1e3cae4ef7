"""Pull lone outliers in, and leave steps, bursts and slopes as they are."""

import math

import numpy as np

from .intrinsics import larger, smaller
from .jit import inlined, kernel

# Deviations, as Huber's loss has them: normal noise loses under 1% of its information.
RADIUS = 2.5
_WIDEST_REACH, _WIDEST_BY_CHANCE = 4, 16
_UNLIKELY = 0.001
_WILD = 3  # times the radius
# Past so many radii the pull redescends, as Hampel's does, or a clipped run would be a bump.
_GLITCH = 2
# In white noise, this share of the rows is within so many deviations of a window's median.
_MOST, _ROUGH, _WINDOW = 0.85, 1.3, 9


@inlined
def _median(window: np.ndarray) -> float:
    for i in range(1, len(window)):
        value, slot = window[i], i
        while slot > 0 and window[slot - 1] > value:
            window[slot] = window[slot - 1]
            slot -= 1
        window[slot] = value
    return window[len(window) >> 1]


@inlined
def _steep_run(values: np.ndarray, t: int, way: int, steep: float) -> float:
    """The least of the three steps from ``t``, if they are steep and alike; else 0."""
    if not 0 <= t + 3 * way < len(values):
        return 0.0
    sign, least, most = 1.0 if values[t + way] > values[t] else -1.0, np.inf, 0.0
    for i in range(3):
        row = t + i * way
        step = sign * (values[row + way] - values[row])
        least, most = smaller(least, step), larger(most, step)
    return least if least > larger(steep, 0.8 * most) else 0.0


def despike(values: np.ndarray, scale: np.ndarray, min_size: int) -> np.ndarray:
    """Clip each value to a few ``scale`` around the median of its neighbours.

    A run of ``min_size`` rows is a majority of its neighbourhood, and so survives.
    """
    reach = min(max(min_size - 1, 1), _WIDEST_REACH, (len(values) - 1) // 2)
    # A wild value beside a step would tip the median of the step's last row.
    clean = values
    if reach > 1 and (wild := _clipped(values, _WILD * scale, 1) != values).any():
        clean = np.where(wild, _clipped(values, scale, 1), values)
    clean = _clipped(clean, scale, reach)
    return (
        _without_chance_runs(values, clean, scale) if reach == _WIDEST_REACH else clean
    )


def despike_rough(values: np.ndarray, scale: np.ndarray, min_size: int) -> np.ndarray:
    """`despike`, with a wider scale if many rows lie far from the median of their neighbours.

    The crests of waves do, and so do the rows of a second mode. They are no outliers.
    """
    reach, roughness = _WINDOW // 2, 1.0
    rows = np.arange(reach, len(values) - reach, 1 + len(values) // 1000)
    if len(rows):
        around = np.sort(values[rows[:, None] + np.arange(-reach, reach + 1)])
        distances = np.abs(values[rows] - around[:, reach]) / (scale[rows] + 1e-300)
        roughness = max(np.sort(distances)[int(_MOST * len(rows))] / _ROUGH, 1.0)
    return despike(values, roughness * scale, min_size)


def _without_chance_runs(
    values: np.ndarray, clean: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Where many rows are wild, some form a majority of their neighbourhood by chance.

    So the neighbourhood is widened until that is unlikely, for values no higher than theirs.
    """
    n, reach, least = len(values), _WIDEST_REACH, _WILD * RADIUS * scale
    heights = (distances := np.abs(values - clean))[distances > least]
    while reach < min(_WIDEST_BY_CHANCE, n // 4) and (
        n * math.comb(2 * reach, reach) * (len(heights) / n) ** (reach + 1) > _UNLIKELY
    ):
        reach += 1
    if reach == _WIDEST_REACH:
        return clean
    distances = np.abs((wider := _clipped(clean, scale, reach)) - clean)
    is_alike = (least < distances) & (distances < 2 * np.median(heights))
    return np.where(is_alike, wider, clean)


def _clipped(values: np.ndarray, scale: np.ndarray, reach: int) -> np.ndarray:
    out = values.copy()
    if reach > 0:
        _clip_spikes(values, scale, np.empty(2 * reach + 1), out)
    return out


@kernel
def _clip_spikes(
    values: np.ndarray, scale: np.ndarray, window: np.ndarray, out: np.ndarray
) -> None:
    n, width, reach = len(values), len(window), len(window) >> 1
    for t in range(n):
        first = smaller(larger(t - reach, 0), n - width)
        radius, far_above, far_below = RADIUS * scale[t], 0, 0
        for i in range(width):
            gap = values[np.uint64(first + i)] - values[t]
            far_above += gap > radius
            far_below += gap < -radius
        if larger(far_above, far_below) <= reach:
            continue
        # Near an end or a peak, the median lags behind a steep slope.
        for i in range(width - 1):
            window[i] = values[first + i + 1] - values[first + i]
        window[width - 1] = 0.0
        slope = larger(
            _steep_run(values, t, -1, radius), _steep_run(values, t, 1, radius)
        )
        radius = larger(
            larger(radius, reach * abs(_median(window))), (reach + 1) * slope
        )
        for i in range(width):
            window[i] = values[first + i]
        centre = _median(window)
        distance = abs(values[t] - centre)
        radius *= smaller(_GLITCH * radius / larger(distance, 1e-300), 1.0) ** 2
        out[t] = smaller(larger(values[t], centre - radius), centre + radius)
