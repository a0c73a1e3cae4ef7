"""The state of a stream, and what happens to it after an alarm or when its memory is full."""

from typing import NamedTuple

import numpy as np

from .sequential_ranks import (
    ALARM,
    DONE,
    EVIDENCE,
    HIGH,
    LOW,
    PERIOD,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    SHORT_ARRAY,
    TESTED,
    USABLE,
    VALUE,
    advance,
    onset_weights,
)
from .stopping_rule import KINDS, WEIGHTS, tables

_LOOK_BACK = 5000


class Stream(NamedTuple):
    """The arrays of `sequential_ranks.advance`, in its order."""

    counters: np.ndarray
    lanes: np.ndarray
    sizes: np.ndarray
    ring: np.ndarray
    sums: np.ndarray
    lags: np.ndarray


class Alarm(NamedTuple):
    """Positions are those in the stream."""

    position: int
    change_point: int
    kind: str
    column: int


def start(
    reference: np.ndarray, lags: np.ndarray, period: int, history: int, seed: int
) -> Stream:
    """A stream that has seen ``reference``, which has NaN in its skipped rows."""
    columns, order = reference.shape[1], lags.shape[1]
    places = np.flatnonzero(~np.isnan(reference[:, 0]))
    values = reference[places].T
    tested = values.copy()
    for lag in range(1, order + 1):
        tested[:, lag:] -= lags[:, lag - 1, None] * values[:, :-lag]
    stream = Stream(
        np.array([len(reference), len(places), len(places), seed, period], np.int64),
        np.zeros((columns * period, SHORT_ARRAY + history // period)),
        np.zeros((columns * period, 2), np.int64),
        np.zeros((columns, history, PLACE + 1)),
        np.zeros((columns, len(WEIGHTS))),
        np.ascontiguousarray(lags),
    )
    slots = newest(stream, len(places))
    for field, source in ((VALUE, values), (TESTED, tested)):
        stream.ring[:, slots, field] = source[:, -len(slots) :]
    stream.ring[0, slots, PLACE] = places[-len(slots) :]
    _refill(stream, len(places) - order, (history // period) - 1)
    return stream


def newest(stream: Stream, count: int) -> np.ndarray:
    """The ring's slots of the last ``count`` usable rows that it still holds, oldest first."""
    usable, length = stream.counters[USABLE], stream.ring.shape[1]
    return np.arange(usable - min(count, length, usable), usable) % length


def oldest_position(stream: Stream) -> int:
    """That of the first row that the ring still holds."""
    usable, length = stream.counters[USABLE], stream.ring.shape[1]
    return int(stream.ring[0, usable % length if usable > length else 0, PLACE])


def _refill(stream: Stream, count: int, most: int) -> None:
    """Make the last ``count`` rows the history, with at most ``most`` in a lane."""
    slots, period = newest(stream, count), stream.counters[PERIOD]
    phases = stream.ring[0, slots, PLACE].astype(np.int64) % period
    by_phase = np.split(
        slots[np.argsort(phases, kind="stable")],
        np.bincount(phases, minlength=period).cumsum()[:-1],
    )
    for phase, own in enumerate(by_phase):
        values = np.sort(stream.ring[:, own[-most:], TESTED])
        stream.lanes[phase::period, SHORT_ARRAY : SHORT_ARRAY + values.shape[1]] = (
            values
        )
        stream.sizes[phase::period] = 0, values.shape[1]


def settle(stream: Stream, outcome: int) -> Alarm | None:
    """Deal with an outcome of `advance` other than DONE."""
    capacity = stream.lanes.shape[1] - SHORT_ARRAY
    if outcome != ALARM:
        _refill(
            stream, int(stream.sizes[: stream.counters[PERIOD]].sum()), capacity // 2
        )
        return None
    column, counters = int(np.argmax(stream.sums @ WEIGHTS)), stream.counters
    slots = newest(stream, min(counters[USABLE] - counters[QUIET_UNTIL], _LOOK_BACK))
    weights = onset_weights(
        np.ascontiguousarray(stream.ring[column, slots, LOW : HIGH + 1]), tables()
    )
    # A run of ties says nothing, and its rows are no likelier starts for being many.
    weights *= 1 - np.diff(stream.ring[column, slots, LOW : HIGH + 1]) + 1e-12
    mass = weights.sum(axis=1).cumsum()
    onset = int(np.searchsorted(mass, mass[-1] / 2))
    by_level = weights.sum(axis=0) @ np.equal(KINDS, "level")
    kind = "level" if 2 * by_level >= mass[-1] else "spread"

    since = len(slots) - onset
    _refill(stream, since, capacity // 2)
    stream.sums[:] = 0
    # The rows that rang were picked for being odd. Let as many others join them first.
    counters[QUIET_UNTIL] = counters[USABLE] + since
    return Alarm(
        int(counters[POSITION]) - 1,
        int(stream.ring[0, slots[onset], PLACE]),
        kind,
        column,
    )


def feed(
    stream: Stream, rows: np.ndarray, limit: float, evidence: np.ndarray | None = None
) -> list[Alarm]:
    """Take all ``rows``. ``evidence``, if given, gets that of each usable one."""
    first, alarms, done = int(stream.counters[POSITION]), [], 0
    while done < len(rows):
        usable = stream.counters[USABLE]
        outcome = advance(
            rows[done : done + stream.ring.shape[1]], limit, *stream, tables()
        )
        done = int(stream.counters[POSITION]) - first
        if evidence is not None:
            records = stream.ring[0, newest(stream, stream.counters[USABLE] - usable)]
            evidence[records[:, PLACE].astype(np.int64) - first] = records[:, EVIDENCE]
        if outcome != DONE and (alarm := settle(stream, outcome)):
            alarms.append(alarm)
    return alarms
