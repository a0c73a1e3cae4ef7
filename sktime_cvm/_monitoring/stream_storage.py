"""A live stream as plain data and back, also as releases 0.2.0 and 0.3.0 stored it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.stream_labels import extended
from .alarms.alarm_handling import Alarm
from .alarms.carried_noise import learn, watch
from .alarms.change_sizes import MEDIAN_ROWS, levels
from .alarms.diagnosis import likelier_sign
from .alarms.large_jumps import learn_moves
from .live_stream import LiveStream, described
from .ranking.fields import (
    CAPACITY,
    KEY,
    LAGS,
    OLDEST,
    ONSET,
    ORDER,
    PAST,
    PERIOD,
    PHASE,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    RUN,
    SEASON,
    SEED,
    TIME,
    USABLE,
    VALUE,
)
from .ranking.sequential_ranks import onset_weights
from .ranking.stopping_rule import tables
from .ranking.stream import Stream, blank, coarsen, newest, rebuild_samples
from .reading.schedule import Schedule
from .reading.stream_input import Schema, zone_of
from .reading.stream_season import schedule_of_labels
from .reading.value_precision import bits_by_values


def stored(live: LiveStream) -> dict[str, Any]:
    """Copied, since another thread may go on while it is written."""
    return {
        "_stream": live.stream.copy().arrays(),
        "_schema": (*live.schema,),
        "_labels": live.labels,
        "_alarms": live.alarms,
        "_schedule": live.schedule and live.schedule.stored(),
    }


def opened(state: dict[str, Any]) -> LiveStream:
    """Take the entries of `stored`, or those of an earlier release, out of ``state``."""
    arrays, alarms = state.pop("_stream"), state.pop("_alarms")
    labels = tuple(extended((), *piece)[0] for piece in state.pop("_labels"))
    if "_names" in state:
        schema = Schema(
            *(state.pop(name) for name in ("_names", "_coded_as", "_origins"))
        )
        rung = [(row[0], row[1], row[4], schema.names.index(row[5])) for row in alarms]
        stream, found = _from_release_0_2(arrays, rung)
        added = described(found, (), schema)
        alarms = tuple(
            row + more[len(row) :] for row, more in zip(alarms, added, strict=True)
        )
    elif isinstance(arrays, dict):
        schema = Schema(*state.pop("_schema"))
        # Copies, since joblib may hand over a mapped file that cannot be written.
        stream = Stream.of(
            {name: np.array(array, order="C") for name, array in arrays.items()}
        )
    else:
        schema, stream = Schema(*state.pop("_schema")), _from_release_0_3(arrays)

    if "_schedule" not in state:
        schedule = schedule_of_labels(labels, int(stream.counters[PERIOD]))
        schema = schema._replace(zoned=zone_of(labels[-1][1]) if labels else None)
    elif schedule := state.pop("_schedule"):
        schedule = Schedule.opened(schedule)
        if schedule.trial and not isinstance(arrays, dict):
            fits = stream.status[:, :PAST].copy(), stream.explanation.copy()
            schedule = schedule._replace(trial=(*schedule.trial, *fits))
    return LiveStream(stream, schema, labels, alarms, schedule)


def _with_rows(
    ring: np.ndarray, lags: np.ndarray, usable: int, period: int, seed: int
) -> Stream:
    """A stream with an old release's ring, which had room for the whole history."""
    columns, history, fields = ring.shape
    stream = blank(columns, period, history, seed, usable)
    stream.ring[:, :, :fields] = ring[:, : stream.ring.shape[1]]
    stream.ring[0, :, TIME] = stream.ring[0, :, PLACE]
    stream.counters[USABLE] = usable
    past = stream.ring[:, newest(stream, lags.shape[1])[::-1], VALUE]
    stream.status[:, ORDER] = np.count_nonzero(lags, axis=1)
    stream.status[:, LAGS : LAGS + lags.shape[1]] = lags
    stream.status[:, PAST : PAST + past.shape[1]] = past
    return stream


def _from_release_0_3(arrays: Sequence[np.ndarray]) -> Stream:
    counters, samples, sizes, ring, sums, lags, status, noise, season = arrays
    stream = _with_rows(ring, lags, *counters[[USABLE, PERIOD, SEED]].tolist())
    stream.counters[: KEY + 1] = counters
    stream.counters[CAPACITY] = samples.shape[1] - 512  # the length of the short array
    stream.status[:, : RUN + 1], stream.status[:, SEASON:] = np.hsplit(
        status, [RUN + 1]
    )
    stream.sizes[:], stream.sums[:] = sizes, sums
    stream.noise[:], stream.season[:] = noise, season
    rebuild_samples(stream)
    for column in stream.columns:
        learn_moves(stream, column, 0)
    return stream


def _from_release_0_2(
    arrays: Sequence[np.ndarray], rung: Sequence[tuple[int, int, str, int]]
) -> tuple[Stream, list[Alarm]]:
    """``rung`` has the first four fields of each `Alarm`.

    The others are worked out from the rows that are still held. Where those are gone,
    the sign is 0 and the medians are NaN.
    """
    counters, _, sizes, ring, sums, lags = arrays
    position, usable, quiet_until, seed, period = counters.tolist()
    stream = _with_rows(ring, lags, usable, period, seed)
    stream.sums[:], stream.sizes[:] = sums, sizes
    stream.ring[0, :, PHASE] = stream.ring[0, :, PLACE] % period
    stream.counters[[POSITION, KEY]] = position, POSITION
    stream.counters[OLDEST] = max(usable - ring.shape[1] + 1, 0)
    stream.status[:, QUIET_UNTIL] = quiet_until
    rebuild_samples(stream)
    stream.counters[OLDEST] = usable - _rows_in_samples(stream, period)

    slots, columns = newest(stream, usable), range(len(ring))
    places, forgotten = stream.ring[0, slots, PLACE], usable - len(slots)
    alarms, start = [], 0
    for at, change_point, kind, column in rung:
        onset, end = places.searchsorted([change_point, at + 1]).tolist()
        alarm = Alarm(at, change_point, kind, column, 0, math.nan, math.nan)
        if onset:
            for other in columns:
                learn(stream, other, len(slots) - onset)
            before = slots[max(min(start, onset - 1), onset - MEDIAN_ROWS) : onset]
            sign = _sign(stream, column, slots[onset:end], kind)
            found = levels(stream, column, before, slots[onset:end])
            alarm = Alarm(at, change_point, kind, column, sign, *found)
        alarms.append(alarm)
        stream.status[:, ONSET], start = forgotten + onset, onset
    for column in columns:
        learn(stream, column, 0)
        learn_moves(stream, column, 0)
        if alarms or period > 1:
            watch(stream, column)
    bits = [bits_by_values(stream.ring[column, slots, VALUE]) for column in columns]
    coarsen(stream, np.array(bits))
    return stream, alarms


def _rows_in_samples(stream: Stream, period: int) -> int:
    """How far back the samples reach."""
    phases = stream.ring[0, newest(stream, stream.ring.shape[1] - 1)[::-1], PHASE]
    return max(
        int(np.flatnonzero(phases == phase)[:size].max(initial=0)) + 1
        for phase, size in enumerate(stream.sizes[:period].sum(axis=1))
    )


def _sign(stream: Stream, column: int, slots: np.ndarray, kind: str) -> int:
    records = np.ascontiguousarray(stream.ring[column, slots])
    mass = onset_weights(records, 0, len(records), tables())[1]
    return likelier_sign(mass, kind == "level")
