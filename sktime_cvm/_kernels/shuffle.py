"""Draw orders of the rows and score them, without storing any.

Resample b depends on (seed, b) alone, so any division among threads gives one result.
"""

from typing import NamedTuple

import numpy as np

from .intrinsics import scale_down
from .jit import kernel
from .mean_profile import fill_mean_profile
from .profile import add_profile, maximum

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


@kernel
def mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def shuffle(items: np.ndarray, state: np.uint64) -> np.uint64:
    """In place. Returns the generator's new state."""
    for i in range(1, len(items)):
        state += GOLDEN
        j = np.uint64(scale_down(mix(state), i + 1))
        items[i], items[j] = items[j], items[i]
    return state


@kernel
def _advance(rows: np.ndarray) -> None:
    """Step to the next distinct order in lexicographic sequence, if there is one."""
    pivot = len(rows) - 2
    while pivot >= 0 and rows[pivot] >= rows[pivot + 1]:
        pivot -= 1
    if pivot < 0:
        return
    other = len(rows) - 1
    while rows[other] <= rows[pivot]:
        other -= 1
    rows[pivot], rows[other] = rows[other], rows[pivot]
    for i in range(1, (len(rows) - pivot + 1) // 2):
        rows[pivot + i], rows[-i] = rows[-i], rows[pivot + i]


@kernel
def draw_order(rows: np.ndarray, plan: Plan, resample: int, order: np.ndarray) -> None:
    """Write resample number ``resample`` of ``rows`` to ``order``."""
    n = len(rows)
    state = mix(mix(np.uint64(plan.seed) + GOLDEN) + np.uint64(resample) * GOLDEN)
    if plan.block > 1:
        # Blocks are cut from a random point of the circle, so no seam is special.
        offset = scale_down(mix(state), n)
        starts = np.empty((n + plan.block - 1) // plan.block, np.int32)
        for i in range(len(starts)):
            starts[i] = i * plan.block
        shuffle(starts, state)
        filled = 0
        for start in starts:
            for i in range(start + offset, min(start + plan.block, n) + offset):
                order[filled] = rows[i if i < n else i - n]
                filled += 1
        return
    for i in range(n):
        order[i] = rows[i]
    if plan.exhaustive:
        _advance(rows)
    else:
        shuffle(order[plan.split :], shuffle(order[: plan.split], state))


@kernel
def _total(values: np.ndarray) -> float:
    """The sum, in four strands so that no addition waits for the one before."""
    a = b = c = d = 0.0
    fours = len(values) // 4
    for i in range(fours):
        a += values[4 * i]
        b += values[4 * i + 1]
        c += values[4 * i + 2]
        d += values[4 * i + 3]
    for i in range(4 * fours, len(values)):
        a += values[i]
    return (a + b) + (c + d)


@kernel
def summarise(profile: np.ndarray, plan: Plan, score: np.ndarray) -> None:
    n = len(profile)
    score[MEAN] = _total(profile[1:]) / (n - 1)
    score[MAXIMUM] = maximum(profile[plan.min_size : n - plan.min_size + 1])
    score[AT_SPLIT] = profile[plan.split]


@kernel
def score_rank_orders(
    rows: np.ndarray,
    plan: Plan,
    first: int,
    scores: np.ndarray,
    ranks: np.ndarray,
    tables: np.ndarray,
    table_bounds: np.ndarray,
    units: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Score resamples ``first``, ``first + 1``, ... by the columns' summed profiles."""
    n = len(rows)
    order, shuffled, profile = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n)
    # A single column is shuffled itself, which saves looking it up by each order.
    direct = len(ranks) == 1 and not plan.exhaustive
    if direct:
        for i in range(n):
            order[i] = ranks[0, rows[i]]
    source, target = (order, shuffled) if direct else (rows, order)
    for b in range(len(scores)):
        draw_order(source, plan, first + b, target)
        for i in range(n):
            profile[i] = 0.0
        for column in range(len(ranks)):
            if not direct:
                for i in range(n):
                    shuffled[i] = ranks[column, np.uint32(order[i])]
            table = tables[table_bounds[column] : table_bounds[column + 1]]
            add_profile(shuffled, table, units[column], counts, sums, profile)
        summarise(profile, plan, scores[b])


@kernel
def score_mean_orders(
    rows: np.ndarray,
    plan: Plan,
    first: int,
    scores: np.ndarray,
    centred: np.ndarray,
    variance: float,
) -> None:
    """Score resamples ``first``, ``first + 1``, ... by the profile of the mean test."""
    n = len(rows)
    order, shuffled, profile = np.empty(n, np.int32), np.empty(n), np.empty(n)
    for b in range(len(scores)):
        draw_order(rows, plan, first + b, order)
        for i in range(n):
            shuffled[i] = centred[np.uint32(order[i])]
        fill_mean_profile(shuffled, variance, profile)
        summarise(profile, plan, scores[b])
