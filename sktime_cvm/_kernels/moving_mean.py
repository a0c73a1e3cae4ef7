"""The centred moving mean of evenly spaced rows."""

import numpy as np


def moving_mean(sums: np.ndarray, width: int) -> np.ndarray:
    """From running ``sums`` that start at 0. An even ``width`` is centred by two means.

    Each end continues the line through the outermost mean and the one a width further in.
    """
    means = (sums[width:] - sums[:-width]) / width
    centred = means if width % 2 else (means[:-1] + means[1:]) / 2
    far = min(width, len(means) - 1)
    beyond = ((width - 1) / 2 - np.arange(width // 2)) / far
    head = means[0] + (means[0] - means[far]) * beyond
    tail = means[-1] + (means[-1] - means[-1 - far]) * beyond[::-1]
    return np.concatenate([head, centred, tail])
