"""``sp`` and a reference's index, as the phases that a stream starts with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._input.clocks import Clock
from ..._input.durations import Duration
from ..._input.observations import Observations
from ..._input.option_checks import check_cycles
from ..._input.stream_labels import Pieces
from ..._input.timeline import Timeline, read_timeline
from ..._input.timestamps import read_stamps
from ..._signal.clock_choice import CLEARLY_BETTER, other_clock_lead
from .schedule import Schedule, plan_schedule

_GRID_CLOCK_LEAD = 1e-9  # with no evidence, the season keeps the clock of the grid
_SHORTEST_REFERENCE = 20


class Season(NamedTuple):
    """``period`` is in the unit of ``clock``, which is that of all usable rows."""

    period: float | None
    clock: Clock
    phase_count: int
    phases: np.ndarray  # of the rows that are the reference
    schedule: Schedule | None = None  # None if rows are counted
    # The columns that keep the other clock, and the usable rows since it last moved.
    dissent: tuple[list[int], int] = ([], 0)


def read_season(
    given: Observations, columns: np.ndarray, sp: int | Duration, is_replay: bool
) -> Season:
    """``columns`` hold the usable rows. In a replay, only the first are the reference."""

    def length(cycle: int) -> int:
        shortest = max(_SHORTEST_REFERENCE, 2 * cycle)
        is_cut = is_replay and given.n > shortest
        return int(given.position(shortest)) if is_cut else len(given.index)

    if sp == 1:
        return Season(None, Clock.of_rows(given.n), 1, np.zeros(length(1), np.int64))
    timeline = given.timeline([sp])
    check_cycles([sp], max(len(given.index), timeline.steps))
    period, clocks, grid = timeline.period(sp), timeline.clocks, timeline.grid
    timeline.warn_if_miscounted(sp)
    if isinstance(sp, int) and not _counts_steps(timeline):
        return Season(period, clocks[0], sp, np.arange(length(sp)) % sp)
    assert grid and given.stamps
    if isinstance(sp, int):
        steps, count = float(sp), sp
    else:
        steps = grid.steps_in(sp.nanoseconds) or 0.0
        count = clocks[0].phase_count(period) if timeline.unit >= 1 else round(steps)
    leads = [other_clock_lead(column, clocks, period) for column in columns]
    lead = sum(leads) if abs(sum(leads)) > CLEARLY_BETTER else -_GRID_CLOCK_LEAD
    clock, rows = clocks[lead > 0], length(count)
    dissenters = [
        j for j, other in enumerate(leads) if other * np.sign(lead) < -CLEARLY_BETTER
    ]
    stamps, lead = given.stamps.take(slice(rows)), -lead if timeline.is_local else lead
    schedule, readings, count = plan_schedule(stamps, grid, steps, count, lead)
    season = Season(period, clock, count, schedule.phases(readings, count), schedule)
    if not dissenters or (moved := stamps.moved()) is None:
        return season
    usable = np.arange(rows) if given.kept is None else given.kept[given.kept < rows]
    since = np.count_nonzero(usable > np.flatnonzero(moved != moved[-1])[-1])
    return season._replace(dissent=(dissenters, int(since)))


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
    lead = _GRID_CLOCK_LEAD if timeline.is_local else -_GRID_CLOCK_LEAD
    schedule, _, count = plan_schedule(stamps, timeline.grid, period, period, lead)
    zero = schedule.zero + schedule.ahead - (first + len(last) - len(index))
    return schedule._replace(zero=zero, ahead=0.0) if count == period else None
