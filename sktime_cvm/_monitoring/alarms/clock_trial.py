"""Feed rows with timestamps, and find out after a clock change which clock the season keeps.

Each row gets its phase from the clock that has predicted the rows before it better. Its
value has no say, so its rank is not biased. The wrong clock can lead only until it has
erred, and its errors are all that could ring.

All columns share a phase. One that clearly keeps the other clock learns its season anew.

`_signal.clock_choice` cannot serve here: it needs the rows after the clock change.
"""

import math

import numpy as np

from ..._input.timeline import Stamps
from ..._signal.autoregression import whiten
from ..reading.schedule import CLOSED, Schedule, Trial
from ..watching.explanation import plain_residuals
from ..watching.fields import STATUS, TESTED, VALUE
from ..watching.known_noise import adjusted, middle, usual_reach
from ..watching.prewhitening import transformed
from ..watching.stream import Stream, newest, split_phases
from .alarm_handling import Alarm, Rows, feed, forget_season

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
    stream: Stream, schedule: Schedule, rows: Rows, stamps: Stamps, threshold: float
) -> tuple[Schedule, list[Alarm], int]:
    """As `feed`. Gives the new schedule, the alarms, and how many rows had no phase.

    The outcome does not depend on how the rows are cut into chunks.
    """
    times, alarms, closed, start = stamps.since(schedule.origin), [], 0, 0
    offsets = stamps.offsets if schedule.grid.feels_clock_changes else None
    ends = [len(times)]
    if offsets is not None:
        ends[:0] = (np.flatnonzero(offsets[1:] != offsets[:-1]) + 1).tolist()
    for end in ends:
        if offsets is not None and offsets[start] != schedule.offset:
            schedule = _at_clock_change(stream, schedule, int(offsets[start]))
        while start < end:
            if schedule.trial and not schedule.trial.rows_left:
                schedule = _next_round(stream, schedule)
            left = schedule.trial.rows_left if schedule.trial else end
            part = slice(start, min(start + left, end))
            count = stream.counters.period
            schedule, readings, dissenters = _on_leading_clock(
                stream, schedule, rows.values[part], times[part]
            )
            part = slice(start, start := start + len(readings))
            taken = rows.take(part)
            phases = schedule.phases(readings, count)
            if schedule.grid.opening and (shut := phases == CLOSED).any():
                either = [schedule.readings(times[part] + s) for s in schedule.shifts]
                closed += int(
                    (np.isnan(either).all(axis=0) & ~np.isnan(taken.values[:, 0])).sum()
                )
                taken = taken._replace(
                    values=np.where(shut[:, None], np.nan, taken.values)
                )
            schedule = schedule.after(readings, stream.counters.position)
            alarms += feed(stream, taken, phases, threshold)
            forget_season(stream, dissenters, 0)
    stream.counters.shift = round(schedule.ahead) % stream.counters.period
    return schedule, alarms, closed


def _at_clock_change(stream: Stream, schedule: Schedule, offset: int) -> Schedule:
    move, shift = offset - (schedule.offset or 0), schedule.shifts[schedule.lead > 0]
    if schedule.is_in_turn(stream.counters.period):
        # On one of the clocks, rows two hours apart now fall between the old phases.
        parts = schedule.grid.parts_of_step(abs(move))
        split_phases(stream, parts)
        schedule = schedule._replace(parts=parts)
    lead = min(max(schedule.lead, -_CARRIED), _CARRIED)
    schedule = schedule._replace(
        offset=offset, shifts=(shift, shift + move), lead=lead, trial=None
    )
    return _next_round(stream, schedule)


def _next_round(stream: Stream, schedule: Schedule) -> Schedule:
    trial = schedule.trial
    rounds, leads = (
        (trial.rounds, trial.leads) if trial else (0, np.zeros((2, len(stream.ring))))
    )
    is_decided = (np.sign(schedule.lead) * leads[0] > _DECISIVE).all()
    if rounds >= (_FEWEST_ROUNDS if is_decided else _MOST_ROUNDS):
        return schedule._replace(trial=None)
    count = stream.counters.period
    length = max(count // schedule.parts, _SHORTEST_ROUND)
    expected, scales = stream.tested_season.copy(), []
    guessed, places = np.isnan(expected), np.arange(count)
    for column, (season, unknown) in enumerate(zip(expected, guessed, strict=True)):
        recent = newest(stream, min(max(length, _ROWS_FOR_LEVEL), stream.age(column)))
        if not unknown.all():
            season[:] = np.interp(
                places, places[~unknown], season[~unknown], period=count
            )
        season += middle(adjusted(stream, column, recent, TESTED))
        if stream.status[column].trend:
            season += (
                stream.status[column].centre + stream.status[column].slope * length / 2
            )
        scales.append(usual_reach(stream, column) / 2)
    trial = Trial(
        rounds + 1,
        length,
        leads,
        expected,
        guessed,
        np.array(scales),
        np.frombuffer(stream.status, STATUS).copy(),
        stream.explanations.copy(),
    )
    return schedule._replace(trial=trial)


def _on_leading_clock(
    stream: Stream, schedule: Schedule, rows: np.ndarray, times: np.ndarray
) -> tuple[Schedule, np.ndarray, list[int]]:
    """The schedule with the evidence of ``rows``, and their readings.

    If the columns come to disagree, the readings stop there and the losers are listed.
    """
    if not schedule.trial:
        return (
            schedule,
            schedule.readings(times + schedule.shifts[schedule.lead > 0]),
            [],
        )
    trial, count = schedule.trial, stream.counters.period
    sun, local = (schedule.readings(times + shift) for shift in schedule.shifts)
    usable, gains = ~np.isnan(rows[:, 0]), np.zeros((2, len(stream.ring), len(rows)))
    tested = _uncentred(stream, trial, rows[usable])
    phases = [schedule.phases(clock[usable], count) for clock in (sun, local)]
    losses = [_losses(trial, tested, on_clock) for on_clock in phases]
    of_sun, of_local = (
        np.where(phases[k] == CLOSED, _as_guess(losses[1 - k]), losses[k])
        for k in (0, 1)
    )
    gains[0][:, usable] = of_sun - of_local
    gains[1][:, usable] = _losses(trial, trial.expected[:, phases[0]], phases[1])
    is_guess = trial.guessed[:, phases[0]] | trial.guessed[:, phases[1]]
    gains[1][:, usable] += 4 * _GUESS * is_guess  # the charge for a guess is no dissent
    gains = np.nan_to_num(gains)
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


def _uncentred(stream: Stream, trial: Trial, rows: np.ndarray) -> np.ndarray:
    """``rows`` after the first two steps of `prewhitening`, with one row a column."""
    tested = np.empty((len(stream.ring), len(rows)))
    for column, status in enumerate(trial.status if len(rows) else ()):
        past = newest(stream, order := status["order"])
        if fit := trial.explanations.get(column):
            values = plain_residuals(
                fit, column, np.vstack([stream.inputs[past], rows])
            )
        else:
            values = np.append(stream.ring[column, past, VALUE], rows[:, column])
        values = transformed(values, status["pivot"], status["width"])
        tested[column] = whiten(values, status["lags"][:order].copy(), 0.0)[order:]
    return tested


def _losses(trial: Trial, tested: np.ndarray, phases: np.ndarray) -> np.ndarray:
    errors = np.abs(tested - trial.expected[:, phases])
    # With no noise, any error is the worst.
    scales = np.maximum(trial.scales[:, None], errors / math.sqrt(_WORST))
    losses = (errors / np.where(scales > 0, scales, 1)) ** 2
    return np.where(trial.guessed[:, phases], _as_guess(losses), losses)


def _as_guess(losses: np.ndarray) -> np.ndarray:
    return np.minimum(losses, _WORST_GUESS) + _GUESS
