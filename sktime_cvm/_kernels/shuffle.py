"""Draw orders of the rows, and score them.

Resample b depends on (seed, b) alone, so any division among threads gives one result.
"""

from typing import NamedTuple

import numpy as np

from .intrinsics import larger, scale_down
from .jit import inlined, kernel
from .profile import Tree, sweep_for

# Columns of the scores: the profile's mean, its maximum, and its value at `split`.
MEAN, MAXIMUM, AT_SPLIT = 0, 1, 2

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Plan(NamedTuple):
    """Which orders to draw, and which splits count for the maximum."""

    seed: int
    min_size: int
    block: int = 1  # runs of this many rows stay together
    split: int = 0  # no row crosses this position
    exhaustive: bool = False  # walk through all orders, updating `rows` in place


@inlined
def mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def shuffle(items: np.ndarray, start: int, stop: int, state: np.uint64) -> np.uint64:
    """``items[start:stop]``, in place. Returns the generator's new state."""
    for drawn in range(1, stop - start):
        state += GOLDEN
        i = np.uint64(start + drawn)
        j = np.uint64(start + scale_down(mix(state), drawn + 1))
        items[i], items[j] = items[j], items[i]
    return state


def draw_orders(rows: np.ndarray, plan: Plan, first: int, count: int) -> np.ndarray:
    """Resamples ``first``, ``first + 1``, ... of ``rows``, one row each."""
    orders = np.tile(rows, (count, 1))
    if plan.block > 1:
        firsts = np.arange(0, len(rows), plan.block, dtype=np.int32)
        starts = draw_orders(firsts, plan._replace(block=1), first, count)
        _join_blocks(rows, plan.seed, plan.block, first, starts, orders)
    elif plan.exhaustive:
        _next_orders(rows, orders)
    else:
        _shuffle_sides(plan.seed, plan.split, first, orders)
    return orders


@inlined
def _first_state(seed: int, resample: int) -> np.uint64:
    return mix(mix(np.uint64(seed) + GOLDEN) + np.uint64(resample) * GOLDEN)


@kernel
def _shuffle_sides(seed: int, split: int, first: int, orders: np.ndarray) -> None:
    for b in range(len(orders)):
        state = shuffle(orders[b], 0, split, _first_state(seed, first + b))
        shuffle(orders[b], split, orders.shape[1], state)


@kernel
def _join_blocks(
    rows: np.ndarray,
    seed: int,
    block: int,
    first: int,
    starts: np.ndarray,
    orders: np.ndarray,
) -> None:
    n = len(rows)
    for b in range(len(orders)):
        # Blocks are cut from a random point of the circle, so no seam is special.
        offset, filled = scale_down(mix(_first_state(seed, first + b)), n), 0
        for start in starts[b]:
            for i in range(start + offset, min(start + block, n) + offset):
                orders[b, filled] = rows[i if i < n else i - n]
                filled += 1


@kernel
def _next_orders(rows: np.ndarray, orders: np.ndarray) -> None:
    """Copy ``rows`` and step it to its next distinct order, in lexicographic sequence."""
    n = len(rows)
    for b in range(len(orders)):
        for i in range(n):
            orders[b, i] = rows[i]
        pivot, other = n - 2, n - 1
        while pivot >= 0 and rows[pivot] >= rows[pivot + 1]:
            pivot -= 1
        if pivot < 0:
            continue
        while rows[other] <= rows[pivot]:
            other -= 1
        rows[pivot], rows[other] = rows[other], rows[pivot]
        for i in range(1, (n - pivot + 1) // 2):
            rows[pivot + i], rows[n - i] = rows[n - i], rows[pivot + i]


def summaries(profiles: np.ndarray, min_size: int, split: int) -> np.ndarray:
    """The scores of profiles, one row each. `summarise` does this within a kernel."""
    inside = profiles[:, min_size : profiles.shape[1] - min_size + 1]
    return np.column_stack(
        [profiles[:, 1:].mean(axis=1), inside.max(axis=1), profiles[:, split]]
    )


@inlined
def summarise(profile: np.ndarray, plan: Plan, score: np.ndarray) -> None:
    n, total, highest = len(profile), 0.0, 0.0
    # From both ends at once, since each addition must wait for the one before.
    for c in range(1, n // 2 + 1):
        early, late = profile[np.uint64(c)], profile[np.uint64(n - c)]
        total += early + late if 2 * c < n else early
        highest = larger(highest, larger(early, late) if c >= plan.min_size else 0.0)
    score[MEAN], score[MAXIMUM] = total / (n - 1), highest
    score[AT_SPLIT] = profile[plan.split]


@kernel
def score_rank_orders(
    orders: np.ndarray,
    plan: Plan,
    scores: np.ndarray,
    ranks: np.ndarray,
    tables: np.ndarray,
    table_bounds: np.ndarray,
    units: np.ndarray,
    tree: Tree,
    shuffled: np.ndarray,
    profile: np.ndarray,
) -> None:
    """Score each order by the columns' summed profiles. The last three are work space."""
    n = len(profile)
    for b in range(len(orders)):
        profile[:] = 0.0
        for column in range(len(ranks)):
            for i in range(n):
                shuffled[i] = ranks[column, np.uint32(orders[b, i])]
            table = tables[table_bounds[column] : table_bounds[column + 1]]
            sweep_for(tree)(shuffled, table, units[column], tree, profile)
        summarise(profile, plan, scores[b])
