"""The loop over a stream's rows: rank each among those before it, and add up the evidence.

A *lane* holds the history of one column in one phase of the season, as a long sorted
array and a short one that is merged into it when full. ``ring`` holds the newest usable
rows, by column and field.
"""

import math

import numpy as np

from .._kernels.jit import inlined, kernel
from .._kernels.shuffle import GOLDEN, mix
from .stopping_rule import BINS

POSITION, USABLE, QUIET_UNTIL, SEED, PERIOD = range(5)  # the counters
# The fields of the ring. LOW and HIGH bound the rank. The last two are in column 0 only.
VALUE, TESTED, LOW, HIGH, EVIDENCE, PLACE = range(6)
DONE, ALARM, FULL = range(3)
SHORT_ARRAY = 512
# A tied row adds less to the sum, and one that ties with all adds nothing. This power
# keeps the run length of counts near that of continuous data.
_TIE_POWER = 0.6


@inlined
def _count_below(
    lanes: np.ndarray, lane: int, first: int, size: int, value: float
) -> int:
    low = first
    while size > 1:  # with no branch to mispredict
        half = size >> 1
        low += half * (lanes[lane, np.uint64(low + half - 1)] < value)
        size -= half
    return low - first + (size == 1 and lanes[lane, np.uint64(low)] < value)


@inlined
def _rank_and_insert(
    lanes: np.ndarray, sizes: np.ndarray, lane: int, value: float
) -> tuple[int, int]:
    """How many earlier values are below ``value``, and how many equal it."""
    short, long = sizes[lane, 0], sizes[lane, 1]
    slot = _count_below(lanes, lane, 0, short, value)
    below, equal = _count_below(lanes, lane, SHORT_ARRAY, long, value), 0
    if below < long and lanes[lane, SHORT_ARRAY + below] == value:
        above = np.nextafter(value, np.inf)
        equal = _count_below(lanes, lane, SHORT_ARRAY + below, long - below, above)
    if slot < short and lanes[lane, slot] == value:
        equal += _count_below(
            lanes, lane, slot, short - slot, np.nextafter(value, np.inf)
        )
    for i in range(short - slot):
        lanes[lane, np.uint64(short - i)] = lanes[lane, np.uint64(short - i - 1)]
    lanes[lane, slot], sizes[lane, 0] = value, short + 1
    if short + 1 == SHORT_ARRAY:
        end = long
        for i in range(short, -1, -1):
            cut = _count_below(lanes, lane, SHORT_ARRAY, end, lanes[lane, i])
            for j in range(end - cut):
                source = np.uint64(SHORT_ARRAY + end - 1 - j)
                lanes[lane, source + np.uint64(i + 1)] = lanes[lane, source]
            lanes[lane, SHORT_ARRAY + cut + i], end = lanes[lane, i], cut
        sizes[lane, 0], sizes[lane, 1] = 0, long + SHORT_ARRAY
    return below + slot, equal


@inlined
def _bin(rank: float) -> int:
    depth = min(int(math.sqrt(2 * min(rank, 1 - rank)) * (BINS // 2)), BINS // 2 - 1)
    return depth if rank < 0.5 else BINS - 1 - depth


@inlined
def _ratio(
    tables: np.ndarray, k: int, low: float, high: float, first: int, last: int
) -> float:
    """An alternative's mean density over the ranks that a value shares."""
    upper = tables[1, last, k] + tables[0, last, k] * (high - tables[2, last, 0])
    lower = tables[1, first, k] + tables[0, first, k] * (low - tables[2, first, 0])
    return (upper - lower) / (high - low)


@kernel
def advance(
    rows: np.ndarray,
    limit: float,
    counters: np.ndarray,
    lanes: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    lags: np.ndarray,
    tables: np.ndarray,
) -> int:
    """Take ``rows`` until they are DONE, the evidence reaches ``limit``, or a lane is FULL.

    A row of NaN is skipped. ``counters[POSITION]`` tells how far it came.
    """
    columns, length, period = len(ring), ring.shape[1], counters[PERIOD]
    slot, phase = counters[USABLE] % length, counters[POSITION] % period
    for row in range(len(rows)):
        position, own_phase = counters[POSITION], phase
        counters[POSITION], phase = position + 1, phase + 1 if phase + 1 < period else 0
        if math.isnan(rows[row, 0]):
            continue
        evidence, full = 0.0, False
        for column in range(columns):
            value = rows[row, column]
            for lag in range(lags.shape[1]):
                value -= lags[column, lag] * ring[column, slot - 1 - lag, VALUE]
            lane = column * period + own_phase
            count = sizes[lane, 0] + sizes[lane, 1] + 1
            full |= count >= lanes.shape[1] - SHORT_ARRAY
            below, equal = _rank_and_insert(lanes, sizes, lane, value)
            low, high = below / count, (below + equal + 1) / count
            if not equal and count > 1:
                # A random place within its cell makes the rank exactly uniform.
                key = np.uint64(position * columns + column) * GOLDEN
                bits = mix(mix(np.uint64(counters[SEED]) + GOLDEN) + key) >> np.uint64(
                    11
                )
                low = high = low + bits * 2.0**-53 / count
            ring[column, slot, VALUE], ring[column, slot, TESTED] = (
                rows[row, column],
                value,
            )
            ring[column, slot, LOW], ring[column, slot, HIGH] = low, high
            if counters[USABLE] < counters[QUIET_UNTIL]:
                continue
            first = _bin(low)
            if low == high:
                for k in range(sums.shape[1]):
                    sums[column, k] = (sums[column, k] + 1) * tables[0, first, k]
            else:
                last, gain = _bin(high), (1 - (high - low)) ** _TIE_POWER
                for k in range(sums.shape[1]):
                    sums[column, k] = (sums[column, k] + gain) * _ratio(
                        tables, k, low, high, first, last
                    )
            for k in range(sums.shape[1]):
                evidence += tables[0, BINS, k] * sums[column, k]
        ring[0, slot, EVIDENCE], ring[0, slot, PLACE] = evidence / columns, position
        counters[USABLE], slot = (
            counters[USABLE] + 1,
            slot + 1 if slot + 1 < length else 0,
        )
        if evidence >= limit * columns:
            return ALARM
        if full:
            return FULL
    return DONE


@kernel
def advance_by(
    value: float,
    limit: float,
    counters: np.ndarray,
    lanes: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    lags: np.ndarray,
    tables: np.ndarray,
) -> int:
    """`advance` by one number, which saves Python making an array of it."""
    row = np.empty((1, 1))
    row[0, 0] = value
    return advance(row, limit, counters, lanes, sizes, ring, sums, lags, tables)


@kernel
def onset_weights(ranks: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """The weighted likelihood ratio of each alternative since each row of LOW and HIGH."""
    weights = np.empty((len(ranks) + 1, tables.shape[2]))
    for k in range(tables.shape[2]):
        weights[len(ranks), k] = tables[0, BINS, k]
    for row in range(len(ranks) - 1, -1, -1):
        low, high = ranks[row, 0], ranks[row, 1]
        first, last = _bin(low), _bin(high)
        for k in range(tables.shape[2]):
            ratio = (
                tables[0, first, k]
                if low == high
                else _ratio(tables, k, low, high, first, last)
            )
            weights[row, k] = max(weights[row + 1, k] * ratio, 1e-200)
    return weights[:-1]
