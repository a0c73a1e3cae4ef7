"""The loop over a stream's rows: rank each among those before it, and add up the evidence.

A *sample* holds the history of one column in one phase of the season, as a short sorted
array followed by a long one, into which the short one is merged when full. ``ring`` holds
the newest usable rows, by column and field. The samples can always be rebuilt from it and
their sizes.
"""

import math

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.shuffle import GOLDEN, mix
from .fields import (
    ABSENT,
    BITS,
    CROSSED,
    DONE,
    DRIFT,
    EVIDENCE,
    FAR,
    FULL,
    HIGH,
    HISTORY,
    JUMP_RUN,
    JUMP_SIZE,
    JUMPED,
    KEY,
    LEVEL,
    LOW,
    OLDEST,
    ONSET,
    PENDING,
    PERIOD,
    PHASE,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    REACH,
    REFUSED,
    REVIEW,
    REVIEW_AT,
    RUN,
    SEASON,
    SEED,
    SHIFT,
    STRIDE,
    TESTED,
    TIME,
    USABLE,
    VALUE,
    WAKING,
    WATCHED,
)
from .prewhitening import prewhitened
from .stopping_rule import ALTERNATIVES, BINS

SHORTEST_RUN = 3
# A sample this large rings for a large jump within about that many rows, with no help.
_SELF_SUFFICIENT = 256
# A large jump lasts JUMP_ROWS rows, each far from the row JUMP_LAG before it. So up to two
# rows may lie between the old level and the new.
JUMP_ROWS, JUMP_LAG = 5, 7
SHORT_ARRAY = 512
# A tied row adds less to the sum, and one that ties with all adds nothing. This power
# keeps the run length of counts near that of continuous data.
_TIE_POWER = 0.6


@inlined
def _count_below(
    samples: np.ndarray, sample: int, first: int, size: int, value: float
) -> int:
    low = first
    while size > 1:  # with no branch to mispredict
        half = size >> 1
        low += half * (samples[sample, np.uint64(low + half - 1)] < value)
        size -= half
    return low - first + (size == 1 and samples[sample, np.uint64(low)] < value)


@inlined
def short_length(width: int) -> int:
    """Of the short array, in samples that have room for ``width`` values."""
    return SHORT_ARRAY if width > 2 * SHORT_ARRAY else width // 2


@inlined
def _rank_and_insert(
    samples: np.ndarray, sizes: np.ndarray, sample: int, value: float
) -> tuple[int, int]:
    """How many earlier values are below ``value``, and how many equal it."""
    short, long = sizes[sample, 0], sizes[sample, 1]
    split = short_length(samples.shape[1])
    slot = _count_below(samples, sample, 0, short, value)
    below, equal = _count_below(samples, sample, split, long, value), 0
    if below < long and samples[sample, split + below] == value:
        above = np.nextafter(value, np.inf)
        equal = _count_below(samples, sample, split + below, long - below, above)
    if slot < short and samples[sample, slot] == value:
        equal += _count_below(
            samples, sample, slot, short - slot, np.nextafter(value, np.inf)
        )
    for i in range(short - slot):
        samples[sample, np.uint64(short - i)] = samples[
            sample, np.uint64(short - i - 1)
        ]
    samples[sample, slot], sizes[sample, 0] = value, short + 1
    if short + 1 == split:
        end = long
        for i in range(short, -1, -1):
            cut = _count_below(samples, sample, split, end, samples[sample, i])
            for j in range(end - cut):
                source = np.uint64(split + end - 1 - j)
                samples[sample, source + np.uint64(i + 1)] = samples[sample, source]
            samples[sample, split + cut + i], end = samples[sample, i], cut
        sizes[sample, 0], sizes[sample, 1] = 0, long + split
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


@inlined
def _extends_jump(status: np.ndarray, column: int, move: float) -> bool:
    """True if enough moves in a row are large and have one sign."""
    run, side = status[column, JUMP_RUN], math.copysign(1.0, move)
    if abs(move) <= status[column, JUMP_SIZE]:
        run = 0.0
    else:
        run = run + side if run * side > 0 else side
    status[column, JUMP_RUN] = run
    return abs(run) >= JUMP_ROWS


@kernel
def advance(
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    limit: float,
    counters: np.ndarray,
    samples: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    status: np.ndarray,
    tables: np.ndarray,
) -> int:
    """Take ``rows``, each in its phase, until they are DONE or one needs `settle`.

    That is when the evidence has CROSSED ``limit``, an array is FULL, a run of rows lies
    FAR from the level or has JUMPED, a column watched one way is WAKING from its quiet
    rows, or one is due for a REVIEW. A row of NaN is skipped. ``absent``, unless it is
    empty, counts the time steps left out before each row. ``counters[POSITION]`` tells how
    far it came.
    """
    if counters[PENDING]:
        return REFUSED
    columns, length, period = len(ring), ring.shape[1], counters[PERIOD]
    slot, watched = counters[USABLE] % length, counters[WATCHED]
    # A ring that can still grow must not wrap round.
    last_row = length - 1 + (counters[OLDEST] if length == counters[HISTORY] else 0)
    room = samples.shape[1] - short_length(samples.shape[1])
    for row in range(len(rows)):
        position, usable, phase = counters[POSITION], counters[USABLE], phases[row]
        serial = counters[counters[KEY]]
        counters[POSITION] = position + 1
        if len(absent):
            counters[ABSENT] += absent[row]
        if math.isnan(rows[row, 0]):
            continue
        rise, fall, time = 0.0, 0.0, float(position + counters[ABSENT])
        outcome = FULL if usable >= last_row else DONE
        for column in range(columns):
            given = _rounded(rows[row, column], status[column, BITS])
            value = prewhitened(status, column, given, time, phase)
            ring[column, slot, VALUE], ring[column, slot, TESTED] = given, value
            lag = usable - int(status[column, ONSET]) - (JUMP_LAG - JUMP_ROWS)
            lag = JUMP_LAG if lag > JUMP_LAG else lag if lag > 0 else 0
            move = given - ring[column, slot - lag, VALUE]
            if status[column, DRIFT] and lag:
                move -= status[column, DRIFT] * (time - ring[0, slot - lag, TIME])
            if _extends_jump(status, column, move):
                outcome |= JUMPED
            if usable + 1 >= status[column, REVIEW_AT]:
                outcome |= REVIEW

            sample, stride = column * period + phase, status[column, STRIDE]
            low, high, passed_over = 0.0, 1.0, math.isnan(value)
            count, below, equal = sizes[sample, 0] + sizes[sample, 1] + 1, 0, 0
            if not passed_over:
                if count >= room:
                    outcome |= FULL
                below, equal = _rank_and_insert(samples, sizes, sample, value)
                passed_over = stride > 1 and usable % int(stride) != 0
            if not passed_over:
                low, high = below / count, (below + equal + 1) / count
                if not equal and count > 1:
                    # A random place within its cell makes the rank exactly uniform.
                    key = np.uint64(serial * columns + column) * GOLDEN
                    bits = mix(mix(np.uint64(counters[SEED]) + GOLDEN) + key)
                    low = high = low + (bits >> np.uint64(11)) * 2.0**-53 / count
                if count < _SELF_SUFFICIENT * stride:
                    adjusted = value - status[column, SEASON + phase]
                    outcome |= FAR * _extends_run(status, column, adjusted)
            ring[column, slot, LOW], ring[column, slot, HIGH] = low, high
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
        ring[0, slot, EVIDENCE], ring[0, slot, TIME] = evidence / columns, time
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
    samples: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    status: np.ndarray,
    tables: np.ndarray,
) -> int:
    """`advance` by one number in the next phase, which saves Python making arrays."""
    row, phase = np.empty((1, 1)), np.empty(1, np.int64)
    row[0, 0] = value
    phase[0] = (counters[POSITION] + counters[SHIFT]) % counters[PERIOD]
    return advance(
        row,
        phase,
        phase[:0],
        limit,
        counters,
        samples,
        sizes,
        ring,
        sums,
        status,
        tables,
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
