"""Feed rows with timestamps, and find out after a clock change which clock the season keeps.

Each row gets its phase from the clock that has predicted the rows before it better. Its
value has no say, so its rank is not biased. The wrong clock can lead only until it has
erred, and its errors are all that could ring.

All columns share a phase. One that clearly keeps the other clock learns its season anew.

`_signal.clock_choice` cannot serve here: it needs the rows after the clock change.
"""

import math

import numpy as np

from ..._input.caller_warning import warn
from ..._input.timeline import Stamps
from ..._signal.autoregression import whiten
from ..reading.schedule import CLOSED, Schedule, Trial
from ..watching.explanation import plain_residuals
from ..watching.fields import COLUMN, TESTED, VALUE, Column
from ..watching.known_noise import adjusted, middle, usual_reach
from ..watching.prewhitening import transformed
from ..watching.stream import Stream, newest, regime_slots, split_phases
from .alarm_handling import Alarm, feed, forget_season

# A round is a cycle, or this many rows.
_SHORTEST_ROUND, _FEWEST_ROUNDS, _MOST_ROUNDS = 24, 2, 30
_ROWS_FOR_LEVEL = 256
# Leads: one that ends a trial, the most that is carried into the next, and one at which
# columns disagree.
_DECISIVE, _CARRIED, _DISSENT = 40.0, 8.0, 20.0
# Squared errors, of which the mean is 1: the most that a row is charged; the most at a time
# for which the season is not known, and a charge for that.
_WORST, _WORST_GUESS, _GUESS = 16.0, 4.0, 0.2


def feed_timed(
    stream: Stream,
    schedule: Schedule,
    rows: np.ndarray,
    absent: np.ndarray,
    stamps: Stamps,
    threshold: float,
) -> tuple[Schedule, list[Alarm]]:
    """As `feed`. Gives the new schedule and the alarms, and warns of rows with no phase.

    The outcome does not depend on how the rows are cut into chunks.
    """
    times, alarms, closed, start = stamps.since(schedule.origin), [], 0, 0
    offsets = stamps.offsets if schedule.grid.feels_clock_changes else None
    clock_changes = () if offsets is None else np.flatnonzero(np.diff(offsets)) + 1
    for end in [*clock_changes, len(times)]:
        if offsets is not None and offsets[start] != schedule.offset:
            schedule = _at_clock_change(stream, schedule, int(offsets[start]))
        while start < end:
            schedule, readings, dissenters = _on_leading_clock(
                stream, schedule, rows[start:end], times[start:end]
            )
            part = slice(start, start + len(readings))
            phases = schedule.phases(readings, stream.counters.period)
            if CLOSED in phases:
                # No warning is due for a row that only one of the clocks shuts out.
                either = [schedule.readings(times[part] + s) for s in schedule.shifts]
                closed += int(
                    (np.isnan(either).all(axis=0) & ~np.isnan(rows[part, 0])).sum()
                )
            taken = np.where(phases[:, None] == CLOSED, np.nan, rows[part])
            schedule = schedule.after(readings, stream.counters.position)
            alarms += feed(stream, taken, phases, absent[part], threshold)
            forget_season(stream, dissenters, 0)
            start = part.stop
    stream.counters.shift = round(schedule.ahead) % stream.counters.period
    if closed:
        warn(
            "Some rows lie at a time of the day, week or year at which the reference "
            "never had one, so they have no phase and were skipped. To watch them, "
            "call fit on a reference that has such rows."
        )
    return schedule, alarms


def _at_clock_change(stream: Stream, schedule: Schedule, offset: int) -> Schedule:
    move, shift = offset - (schedule.offset or 0), schedule.shifts[schedule.lead > 0]
    if schedule.is_in_turn(stream.counters.period):
        # On one of the clocks, rows two hours apart now fall between the old phases.
        parts = schedule.grid.parts_of_step(abs(move))
        split_phases(stream, parts)
        schedule = schedule._replace(parts=parts)
    lead = min(max(schedule.lead, -_CARRIED), _CARRIED)
    schedule = schedule._replace(offset=offset, shifts=(shift, shift + move), lead=lead)
    return _next_round(stream, schedule, 0, np.zeros((2, len(stream.columns))))


def _next_round(
    stream: Stream, schedule: Schedule, rounds: int, leads: np.ndarray
) -> Schedule:
    """End the trial, or work out what each phase should hold after so many ``rounds``."""
    is_decided = (np.sign(schedule.lead) * leads[0] > _DECISIVE).all()
    if rounds >= (_FEWEST_ROUNDS if is_decided else _MOST_ROUNDS):
        return schedule._replace(trial=None)
    length = max(stream.counters.period // schedule.parts, _SHORTEST_ROUND)
    trial = Trial(
        rounds + 1,
        length,
        leads,
        expected=np.array([_expected(stream, c, length) for c in stream.columns]),
        guessed=np.isnan(stream.tested_season),
        scales=np.array([usual_reach(stream, c) / 2 for c in stream.columns]),
        models=np.frombuffer(stream.columns, COLUMN).copy(),
        explanations=stream.explanations.copy(),
    )
    return schedule._replace(trial=trial)


def _expected(stream: Stream, column: Column, rows: int) -> np.ndarray:
    """The tested value in each phase over so many rows. An unknown one is interpolated."""
    season = stream.tested_season[column.index]
    if len(known := np.flatnonzero(~np.isnan(season))):
        season = np.interp(range(len(season)), known, season[known], period=len(season))
    recent = regime_slots(stream, column, max(rows, _ROWS_FOR_LEVEL))
    line = column.centre + column.slope * rows / 2 if column.trend else 0.0
    return season + middle(adjusted(stream, column, recent, TESTED)) + line


def _on_leading_clock(
    stream: Stream, schedule: Schedule, rows: np.ndarray, times: np.ndarray
) -> tuple[Schedule, np.ndarray, list[int]]:
    """The schedule with the evidence of the first ``rows``, and their readings.

    These stop at the end of a round. They also stop where the columns come to disagree,
    and then the losers are listed.
    """
    if (last := schedule.trial) and not last.rows_left:
        schedule = _next_round(stream, schedule, last.rounds, last.leads)
    if not (trial := schedule.trial):
        return (
            schedule,
            schedule.readings(times + schedule.shifts[schedule.lead > 0]),
            [],
        )
    rows, times = rows[: trial.rows_left], times[: trial.rows_left]
    sun, local = (schedule.readings(times + shift) for shift in schedule.shifts)
    phases = [schedule.phases(clock, stream.counters.period) for clock in (sun, local)]
    gains = _gains(stream, trial, rows, *phases)
    totals = np.append(schedule.lead, gains[0].sum(axis=0)).cumsum()
    readings = np.where(totals[:-1] > 0, local, sun)
    leads = np.dstack([trial.leads, gains]).cumsum(axis=2)[:, :, 1:]
    # Errors in a season that is hardly there also add up, but not to what it predicts.
    sides = np.sign(leads[0]) * (np.abs(leads[0]) > np.maximum(leads[1] / 2, _DISSENT))
    for row in np.flatnonzero(np.ptp(sides, axis=0) == 2)[:1].tolist():
        lead = float(totals[row + 1])
        losers = np.flatnonzero(sides[:, row] == (-1 if lead > 0 else 1)).tolist()
        return schedule._replace(lead=lead, trial=None), readings[: row + 1], losers
    trial = trial._replace(
        rows_left=trial.rows_left - len(rows), leads=leads[..., -1].copy()
    )
    return schedule._replace(lead=float(totals[-1]), trial=trial), readings, []


def _gains(
    stream: Stream, trial: Trial, rows: np.ndarray, sun: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """What each row adds to `Trial.leads`, given its phase on each of the clocks."""
    usable = ~np.isnan(rows[:, 0])
    tested = np.full((len(stream.columns), len(rows)), np.nan)
    tested[:, usable] = [
        _uncentred(stream, trial, model, rows[usable]) for model in trial.models
    ]
    of_sun, of_local = _losses(trial, tested, sun), _losses(trial, tested, local)
    # A clock that shuts the row out is charged as if it had guessed as the other did.
    gains = np.where(sun == CLOSED, _as_guess(of_local), of_sun)
    gains -= np.where(local == CLOSED, _as_guess(of_sun), of_local)
    is_guess = trial.guessed[:, sun] | trial.guessed[:, local]
    # The charge for a guess is no dissent.
    predicted = _losses(trial, trial.expected[:, sun], local) + 4 * _GUESS * is_guess
    return np.nan_to_num([gains, predicted * usable])


def _uncentred(
    stream: Stream, trial: Trial, model: np.void, rows: np.ndarray
) -> np.ndarray:
    """One column of ``rows`` after the first two steps of `prewhitening`."""
    j, order = model["index"], model["order"]
    past = newest(stream, order)
    if fit := trial.explanations.get(j):
        values = plain_residuals(fit, j, np.vstack([stream.inputs[past], rows]))
    else:
        values = np.append(stream.ring[j, past, VALUE], rows[:, j])
    values = transformed(values, model["pivot"], model["width"])
    return whiten(values, model["lags"][:order].copy(), 0.0)[order:]


def _losses(trial: Trial, tested: np.ndarray, phases: np.ndarray) -> np.ndarray:
    errors = np.abs(tested - trial.expected[:, phases])
    # With no noise, any error is the worst.
    scales = np.maximum(trial.scales[:, None], errors / math.sqrt(_WORST))
    losses = (errors / np.where(scales > 0, scales, 1)) ** 2
    return np.where(trial.guessed[:, phases], _as_guess(losses), losses)


def _as_guess(losses: np.ndarray) -> np.ndarray:
    return np.minimum(losses, _WORST_GUESS) + _GUESS
