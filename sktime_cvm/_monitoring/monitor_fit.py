"""From a user's options and reference to a live stream, with warnings of what it holds."""

import math
from typing import Any

import numpy as np

from .._input.caller_warning import warn
from .._input.column_roles import explain, has_roles
from .._input.least_change import LeastChange, read_min_change
from .._input.observations import Observations, read_series
from .._input.option_checks import (
    check_choice,
    check_integer,
    draw_seed,
    is_integer,
    is_real,
    read_one_period,
    require,
)
from .._input.stream_labels import absent_rows, extended
from .._one_change.hypothesis_test.options import NAN_POLICIES
from .._signal.unsteady import like_a_walk
from .alarms.alarm_handling import forget_season
from .alarms.change_sizes import MEDIAN_ROWS, summarise
from .live_stream import LiveStream
from .reading.schedule import CLOSED
from .reading.stream_input import Chunk, Schema, bits_by_values
from .reading.stream_season import read_season
from .reference.learning import Lesson
from .reference.stream_start import start
from .watching.stopping_rule import SIGNS, threshold_for
from .watching.stream import Stream, blank, regime_slots

_DEFAULT_HISTORY, _LONGEST_HISTORY, _ROWS_A_PHASE = 100_000, 10_000_000, 10
_MOST_NAMED = 5  # columns in a warning


def _check_options(monitor: Any) -> None:
    run_length = monitor.average_run_length
    require(
        "average_run_length",
        run_length,
        is_real(run_length) and 10 <= run_length < math.inf,
        "a number of rows of at least 10",
    )
    check_choice("dependence", monitor.dependence, ("auto", "independent", "serial"))
    check_choice("nan_policy", monitor.nan_policy, NAN_POLICIES)
    check_choice("direction", monitor.direction, tuple(SIGNS))
    require(
        "sp",
        monitor.sp,
        read_one_period(monitor.sp) is not None,
        "an integer of at least 1 or a duration such as '1D'",
    )
    require(
        "max_history",
        monitor.max_history,
        is_integer(monitor.max_history)
        and 100 <= monitor.max_history <= _LONGEST_HISTORY,
        f"an integer of at least 100 and at most {_LONGEST_HISTORY:,}",
    )


def _history(max_history: int, phases: int) -> int:
    """The rows to remember. The default grows with a long season."""
    if max_history != _DEFAULT_HISTORY:
        check_integer("max_history", max_history, _ROWS_A_PHASE * phases)
    return max(int(max_history), _ROWS_A_PHASE * phases)


def open_stream(
    X: Any, monitor: Any, is_replay: bool
) -> tuple[LiveStream, float, list[int]]:
    """The stream after ``X``, the threshold, and the rows that rang.

    ``monitor`` has the options. If ``is_replay``, as in `fit_predict`, only the first rows
    are the reference and the others are watched.
    """
    _check_options(monitor)
    seed, least = draw_seed(monitor.random_state), read_min_change(monitor.min_change)

    # Read the rows, and find their phases. The reference ends at the position ``end``.
    roles = monitor.covariates, monitor.exposure
    table = read_series(X, monitor.nan_policy, warnings=not has_roles(*roles))
    explained = explain(table, *roles)
    schema = Schema.of(table, *roles)
    given = explained.observations
    rows, bits, *_ = schema.as_chunk(explained)
    places = given.position(np.arange(given.n))
    columns = rows[places, : len(bits)].T
    season = read_season(given, columns, read_one_period(monitor.sp) or 1, is_replay)
    end, schedule, phase_count = len(season.phases), season.schedule, season.phase_count
    has_phase = np.append(season.phases != CLOSED, True)[np.minimum(places, end)]
    places, clock = places[has_phase], season.clock.take(has_phase)
    absent = absent_rows((), 0, given.index, schema.step)
    times = 1.0 * places + (absent.cumsum()[places] if len(absent) else 0)
    reference = places[places < end]

    # Make a stream of the reference.
    history = _history(monitor.max_history, phase_count)
    inputs = rows.shape[1] if schema.is_explained else 0
    stream = blank(len(bits), phase_count, history, seed, len(reference), inputs)
    stream.counters.position, stream.counters.absent = end, int(absent[:end].sum())
    stream.counters.direction = SIGNS[monitor.direction]
    stream.counters.shift = round(schedule.ahead) % phase_count if schedule else 0
    if not schema.is_explained:
        stream.each("bits")[:] = np.minimum(bits, [*map(bits_by_values, columns)])
    stream.each("is_share")[:] = [
        category is not None for _, category in schema.watched()
    ]

    # Learn from the reference, and warn of what it holds.
    lessons = start(
        stream,
        reference,
        season.phases[reference],
        rows[places],
        times,
        clock,
        season.period,
        monitor.dependence,
        has_exposure=monitor.exposure is not None,
    )
    changes = (
        (k, int(places[row]))
        for k, (regimes, _) in enumerate(lessons)
        for row in regimes.changes
    )
    schema = schema._replace(changes=tuple(changes))
    _warn_of_reference(lessons, schema, given)
    if least:
        _set_least_change(stream, schema, least)
    forget_season(stream, *season.dissent)

    # Any other rows are the stream's first update.
    labels = extended((), 0, given.index[:end]) if given.has_labels else ()
    live = LiveStream(stream, schema, labels, (), schedule)
    threshold = threshold_for(monitor.average_run_length, monitor.direction)
    rest = Chunk(rows[end:], bits, given.index[end:], given.has_labels)
    return live, threshold, [end + row for row in live.take(rest, threshold)]


def _set_least_change(stream: Stream, schema: Schema, least: LeastChange) -> None:
    for column, (j, category) in zip(stream.columns, schema.watched(), strict=True):
        column.least_change, column.is_relative = least.for_column(
            schema.coded_as[j], schema.names[j]
        )[:2]
        if least.is_relative and category is None and schema.exposure is None:
            summary = summarise(
                stream, column, regime_slots(stream, column, MEDIAN_ROWS)
            )
            least.warn_if_near_zero(
                summary.level, summary.spread, _subject(schema, [j])
            )


def _subject(schema: Schema, columns: list[int]) -> str:
    names = [repr(schema.names[j]) for j in dict.fromkeys(columns)]
    if len(schema.names) == 1:
        return "The reference"
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    listed = ", ".join(names[:_MOST_NAMED]) + more
    return f"The reference of column{'s' * (len(names) > 1)} {listed}"


def _warn_of_reference(
    lessons: list[Lesson], schema: Schema, given: Observations
) -> None:
    columns = [j for j, _ in schema.watched()]
    if schema.changes:
        changed = [columns[column] for column, _ in schema.changes]
        last = max(position for _, position in schema.changes)
        label = f" ({given.labels([last])[0]})" * given.has_labels
        warn(
            f"{_subject(schema, changed)} holds changes, the last at "
            f"position {last}{label}. The noise was learned net of them, and new rows are "
            "compared with those since. To choose the normal yourself, fit on rows with no "
            "change."
        )
    wandering = [
        j
        for j, (regimes, model) in zip(columns, lessons, strict=True)
        if like_a_walk(model.lags.sum(), n := len(regimes.aligned))
        or model.stride > max(n / 10, 1)
    ]
    if wandering:
        warn(
            f"{_subject(schema, wandering)} wanders, so the false-alarm rate may "
            "not hold, and a slow change will be missed. Monitor its differences or a "
            "model's errors, pass its season as sp, or use a longer reference."
        )
