"""A column without its season and its outliers, and with the scale of its noise."""

import math
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import median, resolution, variance
from ..._kernels.spikes import despike
from ..._signal.clock_choice import choose_clock
from ..held_values import hold_length
from ..large_steps import find_large_steps, uneven_drift
from ..settings import RateNoise, Settings
from ..trend_model.criterion import Family
from ..trend_model.state_space import Series
from .calendar_steps import calendar_steps
from .cycles import seasonal_periods, usual_periods
from .row_scales import RowScales, event_size, has_rare_events, row_scales
from .seasonal_component import Season, fit_seasonal_component

# What is left of a fit's own error: of the variance of the noise and of the season, and
# of that of the values.
INVISIBLE, _ROUNDING = 1e-6, 1e-14
_STILL = 0.1  # the share of the rows that move, in levels without noise


class AdjustedColumn(NamedTuple):
    """The standardised column is ``values + season.values``."""

    values: np.ndarray
    series: Series  # the same, despiked
    season: Season
    clock: Clock  # that the season follows
    jumps: set[int]  # the large steps' rows
    scales: RowScales
    events: float  # `event_size`
    hold: float  # for how many rows a reading is repeated
    rate_noise: RateNoise | None
    family: Family  # of the trends that suit it


def adjust(values: np.ndarray, settings: Settings) -> AdjustedColumn:
    calendar = calendar_steps(values, settings.clocks[0], settings.periods)
    recurring = sum(calendar.values(), 0.0)
    values, side = values - recurring, settings.min_size

    held = hold_length(values, settings)
    times, usual = settings.times, usual_periods(settings)
    events = event_size(values)  # which are the noise, and no outliers
    is_still = np.count_nonzero(values[1:] != values[:-1]) < _STILL * len(values)
    if (
        is_still and held == 1 and not events
    ):  # or a glitch would set the size of the noise
        values = despike(values, np.full(len(values), resolution(values)), side)
    steps = find_large_steps(values, times, side, usual, held > 1)
    day = min(settings.periods or settings.clocks[0].calendar, default=1)
    clock = choose_clock(steps.rest, settings.clocks, day)
    # A season of events shows best in whether they happen, and less in their sizes.
    searched = (
        np.tanh((steps.rest - median(values)) / events * 2)
        if events and not steps.sizes
        else steps.rest
    )
    periods = seasonal_periods(searched, clock, settings, steps.periods)
    periods += [period for period in calendar if period not in periods]
    # A step that is not clear may be an edge of the season.
    rest = steps.rest + steps.path(steps.sizes.keys() - steps.clear)
    season = fit_seasonal_component(rest, clock, periods, settings.dependence)
    jumps = steps.clear
    if periods:  # a step may stand out only now, and its size is clearer
        earlier = steps
        steps = find_large_steps(values - season.values, times, side, usual, held > 1)
        jumps = steps.with_earlier(earlier, side)

    rates, drift = settings.rate_noise, uneven_drift(steps.rest, times)
    scales = row_scales(
        steps.rest - drift, clock, resolution(values), periods, side, rates
    )
    scale = scales.slow * scales.by_phase
    adjusted = steps.rest + steps.path(steps.sizes)
    season_variance = variance(season.values) if periods else 0.0
    floor = INVISIBLE * (scale.min() ** 2 + season_variance)
    floor += _ROUNDING * variance(steps.rest)
    scale = np.maximum(scale, math.sqrt(floor))
    if held > 1:  # a step at each reading would leave no noise, and explain nothing
        floor = max(floor, median(scale) ** 2)
    reach = np.maximum(scale, rates.one_count if rates else events)
    clean = despike(adjusted - drift, reach, side) + drift
    for row, duration in steps.durations.items():  # it holds the noise of all its rows
        scale[row] *= math.sqrt(duration)

    trends = settings.trend == "auto"
    if has_rare_events(values):  # a trend would part the equal values
        gap, trends = round(1 / np.mean(values != median(values))), False
        # Each event would otherwise be a segment.
        side = side if jumps else max(side, min(2 * gap, len(values) // 10))
    # A weaker season may be chance.
    seasonal = bool(periods) and math.sqrt(season_variance) > scale.mean() / 2
    return AdjustedColumn(
        adjusted,
        Series(clean, settings.times, scale, floor),
        season._replace(values=season.values + recurring),
        clock,
        jumps,
        scales,
        events,
        held,
        rates,
        Family(
            settings.dependence,
            trends,
            trends,
            side,
            seasonal,
            columns=settings.columns,
            is_held=held > 1,
        ),
    )
