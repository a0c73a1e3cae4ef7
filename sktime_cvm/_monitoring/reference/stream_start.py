"""A new stream, from the rows of its reference."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._signal.seasons import phase_medians
from ..watching.explanation import (
    Explanation,
    draw_uniforms,
    explain,
    fit_explanation,
    net_values,
)
from ..watching.fields import PHASE, PLACE, TIME, VALUE
from ..watching.jump_detectors import least_jump
from ..watching.stream import Stream, newest, rounded
from .learning import Lesson, study, take_up
from .reference_changes import find_regimes

# The rows that are studied: at most so many of a reference, and so many of a series that is
# watched from its start. Either gets at least so many cycles.
_MOST_ROWS, _ROWS_AHEAD, _CYCLES = 100_000, 2000, 6


class Reference(NamedTuple):
    """Usable rows. The first ``length`` are the reference, and any others will be watched.

    ``places`` are their positions in the input, and ``times`` count the absent rows too.
    """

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
    stream.counters.usable = stream.each("quiet_until")[:] = count
    slots = newest(stream, count)
    stream.counters.oldest = max(count - stream.counters.history + 1, 0)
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

    lessons = []
    times, clock = reference.times[studied], reference.clock.take(studied)
    for column in stream.columns:
        status = stream.status[column]
        values = rounded(reference.rows[:, column], status.bits)
        known: list[int] = []
        if is_explained:
            stream.explanations[column], values, known = _explained(
                stream, reference, column
            )
        stream.ring[column, slots, VALUE] = values[held]
        lesson = study(
            values[studied], times, clock, period, dependence, reference.looks_ahead
        )
        changes = {*known, *(studied.start + row for row in lesson.regimes.changes)}
        changes = set() if reference.looks_ahead else changes
        take_up(stream, column, lesson, count - studied.start, max(changes, default=0))
        status.may_relearn = dependence != "independent" and lesson.model.stride == 1
        status.jump_size = least_jump(lesson.regimes.aligned - status.drift * times)
        lessons.append(
            lesson._replace(regimes=lesson.regimes._replace(changes=sorted(changes)))
        )
    if reference.has_exposure:  # the first review plans the refitting of the dispersion
        stream.each("review_at")[:] = count
    return lessons


def _explained(
    stream: Stream, reference: Reference, column: int
) -> tuple[Explanation, np.ndarray, list[int]]:
    """A column's fit after the reference, what that leaves of all rows, and their changes."""
    rows, count, _, times, _, clock, period, covariates, has_exposure = reference
    phases = clock.phases(period) if period else np.zeros(len(rows), np.int64)
    uniforms = draw_uniforms(stream.counters.seed, column, 0, len(rows))

    def fitted(changes: list[int]) -> tuple[np.ndarray, Explanation]:
        regimes = np.searchsorted(changes, np.arange(len(rows)), "right")
        groups = regimes * (phases.max() + 1) + phases
        if len(rows) < 2 * len(np.unique(groups)):
            groups = phases  # the regimes' levels would leave nothing to fit
        fit = fit_explanation(rows, column, covariates, has_exposure, groups)
        if fit.rates:
            return explain(fit, column, rows, np.zeros(0), uniforms, True)
        return net_values(fit, column, rows), fit

    net, fit = fitted([])
    regimes = find_regimes(net, times, clock, period, reference.looks_ahead)
    if regimes.changes:
        net, fit = fitted(regimes.changes)
        regimes = find_regimes(net, times, clock, period, reference.looks_ahead)
    season = phase_medians(regimes.aligned, phases)
    season -= np.median(season)
    values, parts = np.empty(len(rows)), [*pairwise([0, *regimes.changes, len(rows)])]
    # The fit must end where the stream goes on.
    for first, end in parts + [(0, count)] * reference.looks_ahead:
        values[first:end], fit = explain(
            fit, column, rows[first:end], season[first:end], uniforms[first:end], True
        )
    return fit, values, regimes.changes
