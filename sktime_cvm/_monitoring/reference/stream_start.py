"""A new stream, from the rows of its reference."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..alarms.carried_noise import season_and_residuals
from ..ranking.explanation import (
    draw_uniforms,
    explain,
    fit_explanation,
    is_rate,
    net_values,
)
from ..ranking.fields import (
    BITS,
    HISTORY,
    MAY_RELEARN,
    OLDEST,
    PHASE,
    PLACE,
    QUIET_UNTIL,
    REVIEW_AT,
    SEED,
    TIME,
    USABLE,
    VALUE,
)
from ..ranking.stream import Stream, newest, rounded
from .learning import Lesson, study, take_up
from .reference_changes import find_regimes

# The rows that are studied: at most so many of a reference, and so many of a series that is
# watched from its start. Either gets at least so many cycles.
_MOST_ROWS, _ROWS_AHEAD, _CYCLES = 100_000, 2000, 6


class Reference(NamedTuple):
    """Usable rows. The first ``length`` are the reference, and any others will be watched."""

    rows: np.ndarray
    length: int
    places: np.ndarray
    times: np.ndarray
    phases: np.ndarray  # of the first ``length``
    clock: Clock
    period: float | None
    covariates: int
    has_exposure: bool

    @property
    def looks_ahead(self) -> bool:
        return self.length < len(self.rows)


def start(stream: Stream, reference: Reference, dependence: str) -> list[Lesson]:
    """Fill a blank ``stream``, and give what each column's rows showed.

    The lessons' changes count usable rows, and are only those within the reference.
    """
    count, period = reference.length, reference.period
    stream.counters[USABLE] = stream.status[:, QUIET_UNTIL] = count
    slots = newest(stream, count)
    stream.counters[OLDEST] = max(count - stream.counters[HISTORY] + 1, 0)
    held = slice(count - len(slots), count)
    for field, source in (
        (PLACE, reference.places),
        (TIME, reference.times),
        (PHASE, reference.phases),
    ):
        stream.ring[0, slots, field] = source[held]
    cycles = round(_CYCLES * (period or 1))
    if reference.looks_ahead:
        studied = slice(0, max(_ROWS_AHEAD, cycles))
    else:
        studied = slice(max(count - max(_MOST_ROWS, cycles), 0), count)
    is_explained = reference.covariates or reference.has_exposure
    if is_explained:
        stream.inputs = np.zeros((stream.ring.shape[1], reference.rows.shape[1]))
        stream.inputs[slots] = reference.rows[held]

    lessons, fits = [], []
    times, clock = reference.times[studied], reference.clock.take(studied)
    for column in stream.columns:
        values = rounded(reference.rows[:, column], stream.status[column, BITS])
        known: list[int] = []
        if is_explained:
            fit, values, known = _explained(stream, reference, column)
            fits.append(fit)
        stream.ring[column, slots, VALUE] = values[held]
        lesson = study(
            values[studied], times, clock, period, dependence, reference.looks_ahead
        )
        changes = {*known, *(studied.start + row for row in lesson.regimes.changes)}
        changes = set() if reference.looks_ahead else changes
        take_up(stream, column, lesson, count - studied.start, max(changes, default=0))
        is_filtered = dependence != "independent" and lesson.model.stride == 1
        stream.status[column, MAY_RELEARN] = is_filtered
        lessons.append(
            lesson._replace(regimes=lesson.regimes._replace(changes=sorted(changes)))
        )
    if is_explained:
        stream.explanation = np.array(fits)
    if reference.has_exposure:  # the first review plans the refitting of the dispersion
        stream.status[:, REVIEW_AT] = count
    return lessons


def _explained(
    stream: Stream, reference: Reference, column: int
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """A column's fit after the reference, what that leaves of all rows, and their changes."""
    rows, count, _, times, _, clock, period, covariates, has_exposure = reference
    phases = clock.phases(period) if period else np.zeros(len(rows), np.int64)
    uniforms = draw_uniforms(stream.counters[SEED], column, 0, len(rows))

    def fitted(changes: list[int]) -> tuple[np.ndarray, np.ndarray]:
        regimes = np.searchsorted(changes, np.arange(len(rows)), "right")
        groups = regimes * (phases.max() + 1) + phases
        if len(rows) < 2 * len(
            np.unique(groups)
        ):  # the levels would leave nothing to fit
            groups = phases
        fit = fit_explanation(rows, column, covariates, has_exposure, groups)
        if is_rate(fit):
            return fit, explain(fit, column, rows, np.zeros(0), uniforms, True)
        return fit, net_values(fit, column, rows)

    fit, net = fitted([])
    regimes = find_regimes(net, times, clock, period, reference.looks_ahead)
    if regimes.changes:
        fit, net = fitted(regimes.changes)
        regimes = find_regimes(net, times, clock, period, reference.looks_ahead)
    season = season_and_residuals(regimes.aligned, phases, phases.max() + 1)[0][phases]

    def left(part: slice) -> np.ndarray:
        return explain(fit, column, rows[part], season[part], uniforms[part], True)

    values = np.concatenate(
        [left(slice(*ends)) for ends in pairwise([0, *regimes.changes, len(rows)])]
    )
    if reference.looks_ahead:
        values[:count] = left(slice(count))
    return fit, values, regimes.changes
