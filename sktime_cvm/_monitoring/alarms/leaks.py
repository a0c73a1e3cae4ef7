"""Tell a steady ramp from a series of steps, so that a leak is one incident."""

import math
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import typical_size
from ..._signal.seasons import phase_means
from ..watching.fields import TIME, Column
from ..watching.known_noise import (
    middle,
    regression_residuals,
    robust_slope,
    rounding_error,
)
from ..watching.prewhitening import LONGEST_MEMORY
from ..watching.stream import Stream, newest
from .change_sizes import autocorrelation_time, in_units, summarise
from .diagnosis import Change

# A ramp is noticed before its last rows are less than this share of it.
_LEAST_SHARE, _FEWEST_ROWS, _MOST_ROWS = 1 / 12, 8, 10_000
# As twice log likelihood ratios: of a clear slope, and the allowance for a step's having
# been placed where it fits best.
_CLEAR_SLOPE, _PLACEMENT = 12.0, 5.0
_SHORTEST_MEMORY, _LONG_REGIME, _ROWS_LEVEL = 15, 1000, 4000


class Leak(NamedTuple):
    """The latest ``rows`` lie on a line, if there are any. It ``goes_on`` if it has rung."""

    rows: int = 0
    goes_on: bool = False


def find_leak(stream: Stream, change: Change) -> Leak:
    """Whether ``change`` only continues a ramp. This also counts ``column.streak``."""
    column, since, sign, kind, is_jump, _ = change
    if kind != "level":
        return Leak()
    streak, age = max(column.streak * sign, 0), stream.age(column)
    column.streak = 0 if column.trend and is_jump else sign * (streak + 1)
    if column.trend:
        if not is_jump:  # a line that bends one way again and again is a curve
            shorter = min(max(age / 8, _SHORTEST_MEMORY), column.memory)
            column.memory = shorter if streak else LONGEST_MEMORY
        return Leak()
    most = min(_MOST_ROWS, stream.counters.history // 2)
    most = most if streak else min(since / _LEAST_SHARE + 100, most)
    # A line is tried through the last two regimes and their steps, then through the last.
    spans = [(stream.counters.usable - column.earlier_onset, [age, since])] * (
        streak >= 2
    )
    for rows, steps in [*spans, (age, [since])]:
        if _FEWEST_ROWS <= rows <= most:
            lead = _lead_of_line(stream, column, rows, steps, sign)
            if lead > -_PLACEMENT * len(steps):
                goes_on = streak >= 2 or (streak and lead > _PLACEMENT)
                column.streak = 0
                # The ramp may have begun a little after the regime did.
                return Leak(max(rows - rows // 5, since), bool(goes_on))
    return Leak()


def _lead_of_line(
    stream: Stream, column: Column, rows: int, steps: list[int], sign: int
) -> float:
    """Of a line through the last ``rows`` over ``steps`` so many rows ago.

    That is twice a log likelihood ratio, or -inf with no clear slope of that ``sign``.
    """
    slots = newest(stream, rows)
    values = in_units(stream, column, slots)
    known = np.flatnonzero(~np.isnan(values))
    groups = np.searchsorted(rows - np.array(steps), known, "right")
    values, times = values[known], stream.ring[0, slots[known], TIME]
    times -= stream.ring[0, slots[0], TIME]
    if (
        len(values) < _FEWEST_ROWS
        or (slope := robust_slope(values, times, 1)) * sign <= 0
    ):
        return -math.inf
    if rounding_error(values, times):  # its stairs would fit better than any line
        return math.inf
    residuals = values - slope * times
    residuals -= middle(residuals)
    unit = max(typical_size(residuals), 1e-9 * abs(slope))
    if np.mean(residuals == 0) < 0.5:  # else an outlier may be all that changed
        residuals = residuals.clip(-6 * unit, 6 * unit)
    values = (slope / unit * times + residuals / unit).clip(-1e100, 1e100)

    misfits = regression_residuals(values, times), values - phase_means(values, groups)
    line, stairs = (misfit @ misfit + 1e-9 for misfit in misfits)
    # Misfit passes for autocorrelation, so the lesser one is the noise's.
    count = len(values) / min(map(autocorrelation_time, misfits))
    is_clear = (
        count * math.log(values.var() * len(values) / line + 1e-9) >= _CLEAR_SLOPE
    )
    return count * math.log(stairs / line) if is_clear else -math.inf


def has_stopped_growing(stream: Stream, column: Column) -> bool:
    """Whether the line's slope is about 0, and that is not for want of rows.

    False alarms may keep every regime short, so the rows before a short one count too.
    """
    error = math.sqrt(math.pi / 2 * max(column.slope_variance, 0)) * column.mean_error
    if abs(column.slope) >= 3 * error:
        return False
    recent = summarise(stream, column, newest(stream, _ROWS_LEVEL))
    is_level = abs(recent.slope) * recent.rows < recent.spread / 2
    return is_level or stream.age(column) >= _LONG_REGIME


def lengthen_memory(stream: Stream, column: Column) -> None:
    """A line that has held for long is no tight curve."""
    column.memory = min(max(column.memory, stream.age(column) / 8), LONGEST_MEMORY)
