"""The loop over a stream's rows: rank each among those before it, and add up the evidence.

A *lane* holds the history of one column in one phase of the season, as a long sorted
array and a short one that is merged into it when full. ``ring`` holds the newest usable
rows, by column and field. The lanes can always be rebuilt from it and their sizes.
"""

import math

import numpy as np

from .._kernels.jit import inlined, kernel
from .._kernels.shuffle import GOLDEN, mix
from .stopping_rule import ALTERNATIVES, BINS

# The counters. No lane holds a row before usable row OLDEST. WATCHED is 1 for rises, -1
# for falls and 0 for both. PENDING is an outcome that has not been settled. A row with
# no timestamp has the phase of its position plus SHIFT. KEY names the counter that seeds
# a row's random draw.
POSITION, USABLE, SEED, PERIOD, OLDEST, WATCHED, PENDING, SHIFT, KEY = range(9)
# The fields of the ring. LOW and HIGH bound the rank. The last three are in column 0 only.
VALUE, TESTED, LOW, HIGH, EVIDENCE, PLACE, PHASE = range(7)
# The fields of a column's status. Its regime began at usable row ONSET. Each STRIDE-th
# row from QUIET_UNTIL on is evidence, and values are rounded to BITS. RUN counts the
# latest rows beyond REACH of LEVEL, with their sign. From SEASON on, one field a phase.
ONSET, QUIET_UNTIL, STRIDE, BITS, LEVEL, REACH, RUN, SEASON = range(8)
# The outcomes, as flags. A row is REFUSED while an outcome is pending.
DONE, CROSSED, FULL, FAR, WAKING, REFUSED = 0, 1, 2, 4, 8, 16
SHORTEST_RUN = 3
# A lane this long rings for a large jump within about that many rows, with no help.
_SELF_SUFFICIENT = 256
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


@inlined
def _rounded(value: float, bits: float) -> float:
    if bits == 53:
        return value
    if bits == 24 and 1e-37 < abs(value) < 1e38:
        return np.float64(np.float32(value))
    fraction, exponent = math.frexp(value)
    return math.ldexp(np.rint(fraction * 2.0**bits), exponent - int(bits))


@inlined
def _extends_run(status: np.ndarray, column: int, adjusted: float) -> bool:
    """Follow a column's level. True if enough rows in a row lie far to one side of it."""
    gap = adjusted - status[column, LEVEL]
    if abs(gap) > status[column, REACH]:
        run, side = status[column, RUN], math.copysign(1.0, gap)
        status[column, RUN] = run + side if run * side > 0 else side
        return run * side >= SHORTEST_RUN - 1
    if not math.isnan(gap):  # as in a phase that was never seen
        status[column, RUN] = 0
        status[column, LEVEL] += gap / 16
    return False


@kernel
def advance(
    rows: np.ndarray,
    phases: np.ndarray,
    limit: float,
    counters: np.ndarray,
    lanes: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    lags: np.ndarray,
    status: np.ndarray,
    tables: np.ndarray,
) -> int:
    """Take ``rows``, each in its phase, until they are DONE or one needs `settle`.

    That is when the evidence has CROSSED ``limit``, the history is FULL, a run of rows
    lies FAR from the level, or a column watched one way is WAKING from its quiet rows. A
    row of NaN is skipped. ``counters[POSITION]`` tells how far it came.
    """
    if counters[PENDING]:
        return REFUSED
    columns, length, period = len(ring), ring.shape[1], counters[PERIOD]
    slot, watched = counters[USABLE] % length, counters[WATCHED]
    for row in range(len(rows)):
        position, usable, phase = counters[POSITION], counters[USABLE], phases[row]
        serial = counters[counters[KEY]]
        counters[POSITION] = position + 1
        if math.isnan(rows[row, 0]):
            continue
        rise, fall = 0.0, 0.0
        outcome = FULL if usable + 1 - counters[OLDEST] >= length else DONE
        for column in range(columns):
            value = given = _rounded(rows[row, column], status[column, BITS])
            for lag in range(lags.shape[1]):
                value -= lags[column, lag] * ring[column, slot - 1 - lag, VALUE]
            lane, stride = column * period + phase, status[column, STRIDE]
            count = sizes[lane, 0] + sizes[lane, 1] + 1
            if count >= lanes.shape[1] - SHORT_ARRAY:
                outcome |= FULL
            below, equal = _rank_and_insert(lanes, sizes, lane, value)
            low, high = below / count, (below + equal + 1) / count
            passed_over = stride > 1 and usable % int(stride) != 0
            if passed_over:
                low, high = 0.0, 1.0
            elif not equal and count > 1:
                # A random place within its cell makes the rank exactly uniform.
                key = np.uint64(serial * columns + column) * GOLDEN
                bits = mix(mix(np.uint64(counters[SEED]) + GOLDEN) + key) >> np.uint64(
                    11
                )
                low = high = low + bits * 2.0**-53 / count
            ring[column, slot, VALUE], ring[column, slot, TESTED] = given, value
            ring[column, slot, LOW], ring[column, slot, HIGH] = low, high
            if count < _SELF_SUFFICIENT * stride and not passed_over:
                adjusted = value - status[column, SEASON + phase]
                outcome |= FAR * _extends_run(status, column, adjusted)
            if usable < status[column, QUIET_UNTIL]:
                if watched and usable + 1 == status[column, QUIET_UNTIL]:
                    outcome |= WAKING
                continue
            first = _bin(low)
            if low == high:
                for k in range(sums.shape[1]):
                    sums[column, k] = (sums[column, k] + stride) * tables[0, first, k]
            elif not passed_over:
                last, gain = _bin(high), stride * (1 - (high - low)) ** _TIE_POWER
                for k in range(sums.shape[1]):
                    sums[column, k] = (sums[column, k] + gain) * _ratio(
                        tables, k, low, high, first, last
                    )
            for k in range(ALTERNATIVES // 2):
                rise += tables[0, BINS, 2 * k] * sums[column, 2 * k]
                fall += tables[0, BINS, 2 * k + 1] * sums[column, 2 * k + 1]
        evidence = (1 + watched) * rise + (1 - watched) * fall
        ring[0, slot, EVIDENCE] = evidence / columns
        ring[0, slot, PLACE], ring[0, slot, PHASE] = position, phase
        counters[USABLE], slot = usable + 1, slot + 1 if slot + 1 < length else 0
        if max(evidence, rise, fall) >= limit * columns:
            outcome |= CROSSED
        if outcome:
            counters[PENDING] = outcome
            return outcome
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
    status: np.ndarray,
    tables: np.ndarray,
) -> int:
    """`advance` by one number in the next phase, which saves Python making arrays."""
    row, phase = np.empty((1, 1)), np.empty(1, np.int64)
    row[0, 0], phase[0] = (
        value,
        (counters[POSITION] + counters[SHIFT]) % counters[PERIOD],
    )
    return advance(
        row, phase, limit, counters, lanes, sizes, ring, sums, lags, status, tables
    )


@kernel
def onset_weights(
    records: np.ndarray, usable: int, count: int, tables: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood of a change within a column's last ``count`` rows.

    It is summed for each row as the first after the change, and for each alternative.
    """
    by_row, by_alternative = np.empty(count), np.zeros(ALTERNATIVES)
    since, slot = np.empty(ALTERNATIVES), usable % len(records)
    for k in range(ALTERNATIVES):
        since[k] = tables[0, BINS, k]
    for row in range(count - 1, -1, -1):
        slot = slot - 1 if slot else len(records) - 1
        low, high = records[slot, LOW], records[slot, HIGH]
        first, last = _bin(low), _bin(high)
        # A run of ties says nothing, and its rows are no likelier starts for being many.
        prior, total = 1 - (high - low) + 1e-12, 0.0
        for k in range(ALTERNATIVES):
            ratio = (
                tables[0, first, k]
                if low == high
                else _ratio(tables, k, low, high, first, last)
            )
            since[k] = max(since[k] * ratio, 1e-200)
            by_alternative[k] += prior * since[k]
            total += since[k]
        by_row[row] = prior * total
    return by_row, by_alternative
