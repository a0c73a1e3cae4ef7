"""A column's preparation: its large steps, season, scale and outliers, and then its trend."""

import math
from dataclasses import replace

import numpy as np

from .._input.magnitudes import Standardised, median, resolution, variance
from .._kernels.spikes import despike, despike_rough
from .._signal.clock_choice import choose_clock
from .._signal.levels import staircase
from .fitted_column import INVISIBLE, Background, PreparedColumn, Regression
from .held_values import hold_length
from .jumps import find_large_steps, uneven_drift
from .ramps import Ramp, find_ramps
from .row_scales import event_size, has_rare_events, row_scales, shortest_among_events
from .season import (
    calendar_steps,
    fit_seasonal_component,
    seasonal_periods,
    usual_periods,
)
from .settings import Settings
from .trend_model.criterion import Family, trend_and_innovations
from .trend_model.joint_search import best_fit
from .trend_model.state_space import Series, whitened_spikes

_LOST_DIGITS = 1e-14  # the share of the values' variance that floats get wrong
_STILL = 0.1  # the share of the rows that move, in levels without noise
# Times the usual event. If the peaks of wet spells were outliers, rain would lose its memory.
_LARGE_EVENT = 2.0


def prepare(values: np.ndarray, settings: Settings) -> PreparedColumn:
    """Stages 1 and 2.

    A ramp distorts the season and the scales, so these are found again without it. It is
    then put back as a step of one row, which is all that the later stages need know.
    """
    column = _prepare_without_ramps(values, settings)
    if column.hold > 1 or (column.events and has_rare_events(values)):
        return column
    ramps: dict[int, Ramp] = {}
    # Bursts hide each other, so the search goes on without those that it has found.
    while more := {
        row: ramp
        for row, ramp in find_ramps(
            column.series, column.family, column.large_steps
        ).items()
        if all(ramp.is_apart(other, settings.min_size - 1) for other in ramps.values())
    }:
        ramps |= more
        moved = sum(ramp.path(np.arange(len(values))) for ramp in ramps.values())
        column = _prepare_without_ramps(values - moved, settings)
    if not ramps:
        return column
    sizes = {row: ramp.size for row, ramp in ramps.items()}
    stairs = staircase(sizes, sizes.values(), len(values))
    apart = {
        row: size
        for row, size in column.large_steps.items()
        if all(abs(row - middle) >= settings.min_size for middle in ramps)
    }
    for row, ramp in ramps.items():  # it holds the noise of all its rows
        column.series.scale[row] *= math.sqrt(ramp.duration)
    return replace(
        column,
        values=column.values + stairs,
        series=column.series._replace(values=column.series.values + stairs),
        large_steps=apart | sizes,
        ramps=ramps,
    )


def _prepare_without_ramps(values: np.ndarray, settings: Settings) -> PreparedColumn:
    """In order: recurring steps, large steps, the season, the noise's scale, and spikes."""
    calendar = calendar_steps(values, settings.clocks[0], settings.periods)
    recurring = sum(calendar.values(), 0.0)
    values, min_size = values - recurring, settings.min_size

    held = hold_length(values, settings)
    times, usual = settings.times, usual_periods(settings)
    events = event_size(values)  # which are the noise, and no outliers
    is_still = np.count_nonzero(values[1:] != values[:-1]) < _STILL * len(values)
    with_glitches = values
    if is_still and held == 1 and not events:
        # A glitch would otherwise set the size of the noise.
        values = despike(values, np.full(len(values), resolution(values)), min_size)
    steps = find_large_steps(values, times, min_size, usual, held > 1)
    day = min(settings.periods or settings.clocks[0].calendar, default=1)
    clock = choose_clock(steps.rest, settings.clocks, day)
    periods = seasonal_periods(steps.rest, clock, settings, steps.periods, events > 0)
    periods += [period for period in calendar if period not in periods]
    shortest = shortest_among_events(values) if events and not steps.sizes else 0
    season = fit_seasonal_component(
        steps.rest, clock, periods, settings.dependence, shortest, events > 0
    )
    if periods:  # a step may stand out only now, and its size is clearer
        steps = find_large_steps(
            values - season.values, times, min_size, usual, held > 1
        )

    rates, drift = settings.rate_noise, uneven_drift(steps.rest, times)
    scales = row_scales(
        steps.rest - drift, clock, resolution(values), periods, min_size, rates
    )
    scale = scales.slow * scales.by_phase
    deseasoned = steps.rest + staircase(steps.sizes, steps.sizes.values(), len(values))
    season_variance = variance(season.values) if periods else 0.0
    floor = INVISIBLE * (scale.min() ** 2 + season_variance)
    floor += _LOST_DIGITS * variance(steps.rest)
    scale = np.maximum(scale, math.sqrt(floor))
    if held > 1:  # a step at each reading would leave no noise, and explain nothing
        floor = max(floor, median(scale) ** 2)
    spike_scale = np.maximum(scale, rates.one_count if rates else _LARGE_EVENT * events)
    clean = despike_rough(deseasoned - drift, spike_scale, min_size) + drift

    pace = scales.growth * math.sqrt(scale @ scale / (scales.growth @ scales.growth))
    # Among rare events a trend would part the equal values.
    trends = settings.trend == "auto" and not (events and has_rare_events(values))
    # A weaker season may be chance.
    seasonal = bool(periods) and math.sqrt(season_variance) > scale.mean() / 2
    return PreparedColumn(
        deseasoned + (with_glitches - values),
        Series(clean, times, scale, floor=floor, pace=pace),
        season._replace(values=season.values + recurring),
        clock,
        steps.sizes,
        scales,
        events,
        held,
        rates,
        Family(
            settings.dependence,
            trends,
            max(min_size, shortest),
            seasonal,
            columns=settings.n_columns,
            bends=trends,
            is_held=held > 1,
        ),
        {},
    )


def fit_column(standard: Standardised, settings: Settings) -> Background:
    """Stages 1 to 3."""
    column = prepare(standard.values, settings)
    series = column.series
    given = [
        *sorted(column.large_steps),
        *(change.row for change in column.season.changes),
    ]
    fit = best_fit(series, column.family, given)
    if (
        column.clock.is_sparse
    ):  # runs of a benchmark, say, drift by the row and not by the hour
        even = series._replace(
            times=np.linspace(series.times[0], series.times[-1], len(series.times))
        )
        if (by_rows := best_fit(even, column.family, given)).criterion < fit.criterion:
            series, fit = even, by_rows
    trend, innovations = trend_and_innovations(series, fit)
    spikes = whitened_spikes(column.values - series.values, series, fit.model)
    step = settings.reading_step or 1.0
    nothing = np.zeros(len(trend))
    return Background(
        **vars(replace(column, series=series)),
        fit=fit,
        trend=trend,
        innovations=innovations,
        raw_innovations=innovations + spikes,
        origin=standard.origin,
        unit=standard.unit,
        regression=Regression(nothing, np.zeros(0), np.zeros((0, len(trend))), nothing),
        row_step=step,
        index_step=step,
    )
