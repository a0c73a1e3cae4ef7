"""Which cycles are seasons. Some are better told as changes that come at even steps."""

import numpy as np

from .._input.magnitudes import median
from .._input.seasons import CALENDAR, find_periods, moving_level, phases
from .settings import Settings

_PHASES, _CYCLES_SEEN = 32, 20
_SHORTEST_PLATEAUS = 40
# Two levels explain 81% of a sine, and all of a square wave but its edges.
_SQUARE = 0.88
# The best sawtooth leaves 39% of a sine.
_STAIRS = 0.3


def seasonal_periods(
    values: np.ndarray, settings: Settings
) -> tuple[list[float], bool]:
    """The periods to model, and whether the series is a staircase."""
    if settings.periods is not None:
        return list(settings.periods), False
    seasons, stairs = [], False
    for period in find_periods(values, settings.times):
        if period in CALENDAR or period < settings.min_size:
            seasons.append(period)
            continue
        pattern = _pattern(values, period, settings.times)
        if _is_staircase(pattern, values, period):
            stairs = True
        elif period < _SHORTEST_PLATEAUS or not _is_square(pattern):
            seasons.append(period)
    return seasons, stairs


def _pattern(values: np.ndarray, period: float, times: np.ndarray) -> np.ndarray:
    rows = slice(round(_CYCLES_SEEN * period))
    values, times, count = values[rows], times[rows], min(round(period), _PHASES)
    phase, season = phases(times, period, count), values - moving_level(values, period)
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
