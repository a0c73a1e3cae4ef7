"""A wide tree over ranks that sums the masses of the higher ranks seen so far.

A node has LANES children. The arrays ``counts`` and ``sums`` hold the nodes level by
level from the leaves. Invariant: a child's slot holds the number, and the total mass,
of the entries under its higher siblings. So a query reads one slot a level, and an
insertion is one vector addition a level, with no branch to mispredict.
"""

import numpy as np

from .intrinsics import LANE_BITS, LANES, add_to_first_lanes
from .jit import kernel

TREE_LEAVES = 1 << 16

_CACHE_LINE = 64


def new_tree() -> tuple[np.ndarray, np.ndarray]:
    """Room for up to TREE_LEAVES ranks, with no node across two cache lines."""

    def aligned(dtype: type) -> np.ndarray:
        spare: np.ndarray = np.empty(
            TREE_LEAVES * LANES // (LANES - 1) + 2 * _CACHE_LINE, dtype
        )
        return spare[-spare.ctypes.data % _CACHE_LINE // spare.itemsize :]

    return aligned(np.int32), aligned(np.int64)


@kernel
def clear(counts: np.ndarray, sums: np.ndarray, top: int) -> None:
    """Empty the tree for the ranks 0..top."""
    used = 0
    while top > 0:
        used += (top | (LANES - 1)) + 1
        top >>= LANE_BITS
    for i in range(used):
        counts[i] = 0
        sums[i] = 0


@kernel
def insert(counts: np.ndarray, sums: np.ndarray, top: int, rank: int, mass: int) -> int:
    """Add an entry; return Σ (mass - their mass) over the entries of higher rank."""
    higher, higher_mass, level = 0, 0, 0
    while top > 0:
        slot, lane = level + rank, rank & (LANES - 1)
        higher += counts[np.uint64(slot)]
        higher_mass += sums[np.uint64(slot)]
        add_to_first_lanes(counts, slot - lane, lane, np.int32(1))
        add_to_first_lanes(sums, slot - lane, lane, mass)
        level += (top | (LANES - 1)) + 1
        rank >>= LANE_BITS
        top >>= LANE_BITS
    return mass * higher - higher_mass
