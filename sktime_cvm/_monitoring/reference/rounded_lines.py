"""Values that grow in whole units, as counters and the use of a disk do."""

import numpy as np

from ..alarms.carried_noise import robust_slope
from ..ranking.prewhitening import ROUNDING


def grid_spacing(values: np.ndarray) -> float:
    """The spacing of the grid that the moves of ``values`` lie on, or 0 if there is none."""
    bends = np.abs(np.diff(values, 2))
    bends = bends[bends > ROUNDING * np.median(np.abs(values))]
    if not len(bends):
        return 0.0
    multiples = bends.clip(0, 1e6 * bends.min()) / bends.min()
    return float(bends.min()) * (np.abs(multiples - multiples.round()).max() < 0.01)


def rounding_error(values: np.ndarray, times: np.ndarray) -> float:
    """How far rounding takes ``values`` from a line, if they have no other noise. Else 0."""
    residuals = values - robust_slope(values, times, 1) * (times - times[0])
    step = max(grid_spacing(values), ROUNDING * np.median(np.abs(values)))
    return (
        step if np.ptp(residuals) <= 1.5 * step and np.ptp(values) > 1.9 * step else 0.0
    )
