"""One column's way through the first three stages."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import Standardised, median, resolution
from ..._kernels.scores import hold
from ..._kernels.spikes import despike
from ..._signal.clock_choice import choose_clock
from ..background.cycles import seasonal_periods, usual_periods
from ..background.row_scales import RowScales, event_size, has_rare_events, row_scales
from ..background.seasonal_component import Season, fit_seasonal_component
from ..large_steps import LargeSteps, find_large_steps
from ..settings import Settings
from ..trend_model.criterion import Family, Fit, trend_and_innovations
from ..trend_model.interventions import Intervention
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import Series, whitened_spikes

# Of the variance of the noise and of the season: what is left of a fit's own error.
_INVISIBLE = 1e-6
_ROUNDING = 1e-14  # of the variance of the values


class Background(NamedTuple):
    """The column is ``origin + unit * (values + season.values)``."""

    values: np.ndarray
    series: Series  # the same, despiked
    season: Season
    clock: Clock  # that the season follows
    jumps: dict[int, float]  # the large steps' rows, and the logs of their p-values
    fit: Fit
    trend: np.ndarray
    innovations: np.ndarray  # of ``series``
    raw_innovations: np.ndarray  # of ``values``
    scales: RowScales
    events: float  # `event_size`
    origin: Any
    unit: Any

    @property
    def is_plain(self) -> bool:
        return self.fit.model.is_flat and not self.season.periods

    @property
    def has_noise(self) -> bool:
        model = self.fit.model
        return model.noise_variance + model.level_variance > 10 * _INVISIBLE

    def trend_and_season(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the column's units, with interventions at ``changes`` and nowhere else."""
        own, rows = self.fit.interventions, self.fit.rows
        span, reported = np.ptp(self.series.values), []
        for row in changes.tolist():
            like = own[np.abs(rows - row).argmin()] if own else Intervention(row, 1.0)
            bend = span / len(self.trend) * bool(like.bend)
            reported.append(Intervention(row, span * bool(like.step), bend))
        trend, _ = trend_and_innovations(
            self.series, self.fit._replace(interventions=reported)
        )
        unit = float(self.unit)
        return float(self.origin) + unit * trend, unit * self.season.values


def find_background(standard: Standardised, settings: Settings) -> Background:
    steps = _large_steps(standard.values, settings)
    day = min(settings.periods or settings.clocks[0].calendar, default=1)
    clock = choose_clock(steps.rest, settings.clocks, day)
    periods = seasonal_periods(steps.rest, clock, settings, steps.periods)
    values, times, side = standard.values, settings.times, settings.min_size
    # A step with no p-value may be an edge of the season.
    rest = steps.rest + steps.path(steps.sizes.keys() - steps.log_pvalues.keys())
    season = fit_seasonal_component(rest, clock, periods, settings.dependence)
    jumps = steps.log_pvalues
    if periods:  # a step may stand out only now, and its size is clearer
        earlier, steps = steps, _large_steps(values - season.values, settings)
        jumps = steps.with_earlier(earlier, side)

    scales = row_scales(steps.rest, clock, resolution(values), periods, side)
    scale = scales.slow * scales.by_phase
    adjusted = steps.rest + steps.path(steps.sizes)
    floor = _INVISIBLE * (scale.min() ** 2 + season.values.var())
    floor += _ROUNDING * steps.rest.var()
    scale = np.maximum(scale, math.sqrt(floor))
    events = event_size(values)  # which are the noise, and no outliers
    series = Series(
        despike(adjusted, np.maximum(scale, events), side), times, scale, floor
    )
    # A move that took several rows holds the noise of them all.
    scale[list(steps.durations)] *= np.sqrt(list(steps.durations.values()))

    trends = settings.trend == "auto" and not has_rare_events(values)
    # A weaker season may be chance.
    seasonal = bool(periods) and season.values.std() > scale.mean() / 2
    family = Family(settings.dependence, trends, trends, side, seasonal)
    if has_rare_events(values) and not jumps:  # or each event would be a segment
        gap = round(1 / np.mean(values != median(values)))
        family = family._replace(min_size=max(side, min(2 * gap, len(values) // 10)))
    fit = best_fit(series, family, [*jumps, *(c.row for c in season.changes)])
    trend, innovations = trend_and_innovations(series, fit)
    spikes = whitened_spikes(adjusted - series.values, series, fit.model)
    return Background(
        adjusted,
        series,
        season,
        clock,
        jumps,
        fit,
        trend,
        innovations,
        innovations + spikes,
        scales,
        events,
        *standard[1:],
    )


def hold_length(values: np.ndarray, settings: Settings) -> float:
    """For how many rows a reading is repeated, or 1.

    Levels without noise repeat too. But they last, unless the user says that they do not.
    """
    length = hold(values, len(values) // 2)
    if length == 1 or settings.dependence != "auto":
        return length if settings.dependence == "serial" else 1.0
    runs = np.diff(np.flatnonzero(values[1:] != values[:-1]))
    brief = np.count_nonzero((runs > 1) & (runs < settings.min_size))
    return length if brief > max(len(runs) / 20, 1) else 1.0


def _large_steps(values: np.ndarray, settings: Settings) -> LargeSteps:
    """None in a series that is only read now and then, whose every move would be one."""
    if hold_length(values, settings) > 1:
        return LargeSteps(values, {}, {}, set(), {})
    return find_large_steps(
        values, settings.times, settings.min_size, usual_periods(settings)
    )
