"""The state of a stream: its arrays, how they grow and forget, and how to undo an update."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .fields import (
    BITS,
    CAPACITY,
    COUNTERS,
    HISTORY,
    IS_CENTRED,
    JUMP_SIZE,
    KEY,
    MEMORY,
    OLDEST,
    ONSET,
    ORDER,
    PERIOD,
    PHASE,
    PLACE,
    POSITION,
    REACH,
    RECORD,
    RELEARN_AT,
    REVIEW_AT,
    SEASON,
    SEED,
    SHIFT,
    STRIDE,
    TESTED,
    TIME,
    USABLE,
    VALUE,
)
from .prewhitening import LONGEST_MEMORY, prewhiten, start_afresh
from .sequential_ranks import SHORT_ARRAY, short_length
from .stopping_rule import ALTERNATIVES, tables

NOISE_ROWS = 1000
NONE_ABSENT = np.zeros(0, np.int64)
_FIRST_LENGTH = 128
# Those that a checkpoint copies whole.
_SMALL_ARRAYS = "counters", "sizes", "sums", "status", "noise", "season", "explanation"
_ARRAYS = *_SMALL_ARRAYS, "samples", "ring", "inputs"


@dataclass
class Stream:
    """`fields` says what the arrays hold. They are replaced when they grow."""

    counters: np.ndarray
    samples: np.ndarray
    sizes: np.ndarray  # of each sample's short and long array
    ring: np.ndarray
    sums: np.ndarray  # Shiryaev and Roberts', for each column and alternative
    status: np.ndarray
    noise: np.ndarray  # each column's absolute residuals, sorted, and then NaN
    season: np.ndarray  # of the values. That of the tested values is in the status
    # With covariates or exposure: the rows as given, slot by slot, and each column's fit.
    inputs: np.ndarray
    explanation: np.ndarray
    # While an update is under way, what `overwrite` has replaced: ring, place and values.
    journal: list[tuple] | None = None

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> "Stream":
        return cls(**arrays)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS}

    def arguments(self) -> tuple[np.ndarray, ...]:
        """The last arguments of `advance`."""
        return (
            *(self.counters, self.samples, self.sizes, self.ring),
            *(self.sums, self.status, tables()),
        )

    def copy(self) -> "Stream":
        return Stream.of({name: array.copy() for name, array in self.arrays().items()})

    @property
    def columns(self) -> range:
        return range(len(self.ring))

    def age(self, column: int) -> int:
        """The usable rows in the column's regime."""
        return int(self.counters[USABLE] - self.status[column, ONSET])


def blank(columns: int, period: int, history: int, seed: int, rows: int) -> Stream:
    """A stream that has seen no row, and has room for so many."""
    length = min(max(2 * rows, _FIRST_LENGTH), history)
    stream = Stream(
        np.zeros(COUNTERS, np.int64),
        np.zeros((columns * period, 0)),
        np.zeros((columns * period, 2), np.int64),
        np.zeros((columns, length, RECORD)),
        np.zeros((columns, ALTERNATIVES)),
        np.zeros((columns, SEASON + period)),
        np.full((columns, NOISE_ROWS), np.nan),
        np.zeros((columns, period)),
        np.zeros((length, 0)),
        np.zeros((columns, 0)),
    )
    # By usable rows, so that an absent row and a skipped one leave the same draws.
    stream.counters[[SEED, PERIOD, KEY]] = seed, period, USABLE
    stream.counters[[HISTORY, CAPACITY]] = history, history // period
    stream.status[:, [STRIDE, BITS, MEMORY]] = 1, 53, LONGEST_MEMORY
    stream.status[:, [REACH, JUMP_SIZE, REVIEW_AT, RELEARN_AT]] = np.inf
    return stream


def next_phases(stream: Stream, count: int) -> np.ndarray:
    """The phases of the next ``count`` rows, if none is left out."""
    first = stream.counters[POSITION] + stream.counters[SHIFT]
    period = stream.counters[PERIOD]
    if period == 1:
        return np.zeros(count, np.int64)
    steps = np.arange(first, first + count, dtype=np.int64)
    return steps - steps // period * period  # NumPy divides far faster than it takes %


def newest(stream: Stream, count: int) -> np.ndarray:
    """The ring's slots of the last ``count`` usable rows that it still holds, oldest first."""
    usable, length = int(stream.counters[USABLE]), stream.ring.shape[1]
    count, end = min(int(count), length, usable), usable % length
    return np.arange(end - count, end)  # negative slots count from the ring's end


def phases_at(stream: Stream, slots: np.ndarray) -> np.ndarray:
    return stream.ring[0, slots, PHASE].astype(np.int64)


def oldest_position(stream: Stream) -> int:
    """That of the first row that the ring still holds."""
    usable, length = stream.counters[USABLE], stream.ring.shape[1]
    return int(stream.ring[0, usable % length if usable > length else 0, PLACE])


def rounded(values: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """To so many significant bits, as `advance` rounds."""
    if np.all(bits == 53):
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits.astype(np.int32))


def coarsen(stream: Stream, bits: np.ndarray) -> None:
    """Round the history where it must tie with values of fewer ``bits``."""
    columns = np.flatnonzero(bits < stream.status[:, BITS])
    if not len(columns):
        return
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    for column in columns:
        status = stream.status[column]
        status[BITS] = bits[column]
        fields = [VALUE] if status[ORDER] or status[IS_CENTRED] else [VALUE, TESTED]
        for values in (stream.ring[column, :, field] for field in fields):
            values[:] = rounded(values, bits[column])
    rebuild_samples(stream)


def split_phases(stream: Stream, parts: int) -> None:
    """Let ``parts - 1`` empty phases follow each old one."""
    if parts == 1:
        return

    def spread(array: np.ndarray, axis: int, empty: float) -> np.ndarray:
        wide = array.repeat(parts, axis)
        np.moveaxis(wide, axis, 0)[np.arange(wide.shape[axis]) % parts > 0] = empty
        return wide

    head, season = np.hsplit(stream.status, [SEASON])
    stream.samples = spread(stream.samples, 0, 0)
    stream.sizes = spread(stream.sizes, 0, 0)
    stream.status = np.hstack([head, spread(season, 1, np.nan)])
    stream.season = spread(stream.season, 1, np.nan)
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    stream.counters[PERIOD] *= parts
    stream.ring[0, :, PHASE] *= parts


def overwrite(
    stream: Stream,
    column: int,
    slots: np.ndarray,
    field: int,
    values: np.ndarray | float,
) -> None:
    """Change earlier rows in the ring, in a way that a checkpoint can undo."""
    place = column, slots, field
    if stream.journal is not None:
        stream.journal.append((stream.ring, place, stream.ring[place]))
    stream.ring[place] = values


def prewhiten_again(stream: Stream, column: int, count: int, keep_slope: bool) -> None:
    """Work out the last ``count`` tested values anew, as a regime with nothing before it."""
    slots = newest(stream, count)
    values, times = stream.ring[column, slots, VALUE], stream.ring[0, slots, TIME]
    start_afresh(stream.status[column], keep_slope)
    prewhiten(stream.status, int(column), values, times, phases_at(stream, slots))
    overwrite(stream, column, slots, TESTED, values)


def _widen_samples(stream: Stream, size: int) -> None:
    """Make sure that a sample of this size has room for one more."""
    width = stream.samples.shape[1]
    split = short_length(width)
    if size < width - split:
        return
    room = min(max(2 * size, 8), int(stream.counters[CAPACITY]))
    wider = np.zeros((len(stream.samples), room + min(room, SHORT_ARRAY)))
    start = short_length(wider.shape[1])
    wider[:, :split] = stream.samples[:, :split]
    wider[:, start : start + width - split] = stream.samples[:, split:]
    stream.samples = wider


def refill(
    stream: Stream, columns: Iterable[int], count: int, most: int | np.ndarray
) -> None:
    """Make the last ``count`` rows the history of ``columns``, with ``most`` in a sample."""
    slots, period = newest(stream, count), int(stream.counters[PERIOD])
    ends = [len(slots)]
    if period > 1:
        phases = phases_at(stream, slots)
        slots = slots[np.argsort(phases, kind="stable")]
        ends = np.bincount(phases, minlength=period).cumsum().tolist()
    limits = np.full(len(stream.sizes), most).tolist()
    for column in columns:
        values, first = stream.ring[column, slots, TESTED], column * period
        stops = ends
        if (unranked := np.isnan(values)).any():
            values, stops = (
                values[~unranked],
                np.append(0, ~unranked).cumsum()[ends].tolist(),
            )
        parts = [
            values[max(start, stop - limits[sample]) : stop]
            for sample, (start, stop) in enumerate(pairwise([0, *stops]), first)
        ]
        sizes = [len(part) for part in parts]
        _widen_samples(stream, max(sizes))
        split = short_length(stream.samples.shape[1])
        for sample, part in enumerate(parts, first):
            part.sort()
            stream.samples[sample, split : split + len(part)] = part
        stream.sizes[first : first + period, 0] = 0
        stream.sizes[first : first + period, 1] = sizes


def rebuild_samples(stream: Stream) -> None:
    count = stream.counters[USABLE] - stream.counters[OLDEST]
    refill(stream, stream.columns, count, stream.sizes.sum(axis=1))


def make_room(stream: Stream) -> None:
    """Grow the arrays that are full. At their limit, forget the older half of the history."""
    usable, history, capacity = stream.counters[[USABLE, HISTORY, CAPACITY]].tolist()
    length, sizes = stream.ring.shape[1], stream.sizes.sum(axis=1)
    if length <= usable and length < history:
        longer = min(2 * length, history)
        ring = np.zeros((len(stream.ring), longer, RECORD))
        inputs = np.zeros((longer, stream.inputs.shape[1]))
        ring[:, :length], inputs[:length] = stream.ring, stream.inputs
        stream.ring, stream.inputs = ring, inputs
    if usable - stream.counters[OLDEST] >= history or sizes.max() >= capacity:
        refill(stream, stream.columns, history // 2, np.minimum(sizes, capacity // 2))
        stream.counters[OLDEST] = max(usable - history // 2, 0)
    else:
        _widen_samples(stream, int(sizes.max()))


class Checkpoint:
    """What the next ``count`` rows can overwrite, at a cost that grows only with them."""

    def __init__(self, stream: Stream, count: int) -> None:
        usable, length = int(stream.counters[USABLE]), stream.ring.shape[1]
        self.arrays = stream.arrays() | {
            name: getattr(stream, name).copy() for name in _SMALL_ARRAYS
        }
        self.journal: list[tuple] = []
        self.slots, stream.journal = None, self.journal
        if usable + count > length:
            first = usable % length - length
            self.slots = np.arange(first, first + min(count, length))
            self.records = stream.ring.take(self.slots, axis=1)
            self.inputs = stream.inputs[self.slots]

    def restore(self) -> Stream:
        """This can be repeated, should it be interrupted."""
        stream = Stream.of(self.arrays)
        for name in _SMALL_ARRAYS:
            setattr(stream, name, self.arrays[name].copy())
        for ring, place, values in reversed(self.journal):
            ring[place] = values
        if self.slots is not None:
            stream.ring[:, self.slots] = self.records
            stream.inputs[self.slots] = self.inputs
        rebuild_samples(stream)
        return stream
