"""Passes over the ranks that feed the spectra and the checks for dependence."""

import numpy as np
from numpy.typing import ArrayLike

from .jit import kernel


@kernel
def add_block_scores(
    ranks: np.ndarray,
    bins: np.ndarray,
    table: np.ndarray,
    bounds: np.ndarray,
    first_column: int,
    sums: np.ndarray,
) -> None:
    """Add the scores of the rows between consecutive ``bounds`` to rows of ``sums``."""
    for block in range(len(bounds) - 1):
        for i in range(bounds[block], bounds[block + 1]):
            row = bins[np.uint32(ranks[i])]
            for k in range(table.shape[1]):
                sums[block, np.uint64(first_column + k)] += table[row, k]


def lag_one_sums(rows: np.ndarray, splits: ArrayLike) -> np.ndarray:
    """Σ e², Σ e e' and Σ (e e')², for neighbours centred on their side of a row's split.

    There is a column for each of the ``rows``.
    """
    sums = np.empty((3, len(rows)))
    _fill_lag_one_sums(rows, np.array(splits), sums)
    return sums


@kernel
def _fill_lag_one_sums(rows: np.ndarray, splits: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(rows)):
        squares = products = squared_products = 0.0
        for side in rows[row, : splits[row]], rows[row, splits[row] :]:
            mean = previous = 0.0
            for i in range(len(side)):
                mean += side[i]
            mean /= len(side)
            for i in range(len(side)):
                residual = side[i] - mean
                squares += residual * residual
                products += residual * previous
                squared_products += (residual * previous) ** 2
                previous = residual
        sums[0, row], sums[1, row], sums[2, row] = squares, products, squared_products


@kernel
def hold(series: np.ndarray, split: int) -> float:
    """How many times more often distant values differ than neighbours, if twice or more.

    Each side of ``split`` is read as a circle.
    """
    near = far = 1
    for side in (series[:split], series[split:]):
        length, half = len(side), len(side) // 2
        for i in range(length):
            near += side[i] != side[i - 1]
            far += side[i] != side[i - half]
    return far / near if far >= 2 * near else 1.0
