"""The stream of a monitor that release 0.2.0 stored, in today's form."""

import math
from collections.abc import Sequence

import numpy as np

from .alarm_handling import MEDIAN_ROWS, Alarm, medians
from .carried_noise import learn, watch
from .sequential_ranks import (
    BITS,
    KEY,
    OLDEST,
    ONSET,
    PHASE,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    USABLE,
    VALUE,
    onset_weights,
)
from .stopping_rule import IS_LEVEL, tables
from .stream import Stream, blank, coarsened, newest, rebuild_lanes
from .value_precision import bits_by_values


def migrate(
    arrays: Sequence[np.ndarray], rung: Sequence[tuple[int, int, str, int]]
) -> tuple[Stream, list[Alarm]]:
    """``rung`` has the first four fields of each `Alarm`.

    The others are worked out from the rows that are still held. Where those are gone,
    the sign is 0 and the medians are NaN.
    """
    counters, _, sizes, ring, sums, lags = arrays
    position, usable, quiet_until, seed, period = counters.tolist()
    stream = blank(lags, period, ring.shape[1], seed)
    stream.ring[:, :, :PHASE], stream.sums[:], stream.sizes[:] = ring, sums, sizes
    stream.ring[0, :, PHASE] = ring[0, :, PLACE] % period
    stream.counters[[POSITION, USABLE, KEY]] = position, usable, POSITION
    stream.counters[OLDEST] = max(usable - ring.shape[1] + 1, 0)
    stream.status[:, QUIET_UNTIL] = quiet_until
    rebuild_lanes(stream)
    stream.counters[OLDEST] = usable - _rows_in_lanes(stream, period)

    slots, columns = newest(stream, usable), range(len(ring))
    places, forgotten = stream.ring[0, slots, PLACE], usable - len(slots)
    alarms, start = [], 0
    for at, change_point, kind, column in rung:
        onset, end = places.searchsorted([change_point, at + 1]).tolist()
        alarm = Alarm(at, change_point, kind, column, 0, math.nan, math.nan)
        if onset:
            for own in columns:
                learn(stream, own, len(slots) - onset)
            before = slots[max(min(start, onset - 1), onset - MEDIAN_ROWS) : onset]
            sign = _sign(stream, column, slots[onset:end], kind)
            found = medians(stream, column, before, slots[onset:end])
            alarm = Alarm(at, change_point, kind, column, sign, *found)
        alarms.append(alarm)
        stream.status[:, ONSET], start = forgotten + onset, onset
    for column in columns:
        learn(stream, column, 0)
        if alarms or period > 1:
            watch(stream, column)
    bits = [bits_by_values(stream.ring[column, slots, VALUE]) for column in columns]
    return coarsened(stream, np.minimum(bits, stream.status[:, BITS])), alarms


def _rows_in_lanes(stream: Stream, period: int) -> int:
    """How far back the lanes reach."""
    phases = stream.ring[0, newest(stream, stream.ring.shape[1] - 1)[::-1], PHASE]
    return max(
        int(np.flatnonzero(phases == phase)[:size].max(initial=0)) + 1
        for phase, size in enumerate(stream.sizes[:period].sum(axis=1))
    )


def _sign(stream: Stream, column: int, slots: np.ndarray, kind: str) -> int:
    records = np.ascontiguousarray(stream.ring[column, slots])
    mass = onset_weights(records, 0, len(records), tables())[1]
    own = mass[(kind == "level") == IS_LEVEL]
    return 1 if own[::2].sum() >= own[1::2].sum() else -1
