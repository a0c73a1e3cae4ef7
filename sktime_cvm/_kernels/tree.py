"""A wide tree over ranks that sums the masses of the higher ranks seen so far.

It is a heap with LANES children a node: rank r has slot ``leaves + r``, where ``leaves``
is a power of two, and the parent of slot s is s // LANES. Invariant: a slot of ``counts``
and ``sums`` holds the number, and the total mass, of the entries under its higher
siblings. So a query reads one slot a level, and an insertion is one vector addition a
level, with no branch to mispredict.
"""

import numpy as np

from .intrinsics import LANE_BITS, climb
from .jit import inlined

TREE_LEAVES = 1 << 16  # `climb` must have the levels for them

_CACHE_LINE = 64
_SUM_BITS = 42


def new_heap(dtype: type) -> np.ndarray:
    """Room for up to TREE_LEAVES ranks, with no node across two cache lines."""
    spare: np.ndarray = np.empty(2 * TREE_LEAVES + _CACHE_LINE, dtype)
    return spare[-spare.ctypes.data % _CACHE_LINE // spare.itemsize :]


@inlined
def clear(sums: np.ndarray, counts: np.ndarray | None, top: int) -> int:
    """Empty the tree for the ranks 0..top, and return its ``leaves``."""
    leaves = 1
    while leaves <= top:
        leaves *= 2
    first, last = leaves, leaves + top
    while first > 1:
        sums[first : last + 1] = 0
        if counts is not None:
            counts[first : last + 1] = 0
        first >>= LANE_BITS
        last >>= LANE_BITS
    return leaves


def can_pack(n: int, total_mass: int) -> bool:
    """Whether a count and a sum over ``n`` entries fit one word together."""
    return n < 1 << (63 - _SUM_BITS) and n * total_mass < 1 << _SUM_BITS


@inlined
def insert(sums: np.ndarray, counts: np.ndarray | None, leaf: int, mass: int) -> int:
    """Add an entry; return Σ (mass - their mass) over the entries of higher rank.

    With no ``counts``, which needs `can_pack`, they ride in the high bits of ``sums``.
    """
    if counts is not None:
        higher, higher_mass = climb(counts, leaf, np.int32(1)), climb(sums, leaf, mass)
    else:
        both = climb(sums, leaf, mass + (1 << _SUM_BITS))
        higher, higher_mass = both >> _SUM_BITS, both & (1 << _SUM_BITS) - 1
    return mass * higher - higher_mass
