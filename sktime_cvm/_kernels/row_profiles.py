"""The profiles of many series of one length, each a row of a matrix."""

from typing import NamedTuple

import numpy as np

from .intrinsics import larger
from .jit import kernel
from .profile import Tree, fill_masses, first_maximiser, new_tree, sweep_for
from .ranks import fill_ranks, order_keys


class RowProfiles(NamedTuple):
    """Each field has an entry, or a row, for each series."""

    profiles: np.ndarray
    ranks: np.ndarray  # dense
    cumulative: np.ndarray  # sizes of the tie groups
    groups: np.ndarray  # their number
    splits: np.ndarray  # the best
    distances: np.ndarray  # Kolmogorov's, between its two sides


def row_profiles(matrix: np.ndarray, weight: str, min_size: int = 1) -> RowProfiles:
    """All rows through one kernel call."""
    (count, n), tail_weighted = matrix.shape, weight == "anderson-darling"
    keys = order_keys(matrix)
    orders = np.argsort(keys, axis=1).astype(np.int32)
    found = RowProfiles(
        profiles=np.zeros((count, n)),
        ranks=np.empty((count, n), np.int32),
        cumulative=np.empty((count, n), np.int32),
        groups=np.empty(count, int),
        splits=np.empty(count, int),
        distances=np.empty(count),
    )
    _fill_profiles(
        orders,
        keys,
        tail_weighted,
        min_size,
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
    min_size: int,
    profiles: np.ndarray,
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
    splits: np.ndarray,
    distances: np.ndarray,
    tree: Tree,
    table: np.ndarray,
    ascending: np.ndarray,
) -> None:
    """Each row of ``orders`` sorts that of ``keys``. The last three are work space."""
    n = len(ascending)
    for row in range(len(keys)):
        for i in range(n):
            ascending[i] = keys[row, np.uint32(orders[row, i])]
        count = fill_ranks(orders[row], ascending, ranks[row], cumulative[row])
        unit = fill_masses(cumulative[row][:count], tail_weighted, table)
        sweep_for(tree)(ranks[row], table[:count], unit, tree, profiles[row])
        split, before, widest = first_maximiser(profiles[row], min_size), 0, 0
        for i in range(n - 1):
            before += orders[row, i] < split
            gap = abs(before * n - (i + 1) * split)
            widest = larger(widest, gap * (ascending[i] != ascending[i + 1]))
        groups[row], splits[row] = count, split
        distances[row] = widest / (split * (n - split))
