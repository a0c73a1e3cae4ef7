"""The state of a stream: its arrays, how they grow and forget, and how to undo an update.

The *ring* holds the newest usable rows in their order. A *sample* holds the tested values of
one column in one phase of the season, sorted so that a new value is ranked quickly. It is a
short sorted array followed by a long one, into which the short one is merged when full. The
samples can always be rebuilt from the ring and their sizes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._kernels.jit import inlined
from .explanation import Explanation
from .fields import PHASE, PLACE, RECORD, STATUS, TESTED, TIME, VALUE, Counters, Status
from .prewhitening import LONGEST_MEMORY, prewhiten, start_afresh
from .stopping_rule import ALTERNATIVES

NOISE_ROWS = 1000  # the residuals that `Stream.noise` holds
NONE_ABSENT = np.zeros(0, np.int64)
_FIRST_LENGTH = 128  # of the ring
_SHORT_ARRAY = 512  # the most values in the short part of a sample


@dataclass
class Stream:
    """All that the statistics remember. The arrays are replaced when they grow."""

    counters: Any  # a `Counters`
    status: Any  # a C array, with a `Status` for each column
    # The newest usable rows, by column, slot and field of `RECORD`. Row k has the slot k,
    # until the ring is full and wraps round.
    ring: np.ndarray
    samples: np.ndarray  # the sorted history of each column in each phase
    sizes: np.ndarray  # of each sample's short and long part
    sums: np.ndarray  # Shiryaev and Roberts', for each column and alternative
    noise: np.ndarray  # each column's absolute residuals, sorted, and then NaN
    season: np.ndarray  # of the values, by column and phase; NaN where unknown
    tested_season: np.ndarray  # and that of the prewhitened values
    # With covariates or exposure: the rows as given, slot by slot, and each column's fit.
    inputs: np.ndarray
    explanations: dict[int, Explanation]
    # While an update is under way, what `overwrite` has replaced: array, place and values.
    journal: list[tuple] | None = None

    def arguments(self) -> tuple[np.ndarray, ...]:
        """The last arguments of `advance`. numba takes bytes much faster than records."""
        return (
            np.frombuffer(self.counters, np.uint8),
            np.frombuffer(self.status, np.uint8),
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
            status=type(self.status).from_buffer_copy(self.status),
            journal=None,
            **{name: getattr(self, name).copy() for name in names},
        )

    def each(self, field: str) -> np.ndarray:
        """One field of every column's status, as a view that can be written."""
        return np.frombuffer(self.status, STATUS)[field]

    @property
    def columns(self) -> range:
        return range(len(self.ring))

    def age(self, column: int) -> int:
        """The usable rows in the column's regime."""
        return self.counters.usable - self.status[column].onset


def blank(columns: int, period: int, history: int, seed: int, rows: int) -> Stream:
    """A stream that has seen no row, and has room for so many."""
    length = min(max(2 * rows, _FIRST_LENGTH), history)
    status = Status(stride=1, bits=53, memory=LONGEST_MEMORY)
    status.reach = status.jump_size = status.review_at = status.relearn_at = np.inf
    return Stream(
        Counters(seed=seed, period=period, history=history, capacity=history // period),
        (Status * columns)(*[status] * columns),
        ring=np.zeros((columns, length, len(RECORD))),
        samples=np.zeros((columns * period, 0)),
        sizes=np.zeros((columns * period, 2), np.int64),
        sums=np.zeros((columns, ALTERNATIVES)),
        noise=np.full((columns, NOISE_ROWS), np.nan),
        season=np.zeros((columns, period)),
        tested_season=np.zeros((columns, period)),
        inputs=np.zeros((length, 0)),
        explanations={},
    )


def next_phases(stream: Stream, count: int) -> np.ndarray:
    """The phases of the next ``count`` rows, if none is left out."""
    first = stream.counters.position + stream.counters.shift
    period = stream.counters.period
    if period == 1:
        return np.zeros(count, np.int64)
    steps = np.arange(first, first + count, dtype=np.int64)
    return steps - steps // period * period  # NumPy divides far faster than it takes %


def newest(stream: Stream, count: int) -> np.ndarray:
    """The ring's slots of the last ``count`` usable rows that it still holds, oldest first."""
    usable, length = stream.counters.usable, stream.ring.shape[1]
    count, end = min(int(count), length, usable), usable % length
    return np.arange(end - count, end)  # negative slots count from the ring's end


def phases_at(stream: Stream, slots: np.ndarray) -> np.ndarray:
    return stream.ring[0, slots, PHASE].astype(np.int64)


def oldest_position(stream: Stream) -> int:
    """That of the first row that the ring still holds."""
    usable, length = stream.counters.usable, stream.ring.shape[1]
    return int(stream.ring[0, usable % length if usable > length else 0, PLACE])


@inlined
def rounded_value(value: float, bits: int) -> float:
    if bits == 53:
        return value
    if bits == 24 and 1e-37 < abs(value) < 1e38:
        return np.float64(np.float32(value))
    fraction, exponent = math.frexp(value)
    return math.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """To so many significant bits, as `advance` rounds."""
    if bits == 53:
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def coarsen(stream: Stream, bits: np.ndarray) -> None:
    """Round the history where it must tie with values of fewer ``bits``."""
    columns = np.flatnonzero(bits < stream.each("bits"))
    if not len(columns):
        return
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    for column in columns:
        status = stream.status[column]
        status.bits = int(bits[column])
        fields = [VALUE] if status.order or status.is_centred else [VALUE, TESTED]
        for values in (stream.ring[column, :, field] for field in fields):
            values[:] = rounded(values, status.bits)
    rebuild_samples(stream)


def split_phases(stream: Stream, parts: int) -> None:
    """Let ``parts - 1`` empty phases follow each old one."""

    def spread(array: np.ndarray, axis: int, empty: float) -> np.ndarray:
        wide = array.repeat(parts, axis)
        np.moveaxis(wide, axis, 0)[np.arange(wide.shape[axis]) % parts > 0] = empty
        return wide

    stream.samples = spread(stream.samples, 0, 0)
    stream.sizes = spread(stream.sizes, 0, 0)
    stream.tested_season = spread(stream.tested_season, 1, np.nan)
    stream.season = spread(stream.season, 1, np.nan)
    stream.ring = stream.ring.copy()  # a checkpoint keeps the old one
    stream.counters.period *= parts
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


def prewhitened_anew(
    stream: Stream, column: int, slots: np.ndarray, values: np.ndarray, keep_slope: bool
) -> np.ndarray:
    """The tested values for ``values`` in ``slots``, as a regime with nothing before it."""
    start_afresh(stream.status[column], keep_slope)
    tested, times = values.copy(), stream.ring[0, slots, TIME]
    season = stream.tested_season[column, phases_at(stream, slots)]
    prewhiten(np.frombuffer(stream.status, np.uint8), column, tested, times, season)
    return tested


def prewhiten_again(stream: Stream, column: int, count: int, keep_slope: bool) -> None:
    """Replace the last ``count`` tested values by those of `prewhitened_anew`."""
    slots = newest(stream, count)
    tested = prewhitened_anew(
        stream, column, slots, stream.ring[column, slots, VALUE], keep_slope
    )
    overwrite(stream, column, slots, TESTED, tested)


@inlined
def short_length(width: int) -> int:
    """Of the short array, in samples that have room for ``width`` values."""
    return _SHORT_ARRAY if width > 2 * _SHORT_ARRAY else width // 2


def _widen_samples(stream: Stream, size: int) -> None:
    """Make sure that a sample of this size has room for one more."""
    width = stream.samples.shape[1]
    split = short_length(width)
    if size < width - split:
        return
    room = min(max(2 * size, 8), stream.counters.capacity)
    wider = np.zeros((len(stream.samples), room + min(room, _SHORT_ARRAY)))
    start = short_length(wider.shape[1])
    wider[:, :split] = stream.samples[:, :split]
    wider[:, start : start + width - split] = stream.samples[:, split:]
    stream.samples = wider


def refill(
    stream: Stream, columns: Iterable[int], count: int, most: int | np.ndarray
) -> None:
    """Make the last ``count`` rows the history of ``columns``, with ``most`` in a sample."""
    slots, period = newest(stream, count), stream.counters.period
    limits = np.full(len(stream.sizes), most).tolist()
    for column in columns:
        tested, first = stream.ring[column, :, TESTED], column * period
        ranked = slots[~np.isnan(tested[slots])]
        phases = phases_at(stream, ranked)
        values = tested[ranked[np.argsort(phases, kind="stable")]]
        stops = np.bincount(phases, minlength=period).cumsum().tolist()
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
    count = stream.counters.usable - stream.counters.oldest
    refill(stream, stream.columns, count, stream.sizes.sum(axis=1))


def make_room(stream: Stream) -> None:
    """Grow the arrays that are full. At their limit, forget the older half of the history."""
    usable, history = stream.counters.usable, stream.counters.history
    capacity = stream.counters.capacity
    length, sizes = stream.ring.shape[1], stream.sizes.sum(axis=1)
    if length <= usable and length < history:
        longer = min(2 * length, history)
        ring = np.zeros((len(stream.ring), longer, len(RECORD)))
        inputs = np.zeros((longer, stream.inputs.shape[1]))
        ring[:, :length], inputs[:length] = stream.ring, stream.inputs
        stream.ring, stream.inputs = ring, inputs
    if usable - stream.counters.oldest >= history or sizes.max() >= capacity:
        refill(stream, stream.columns, history // 2, np.minimum(sizes, capacity // 2))
        stream.counters.oldest = max(usable - history // 2, 0)
    else:
        _widen_samples(stream, int(sizes.max()))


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
