"""Profiles of many stretches at once, each ranked by itself.

*Tiles* are the rows of a matrix, laid end to end. A *tiled order* holds,
in the slots of each tile, that tile's positions in ascending order of value.
"""

import numpy as np

from .intrinsics import larger
from .jit import inlined, kernel
from .profile import Tree, fill_masses, first_maximiser, sweep_for
from .scores import hold, lag_one_sums


@inlined
def _rank_tile(
    tiled: np.ndarray,
    keys: np.ndarray,
    start: int,
    stop: int,
    ranks: np.ndarray,
    cumulative: np.ndarray,
) -> int:
    rank, previous = 0, keys[tiled[start]]
    for i in range(stop - start):
        position = tiled[np.uint64(start + i)]
        key = keys[np.uint32(position)]
        rank += key != previous
        previous = key
        ranks[np.uint64(position - start)] = rank
        cumulative[np.uint64(rank)] = i + 1
    return rank + 1


@kernel
def add_tile_profiles(
    tiled: np.ndarray,
    keys: np.ndarray,
    length: int,
    tail_weighted: bool,
    tree: Tree,
    table: np.ndarray,
    profile: np.ndarray,
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Add each tile's profile, and record its dense ranks and its tie groups.

    ``tree`` and ``table`` are work space.
    """
    untied, unit = False, 1.0  # tiles without ties share their table
    for tile in range(len(groups)):
        start, stop = tile * length, (tile + 1) * length
        tile_ranks, sizes = ranks[tile], cumulative[tile]
        groups[tile] = count = _rank_tile(tiled, keys, start, stop, tile_ranks, sizes)
        if not (untied and count == length):
            unit = fill_masses(sizes[:count], tail_weighted, table)
            untied = count == length
        sweep_for(tree)(tile_ranks, table[:count], unit, tree, profile[start:stop])


def tile_lag_one_sums(ranks: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """`lag_one_sums` of each row about its split, one column a row."""
    sums = np.empty((3, len(splits)))
    if len(splits):
        _fill_lag_one_sums(ranks, splits, sums)
    return sums


@kernel
def _fill_lag_one_sums(ranks: np.ndarray, splits: np.ndarray, sums: np.ndarray) -> None:
    for tile in range(len(splits)):
        sums[0, tile], sums[1, tile], sums[2, tile] = lag_one_sums(
            ranks[tile], splits[tile]
        )


def tile_holds(ranks: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The `hold` of each row."""
    holds = np.empty(len(splits))
    _fill_holds(ranks, splits, holds)
    return holds


@kernel
def _fill_holds(ranks: np.ndarray, splits: np.ndarray, holds: np.ndarray) -> None:
    for tile in range(len(splits)):
        holds[tile] = hold(ranks[tile], splits[tile])


def tile_splits(
    profiles: np.ndarray,
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
    min_size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's best split, and Kolmogorov's distance between its two sides."""
    n, (splits, gaps) = ranks.shape[1], np.empty((2, len(ranks)), np.int64)
    counts = np.zeros(n, np.int32)
    _fill_splits(profiles, ranks, cumulative, groups, min_size, counts, splits, gaps)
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
    for tile in range(len(splits)):
        split, before, widest = first_maximiser(profiles[tile], min_size), 0, 0
        for i in range(split):
            counts[np.uint32(ranks[tile, i])] += 1
        for group in range(groups[tile]):
            before += counts[group]
            counts[group] = 0
            gap = before * len(counts) - cumulative[tile, group] * split
            widest = larger(widest, abs(gap))
        splits[tile], gaps[tile] = split, widest
