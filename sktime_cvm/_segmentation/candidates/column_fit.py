"""One column's way through the first three stages."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import Standardised, resolution
from ..._kernels.scores import hold
from ..._kernels.spikes import despike
from ..._signal.clock_choice import choose_clock
from ..._signal.seasons import CLEAR_POWER, seasonless_level
from ..background.cycles import seasonal_periods, usual_periods
from ..background.row_scales import RowScales, row_scales
from ..background.seasonal_component import Season, fit_seasonal_component
from ..large_steps import LargeSteps, find_large_steps
from ..settings import Settings
from ..trend_model.criterion import Family, Fit, path, trend_and_innovations
from ..trend_model.interventions import Intervention
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import Series, whitened_spikes

# Of the variance of the noise and of the season: what is left of a fit's own error.
_INVISIBLE = 1e-6
_FEW_CYCLES = 8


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
    span = settings.times[-1] - settings.times[0] + 1

    def fitted(periods: list[float]) -> Background:
        found = _with_periods(standard, steps, clock, periods, settings)
        fit = found.fit
        moves = fit.interventions or fit.model.level_variance
        if not periods or span > _FEW_CYCLES * max(periods) or not moves:
            return found
        # A moving mean smears a step, and a pattern of few cycles keeps much of the error.
        level = found.trend
        if fit.interventions:
            known = path(found.series, fit.interventions)
            level = known + seasonless_level(level - known, clock, periods)
        level = level - steps.path(steps.log_pvalues)
        return _with_periods(standard, steps, clock, periods, settings, level)

    periods = seasonal_periods(steps.rest, clock, settings, steps.periods)
    found = fitted(periods)
    # A few cycles that leave changes behind may be no cycles, but a zigzag of trends.
    sure = [period for period in periods if span > _FEW_CYCLES * period]
    left = len(found.fit.interventions) - len(found.jumps)
    if settings.periods is None and sure != periods and left > 0:
        rivals = found, fitted(sure)
        return min(rivals, key=lambda b: b.fit.criterion + CLEAR_POWER * b.season.terms)
    return found


def _with_periods(
    standard: Standardised,
    steps: LargeSteps,
    clock: Clock,
    periods: list[float],
    settings: Settings,
    level: np.ndarray | None = None,
) -> Background:
    values, times, side = standard.values, settings.times, settings.min_size
    # A step with no p-value may be an edge of the season.
    rest = steps.rest + steps.path(steps.sizes.keys() - steps.log_pvalues.keys())
    season = fit_seasonal_component(rest, clock, periods, settings.dependence, level)
    jumps = steps.log_pvalues
    if periods:  # a step may stand out only now, and its size is clearer
        earlier, steps = steps, _large_steps(values - season.values, settings)
        jumps = steps.with_earlier(earlier, side)

    scales = row_scales(steps.rest, clock, resolution(values), periods, side)
    scale = scales.slow * scales.by_phase
    adjusted = steps.rest + steps.path(steps.sizes)
    floor = _INVISIBLE * (scale.min() ** 2 + season.values.var())
    scale = np.maximum(scale, math.sqrt(floor))
    series = Series(despike(adjusted, scale, side), times, scale, floor)
    # A move that took several rows holds the noise of them all.
    scale[list(steps.durations)] *= np.sqrt(list(steps.durations.values()))

    trends = settings.trend == "auto"
    # A weaker season may be chance.
    seasonal = bool(periods) and season.values.std() > scale.mean() / 2
    family = Family(settings.dependence, trends, trends, side, seasonal)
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
        *standard[1:],
    )


def _large_steps(values: np.ndarray, settings: Settings) -> LargeSteps:
    """None in a series whose values are held for some rows, if the user says so."""
    if settings.dependence == "serial" and hold(values, len(values) // 2) > 1:
        return LargeSteps(values, {}, {}, set(), {})
    return find_large_steps(
        values, settings.times, settings.min_size, usual_periods(settings)
    )
