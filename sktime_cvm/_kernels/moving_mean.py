"""The centred moving mean of evenly spaced rows."""

import numpy as np

from .intrinsics import smaller
from .jit import kernel


@kernel
def fill_moving_mean(sums: np.ndarray, width: int, out: np.ndarray) -> None:
    """From running ``sums`` that start at 0. An even ``width`` is centred by two means.

    Each end continues the line through the outermost mean and the one a width further in.
    """
    n, early, late = len(out), width // 2, (width - 1) // 2
    for t in range(np.uint64(early), np.uint64(n - early)):
        first, second = t - np.uint64(early), t - np.uint64(late)
        total = sums[first + np.uint64(width)] - sums[first]
        out[t] = (total + (sums[second + np.uint64(width)] - sums[second])) / (
            2 * width
        )
    last = n - width
    far, middle = smaller(width, last), (width - 1) / 2
    head, tail = sums[width] / width, (sums[n] - sums[last]) / width
    rise = ((sums[far + width] - sums[far]) / width - head) / far
    fall = (tail - (sums[n - far] - sums[last - far]) / width) / far
    for t in range(early):
        out[t] = head - rise * (middle - t)
        out[n - 1 - t] = tail + fall * (middle - t)
