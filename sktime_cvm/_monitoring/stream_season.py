"""``sp`` and a reference's index, as the phases that a stream starts with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.clocks import Clock
from .._input.durations import Duration
from .._input.observations import Observations
from .._input.option_checks import check_cycles
from .._input.timeline import Stamps, Timeline, read_timeline
from .._input.timestamps import read_stamps
from .._signal.clock_choice import CLEARLY_BETTER, other_clock_lead
from .schedule import Schedule, plan_schedule
from .stream_labels import Pieces

_OWN_CLOCK_LEAD = 1e-9  # with no evidence, the season keeps the clock of the grid


class Season(NamedTuple):
    """``period`` is in the unit of ``clock``, which is that of the usable rows."""

    period: float | None
    clock: Clock
    phase_count: int
    phases: np.ndarray  # of all rows
    schedule: Schedule | None = None  # None if rows are counted


def read_season(reference: Observations, sp: int | Duration) -> Season:
    rows = len(reference.index)
    if sp == 1:
        return Season(None, Clock.of_rows(reference.n), 1, np.zeros(rows, np.int64))
    timeline = reference.timeline([sp])
    check_cycles([sp], max(rows, timeline.steps))
    period, clocks, grid = timeline.period(sp), timeline.clocks, timeline.grid
    timeline.warn_if_miscounted(sp)
    if isinstance(sp, int) and not _counts_steps(timeline):
        return Season(period, clocks[0], sp, np.arange(rows) % sp)
    stamps = reference.stamps
    assert grid and stamps
    lead = sum(other_clock_lead(column, clocks, period) for column in reference.columns)
    clock = clocks[lead > CLEARLY_BETTER]
    lead = lead if abs(lead) > CLEARLY_BETTER else -_OWN_CLOCK_LEAD
    if isinstance(sp, int):
        steps, count = float(sp), sp
    else:
        steps = grid.steps_in(sp.nanoseconds) or 0.0
        count = clocks[0].phase_count(period) if timeline.unit >= 1 else round(steps)
    lead = -lead if timeline.is_local else lead
    if (
        steps == count
        and timeline.is_regular
        and rows == reference.n
        and not grid.opening
    ):
        # The first row alone places the grid.
        first = Stamps(stamps.ticks[:1], stamps.tick, stamps.offsets)
        if first.moved() is None:
            schedule = plan_schedule(first, grid, steps, count, lead)[0]
            return Season(period, clock, count, np.arange(rows) % count, schedule)
    schedule, readings, count = plan_schedule(stamps, grid, steps, count, lead)
    return Season(period, clock, count, schedule.phases(readings, count), schedule)


def _counts_steps(timeline: Timeline) -> bool:
    """Whether a whole period counts steps of a grid, and not rows."""
    return bool(timeline.grid and timeline.grid.is_even and timeline.unit >= 1)


def schedule_of_labels(labels: Pieces, period: int) -> Schedule | None:
    """For a stream that has counted rows so far. Its last labelled row keeps its phase."""
    if period == 1 or not labels:
        return None
    first, last = labels[-1]
    head, *rest = (index for _, index in labels if index.dtype == last.dtype)
    index: pd.Index = head.append(rest)
    stamps = read_stamps(index)
    timeline = stamps and read_timeline(stamps)
    if not (stamps and timeline and timeline.grid and _counts_steps(timeline)):
        return None
    lead = _OWN_CLOCK_LEAD if timeline.is_local else -_OWN_CLOCK_LEAD
    schedule, _, count = plan_schedule(stamps, timeline.grid, period, period, lead)
    zero = schedule.zero + schedule.ahead - (first + len(last) - len(index))
    return schedule._replace(zero=zero, ahead=0.0) if count == period else None
