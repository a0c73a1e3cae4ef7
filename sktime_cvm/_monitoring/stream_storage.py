"""A live stream as plain data and back, also as earlier releases stored it.

Every field is stored under its name. So one can be dropped or moved freely, and a new one
starts at the value that `blank` gives it. Any other change needs a new `FORMAT` and a
migration here.

Formats 1, 2 and 3 are those of releases 0.2.0, 0.3.0 and 0.4.0. They carry no number, and
hold their fields in numbered slots.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.stream_labels import Pieces, extended
from .._input.time_grid import Grid
from .._signal.rates import RateModel
from .alarms.alarm_handling import Alarm
from .alarms.change_sizes import MEDIAN_ROWS, level_of
from .alarms.diagnosis import Change, likelier_sign
from .live_stream import LiveStream, described
from .reading.schedule import Schedule, Trial
from .reading.stream_input import Schema, bits_by_values, zone_of
from .reading.stream_season import schedule_of_labels
from .watching.explanation import Explanation
from .watching.fields import COLUMN, COUNTERS, PLACE, RECORD, VALUE, Counters
from .watching.jump_detectors import learn_moves, watch_far_runs
from .watching.known_noise import learn_noise
from .watching.stopping_rule import onset_weights
from .watching.stream import Stream, blank, coarsen, newest, phases_at, rebuild_samples

FORMAT = 4
# The samples are not stored, since the ring holds their values.
_ARRAYS = "sizes", "sums", "season", "tested_season", "inputs"

# The slots of format 3. Format 2 has the first 9 counters and the first 7 of the status.
_OLD_COUNTERS = """
    position usable seed period oldest direction pending shift key history capacity absent
"""
_OLD_STATUS = """
    onset quiet_until stride bits level reach run jump_size jump_run drift earlier_onset
    streak least_change is_relative is_share held anchor anchor anchor anchor anchor anchor
    review_at relearn_at may_relearn pivot width order is_centred trend memory tolerance
    resolution warm_up centre slope centre_time centre_variance covariance slope_variance
    mean_error deviation reaction persistence variance
    lags lags lags lags lags lags lags lags past past past past past past past past
"""


def stored(live: LiveStream) -> dict[str, Any]:
    """Copied, since another thread may go on while it is written."""
    stream = live.stream
    fields = {name: getattr(stream, name).copy() for name in _ARRAYS} | {
        "counters": {
            name: getattr(stream.counters, name) for name in COUNTERS.names or ()
        },
        "columns": {name: stream.each(name).copy() for name in COLUMN.names or ()},
        "ring": {name: stream.ring[..., k].copy() for k, name in enumerate(RECORD)},
        "noise": [sizes.copy() for sizes in stream.noise],
        "explanations": [_by_name(fit) for fit in stream.explanations.values()],
    }
    return {
        "_format": FORMAT,
        "_stream": fields,
        "_schema": _by_name(live.schema),
        "_labels": live.labels,
        "_alarms": live.alarms,
        "_schedule": _by_name(live.schedule),
    }


def _by_name(value: Any) -> Any:
    """Named tuples as dicts, so that a pickle names no private class."""
    if not hasattr(value, "_asdict"):
        return value
    return {name: _by_name(field) for name, field in value._asdict().items()}


def _from_names(kind: Any, fields: dict[str, Any] | None, **inner: Any) -> Any:
    """The reverse. ``inner`` has the kinds of the fields that are named tuples too."""
    return fields and kind(
        **{
            name: _from_names(inner[name], field) if name in inner else field
            for name, field in fields.items()
            if name in kind._fields
        }
    )


def opened(state: dict[str, Any]) -> LiveStream:
    """Take the entries of `stored`, or those of an earlier release, out of ``state``."""
    fields, alarms = state.pop("_stream"), state.pop("_alarms")
    labels = tuple(extended((), *piece)[0] for piece in state.pop("_labels"))
    number = state.pop(
        "_format", 1 if "_names" in state else 3 if isinstance(fields, dict) else 2
    )
    if number > FORMAT:
        raise ValueError(
            f"This monitor was stored in format {number} by a later release of sktime_cvm, "
            f"and this one reads up to format {FORMAT}. Upgrade sktime_cvm to open it."
        )
    if number == 1:
        schema = Schema(*map(state.pop, ("_names", "_coded_as", "_origins")))
        return _from_format_1(fields, schema, labels, alarms)
    schema, schedule = state.pop("_schema"), state.pop("_schedule")
    if number == FORMAT:
        stream, schema = _stream(fields), _from_names(Schema, schema)
        schedule = _from_names(Schedule, schedule, grid=Grid, trial=Trial)
    else:
        stream = _from_format_2(*fields) if number == 2 else _from_format_3(**fields)
        schema, schedule = (
            Schema(*schema),
            schedule and _old_schedule(stream, *schedule),
        )
    return LiveStream(stream, schema, labels, alarms, schedule)


def _stream(fields: dict[str, Any]) -> Stream:
    """It copies them, since joblib may hand over a mapped file that cannot be written."""
    counters, (columns, length) = fields["counters"], fields["ring"]["value"].shape
    stream = blank(columns, counters["period"], length, 0, length)
    stream.counters = Counters(
        **{name: counters.get(name, 0) for name in COUNTERS.names or ()}
    )
    for name in fields["columns"].keys() & set(COLUMN.names or ()):
        stream.each(name)[:] = fields["columns"][name]
    for k, name in enumerate(RECORD):
        stream.ring[..., k] = fields["ring"].get(name, 0)
    for name in fields.keys() & set(_ARRAYS):
        setattr(stream, name, np.array(fields[name], order="C"))
    stream.noise = [  # earlier formats padded it with NaN, or had none
        np.array(sizes[~np.isnan(sizes)]) for sizes in fields.get("noise", stream.noise)
    ]
    stream.explanations = {
        column: _from_names(Explanation, copy.deepcopy(fit), rates=RateModel)
        for column, fit in enumerate(fields.get("explanations", []))
    }
    rebuild_samples(stream)
    return stream


def _named_slots(
    counters: np.ndarray, status: np.ndarray, ring: np.ndarray
) -> dict[str, Any]:
    """The fields in so many of the old slots as these arrays have."""
    named = dict(zip(_OLD_COUNTERS.split(), counters.tolist(), strict=False))
    names = np.array(_OLD_STATUS.split()[: status.shape[1]])
    return {
        "counters": named | {"draws_by_position": not named["key"]},
        "columns": {name: status[:, names == name].squeeze() for name in names},
        "ring": dict(zip(RECORD, np.moveaxis(ring, 2, 0), strict=False)),
    }


def _from_format_3(
    counters: np.ndarray,
    status: np.ndarray,
    ring: np.ndarray,
    explanation: np.ndarray,
    **arrays: np.ndarray,
) -> Stream:
    status, arrays["tested_season"] = np.hsplit(status, [len(_OLD_STATUS.split())])
    stream = _stream(arrays | _named_slots(counters, status, ring))
    size = arrays["inputs"].shape[1] - len(ring)
    for column, fit in enumerate(np.array(explanation) if size > 0 else ()):
        rate, sampling, between, usual, are_counts, *totals, error = fit[:8].tolist()
        if are_counts and not (rate and sampling + between):  # as in `with_dispersion`
            rate, sampling, between = 1 / usual, 1 / usual, 0.0
        rates = RateModel(rate, sampling, between, usual, bool(are_counts))
        table = fit[8:].reshape(-1, size)
        stream.explanations[column] = Explanation._make(
            [*table[:4], table[4:], error, rates if usual else None, (*totals,)]
        )
    return stream


def _with_old_rows(fields: dict[str, Any], lags: np.ndarray) -> Stream:
    """Formats 1 and 2 had room for the whole history, and knew no absent rows."""
    ring, length = fields["ring"], max(2 * fields["counters"]["usable"], 128)
    fields["counters"]["history"] = ring["value"].shape[1]
    ring = {name: rows[:, :length] for name, rows in ring.items()}
    stream = _stream(fields | {"ring": ring | {"time": ring["place"]}})
    past = stream.ring[:, newest(stream, lags.shape[1])[::-1], VALUE]
    stream.each("order")[:] = np.count_nonzero(lags, axis=1)
    stream.each("lags")[:, : lags.shape[1]] = lags
    stream.each("past")[:, : past.shape[1]] = past
    return stream


def _from_format_2(*arrays: np.ndarray) -> Stream:
    counters, samples, sizes, ring, sums, lags, status, noise, season = arrays
    fields = _named_slots(counters, status[:, :7], ring)
    fields["counters"]["capacity"] = samples.shape[1] - 512  # less the short part
    fields |= {"sizes": sizes, "sums": sums, "noise": noise, "season": season}
    stream = _with_old_rows(fields | {"tested_season": status[:, 7:]}, lags)
    for column in stream.columns:
        learn_moves(stream, column, 0)
    return stream


def _old_schedule(stream: Stream, grid: tuple, *rest: Any) -> Schedule:
    *fields, trial = rest
    fits = np.frombuffer(stream.columns, COLUMN).copy(), stream.explanations.copy()
    return Schedule(Grid(*grid), *fields)._replace(
        trial=Trial._make([*trial[:3], *trial[4:7], *fits]) if trial else None
    )


def _from_format_1(
    arrays: Sequence[np.ndarray],
    schema: Schema,
    labels: Pieces,
    alarms: tuple[tuple, ...],
) -> LiveStream:
    """It counted rows for its phases, and knew no season, noise, precision or sizes."""
    counters, _, sizes, ring, sums, lags = arrays
    position, usable, quiet_until, seed, period = counters.tolist()
    history, ring = ring.shape[1], np.dstack([ring, ring[..., PLACE] % period])
    fields = {
        "counters": {
            "position": position,
            "usable": usable,
            "oldest": max(usable - history + 1, 0),
            "period": period,
            "capacity": history // period,
            "seed": seed,
            "draws_by_position": True,
        },
        "columns": {"quiet_until": quiet_until},
        "ring": dict(zip(RECORD, np.moveaxis(ring, 2, 0), strict=False)),
        "sizes": sizes,
        "sums": sums,
    }
    stream = _with_old_rows(fields, lags)
    # The samples reach back as far as the phase with the oldest value does.
    phases = phases_at(stream, newest(stream, history - 1))[::-1]
    stream.counters.oldest = usable - max(
        int(np.flatnonzero(phases == phase)[:size].max(initial=0)) + 1
        for phase, size in enumerate(sizes[:period].sum(axis=1))
    )
    alarms = tuple(_completed(stream, schema, alarm) for alarm in alarms)
    for column in stream.columns:
        learn_noise(stream, column, 0)
        learn_moves(stream, column, 0)
        if alarms or period > 1:
            watch_far_runs(stream, column)
    coarsen(
        stream,
        np.array([*map(bits_by_values, stream.ring[:, newest(stream, usable), VALUE])]),
    )
    schema = schema._replace(zoned=zone_of(labels[-1][1]) if labels else None)
    return LiveStream(
        stream, schema, labels, alarms, schedule_of_labels(labels, period)
    )


def _completed(stream: Stream, schema: Schema, alarm: tuple) -> tuple:
    """An alarm of format 1 with a direction and medians, if its rows are still held.

    This also starts the alarm's regime in ``stream``, so the alarms must come in order.
    """
    at, change_point, _, _, kind, name = alarm
    slots, column = (
        newest(stream, stream.counters.usable),
        stream.columns[schema.names.index(name)],
    )
    onset, end = (
        stream.ring[0, slots, PLACE].searchsorted([change_point, at + 1]).tolist()
    )
    since = len(slots) - onset
    change = Change(column, since, 0, kind)
    if onset:
        for other in stream.columns:
            learn_noise(stream, other, since)
        start = max(
            min(len(slots) - stream.age(column), onset - 1), onset - MEDIAN_ROWS, 0
        )
        before, after = slots[start:onset], slots[onset:end]
        mass = onset_weights(stream.ring[column.index, after], 0, len(after))[1]
        change = change._replace(
            sign=likelier_sign(mass, kind == "level"),
            levels=(level_of(stream, column, before), level_of(stream, column, after)),
        )
    stream.each("onset")[:] = stream.counters.usable - since
    return alarm + described(Alarm(at, change_point, change), (), schema)[len(alarm) :]
