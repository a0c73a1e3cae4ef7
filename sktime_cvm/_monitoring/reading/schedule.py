"""The phase of each row of a seasonal stream, from its timestamp."""

from typing import NamedTuple

import numpy as np

from ..._input.clocks import phases
from ..._input.time_grid import Grid
from ..._input.timeline import Stamps

CLOSED = -1  # the phase of a row at a time for which the reference never had one


class Trial(NamedTuple):
    """The state of a `clock_trial`. Its arrays have an entry for each column."""

    rounds: int  # that have begun
    rows_left: int  # in this one
    # Two rows: the local clock's lead in each column, and the lead that its season predicts.
    leads: np.ndarray
    expected: np.ndarray  # the tested value in each phase
    guessed: np.ndarray  # True in the phases whose season is interpolated
    scales: np.ndarray  # of the errors
    # The stream's columns and explanations when ``expected`` was worked out.
    models: np.ndarray
    explanations: dict


class Schedule(NamedTuple):
    """The reference's grid, and how far the stream has come. Never changed in place.

    Times are nanoseconds since ``origin``, and a *reading* is a time in steps since the
    step that has phase 0.
    """

    grid: Grid
    origin: int
    period: float  # in steps
    offset: int | None  # of the local clock from UTC at the last row, if it has a zone
    # What the sun's clock and the local one add to a time. They part at each clock change.
    shifts: tuple[float, float] = (0.0, 0.0)
    lead: float = 0.0  # twice the log likelihood ratio of the local clock
    parts: int = 1  # the phases in a step
    zero: float = 0.0
    ahead: float = 0.0  # the last dated row's reading, less its position
    trial: Trial | None = None  # while one is under way

    def readings(self, times: np.ndarray) -> np.ndarray:
        """NaN in a closed step."""
        return self.grid.open_steps(times, self.parts) - self.zero

    def phases(self, readings: np.ndarray, count: int) -> np.ndarray:
        closed = np.isnan(readings)
        found = phases(np.where(closed, 0, readings), self.period, count)
        return np.where(closed, CLOSED, found)

    def after(self, readings: np.ndarray, first: int) -> "Schedule":
        """Having taken rows with these readings, from position ``first`` on."""
        if not len(placed := np.flatnonzero(~np.isnan(readings))):
            return self
        return self._replace(ahead=float(readings[placed[-1]] - first - placed[-1]))

    def is_in_turn(self, count: int) -> bool:
        """Whether a row with no timestamp simply has the phase after the last."""
        return self.grid.is_even and self.period == count

    def can_read(self, stamps: Stamps) -> bool:
        """Times with a zone cannot be set against times without one."""
        return (stamps.offsets is None) == (self.offset is None)

    def untimed_phases(self, first: int, rows: int, count: int) -> np.ndarray:
        """Of rows that are taken to follow with none absent."""
        if rows and not self.grid.is_even:
            raise ValueError(
                "The reference's timestamps are on no grid, so each row needs its own. "
                "Pass rows with an index of times, or time= to observe."
            )
        return phases(np.arange(first, first + rows) + self.ahead, self.period, count)


def plan_schedule(
    stamps: Stamps, grid: Grid, period: float, count: int, lead: float
) -> tuple[Schedule, np.ndarray, int]:
    """That of a reference, its rows' readings, and how many phases those need.

    ``period`` is in steps, and has ``count`` phases unless a clock change splits them.
    """
    times, shift, parts = stamps.since(stamps.first), 0.0, 1
    offset = None if stamps.offsets is None else int(stamps.offsets[-1])
    if (moved := stamps.moved()) is not None and lead > 0:
        times, shift = times + moved, float(moved[-1])
    if (
        moved is not None
        and grid.feels_clock_changes
        and grid.is_even
        and period == count
    ):
        parts = grid.parts_of_step(int(np.abs(moved).max()))
        if (grid.open_steps(times, parts) % 1 == 0).mean() > 0.99:
            parts = 1
    grid = grid.without_idle_weekend(period)
    schedule = Schedule(grid, stamps.first, period, offset, (shift, shift), lead, parts)
    readings = schedule.readings(times)
    zero = float(readings[np.isnan(readings).argmin()])
    readings -= zero
    return schedule._replace(zero=zero).after(readings, 0), readings, count * parts
