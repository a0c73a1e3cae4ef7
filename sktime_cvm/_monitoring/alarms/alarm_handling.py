"""Feed rows to `advance`. Each time it stops, decide on an alarm and set the new normal."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..reference.learning import (
    FIRST_RELEARNING,
    follow_line,
    leave_line,
    needs_relearning,
    relearn,
)
from ..watching.explanation import explain, with_dispersion
from ..watching.fields import EVIDENCE, FULL, PLACE, TESTED, VALUE, Column
from ..watching.jump_detectors import learn_drift, learn_moves, watch_far_runs
from ..watching.known_noise import learn_noise
from ..watching.sequential_ranks import advance
from ..watching.stream import (
    Stream,
    make_room,
    newest,
    overwrite,
    phases_at,
    prewhiten_again,
    refill,
    regime_slots,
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


def feed(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    threshold: float,
) -> list[Alarm]:
    """Take all ``rows``, and give their alarms. The arguments are those of `advance`."""
    first, alarms, done = stream.counters.position, [], 0
    while done < len(rows):
        usable = stream.counters.usable
        rest = rows[done:], phases[done:], absent[done:]
        if stream.explanations:
            _advance_explained(stream, *rest, threshold)
        else:
            advance(*rest, threshold, *stream.arguments())
        done = stream.counters.position - first
        if stream.trace is not None:
            slots = newest(stream, stream.counters.usable - usable)
            stream.trace.append(stream.ring[0, slots][:, [PLACE, EVIDENCE]])
        if stream.counters.pending and (alarm := settle(stream, threshold)):
            alarms.append(alarm)
    return alarms


def _unexplained(
    stream: Stream,
    column: Column,
    rows: np.ndarray,
    phases: np.ndarray,
    start: int,
    is_first: bool = False,
) -> np.ndarray:
    """`explain` the usable rows from ``start`` on, and keep the fit after them."""
    j, fits, seed = column.index, stream.explanations, stream.counters.seed
    values, fits[j] = explain(
        fits[j], j, rows, stream.season[j, phases], seed, start, is_first
    )
    return values


def _advance_explained(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    threshold: float,
) -> None:
    """`advance` on what covariates and exposure leave of the first rows."""
    rows, start = rows[:_ROWS_EXPLAINED], stream.counters.usable
    usable, fits = np.flatnonzero(~np.isnan(rows[:, 0])), stream.explanations.copy()
    left = np.full((len(rows), len(fits)), np.nan)
    for column in stream.columns:
        left[usable, column.index] = _unexplained(
            stream, column, rows[usable], phases[usable], start
        )
    advance(left, phases, absent, threshold, *stream.arguments())
    taken = usable[: stream.counters.usable - start]
    if len(taken) < len(usable):  # it stopped early, and the fits must stop there too
        stream.explanations = fits
        for column in stream.columns:
            _unexplained(stream, column, rows[taken], phases[taken], start)
    slots = newest(stream, len(taken))
    stream.inputs[slots] = rows[taken[len(taken) - len(slots) :]]


def _refit_rate(stream: Stream, column: Column) -> None:
    """Fit a rate's dispersion again, which the reference's exposure may have hidden or faked.

    Only the regime's rows serve, since another rate would pass for dispersion.
    """
    fit = stream.explanations.get(column.index)
    slots = regime_slots(stream, column, _ROWS_REFITTED)
    if fit and fit.rates and len(slots) >= _FEWEST_REFITTED:
        stream.explanations[column.index] = with_dispersion(
            fit, column.index, stream.inputs[slots]
        )


def _start_regime(stream: Stream, column: Column, rows: int, keep_slope: bool) -> None:
    """Make the last ``rows`` the normal of one column, and forget those before them."""
    column.earlier_onset, column.onset = column.onset, stream.counters.usable - rows
    if stream.explanations:
        slots = newest(stream, rows)
        given, phases = stream.inputs[slots], phases_at(stream, slots)
        values = _unexplained(
            stream, column, given, phases, column.onset, is_first=True
        )
        overwrite(stream, column, slots, VALUE, values)
    if stream.explanations or column.is_centred:
        prewhiten_again(stream, column, rows, keep_slope and not stream.explanations)
    refill(stream, column, rows, stream.counters.capacity // 2)
    oldest = min(stream.counters.oldest, column.onset)
    stream.counters.oldest = max(oldest, stream.each("onset").min())
    watch_far_runs(stream, column)


def _restart(stream: Stream, column: Column, since: int, is_bent: bool = False) -> None:
    """Start a regime with no evidence. If ``is_bent``, a line gets a new slope."""
    _start_regime(stream, column, since, keep_slope=True)
    stream.sums[column.index] = 0
    # The rows that rang were picked for being odd. Let as many others join them first.
    column.quiet_until = stream.counters.usable + since
    if is_bent and column.trend:
        # They would tilt a new line, too.
        overwrite(stream, column, newest(stream, since), TESTED, np.nan)
        prewhiten_again(stream, column, 0, keep_slope=False)
        refill(stream, column, 0, 0)
    if needs_relearning(stream, column, since):
        column.relearn_at = stream.counters.usable + FIRST_RELEARNING
    _plan_review(stream, column)


def forget_season(stream: Stream, indices: Sequence[int], since: int) -> None:
    """Silently keep only the last ``since`` rows of columns whose phases have shifted."""
    kept = min(since, stream.counters.usable - stream.counters.oldest)
    for column in (stream.columns[index] for index in indices):
        stream.tested_season[column.index] = stream.season[column.index] = np.nan
        stream.noise[column.index] = np.zeros(0)
        # A level or a line cannot be fitted again from no row.
        is_fitted = stream.explanations or column.is_centred
        _restart(stream, column, max(kept, 1 if is_fitted else 0))


def _plan_review(stream: Stream, column: Column) -> None:
    """Have `advance` stop at the next row at which `_review` has something to do."""
    usable = stream.counters.usable
    for_trend = max(stream.age(column), 100) if column.trend else np.inf
    wait = min(next_look(stream, column), for_trend)
    if (fit := stream.explanations.get(column.index)) and fit.rates:
        wait = min(wait, max(usable // 8, _SHORTEST_REFIT), _ROWS_REFITTED)
    column.review_at = min(usable + wait, column.relearn_at)


def _review(stream: Stream, column: Column) -> None:
    """The upkeep of a column's model, its line and its dispersion."""
    if stream.counters.usable >= column.relearn_at:
        relearn(stream, column)
    if column.trend and has_stopped_growing(stream, column):
        leave_line(stream, column)
    lengthen_memory(stream, column)
    _refit_rate(stream, column)
    learn_drift(stream, column)


def _take_in(stream: Stream, changes: list[Change]) -> Change | None:
    """Make ``changes`` the normal, and give the first that is news, if any is."""
    leaks, news = [find_leak(stream, change) for change in changes], None
    for change, leak in zip(changes, leaks, strict=True):
        if change.sign == -stream.counters.direction or leak.goes_on:
            continue
        if change.column.least_change:
            hold_back(stream, change)
        else:
            news = news or change
    # An alarm restarts every column. A silent change leaves the others their evidence.
    restarts = [(change.column, change.since) for change in changes]
    if news:
        restarts = [(column, news.since) for column in stream.columns]
    for column, since in restarts:
        learn_noise(stream, column, since)
        learn_moves(stream, column, since)
    news = news and measure(stream, news)
    bent = [c.column.index for c in changes if c.kind == "level" and not c.is_jump]
    for column, since in restarts:
        _restart(stream, column, since, is_bent=column.index in bent)
    for change, leak in zip(changes, leaks, strict=True):
        if leak.rows:
            follow_line(stream, change.column, leak.rows)
            _start_regime(stream, change.column, leak.rows, keep_slope=False)
            learn_drift(stream, change.column)
        if change.column.held:  # it may be large enough at once
            change.column.review_at = stream.counters.usable
    return news


def settle(stream: Stream, threshold: float) -> Alarm | None:
    """Deal with the outcome that `advance` left pending."""
    outcome = stream.counters.pending
    news = _take_in(stream, changes_behind(stream, outcome, threshold))
    is_due = stream.each("review_at") <= stream.counters.usable
    for column in compress(stream.columns, is_due):
        _review(stream, column)
        if column.held and not news:
            news = release(stream, column)
        _plan_review(stream, column)
    if outcome & FULL:
        make_room(stream)
    stream.counters.pending = 0
    if not news:
        return None
    places = stream.ring[0, newest(stream, news.since), PLACE]
    return Alarm(int(places[-1]), int(places[0]), news)
