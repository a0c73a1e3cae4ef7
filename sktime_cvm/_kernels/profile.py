"""The Cramér-von Mises profile W_n(c) for every c, in O(n log n).

Give tie group g an integer mass u_g: its size times the weight at its value. With
M_i the mass at or above observation i, and K(i, j) = min(M_i, M_j),

    n² c (n - c) W_n(c) = n² Σ_{i,j≤c} K - 2 n c Σ_{i≤c, j≤n} K + c² Σ_{i,j≤n} K.

The three terms cancel almost entirely, so they are kept as exact integers.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .intrinsics import (
    larger,
    prefetch,
    smaller,
    wide_add,
    wide_combine,
    wide_zero,
)
from .jit import inlined, kernel
from .tree import TREE_LEAVES, can_pack, clear, insert, new_heap

# A row sum of K must fit 62 bits. Under the Anderson-Darling weight, untied data takes
# it to 2 n² ln n, so a little above this length one observation's mass would round away.
MAX_OBSERVATIONS = 200_000_000

_LOOK_AHEAD = 16
_BUCKET_BITS = 12


@inlined
def group_mass(cumulative: np.ndarray, group: int, tail_weighted: bool) -> float:
    """Size of a tie group, times 1 / (H (1 - H)) if ``tail_weighted``.

    The top group has no mass: there, every distribution function is 1.
    """
    n, below = float(cumulative[-1]), float(cumulative[group])
    if below == n:
        return 0.0
    size = below - (cumulative[group - 1] if group else 0)
    return size * n * n / (below * (n - below)) if tail_weighted else size


@kernel
def fill_masses(
    cumulative: np.ndarray, tail_weighted: bool, table: np.ndarray
) -> float:
    """Fill ``table[g]`` with M and the row sum of K; return the integer unit of mass.

    Fractional weights become fixed point, as fine as 62 bits allow. Rounding the
    running total, not each mass, keeps the errors from adding up.
    """
    unit = 1.0
    if tail_weighted:
        whole = 1.0
        for group in range(len(cumulative)):
            whole += group_mass(cumulative, group, True)
        unit = 2.0 ** math.floor(62 - math.log2(whole * cumulative[-1]))
    total, above, row_sum = 0.0, 0, 0
    for group in range(len(cumulative) - 1, -1, -1):
        total += group_mass(cumulative, group, tail_weighted)
        mass = int(total * unit + 0.5) - above
        above += mass
        row_sum += mass * cumulative[group]
        table[group, 0], table[group, 1] = above, row_sum
    return unit


class NarrowTree(NamedTuple):
    """Work space for a profile whose numerators fit one word."""

    sums: np.ndarray
    numerators: np.ndarray


class WideTree(NamedTuple):
    """Work space for any other profile."""

    sums: np.ndarray
    counts: np.ndarray | None


Tree = NarrowTree | WideTree


def new_tree(n: int, tail_weighted: bool) -> Tree:
    """Work space for n rows. Its type picks the arithmetic, and no other is compiled."""
    sums = new_heap(np.int64)
    # The exact numerator is at most M n⁴ / 16. If that fits a word, its terms may wrap.
    # Without weights M is below n, and with them it is as large as a word allows.
    if not tail_weighted and (n - 1) * n**4 < 2**66:
        return NarrowTree(sums, np.empty(n, np.int64))
    packed = not tail_weighted and can_pack(n, n - 1)
    return WideTree(sums, None if packed else new_heap(np.int32))


def _sweep(kind: type) -> Callable[..., None]:
    return _narrow_sweep if kind is NarrowTree else _wide_sweep


@intrinsic
def sweep_for(_: Any, tree: Any) -> Any:
    """The kernel that suits ``tree``, picked while its caller is compiled.

    Given ``(ranks, table, unit, tree, profile)``, it adds W_n(c) to ``profile[c]`` for
    c = 1..n - 1.
    """
    sweep = numba.typeof(_sweep(tree.instance_class))
    return sweep(tree), lambda context, *_: context.get_dummy_value()


@inlined
def _border(mass: int, earlier: int, shortfall: int) -> int:
    """What an observation adds to Σ_{i,j≤c} K: its row, its column and their corner.

    Its *shortfall* is the sum of M_c - M_i over the earlier i of higher rank.
    """
    return mass + 2 * (mass * earlier - shortfall)


@kernel
def _narrow_sweep(
    ranks: np.ndarray,
    table: np.ndarray,
    unit: float,
    tree: NarrowTree,
    profile: np.ndarray,
) -> None:
    """One pass in time order, keeping the three sums of K modulo 2⁶⁴."""
    n, whole = len(ranks), 0
    for i in range(n):
        whole += table[np.uint32(ranks[i]), 1]
    sums, numerators = tree  # dividing them in a later loop lets it vectorise
    leaves = clear(sums, None, len(table) - 1)
    square, cross = np.uint64(0), np.uint64(0)  # cross is 2 n strip - c whole
    for i in range(n - 1):
        rank = np.uint32(ranks[i])
        mass, row_sum = table[rank, 0], table[rank, 1]
        shortfall = insert(sums, None, leaves + rank, mass)
        square += np.uint64(_border(mass, i, shortfall))
        cross += np.uint64(2 * n * row_sum - whole)
        numerators[i] = np.uint64(n * n) * square - np.uint64(i + 1) * cross
    denominator = float(n) * n * unit
    for i in range(n - 1):
        c = float(np.int32(i + 1))
        profile[i + 1] += numerators[i] / (denominator * (c * (n - c)))


@kernel
def _wide_sweep(
    ranks: np.ndarray,
    table: np.ndarray,
    unit: float,
    tree: WideTree,
    profile: np.ndarray,
) -> None:
    """The same pass with sums of 128 bits, for any length and weight.

    Where the ranks are too many for a tree that stays in the cache, the tree here only
    tells buckets of ranks apart, and the shortfall inside each is found beforehand.
    """
    n, top = len(ranks), len(table) - 1
    sums, counts = tree
    shift = _BUCKET_BITS if top >= TREE_LEAVES else 0
    # With no ties and no weights M is n - 1 - rank, which saves reading a large table.
    by_formula = shift > 0 and len(table) == n and table[0, 0] == n - 1
    whole = wide_zero()
    if shift:
        cursors, inside = _by_bucket(ranks, top)
        for i in range(n):
            whole = wide_add(whole, _look_up(table, inside[i], by_formula)[1])
        _ranks_to_shortfalls(cursors, inside, table, tree, by_formula)
    else:
        for i in range(n):
            whole = wide_add(whole, table[np.uint32(ranks[i]), 1])

    leaves = clear(sums, counts, top >> shift)
    square, strip = wide_zero(), wide_zero()
    denominator = float(n) * n * unit
    for c in range(1, n):
        rank = np.int64(ranks[np.uint64(c - 1)])
        mass, row_sum = _look_up(table, rank, by_formula)
        shortfall = insert(sums, counts, leaves + (rank >> shift), mass)
        if shift:
            soon = np.uint32(ranks[np.uint64(smaller(c + _LOOK_AHEAD, n - 1))])
            prefetch(inside, cursors[soon >> np.uint32(_BUCKET_BITS)])
            if not by_formula:
                prefetch(table, 2 * soon)
            bucket = np.uint64(rank >> _BUCKET_BITS)
            shortfall += inside[np.uint64(cursors[bucket])]
            cursors[bucket] += 1
        square = wide_add(square, _border(mass, c - 1, shortfall))
        strip = wide_add(strip, row_sum)
        exact = wide_combine(n * n, square, 2 * n * c, strip, c * c, whole)
        profile[np.uint64(c)] += exact / (denominator * (c * (n - c)))


@inlined
def _look_up(table: np.ndarray, rank: int, by_formula: bool) -> tuple[int, int]:
    if by_formula:
        mass = len(table) - 1 - rank
        return mass, mass * (len(table) + rank) >> 1
    return table[np.uint64(rank), 0], table[np.uint64(rank), 1]


@kernel
def _by_bucket(ranks: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each bucket starts, and the ranks bucket by bucket, each in time order."""
    starts = np.empty((top >> _BUCKET_BITS) + 2, np.int64)
    starts[:] = 0
    for rank in ranks:
        starts[np.uint64(rank >> _BUCKET_BITS)] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    bucketed = np.empty(len(ranks), np.int64)
    for i in range(len(ranks) - 1, -1, -1):
        rank = ranks[np.uint64(i)]
        home_bucket = np.uint64(rank >> _BUCKET_BITS)
        starts[home_bucket] -= 1
        bucketed[np.uint64(starts[home_bucket])] = rank
    return starts, bucketed


@inlined
def _ranks_to_shortfalls(
    starts: np.ndarray,
    bucketed: np.ndarray,
    table: np.ndarray,
    tree: WideTree,
    by_formula: bool,
) -> None:
    """Replace each rank by its shortfall among the ranks of its own bucket."""
    (sums, counts), top = tree, (1 << _BUCKET_BITS) - 1
    for bucket in range(len(starts) - 1):
        leaves = clear(sums, counts, top)
        for slot in range(starts[bucket], starts[bucket + 1]):
            rank = bucketed[np.uint64(slot)]
            mass = _look_up(table, rank, by_formula)[0]
            bucketed[np.uint64(slot)] = insert(
                sums, counts, leaves + (rank & top), mass
            )


def mass_table(cumulative: np.ndarray, tail_weighted: bool) -> tuple[np.ndarray, float]:
    """The ``table`` and ``unit`` that a sweep takes."""
    table = np.empty((len(cumulative), 2), np.int64)
    return table, fill_masses(cumulative, tail_weighted, table)


def rank_profile(
    ranks: np.ndarray, cumulative: np.ndarray, tail_weighted: bool
) -> np.ndarray:
    """The profile of one column, with 0 in row 0."""
    profile = np.zeros(len(ranks))
    table, unit = mass_table(cumulative, tail_weighted)
    tree = new_tree(len(ranks), tail_weighted)
    _sweep(type(tree))(ranks, table, unit, tree, profile)
    return profile


@kernel
def first_maximiser(profile: np.ndarray, min_size: int) -> int:
    """The first split with ``min_size`` on each side that is highest but for rounding."""
    n, highest = len(profile), 0.0
    for c in range(min_size, n - min_size + 1):
        highest = larger(highest, profile[np.uint64(c)])
    # Neighbours at the top of a smooth profile differ by 4 / n², so stay below that.
    enough = highest * (1 - smaller(1e-12, larger(1e-15, 1.0 / n / n)))
    best = min_size
    while profile[np.uint64(best)] < enough:
        best += 1
    profile[best] = highest  # so that a plain argmax agrees
    return best
