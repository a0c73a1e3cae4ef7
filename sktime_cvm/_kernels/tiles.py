"""Profiles of many stretches at once, each ranked by itself.

*Tiles* are the stretches between consecutive ``bounds``, which ascend from 0 to n. A *tiled
order* holds, in the slots of each tile, that tile's positions in ascending order of value.
"""

import numpy as np

from .jit import kernel
from .profile import add_profile, fill_masses, first_maximiser, group_mass
from .scores import lag_one_sums

# Columns of the moments, each summed over the variables: Σν and Σν² of the tile's
# spectrum, the most that one observation can score, and the number of tie groups.
TRACE, SQUARES, EXTREME, GROUPS = 0, 1, 2, 3


@kernel
def longest_tile(bounds: np.ndarray) -> int:
    longest = 0
    for tile in range(len(bounds) - 1):
        longest = max(longest, bounds[tile + 1] - bounds[tile])
    return longest


@kernel
def tile_order(order: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Deal the order of a whole series out to its tiles, in O(n) and with no sort."""
    tile_of = np.empty(len(order), np.int32)
    cursors = np.empty(len(bounds) - 1, np.int32)
    for tile in range(len(cursors)):
        cursors[tile] = bounds[tile]
        for position in range(bounds[tile], bounds[tile + 1]):
            tile_of[np.uint64(position)] = tile
    tiled = np.empty(len(order), np.int32)
    for position in order:
        owner = np.uint32(tile_of[np.uint32(position)])
        tiled[np.uint32(cursors[owner])] = position
        cursors[owner] += 1
    return tiled


@kernel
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
def _moments(cumulative: np.ndarray, tail_weighted: bool) -> tuple[float, float, float]:
    per_observation = 1.0 / cumulative[-1]
    trace, squares, highest, lowest = 0.0, 0.0, 0.0, 0.0
    for group in range(len(cumulative) - 1):
        mass = group_mass(cumulative, group, tail_weighted) * per_observation
        below = cumulative[group] * per_observation
        trace += mass * below * (1 - below)
        squares += mass * (1 - below) ** 2 * (2 * highest + mass * below**2)
        highest += mass * below**2
        lowest += mass * (1 - below) ** 2
    return trace, squares, max(highest, lowest)


@kernel
def add_tile_profiles(
    tiled: np.ndarray,
    keys: np.ndarray,
    bounds: np.ndarray,
    weight: float,
    tail_weighted: bool,
    counts: np.ndarray,
    sums: np.ndarray,
    profile: np.ndarray,
    midranks: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add ``weight`` times each tile's profile to ``profile``, and its moments.

    ``midranks`` gets each observation's midrank within its tile, scaled to (-1/2, 1/2).
    """
    longest = longest_tile(bounds)
    ranks, cumulative = np.empty(longest, np.int32), np.empty(longest, np.int32)
    table = np.empty((longest, 2), np.int64)
    # Tiles of one length without ties share their table.
    table_length, unit, trace, squares, extreme = 0, 1.0, 0.0, 0.0, 0.0
    for tile in range(len(bounds) - 1):
        start, stop = bounds[tile], bounds[tile + 1]
        length = stop - start
        groups = _rank_tile(tiled, keys, start, stop, ranks, cumulative)
        if not groups == length == table_length:
            unit = fill_masses(cumulative[:groups], tail_weighted, table)
            trace, squares, extreme = _moments(cumulative[:groups], tail_weighted)
            table_length = length if groups == length else 0
        add_profile(
            ranks[:length],
            table[:groups],
            unit / weight,
            counts,
            sums,
            profile[start:stop],
        )
        step = 0.5 / length
        for i in range(length):
            rank = np.uint32(ranks[i])
            below = cumulative[np.uint32(rank - 1)] if rank else 0
            midranks[np.uint64(start + i)] = (below + cumulative[rank] - length) * step
        moments[tile, TRACE] += weight * trace
        moments[tile, SQUARES] += weight**2 * squares
        moments[tile, EXTREME] += weight * extreme
        moments[tile, GROUPS] += groups


@kernel
def tile_maximisers(
    profile: np.ndarray, bounds: np.ndarray, min_size: int
) -> np.ndarray:
    """The position of each tile's best split; its start if it is too short for any."""
    splits = np.empty(len(bounds) - 1, np.int64)
    for tile in range(len(splits)):
        start, stop = bounds[tile], bounds[tile + 1]
        splits[tile] = start
        if stop - start >= 2 * min_size:
            splits[tile] += first_maximiser(profile[start:stop], min_size)
    return splits


@kernel
def tile_lag_one_sums(
    series: np.ndarray, bounds: np.ndarray, splits: np.ndarray
) -> np.ndarray:
    """`lag_one_sums` of each tile about its split, one column a tile."""
    sums = np.empty((3, len(splits)))
    for tile in range(len(splits)):
        start, stop = bounds[tile], bounds[tile + 1]
        sums[0, tile], sums[1, tile], sums[2, tile] = lag_one_sums(
            series[start:stop], splits[tile] - start
        )
    return sums
