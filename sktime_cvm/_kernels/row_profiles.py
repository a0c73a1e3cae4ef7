"""The profiles of many series of one length."""

from typing import NamedTuple

import numpy as np

from .profile import new_tree
from .ranks import order_keys
from .tiles import add_tile_profiles


class RowProfiles(NamedTuple):
    """Each row's profile, dense ranks, cumulative group sizes and number of tie groups."""

    profiles: np.ndarray
    ranks: np.ndarray
    cumulative: np.ndarray
    groups: np.ndarray


def row_profiles(matrix: np.ndarray, weight: str) -> RowProfiles:
    """All rows through one kernel call. The matrix has fewer than 2³¹ values."""
    (count, n), tail_weighted = matrix.shape, weight == "anderson-darling"
    keys = order_keys(matrix)
    starts = np.arange(count, dtype=np.int32)[:, None] * n
    tiled = np.add(
        np.argsort(keys, axis=1), starts, dtype=np.int32, casting="unsafe"
    ).ravel()
    ranks, cumulative = np.empty((2, count, n), np.int32)
    found = RowProfiles(np.zeros((count, n)), ranks, cumulative, np.empty(count, int))
    add_tile_profiles(
        tiled,
        keys.ravel(),
        n,
        tail_weighted,
        new_tree(n, tail_weighted),
        np.empty((n, 2), np.int64),
        found.profiles.ravel(),
        *found[1:],
    )
    return found
