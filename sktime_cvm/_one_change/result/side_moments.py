"""The level and noise on each side of a split, for many series, with outliers pulled in."""

import numpy as np

from ..._input.magnitudes import TINY

# In mean distances from the median: 2.7 deviations of normal noise.
_REACH = 3.4
# Eighteenths of a side, which give a rough median.
_SAMPLED = np.arange(1, 18, 2)[:, None]


def side_moments(matrix: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """By side and series: Huber's level, with a wide bound, and the reach of that bound.

    Then, in units of the reach: the variance, the fourth moment and the lag-1 product of
    what the level leaves. Last, the share of the rows within the reach.
    """
    lengths = np.column_stack([splits, matrix.shape[1] - splits]).ravel()
    values, firsts = matrix.ravel(), lengths.cumsum() - lengths

    def means(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, firsts, dtype=float) / lengths

    def pulled_in(level: np.ndarray, reach: np.ndarray) -> np.ndarray:
        bound = reach.repeat(lengths)
        return np.maximum(np.minimum(values - level.repeat(lengths), bound), -bound)

    some = values[firsts + _SAMPLED * lengths // 18]
    level = np.sort(some, axis=0)[len(some) // 2]
    # The third largest distance bounds the outliers. Of rare counts it is 0.
    far = np.sort(np.abs(some - level), axis=0)[-3]
    rest = pulled_in(level, np.where(far > 0, 8 * far, np.inf))
    level += means(rest)
    reach = _REACH * means(np.abs(rest)) / (means(rest != 0) + TINY)

    rest = pulled_in(level, reach)
    share = np.maximum(means(rest == values - level.repeat(lengths)), 0.5)
    level += means(rest) / share

    rest = pulled_in(level, reach) / (reach + TINY).repeat(lengths)
    squares, products = rest * rest, np.append(0, rest[1:] * rest[:-1])
    products[firsts] = 0
    moments = level, reach, *map(means, (squares, squares * squares, products)), share
    return np.reshape(moments, (6, -1, 2)).swapaxes(1, 2)
