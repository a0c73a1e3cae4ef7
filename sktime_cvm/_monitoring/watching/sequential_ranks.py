"""The loop over a stream's rows: rank each among those before it, and add up the evidence."""

import math

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.shuffle import GOLDEN, mix
from .fields import (
    COLUMN,
    COUNTERS,
    CROSSED,
    DONE,
    EVIDENCE,
    FAR,
    FULL,
    HIGH,
    JUMPED,
    LOW,
    PHASE,
    PLACE,
    REFUSED,
    REVIEW,
    TESTED,
    TIME,
    VALUE,
)
from .jump_detectors import extends_far_run, extends_large_move
from .prewhitening import prewhitened
from .stopping_rule import ALTERNATIVES, WEIGHTS, add_rank
from .stream import rounded_value, short_length

# A sample this large rings for a large jump within about that many rows, with no help.
_SELF_SUFFICIENT = 256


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
def rank_and_insert(
    samples: np.ndarray, sizes: np.ndarray, sample: int, split: int, value: float
) -> tuple[int, int]:
    """How many earlier values are below ``value``, and how many equal it.

    The sample's long part begins at ``split``.
    """
    short, long = sizes[sample, 0], sizes[sample, 1]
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


@kernel
def advance(
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    threshold: float,
    counter_bytes: np.ndarray,
    column_bytes: np.ndarray,
    samples: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    tested_season: np.ndarray,
) -> int:
    """Take ``rows``, each in its phase, until they are DONE or one needs `settle`.

    That is when the evidence has CROSSED ``threshold``, an array is FULL, a run of rows lies
    FAR from the level or has JUMPED, or a column is due for a REVIEW.
    ``counters.position`` tells how far it came.

    A row of NaN is skipped. ``absent``, unless it is empty, counts the time steps left out
    before each row. The arguments after ``threshold`` are those of `Stream.arguments`.
    """
    counters, columns = counter_bytes.view(COUNTERS)[0], column_bytes.view(COLUMN)
    if counters.pending:
        return REFUSED
    width, length, direction = len(ring), ring.shape[1], counters.direction
    slot = counters.usable % length
    # A ring that can still grow must not wrap round.
    last_row = length - 1 + (counters.oldest if length == counters.history else 0)
    split = short_length(counters.capacity)
    for row in range(len(rows)):
        position, usable, phase = counters.position, counters.usable, phases[row]
        counters.position += 1
        counters.absent += absent[row] if len(absent) else 0
        if math.isnan(rows[row, 0]):
            continue
        rise, fall, time = 0.0, 0.0, float(position + counters.absent)
        ring[0, slot, PLACE], ring[0, slot, PHASE], ring[0, slot, TIME] = (
            position,
            phase,
            time,
        )
        outcome = FULL if usable >= last_row else DONE
        for j in range(width):
            column, season = columns[j], tested_season[j, phase]
            given = rounded_value(rows[row, j], column.bits)
            value = prewhitened(column, given, time, season)
            ring[j, slot, VALUE], ring[j, slot, TESTED] = given, value
            outcome |= JUMPED * extends_large_move(
                column, ring, slot, usable - column.onset
            )
            outcome |= REVIEW * (usable + 1 >= column.review_at)

            sample, low, high = j * counters.period + phase, 0.0, 1.0
            count, below, equal = sizes[sample, 0] + sizes[sample, 1] + 1, 0, 0
            is_ranked = not math.isnan(value)
            if is_ranked:
                outcome |= FULL * (split + count >= samples.shape[1])
                below, equal = rank_and_insert(samples, sizes, sample, split, value)
                is_ranked = column.stride == 1 or usable % column.stride == 0
            if is_ranked:
                low, high = below / count, (below + equal + 1) / count
                if not equal and count > 1:
                    # A random place within its cell makes the rank exactly uniform.
                    serial = position if counters.draws_by_position else usable
                    key = np.uint64(serial * width + j) * GOLDEN
                    bits = mix(mix(np.uint64(counters.seed) + GOLDEN) + key)
                    low = high = low + (bits >> np.uint64(11)) * 2.0**-53 / count
                if count < _SELF_SUFFICIENT * column.stride:
                    outcome |= FAR * extends_far_run(column, value - season)
            ring[j, slot, LOW], ring[j, slot, HIGH] = low, high

            if usable < column.quiet_until:
                continue
            if is_ranked:
                add_rank(sums, j, low, high, column.stride)
            for k in range(0, ALTERNATIVES, 2):
                rise += WEIGHTS[k] * sums[j, k]
                fall += WEIGHTS[k + 1] * sums[j, k + 1]
        evidence = (1 + direction) * rise + (1 - direction) * fall
        ring[0, slot, EVIDENCE] = evidence / width
        counters.usable, slot = usable + 1, slot + 1 if slot + 1 < length else 0
        outcome |= CROSSED * (max(evidence, rise, fall) >= threshold * width)
        if outcome:
            counters.pending = outcome
            return outcome
    return DONE


@kernel
def advance_by(
    value: float,
    threshold: float,
    counter_bytes: np.ndarray,
    column_bytes: np.ndarray,
    samples: np.ndarray,
    sizes: np.ndarray,
    ring: np.ndarray,
    sums: np.ndarray,
    tested_season: np.ndarray,
) -> int:
    """`advance` by one number in the next phase, which saves Python making arrays."""
    counters = counter_bytes.view(COUNTERS)[0]
    row, phase = np.empty((1, 1)), np.empty(1, np.int64)
    row[0, 0], phase[0] = value, (counters.position + counters.shift) % counters.period
    return advance(
        row,
        phase,
        phase[:0],
        threshold,
        counter_bytes,
        column_bytes,
        samples,
        sizes,
        ring,
        sums,
        tested_season,
    )
