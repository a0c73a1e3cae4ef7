"""A new stream, from the rows of its reference."""

from itertools import pairwise

import numpy as np

from ..._input.clocks import Clock
from ..._signal.seasons import phase_medians
from ..watching.explanation import explain, fit_explanation, net_values
from ..watching.fields import PHASE, PLACE, TIME, VALUE, Column
from ..watching.jump_detectors import least_jump
from ..watching.stream import Stream, newest, rounded
from .learning import Lesson, plan_relearning, study, take_up
from .reference_changes import find_regimes

# The rows that are studied: at most so many of a reference, and so many of a series that is
# watched from its start. Either gets at least so many cycles.
_MOST_ROWS, _ROWS_AHEAD, _CYCLES = 100_000, 2000, 6


def start(
    stream: Stream,
    places: np.ndarray,
    phases: np.ndarray,
    rows: np.ndarray,
    times: np.ndarray,
    clock: Clock,
    period: float | None,
    dependence: str,
    has_exposure: bool,
) -> list[Lesson]:
    """Put a reference into a blank ``stream``, and give what each column's rows showed.

    ``places`` and ``phases`` are those of the reference's usable rows. In a replay there are
    more ``rows``, ``times`` and ``clock``, which serve here only to learn the noise. The
    lessons' changes count usable rows, and are only those within the reference.
    """
    count, cycles = len(places), round(_CYCLES * (period or 1))
    stream.counters.usable = stream.each("quiet_until")[:] = count
    stream.counters.oldest = max(count - stream.counters.history + 1, 0)
    is_replay, slots = count < len(rows), newest(stream, count)
    if is_replay:
        studied = slice(0, max(_ROWS_AHEAD, cycles))
    else:
        studied = slice(max(count - max(_MOST_ROWS, cycles), 0), count)
    in_ring, lessons = slice(count - len(slots), count), []
    for field, source in (PLACE, places), (TIME, times), (PHASE, phases):
        stream.ring[0, slots, field] = source[in_ring]
    stream.inputs[slots] = rows[in_ring, : stream.inputs.shape[1]]
    for column in stream.columns:
        values, known = rounded(rows[:, column.index], column.bits), list[int]()
        if stream.inputs.size:
            values, known = _explained(
                stream, column, rows, times, clock, period, has_exposure
            )
        stream.ring[column.index, slots, VALUE] = values[in_ring]
        regimes, model = study(
            values[studied],
            times[studied],
            clock.take(studied),
            period,
            dependence,
            is_replay,
        )
        found = {*known, *(studied.start + row for row in regimes.changes)}
        changes = [] if is_replay else sorted(found)
        column.onset = column.earlier_onset = max(changes, default=0)
        take_up(stream, column, regimes, model, count - studied.start)
        if column.width or column.reaction:
            plan_relearning(stream, column, count - max(column.onset, studied.start))
        column.drift = regimes.slope
        column.may_relearn = dependence != "independent" and model.stride == 1
        column.jump_size = least_jump(regimes.aligned - column.drift * times[studied])
        if has_exposure:  # the first review plans the refitting of the dispersion
            column.review_at = count
        lessons.append((regimes._replace(changes=changes), model))
    return lessons


def _explained(
    stream: Stream,
    column: Column,
    rows: np.ndarray,
    times: np.ndarray,
    clock: Clock,
    period: float | None,
    has_exposure: bool,
) -> tuple[np.ndarray, list[int]]:
    """Fit a column's explanation. Gives what it leaves of ``rows``, and their changes."""
    j, count, seed = column.index, stream.counters.usable, stream.counters.seed
    covariates, is_replay = rows.shape[1] - len(stream.columns) - 1, count < len(rows)
    groups = phases = clock.phases(period or 1)
    for _ in range(2):  # the second time with a level for each regime
        fit = fit_explanation(rows, j, covariates, has_exposure, groups)
        if fit.rates:
            net, fit = explain(fit, j, rows, np.zeros(0), seed, 0, is_first=True)
        else:
            net = net_values(fit, j, rows)
        changes, aligned, _ = find_regimes(net, times, clock, period, is_replay)
        regimes = np.searchsorted(changes, np.arange(len(rows)), "right")
        groups = regimes * (phases.max() + 1) + phases
        if not changes or len(rows) < 2 * len(np.unique(groups)):
            break  # there are no such levels, or they would leave nothing to fit
    season = phase_medians(aligned, phases)
    season -= np.median(season)
    # The fit must end where the stream goes on, so a replay takes its reference last.
    for first, end in [*pairwise([0, *changes, len(rows)])] + [(0, count)] * is_replay:
        net[first:end], fit = explain(
            fit, j, rows[first:end], season[first:end], seed, first, is_first=True
        )
    stream.explanations[j] = fit
    return net, changes
