"""Which cycles are seasons. Some are better told as changes that come at even steps."""

import numpy as np

from ..._input.clocks import Clock, phases
from ..._input.magnitudes import median
from ..._signal.period_search import CALENDAR, find_periods
from ..._signal.seasons import moving_level
from ..settings import Settings

_PHASES, _CYCLES_SEEN = 32, 20
_SHORTEST_PLATEAUS = 40
# Two levels explain 81% of a sine, and all of a square wave but its edges.
_SQUARE = 0.88
# The best sawtooth leaves 39% of a sine.
_STAIRS = 0.3


def usual_periods(settings: Settings) -> list[float]:
    """Those at which a regular on and off is a season, shortest first."""
    if settings.periods is not None:
        return list(settings.periods)
    return sorted(
        {*range(2, _SHORTEST_PLATEAUS), *CALENDAR, *settings.clocks[0].calendar}
    )


def seasonal_periods(
    values: np.ndarray, clock: Clock, settings: Settings, suggested: set[float]
) -> list[float]:
    """The periods to model."""
    if settings.periods is not None:
        return list(settings.periods)
    seasons = []
    for period in find_periods(values, clock, suggested):
        if period in (*clock.calendar, *CALENDAR) or period < settings.min_size:
            seasons.append(period)
            continue
        pattern = _pattern(values, period, settings.times)
        if not _is_staircase(pattern, values, period) and (
            period < _SHORTEST_PLATEAUS or not _is_square(pattern)
        ):
            seasons.append(period)
    return seasons


def _pattern(values: np.ndarray, period: float, times: np.ndarray) -> np.ndarray:
    rows = slice(round(_CYCLES_SEEN * period))
    values, times, count = values[rows], times[rows], min(round(period), _PHASES)
    phase = phases(times, period, count)
    season = values - moving_level(values, times, period)
    return np.bincount(phase, season, count) / np.maximum(
        np.bincount(phase, minlength=count), 1
    )


def _is_square(pattern: np.ndarray) -> bool:
    high = pattern > (pattern.max() + pattern.min()) / 2
    if high.all() or not high.any():
        return False
    gap = pattern[high].mean() - pattern[~high].mean()
    return bool(gap**2 * high.var() > _SQUARE * pattern.var())


def _is_staircase(pattern: np.ndarray, values: np.ndarray, period: float) -> bool:
    """Whether the pattern is a sawtooth that the trend makes flat between its drops."""
    lag, count = round(period), len(pattern)
    rise = median(values[lag:] - values[:-lag])
    ramps = rise * ((np.arange(count) - np.arange(count)[:, None]) % count) / count
    return bool((pattern + ramps).var(axis=1).min() < _STAIRS * pattern.var())
