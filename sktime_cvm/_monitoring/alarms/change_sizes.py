"""How large a change is, and whether that passes ``min_change``.

With that option a change is first *held*: the state before it is kept as the anchor. It is
released, as an alarm, once the column is clearly so far from the anchor. More small changes
leave the anchor where it is, so they add up.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import standardise, typical_size
from ..._signal.autoregression import lag_one_correlation
from ..._signal.seasons import phase_means
from ..reference.reference_noise import without_wild_values
from ..watching.explanation import effective_exposure, net_values
from ..watching.fields import TIME, VALUE, Column
from ..watching.known_noise import (
    HUGE,
    adjusted,
    middle,
    regression_residuals,
    robust_slope,
)
from ..watching.stream import Stream, newest, phases_at, regime_slots
from .diagnosis import Change

MEDIAN_ROWS = 1000
_HELD = {"level": 1, "spread": 2, "slope": 4}  # the flags of ``column.held``

_STANDARD_ERRORS, _FEWEST_ROWS, _ROWS_FOR_SLOPE = 3.0, 5, 10
_LONGEST_WAIT = 32
# The ends of a climb that are tried, and the shares of its slope that may be left after one.
_ENDS_TRIED, _SLOPE_LEFT = 16, (0.0, 0.5)


class Summary(NamedTuple):
    """Of some rows. ``level`` is that of their line at ``time``."""

    level: float
    slope: float
    time: float
    spread: float
    correlation_time: float  # so many rows tell as much as an independent one
    rows: float

    def level_at(self, time: float) -> float:
        return self.level + self.slope * (time - self.time)

    def variance_at(self, time: float) -> float:
        """Of `level_at`, over the square of the spread."""
        leverage = 12 * ((time - self.time) / self.rows) ** 2 if self.slope else 0.0
        return min(math.pi / 2 * self.correlation_time / self.rows, 1) * (1 + leverage)


def in_units(stream: Stream, column: Column, slots: np.ndarray) -> np.ndarray:
    """Values or rates, net of covariates and season. NaN where the season is unknown."""
    if not (fit := stream.explanations.get(column.index)):
        return adjusted(stream, column, slots, VALUE)
    season = 0 if fit.rates else stream.season[column.index, phases_at(stream, slots)]
    return net_values(fit, column.index, stream.inputs[slots]) - season


def level_of(
    stream: Stream, column: Column, slots: np.ndarray, line: np.ndarray | float = 0.0
) -> float:
    """The median less a ``line``, but the pooled rate of counts and the share of a category."""
    values = in_units(stream, column, slots) - line
    if (fit := stream.explanations.get(column.index)) and fit.rates:
        exposure = effective_exposure(fit, stream.inputs[slots])
        return float(values @ exposure / exposure.sum())
    return float(values.mean()) if column.is_share else middle(values)


def autocorrelation_time(residuals: np.ndarray) -> float:
    """(1 + ρ) / (1 - ρ) for a positive lag-1 autocorrelation ρ, and else 1."""
    rho = lag_one_correlation(residuals)
    return max((1 + rho) / max(1 - rho, 1e-3), 1)


def summarise(stream: Stream, column: Column, slots: np.ndarray) -> Summary:
    """On a line if the column follows one. The spread is a normal standard deviation."""
    values, times = in_units(stream, column, slots), stream.ring[0, slots, TIME]
    time = float(times.mean())
    slope = robust_slope(values, times, 1) if column.trend else 0.0
    line = slope * (times - time)
    level = level_of(stream, column, slots, line)
    residuals = (values - line - level)[~np.isnan(values)].clip(-HUGE, HUGE)
    if not (unit := typical_size(residuals)):
        return Summary(level, slope, time, 0.0, 1.0, max(len(residuals), 1))
    residuals = residuals.clip(-8 * unit, 8 * unit) / unit
    is_rate = (fit := stream.explanations.get(column.index)) and fit.rates
    if not is_rate and np.mean(residuals == 0) > 0.1:
        level += unit * float(residuals.mean())  # the median of counts hardly moves
    spread = unit * math.sqrt(math.pi / 2) * float(np.abs(residuals).mean())
    correlation_time = autocorrelation_time(residuals - residuals.mean())
    return Summary(level, slope, time, spread, correlation_time, len(residuals))


def _slots_around(stream: Stream, change: Change) -> tuple[np.ndarray, np.ndarray]:
    """Of the regime's rows before a change, which are at least one, and of those since."""
    rows = min(stream.age(change.column), change.since + MEDIAN_ROWS)
    slots = newest(stream, max(rows, change.since + 1))
    return slots[: max(len(slots) - change.since, 1)], slots[-change.since :]


def _is_turn(stream: Stream, column: Column, slots: np.ndarray, since: int) -> bool:
    """Whether a line that flattens fits about as well as one with a step ``since`` rows ago."""
    slots = slots[~np.isnan(in_units(stream, column, slots))]
    values = standardise(without_wild_values(in_units(stream, column, slots))).values
    times, sides = (
        stream.ring[0, slots, TIME],
        1 * (np.arange(len(slots)) >= len(slots) - since),
    )
    step = regression_residuals(*(v - phase_means(v, sides) for v in (values, times)))
    ends = times[-np.geomspace(1, len(times), _ENDS_TRIED).astype(int)]
    lines = (
        times - (1 - left) * (times - end).clip(0)
        for end in ends
        for left in _SLOPE_LEFT
    )
    turn = min((regression_residuals(values, line) for line in lines), key=np.var)
    # The step must win clearly, since its rows were picked for being odd.
    margin = _STANDARD_ERRORS**2 * autocorrelation_time(step) / len(step)
    return bool(turn.var() <= step.var() * (1 + margin))


def measure(stream: Stream, change: Change) -> Change:
    """The change as it is reported, with the levels before and after it.

    Values that stop climbing drop below their line, but do not fall. That is a change of
    slope, and its levels keep their trend. Those of other changes are net of it.
    """
    column, (before, after) = change.column, _slots_around(stream, change)
    slope = summarise(stream, column, before).slope if column.trend else 0.0
    may_be_turn = (
        change.sign * slope < 0 and change.kind == "level" and not change.is_jump
    )
    if may_be_turn and _is_turn(stream, column, np.append(before, after), len(after)):
        change, slope = change._replace(kind="slope"), 0.0
    times = stream.ring[0, :, TIME]
    old, new = (
        level_of(stream, column, slots, slope * (times[slots] - times[after[0]]))
        for slots in (before, after)
    )
    return change._replace(levels=(old, new))


def hold_back(stream: Stream, change: Change) -> None:
    """Keep the state before ``change`` as the anchor, unless an earlier one is held."""
    column = change.column
    if not column.held:
        column.anchor = summarise(stream, column, _slots_around(stream, change)[0])
    column.held |= _HELD["level"] | _HELD[measure(stream, change).kind]


def next_look(stream: Stream, column: Column) -> float:
    """The rows until `release` should look again. A long flat regime has told all it can."""
    age = stream.age(column)
    if not column.held or (age > MEDIAN_ROWS and not column.trend):
        return math.inf
    return min(1 + age // 8, _LONGEST_WAIT)


def _clear_change(
    stream: Stream, column: Column, now: Summary, time: float
) -> Change | None:
    """The regime as a change, if ``now`` is clearly far from the anchor at this ``time``."""
    anchor, age = Summary(*column.anchor), stream.age(column)
    now = now._replace(
        correlation_time=max(now.correlation_time, anchor.correlation_time)
    )
    if now.rows < _ROWS_FOR_SLOPE or not now.slope:
        now, time = now._replace(slope=0.0), now.time
    before, after = anchor.level_at(time), now.level_at(time)
    least = column.least_change * (abs(before) if column.is_relative else 1)
    error = math.hypot(
        anchor.spread * math.sqrt(anchor.variance_at(time)),
        max(now.spread, anchor.spread) * math.sqrt(now.variance_at(time)),
    )
    if abs(after - before) - _STANDARD_ERRORS * error >= least:
        sign = 1 if after > before else -1
        # Unless the values have come back past the anchor, only the old line has left them.
        if column.held & _HELD["slope"] and sign * (now.level - anchor.level) <= 0:
            return Change(column, age, sign, "slope", levels=(anchor.level, now.level))
        return Change(column, age, sign, "level", levels=(before, after))
    # The log of a spread has about this standard error.
    margin = math.exp(
        min(_STANDARD_ERRORS * 0.8 * math.sqrt(now.correlation_time / now.rows), 50)
    )
    growth = max(
        now.spread / margin - anchor.spread, anchor.spread - now.spread * margin
    )
    if column.held & _HELD["spread"] and now.rows >= _FEWEST_ROWS and growth >= least:
        sign = 1 if now.spread > anchor.spread else -1
        return Change(column, age, sign, "spread", levels=(before, after))
    return None


def release(stream: Stream, column: Column) -> Change | None:
    """What was held, with the levels before and now, if it has grown into an alarm."""
    slots = regime_slots(stream, column, MEDIAN_ROWS)
    if math.isnan(Summary(*column.anchor).level):  # its season was unknown
        column.anchor = summarise(stream, column, slots)
        return None
    # The whole regime measures a step best, and its last rows a drift.
    time = float(stream.ring[0, slots[-1], TIME])
    for rows in slots, slots[-max(len(slots) // 8, _FEWEST_ROWS) :]:
        now = summarise(stream, column, rows)
        if change := _clear_change(stream, column, now, time):
            column.held = 0
            return None if change.sign == -stream.counters.direction else change
    return None
