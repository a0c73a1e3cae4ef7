"""Feed rows to `advance`. Each time it stops, decide on an alarm and set the new normal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..reference.learning import (
    FIRST_RELEARNING,
    follow_line,
    leave_line,
    needs_relearning,
    relearn,
)
from ..watching.explanation import draw_uniforms, explain, with_dispersion
from ..watching.fields import EVIDENCE, FULL, PLACE, TESTED, VALUE
from ..watching.jump_detectors import learn_drift, learn_moves, watch_far_runs
from ..watching.known_noise import learn_noise
from ..watching.sequential_ranks import advance
from ..watching.stream import (
    NONE_ABSENT,
    Stream,
    make_room,
    newest,
    overwrite,
    phases_at,
    prewhiten_again,
    refill,
)
from .change_sizes import hold_back, measure, next_look, release
from .diagnosis import Change, changes_behind
from .leaks import find_leak, has_stopped_growing, lengthen_memory

# For a rate's dispersion: the fewest and the most rows of a fit, and the least wait for it.
_FEWEST_REFITTED, _ROWS_REFITTED, _SHORTEST_REFIT = 100, 2000, 20
_ROWS_EXPLAINED = 512  # at once. Those after a change must be explained again


class Alarm(NamedTuple):
    """Positions are those in the stream."""

    position: int
    change_point: int
    change: Change


class Rows(NamedTuple):
    """``values`` are NaN in skipped rows. The other two may be empty.

    ``absent`` counts the time steps left out before each row, and ``evidence`` gets that of
    each usable one.
    """

    values: np.ndarray
    absent: np.ndarray = NONE_ABSENT
    evidence: np.ndarray = np.zeros(0)

    def take(self, part: slice) -> "Rows":
        return Rows(self.values[part], self.absent[part], self.evidence[part])


def feed(
    stream: Stream, rows: Rows, phases: np.ndarray, threshold: float
) -> list[Alarm]:
    """Take all ``rows``, each in its phase."""
    first, alarms, done = stream.counters.position, [], 0
    while done < len(phases):
        usable = stream.counters.usable
        rest = rows.values[done:], phases[done:], rows.absent[done:]
        if stream.explanations:
            _advance_explained(stream, *rest, threshold)
        else:
            advance(*rest, threshold, *stream.arguments())
        done = stream.counters.position - first
        if len(rows.evidence):
            records = stream.ring[0, newest(stream, stream.counters.usable - usable)]
            rows.evidence[records[:, PLACE].astype(np.int64) - first] = records[
                :, EVIDENCE
            ]
        if stream.counters.pending and (alarm := settle(stream, threshold)):
            alarms.append(alarm)
    return alarms


def _advance_explained(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    threshold: float,
) -> None:
    """`advance` on what covariates and exposure leave of the first rows."""
    rows, first = rows[:_ROWS_EXPLAINED], stream.counters.usable
    usable, fits = np.flatnonzero(~np.isnan(rows[:, 0])), stream.explanations

    def unexplained(usable: np.ndarray) -> np.ndarray:
        left, stream.explanations = np.full((len(rows), len(fits)), np.nan), fits.copy()
        for column, fit in fits.items() if len(usable) else ():
            uniforms = draw_uniforms(stream.counters.seed, column, first, len(usable))
            season = stream.season[column, phases[usable]]
            left[usable, column], stream.explanations[column] = explain(
                fit, column, rows[usable], season, uniforms
            )
        return left

    advance(unexplained(usable), phases, absent, threshold, *stream.arguments())
    taken = usable[: stream.counters.usable - first]
    if len(taken) < len(usable):  # it stopped early, and the fits must stop there too
        unexplained(taken)
    slots = newest(stream, len(taken))
    stream.inputs[slots] = rows[taken[len(taken) - len(slots) :]]


def _refit_rate(stream: Stream, column: int) -> None:
    """Fit a rate's dispersion again, which the reference's exposure may have hidden or faked.

    Only the regime's rows serve, since another rate would pass for dispersion.
    """
    fit = stream.explanations.get(column)
    slots = newest(stream, min(stream.age(column), _ROWS_REFITTED))
    if fit and fit.rates and len(slots) >= _FEWEST_REFITTED:
        stream.explanations[column] = with_dispersion(fit, column, stream.inputs[slots])


def _start_regime(stream: Stream, column: int, rows: int, keep_slope: bool) -> None:
    """Make the last ``rows`` the normal of one column, and forget those before them."""
    usable, status = stream.counters.usable, stream.status[column]
    slots = newest(stream, rows)
    if stream.explanations:
        uniforms = draw_uniforms(
            stream.counters.seed, column, usable - rows, len(slots)
        )
        season = stream.season[column, phases_at(stream, slots)]
        values, stream.explanations[column] = explain(
            stream.explanations[column],
            column,
            stream.inputs[slots],
            season,
            uniforms,
            True,
        )
        overwrite(stream, column, slots, VALUE, values)
    if stream.explanations or status.is_centred:
        prewhiten_again(stream, column, rows, keep_slope and not stream.explanations)
    status.earlier_onset, status.onset = status.onset, usable - rows
    refill(stream, [column], rows, stream.counters.capacity // 2)
    oldest = min(stream.counters.oldest, status.onset)
    stream.counters.oldest = max(oldest, stream.each("onset").min())
    watch_far_runs(stream, column)


def _restart(stream: Stream, column: int, since: int, is_bent: bool = False) -> None:
    """Start a regime with no evidence. If ``is_bent``, a line gets a new slope."""
    usable, status = stream.counters.usable, stream.status[column]
    _start_regime(stream, column, since, keep_slope=True)
    stream.sums[column] = 0
    # The rows that rang were picked for being odd. Let as many others join them first.
    status.quiet_until = usable + since
    if is_bent and status.trend:
        # They would tilt a new line, too.
        overwrite(stream, column, newest(stream, since), TESTED, np.nan)
        prewhiten_again(stream, column, 0, keep_slope=False)
        refill(stream, [column], 0, 0)
    if needs_relearning(stream, column, since):
        status.relearn_at = usable + FIRST_RELEARNING
    _plan_review(stream, column)


def forget_season(stream: Stream, columns: Sequence[int], since: int) -> None:
    """Silently keep only the last ``since`` rows of columns whose phases have shifted."""
    held = min(since, stream.counters.usable - stream.counters.oldest)
    for column in columns:
        stream.tested_season[column] = stream.season[column] = np.nan
        stream.noise[column] = np.nan
        # A level or a line cannot be fitted again from no row.
        is_fitted = stream.explanations or stream.status[column].is_centred
        _restart(stream, column, max(held, 1 if is_fitted else 0))


def _alarm(stream: Stream, change: Change) -> Alarm:
    places = stream.ring[0, newest(stream, change.since), PLACE]
    return Alarm(int(places[-1]), int(places[0]), change)


def _plan_review(stream: Stream, column: int) -> None:
    """Have `advance` stop at the next row at which `_review` has something to do."""
    status, usable = stream.status[column], stream.counters.usable
    for_trend = max(stream.age(column), 100) if status.trend else np.inf
    wait = min(next_look(stream, column), for_trend)
    if (fit := stream.explanations.get(column)) and fit.rates:
        wait = min(wait, max(usable // 8, _SHORTEST_REFIT), _ROWS_REFITTED)
    status.review_at = min(usable + wait, status.relearn_at)


def _review(stream: Stream, column: int, may_ring: bool) -> Alarm | None:
    """What is due in a column with no new change."""
    status, alarm = stream.status[column], None
    if stream.counters.usable >= status.relearn_at:
        relearn(stream, column)
    if status.trend and has_stopped_growing(stream, column):
        leave_line(stream, column)
    lengthen_memory(stream, column)
    _refit_rate(stream, column)
    learn_drift(stream, column)
    if status.held and may_ring and (released := release(stream, column)):
        alarm = _alarm(stream, released)
    _plan_review(stream, column)
    return alarm


def _take_in(stream: Stream, changes: list[Change]) -> Alarm | None:
    """Make ``changes`` the normal. The first that is news raises the alarm."""
    leaks, news = [find_leak(stream, change) for change in changes], None
    for change, leak in zip(changes, leaks, strict=True):
        if change.sign == -stream.counters.watched or leak.goes_on:
            continue
        if stream.status[change.column].least_change:
            hold_back(stream, change)
        else:
            news = news or change
    # An alarm restarts every column. A silent change leaves the others their evidence.
    restarts = {change.column: change.since for change in changes}
    if news:
        restarts = dict.fromkeys(stream.columns, news.since)
    for column, since in restarts.items():
        learn_noise(stream, column, since)
        learn_moves(stream, column, since)
    alarm = _alarm(stream, measure(stream, news)) if news else None
    bent = [c.column for c in changes if c.kind == "level" and not c.is_jump]
    for column, since in restarts.items():
        _restart(stream, column, since, is_bent=column in bent)
    for change, leak in zip(changes, leaks, strict=True):
        if leak.rows:
            follow_line(stream, change.column, leak.rows)
            _start_regime(stream, change.column, leak.rows, keep_slope=False)
            learn_drift(stream, change.column)
    return alarm


def settle(stream: Stream, threshold: float) -> Alarm | None:
    """Deal with the outcome that `advance` left pending."""
    outcome = stream.counters.pending
    changes = changes_behind(stream, outcome, threshold)
    alarm = _take_in(stream, changes) if changes else None
    due = stream.each("review_at") <= stream.counters.usable
    for change in changes:  # one that is held may be large enough at once
        due[change.column] |= bool(stream.status[change.column].held)
    for column in np.flatnonzero(due).tolist():
        alarm = _review(stream, column, may_ring=alarm is None) or alarm
    if outcome & FULL:
        make_room(stream)
    stream.counters.pending = 0
    return alarm
