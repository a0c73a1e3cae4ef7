"""Sharp steps, by the difference between the means of the rows on their two sides."""

import numpy as np
from scipy import ndimage

from ..._input.magnitudes import median, noise_scale, resolution

_CLEAR = 4.0  # standard errors


def contrasts(values: np.ndarray, width: int) -> np.ndarray:
    """At each row, the mean of ``width`` rows from it on, less that of those before it.

    The usual difference, which a slope gives, is taken out.
    """
    sums, out = np.append(0, values.cumsum()), np.zeros(len(values) + 1)
    inside = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    out[width:-width] = inside - median(inside)
    return out[:-1] / width


def clear_peaks(values: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose contrast is clear and the largest around, and all the contrasts."""
    found = contrasts(values, width)
    sizes, error = np.abs(found), noise_scale(values, resolution(values))
    is_peak = sizes == ndimage.maximum_filter1d(sizes, 2 * width - 1)
    return np.flatnonzero(
        is_peak & (sizes > _CLEAR * error * (2 / width) ** 0.5)
    ), found
