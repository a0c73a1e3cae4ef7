"""The state of a stream: its arrays, how they grow and forget, and how to undo an update.

The *ring* holds the newest usable rows in their order. A *sample* holds the tested values of
one column in one phase of the season, sorted so that a new value is ranked quickly. It is a
short sorted array followed by a long one, into which the short one is merged when full. The
samples can always be rebuilt from the ring and their sizes.
"""

import math
import sys
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..._kernels.jit import inlined
from .explanation import Explanation
from .fields import COLUMN, PHASE, PLACE, RECORD, TESTED, TIME, VALUE, Column, Counters
from .prewhitening import LONGEST_MEMORY, prewhiten, start_afresh
from .stopping_rule import ALTERNATIVES

NONE_ABSENT = np.zeros(0, np.int64)
_FIRST_LENGTH = 128  # of the ring
_SHORT_ARRAY = 512  # the most values in the short part of a sample


@dataclass
class Stream:
    """All that the statistics remember. The arrays are replaced when they grow."""

    counters: Any  # a `Counters`
    columns: Any  # a C array of `Column`
    # The newest usable rows, by column, slot and field of `RECORD`. Row k has the slot k,
    # until the ring is full and wraps round.
    ring: np.ndarray
    samples: np.ndarray  # the sorted history of each column in each phase
    sizes: np.ndarray  # of each sample's short and long part
    sums: np.ndarray  # Shiryaev and Roberts', for each column and alternative
    noise: list[np.ndarray]  # each column's absolute residuals, sorted
    season: np.ndarray  # of the values, by column and phase; NaN where unknown
    tested_season: np.ndarray  # and that of the prewhitened values
    # With covariates or exposure: the rows as given, slot by slot, and each column's fit.
    inputs: np.ndarray
    explanations: dict[int, Explanation]
    # While an update is under way, what `overwrite` has replaced: array, place and values.
    journal: list[tuple] | None = None
    # If this is a list, `feed` adds the position and the evidence of each usable row to it.
    trace: list[np.ndarray] | None = None

    def arguments(self) -> tuple[np.ndarray, ...]:
        """The last arguments of `advance`. numba takes bytes much faster than records."""
        return (
            np.frombuffer(self.counters, np.uint8),
            np.frombuffer(self.columns, np.uint8),
            self.samples,
            self.sizes,
            self.ring,
            self.sums,
            self.tested_season,
        )

    def copy(self, rows_too: bool = True) -> "Stream":
        """Without ``rows_too`` it shares the three arrays that grow with the history."""
        names = ["sizes", "sums", "noise", "season", "tested_season", "explanations"]
        names += ["ring", "samples", "inputs"] * rows_too
        return replace(
            self,
            counters=Counters.from_buffer_copy(self.counters),
            columns=type(self.columns).from_buffer_copy(self.columns),
            journal=None,
            **{name: getattr(self, name).copy() for name in names},
        )

    def each(self, field: str) -> np.ndarray:
        """One field of every column, as a view that can be written."""
        return np.frombuffer(self.columns, COLUMN)[field]

    def age(self, column: Column) -> int:
        """The usable rows in the column's regime."""
        return self.counters.usable - column.onset


def blank(
    width: int, period: int, history: int, seed: int, rows: int, inputs: int = 0
) -> Stream:
    """A stream of ``width`` columns that has seen no row, and has room for so many.

    ``inputs`` counts the columns that are given, if some of them explain the others.
    """
    length = min(max(2 * rows, _FIRST_LENGTH), history)
    never = dict.fromkeys(("reach", "jump_size", "review_at", "relearn_at"), np.inf)
    columns = [
        Column(index, stride=1, bits=53, memory=LONGEST_MEMORY, **never)
        for index in range(width)
    ]
    return Stream(
        Counters(seed=seed, period=period, history=history, capacity=history // period),
        (Column * width)(*columns),
        ring=np.zeros((width, length, len(RECORD))),
        samples=np.zeros((width * period, 0)),
        sizes=np.zeros((width * period, 2), np.int64),
        sums=np.zeros((width, ALTERNATIVES)),
        noise=[np.zeros(0)] * width,
        season=np.zeros((width, period)),
        tested_season=np.zeros((width, period)),
        inputs=np.zeros((length, inputs)),
        explanations={},
    )


def next_phases(stream: Stream, count: int) -> np.ndarray:
    """The phases of the next ``count`` rows, if none is left out."""
    first = stream.counters.position + stream.counters.shift
    return np.arange(first, first + count, dtype=np.int64) % stream.counters.period


def newest(stream: Stream, count: int, but_last: int = 0) -> np.ndarray:
    """The ring's slots of the last ``count`` usable rows that it still holds, oldest first.

    The very last, ``but_last`` of those, are left out.
    """
    usable, length = stream.counters.usable, stream.ring.shape[1]
    count, end = min(int(count), length, usable), usable % length
    return np.arange(end - count, end - but_last)  # negative ones count from the end


def regime_slots(
    stream: Stream, column: Column, most: int, but_last: int = 0
) -> np.ndarray:
    """Those of the newest ``most`` rows of a column's regime, before its ``but_last``."""
    return newest(stream, min(stream.age(column), most + but_last), but_last)


def phases_at(stream: Stream, slots: np.ndarray) -> np.ndarray:
    return stream.ring[0, :, PHASE][slots].astype(np.int64)


def oldest_position(stream: Stream) -> int:
    """That of the first row that the ring still holds."""
    usable, length = stream.counters.usable, stream.ring.shape[1]
    return int(stream.ring[0, usable % length if usable > length else 0, PLACE])


@inlined
def rounded_value(value: float, bits: int) -> float:
    if bits == 53:
        return value
    fraction, exponent = math.frexp(value)
    return math.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """To so many significant bits, as `advance` rounds."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def coarsen(stream: Stream, bits: np.ndarray) -> None:
    """Round the history where it must tie with values of fewer ``bits``."""
    is_coarser = bits < stream.each("bits")
    if not is_coarser.any():
        return
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    for column in compress(stream.columns, is_coarser):
        column.bits, records = bits[column.index], stream.ring[column.index]
        fields = [VALUE] if column.order or column.is_centred else [VALUE, TESTED]
        records[:, fields] = rounded(records[:, fields], column.bits)
    rebuild_samples(stream)


def split_phases(stream: Stream, parts: int) -> None:
    """Let ``parts - 1`` empty phases follow each old one."""
    is_old = np.arange(parts) == 0
    stream.samples = stream.samples.repeat(parts, axis=0)
    stream.sizes = np.kron(stream.sizes, is_old[:, None])
    stream.season = np.kron(stream.season, np.where(is_old, 1, np.nan))
    stream.tested_season = np.kron(stream.tested_season, np.where(is_old, 1, np.nan))
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    stream.counters.period *= parts
    stream.ring[0, :, PHASE] *= parts


def overwrite(
    stream: Stream,
    column: Column,
    slots: np.ndarray,
    field: int,
    values: np.ndarray | float,
) -> None:
    """Change earlier rows in the ring, in a way that a checkpoint can undo."""
    place = column.index, slots, field
    if stream.journal is not None:
        stream.journal.append((stream.ring, place, stream.ring[place]))
    stream.ring[place] = values


def prewhitened_anew(
    stream: Stream,
    column: Column,
    slots: np.ndarray,
    values: np.ndarray,
    keep_slope: bool,
) -> np.ndarray:
    """The tested values for ``values`` in ``slots``, as a regime with nothing before it."""
    start_afresh(column, keep_slope)
    tested, times = values.copy(), stream.ring[0, slots, TIME]
    season = stream.tested_season[column.index, phases_at(stream, slots)]
    prewhiten(
        np.frombuffer(stream.columns, np.uint8), column.index, tested, times, season
    )
    return tested


def prewhiten_again(
    stream: Stream, column: Column, count: int, keep_slope: bool
) -> None:
    """Replace the last ``count`` tested values by those of `prewhitened_anew`."""
    slots = newest(stream, count)
    tested = prewhitened_anew(
        stream, column, slots, stream.ring[column.index, slots, VALUE], keep_slope
    )
    overwrite(stream, column, slots, TESTED, tested)


@inlined
def short_length(capacity: int) -> int:
    """Of a sample's short part. Inserting costs about this, and merging capacity / this."""
    return min(int(2 * math.sqrt(capacity)), _SHORT_ARRAY)


def _widen_samples(stream: Stream, size: int) -> None:
    """Make sure that a sample of this size has room for one more."""
    capacity = stream.counters.capacity
    room = stream.samples.shape[1] - short_length(capacity)
    if size >= room:
        more = min(max(2 * size, 8), capacity) - room
        stream.samples = np.hstack(
            [stream.samples, np.zeros((len(stream.sizes), more))]
        )


def refill(stream: Stream, column: Column, count: int, most: int | np.ndarray) -> None:
    """Make the last ``count`` rows a column's history, with ``most`` of them in a phase."""
    tested, period = stream.ring[column.index, :, TESTED], stream.counters.period
    slots = newest(stream, count)
    slots = slots[~np.isnan(tested[slots])]
    phases = phases_at(stream, slots)
    by_phase = tested[slots[np.argsort(phases, kind="stable")]]
    counts = np.bincount(phases, minlength=period)
    sizes, split = np.minimum(counts, most), short_length(stream.counters.capacity)
    _widen_samples(stream, sizes.max())
    ends = zip(counts.cumsum().tolist(), sizes.tolist(), strict=True)
    for sample, (end, size) in enumerate(ends, column.index * period):
        stream.samples[sample, split : split + size] = np.sort(
            by_phase[end - size : end]
        )
        stream.sizes[sample] = 0, size


def rebuild_samples(stream: Stream, most: int = sys.maxsize) -> None:
    """From the ring, each to its size or to ``most``."""
    count = stream.counters.usable - stream.counters.oldest
    sizes = np.minimum(stream.sizes.sum(axis=1), most).reshape(len(stream.columns), -1)
    for column in stream.columns:
        refill(stream, column, count, sizes[column.index])


def make_room(stream: Stream) -> None:
    """Grow the arrays that are full. At their limit, forget the older half of the history."""
    counters, length = stream.counters, stream.ring.shape[1]
    if length <= counters.usable and length < counters.history:
        more = min(length, counters.history - length)
        stream.ring = np.pad(stream.ring, [(0, 0), (0, more), (0, 0)])
        stream.inputs = np.pad(stream.inputs, [(0, more), (0, 0)])
    largest, kept = stream.sizes.sum(axis=1).max(), counters.usable - counters.oldest
    if kept >= counters.history or largest >= counters.capacity:
        counters.oldest = max(counters.usable - counters.history // 2, 0)
        rebuild_samples(stream, counters.capacity // 2)
    else:
        _widen_samples(stream, largest)


class Checkpoint:
    """What the next ``count`` rows can overwrite, at a cost that grows only with them."""

    def __init__(self, stream: Stream, count: int) -> None:
        usable, length = stream.counters.usable, stream.ring.shape[1]
        self.before = stream.copy(rows_too=False)
        self.journal = stream.journal = list[tuple]()
        if usable + count > length:
            slots = usable % length - length + np.arange(min(count, length))
            self.journal += [
                (stream.ring, np.s_[:, slots], stream.ring.take(slots, axis=1)),
                (stream.inputs, slots, stream.inputs[slots]),
            ]

    def restore(self) -> Stream:
        """This can be repeated, should it be interrupted."""
        for array, place, values in reversed(self.journal):
            array[place] = values
        rebuild_samples(stream := self.before.copy(rows_too=False))
        return stream
