"""The level and noise on each side of a split, for many series, with outliers pulled in."""

import numpy as np

from ..._kernels.intrinsics import larger, smaller
from ..._kernels.jit import inlined, kernel

# In mean distances from the median: 2.7 deviations of normal noise.
_REACH = 3.4
_ROWS_FOR_MEDIAN = 9
# Along the first axis of `side_moments`. All but the first two are in units of the reach.
LEVEL, REACH, VARIANCE, FOURTH, LAG_ONE, UNCLIPPED = range(6)


def side_moments(matrix: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Of the shape (moment, side, series). The level is Huber's, with a wide bound."""
    moments = np.empty((6, 2, len(matrix)))
    values = np.require(matrix, float, ["C", "W"])
    _fill(values, np.array(splits, np.int64), np.empty(_ROWS_FOR_MEDIAN), moments)
    return moments


@inlined
def _clip(value: float, reach: float) -> float:
    return larger(-reach, smaller(reach, value))


@inlined
def _sort_some(
    values: np.ndarray, centre: float, is_distance: bool, some: np.ndarray
) -> None:
    """Fill ``some`` with evenly spread values, or their distances from ``centre``."""
    for k in range(len(some)):
        value = values[(2 * k + 1) * len(values) // (2 * len(some))]
        value = abs(value - centre) if is_distance else value
        place = k
        while place and some[place - 1] > value:
            some[place] = some[place - 1]
            place -= 1
        some[place] = value


@kernel
def _fill(
    matrix: np.ndarray, splits: np.ndarray, some: np.ndarray, moments: np.ndarray
) -> None:
    for job in range(2 * len(matrix)):
        row, side = job // 2, job % 2
        values = matrix[row, splits[row] :] if side else matrix[row, : splits[row]]
        n = len(values)
        _sort_some(values, 0.0, False, some)
        level = some[len(some) // 2]
        _sort_some(values, level, True, some)
        # The third largest distance bounds the outliers. Of rare counts it is 0.
        reach = 8 * some[-3] if some[-3] > 0 else np.inf
        total, sizes, others = 0.0, 0.0, 0
        for value in values:
            rest = _clip(value - level, reach)
            total, sizes, others = total + rest, sizes + abs(rest), others + (rest != 0)
        level += total / n
        reach = _REACH * sizes / others if others else 0.0
        scale = 1 / reach if reach > 1e-300 else 0.0
        total, inside = 0.0, 0
        for value in values:
            total += _clip(value - level, reach)
            inside += abs(value - level) <= reach
        share = inside / n if 2 * inside > n else 0.5
        level += total / n / share
        squares, fourth, products, previous = 0.0, 0.0, 0.0, 0.0
        for value in values:
            rest = _clip(value - level, reach) * scale
            squares, fourth = (
                squares + rest * rest,
                fourth + (rest * rest) * (rest * rest),
            )
            products, previous = products + rest * previous, rest
        moments[LEVEL, side, row], moments[REACH, side, row] = level, reach
        moments[VARIANCE, side, row], moments[FOURTH, side, row] = (
            squares / n,
            fourth / n,
        )
        moments[LAG_ONE, side, row], moments[UNCLIPPED, side, row] = products / n, share
