"""The profiles of many series of one length, each a row of a matrix."""

from typing import NamedTuple

import numpy as np

from .intrinsics import larger
from .jit import kernel
from .profile import Tree, fill_masses, first_maximiser, new_tree, sweep_for
from .ranks import fill_ranks, order_keys


class RowProfiles(NamedTuple):
    """Each row's profile, dense ranks, cumulative group sizes and number of tie groups."""

    profiles: np.ndarray
    ranks: np.ndarray
    cumulative: np.ndarray
    groups: np.ndarray


def row_profiles(matrix: np.ndarray, weight: str) -> RowProfiles:
    """All rows through one kernel call."""
    (count, n), tail_weighted = matrix.shape, weight == "anderson-darling"
    keys = order_keys(matrix)
    orders = np.argsort(keys, axis=1).astype(np.int32)
    ranks, cumulative = np.empty((2, count, n), np.int32)
    found = RowProfiles(np.zeros((count, n)), ranks, cumulative, np.empty(count, int))
    _fill_profiles(
        orders,
        keys,
        tail_weighted,
        *found,
        new_tree(n, tail_weighted),
        np.empty((n, 2), np.int64),
        np.empty(n, np.int64),
    )
    return found


@kernel
def _fill_profiles(
    orders: np.ndarray,
    keys: np.ndarray,
    tail_weighted: bool,
    profiles: np.ndarray,
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
    tree: Tree,
    table: np.ndarray,
    ascending: np.ndarray,
) -> None:
    """Each row of ``orders`` sorts that of ``keys``. The last three are work space."""
    n = len(ascending)
    untied, unit = False, 1.0  # rows without ties share their table
    for row in range(len(keys)):
        for i in range(n):
            ascending[i] = keys[row, np.uint32(orders[row, i])]
        count = fill_ranks(orders[row], ascending, ranks[row], cumulative[row])
        groups[row] = count
        if not (untied and count == n):
            unit = fill_masses(cumulative[row][:count], tail_weighted, table)
            untied = count == n
        sweep_for(tree)(ranks[row], table[:count], unit, tree, profiles[row])


def best_splits(rows: RowProfiles, min_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's best split, and Kolmogorov's distance between its two sides."""
    count, n = rows.ranks.shape
    splits, gaps = np.empty((2, count), np.int64)
    _fill_splits(*rows, min_size, np.zeros(n, np.int32), splits, gaps)
    return splits, gaps / (splits * (n - splits))


@kernel
def _fill_splits(
    profiles: np.ndarray,
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
    min_size: int,
    counts: np.ndarray,
    splits: np.ndarray,
    gaps: np.ndarray,
) -> None:
    for row in range(len(splits)):
        split, before, widest = first_maximiser(profiles[row], min_size), 0, 0
        for i in range(split):
            counts[np.uint32(ranks[row, i])] += 1
        for group in range(groups[row]):
            before += counts[group]
            counts[group] = 0
            gap = before * len(counts) - cumulative[row, group] * split
            widest = larger(widest, abs(gap))
        splits[row], gaps[row] = split, widest
