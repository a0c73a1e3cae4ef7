"""The state of a stream: its arrays, the history in its lanes, and how to undo an update."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .sequential_ranks import (
    BITS,
    KEY,
    OLDEST,
    PERIOD,
    PHASE,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    REACH,
    SEASON,
    SEED,
    SHIFT,
    SHORT_ARRAY,
    STRIDE,
    TESTED,
    USABLE,
    VALUE,
    WATCHED,
)
from .stopping_rule import ALTERNATIVES, tables

NOISE_ROWS = 1000


class Stream(NamedTuple):
    """The arrays of `sequential_ranks.advance` in its order, then those of `carried_noise`."""

    counters: np.ndarray
    lanes: np.ndarray
    sizes: np.ndarray
    ring: np.ndarray
    sums: np.ndarray
    lags: np.ndarray
    status: np.ndarray
    noise: np.ndarray  # each column's absolute residuals, sorted, and then NaN
    season: np.ndarray  # of the values. That of the tested values is in the status

    def arguments(self) -> tuple[np.ndarray, ...]:
        """The last arguments of `advance`."""
        return *self[:7], tables()

    def copy(self) -> "Stream":
        return Stream(*(array.copy() for array in self))


def blank(lags: np.ndarray, period: int, history: int, seed: int) -> Stream:
    """A stream that has seen no row."""
    columns = len(lags)
    stream = Stream(
        np.zeros(KEY + 1, np.int64),
        np.zeros((columns * period, SHORT_ARRAY + history // period)),
        np.zeros((columns * period, 2), np.int64),
        np.zeros((columns, history, PHASE + 1)),
        np.zeros((columns, ALTERNATIVES)),
        np.array(lags, order="C"),
        np.zeros((columns, SEASON + period)),
        np.full((columns, NOISE_ROWS), np.nan),
        np.zeros((columns, period)),
    )
    # By usable rows, so that an absent row and a skipped one leave the same draws.
    stream.counters[[SEED, PERIOD, KEY]] = seed, period, USABLE
    stream.status[:, [STRIDE, BITS, REACH]] = 1, 53, np.inf
    return stream


def take_reference(
    stream: Stream, reference: np.ndarray, phases: np.ndarray, watched: int
) -> None:
    """Fill a blank stream from ``reference``, which has NaN in its skipped rows."""
    order, places = stream.lags.shape[1], np.flatnonzero(~np.isnan(reference[:, 0]))
    values = rounded(reference[places], stream.status[:, BITS]).T
    tested = values.copy()
    for lag in range(1, order + 1):
        tested[:, lag:] -= stream.lags[:, lag - 1, None] * values[:, :-lag]
    stream.counters[[POSITION, USABLE, WATCHED]] = len(reference), len(places), watched
    stream.status[:, QUIET_UNTIL] = len(places)
    slots = newest(stream, len(places))
    for field, source in ((VALUE, values), (TESTED, tested)):
        stream.ring[:, slots, field] = source[:, -len(slots) :]
    places = places[-len(slots) :]
    stream.ring[0, slots, PLACE], stream.ring[0, slots, PHASE] = places, phases[places]
    count = min(values.shape[1] - order, stream.ring.shape[1] - 1)
    refill(stream, range(len(values)), count, capacity(stream) - 1)
    stream.counters[OLDEST] = values.shape[1] - count


def next_phases(stream: Stream, count: int) -> np.ndarray:
    """The phases of the next ``count`` rows, if none is left out."""
    first = stream.counters[POSITION] + stream.counters[SHIFT]
    period = stream.counters[PERIOD]
    if period == 1:
        return np.zeros(count, np.int64)
    return np.arange(first, first + count, dtype=np.int64) % period


def rounded(values: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """To so many significant bits, as `advance` rounds."""
    if np.all(bits == 53):
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits.astype(np.int32))


def coarsened(stream: Stream, bits: np.ndarray) -> Stream:
    """``stream`` itself, or a copy if its history must be rounded to tie with ``bits``."""
    columns = np.flatnonzero(bits < stream.status[:, BITS])
    if not len(columns):
        return stream
    stream = stream.copy()
    for column in columns:
        stream.status[column, BITS] = bits[column]
        fields = [VALUE] if stream.lags[column].any() else [VALUE, TESTED]
        for values in (stream.ring[column, :, field] for field in fields):
            values[:] = rounded(values, bits[column])
    rebuild_lanes(stream)
    return stream


def with_finer_phases(stream: Stream, parts: int) -> Stream:
    """A copy in which ``parts - 1`` empty phases follow each old one."""
    if parts == 1:
        return stream

    def spread(array: np.ndarray, axis: int, empty: float) -> np.ndarray:
        wide = array.repeat(parts, axis)
        np.moveaxis(wide, axis, 0)[np.arange(wide.shape[axis]) % parts > 0] = empty
        return wide

    head, season = np.hsplit(stream.status, [SEASON])
    finer = stream.copy()._replace(
        lanes=spread(stream.lanes, 0, 0),
        sizes=spread(stream.sizes, 0, 0),
        status=np.hstack([head, spread(season, 1, np.nan)]),
        season=spread(stream.season, 1, np.nan),
    )
    finer.counters[PERIOD] *= parts
    finer.ring[0, :, PHASE] *= parts
    return finer


def newest(stream: Stream, count: int) -> np.ndarray:
    """The ring's slots of the last ``count`` usable rows that it still holds, oldest first."""
    usable, length = int(stream.counters[USABLE]), stream.ring.shape[1]
    count, end = min(int(count), length, usable), usable % length
    return np.arange(end - count, end)  # negative slots count from the ring's end


def oldest_position(stream: Stream) -> int:
    """That of the first row that the ring still holds."""
    usable, length = stream.counters[USABLE], stream.ring.shape[1]
    return int(stream.ring[0, usable % length if usable > length else 0, PLACE])


def capacity(stream: Stream) -> int:
    return stream.lanes.shape[1] - SHORT_ARRAY


def refill(
    stream: Stream, columns: Iterable[int], count: int, most: int | np.ndarray
) -> None:
    """Make the last ``count`` rows the history of ``columns``, with ``most`` in a lane."""
    slots, period = newest(stream, count), int(stream.counters[PERIOD])
    ends = [len(slots)]
    if period > 1:
        phases = stream.ring[0, slots, PHASE].astype(np.int64)
        slots = slots[np.argsort(phases, kind="stable")]
        ends = np.bincount(phases, minlength=period).cumsum().tolist()
    limits = np.full(len(stream.sizes), most).tolist()
    for column in columns:
        values, start, sizes = stream.ring[column, slots, TESTED], 0, []
        for lane, end in enumerate(ends, column * period):
            own = values[max(start, end - limits[lane]) : end]
            own.sort()
            stream.lanes[lane, SHORT_ARRAY : SHORT_ARRAY + len(own)], start = own, end
            sizes.append(len(own))
        stream.sizes[column * period : (column + 1) * period, 0] = 0
        stream.sizes[column * period : (column + 1) * period, 1] = sizes


def rebuild_lanes(stream: Stream) -> None:
    count = stream.counters[USABLE] - stream.counters[OLDEST]
    refill(stream, range(len(stream.ring)), count, stream.sizes.sum(axis=1))


def forget_older_half(stream: Stream) -> None:
    count, sizes = stream.ring.shape[1] // 2, stream.sizes.sum(axis=1)
    most = np.minimum(sizes, capacity(stream) // 2)
    refill(stream, range(len(stream.ring)), count, most)
    stream.counters[OLDEST] = max(stream.counters[USABLE] - count, 0)


_SMALL_ARRAYS = "counters", "sizes", "sums", "status", "noise", "season"


class Checkpoint:
    """What the next ``count`` rows can overwrite, at a cost that grows only with them."""

    def __init__(self, stream: Stream, count: int) -> None:
        length = stream.ring.shape[1]
        first = int(stream.counters[USABLE]) % length - length
        self.stream, self.slots = stream, np.arange(first, first + min(count, length))
        self.records = stream.ring.take(self.slots, axis=1)
        self.arrays = {name: getattr(stream, name).copy() for name in _SMALL_ARRAYS}

    def restore(self) -> Stream:
        """This can be repeated, should it be interrupted."""
        for name, array in self.arrays.items():
            getattr(self.stream, name)[:] = array
        self.stream.ring[:, self.slots] = self.records
        rebuild_lanes(self.stream)
        return self.stream
