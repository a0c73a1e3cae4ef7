"""Pull lone outliers in, and leave steps, bursts and slopes as they are."""

import numpy as np

from .jit import kernel

# Deviations, as Huber's loss has them: normal noise loses under 1% of its information.
RADIUS = 2.5
_WIDEST_REACH = 4


@kernel
def _median(window: np.ndarray) -> float:
    for i in range(1, len(window)):
        value, slot = window[i], i
        while slot > 0 and window[slot - 1] > value:
            window[slot] = window[slot - 1]
            slot -= 1
        window[slot] = value
    return window[len(window) // 2]


@kernel
def _steep_run(values: np.ndarray, t: int, way: int, steep: float) -> float:
    """The least of the three steps from ``t``, if they are steep and alike; else 0."""
    if not 0 <= t + 3 * way < len(values):
        return 0.0
    sign, least, most = np.sign(values[t + way] - values[t]), np.inf, 0.0
    for row in range(t, t + 3 * way, way):
        step = sign * (values[row + way] - values[row])
        least, most = min(least, step), max(most, step)
    return least if least > max(steep, 0.8 * most) else 0.0


@kernel
def despike(values: np.ndarray, scale: np.ndarray, min_size: int) -> np.ndarray:
    """Clip each value to a few ``scale`` around the median of its neighbours.

    A run of ``min_size`` rows is a majority of its neighbourhood, and so survives.
    """
    n, out = len(values), values.copy()
    reach = min(max(min_size - 1, 1), _WIDEST_REACH, (n - 1) // 2)
    width = 2 * reach + 1
    window = np.empty(width)
    for t in range(n if reach else 0):
        first = min(max(t - reach, 0), n - width)
        radius, far_above, far_below = RADIUS * scale[t], 0, 0
        for i in range(width):
            gap = values[np.uint64(first + i)] - values[t]
            far_above += gap > radius
            far_below += gap < -radius
        if max(far_above, far_below) <= reach:
            continue
        # Near an end or a peak, the median lags behind a steep slope.
        for i in range(width - 1):
            window[i] = values[first + i + 1] - values[first + i]
        window[width - 1] = 0.0
        slope = max(_steep_run(values, t, -1, radius), _steep_run(values, t, 1, radius))
        radius = max(radius, reach * abs(_median(window)), (reach + 1) * slope)
        for i in range(width):
            window[i] = values[first + i]
        centre = _median(window)
        out[t] = min(max(values[t], centre - radius), centre + radius)
    return out
