"""Which cycles are seasons. Some are better told as changes that come at even steps."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..._input.clocks import Clock, phases
from ..._input.magnitudes import OUTLYING, median, noise_scale, resolution, typical_size
from ..._kernels.spikes import despike
from ..._signal.period_search import CALENDAR, find_periods
from ..._signal.seasons import MOST_HARMONICS, fit_season, moving_level
from ..settings import Settings
from ..trend_model.least_squares import NO_CHANGES, Levels

_PHASES, _CYCLES_SEEN = 32, 20
_SHORTEST_PLATEAUS = 40
_FEW_CYCLES, _SLOPES_A_CYCLE = 8, 32
_BAND, _SEASON_MARGIN = 10, 10.0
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
    found = find_periods(values, clock, suggested)
    return [
        period
        for period in found
        if period in clock.calendar
        or _is_season(
            values, clock, period, [p for p in found if p != period], settings
        )
    ]


def _is_season(
    values: np.ndarray,
    clock: Clock,
    period: float,
    others: list[float],
    settings: Settings,
) -> bool:
    if period not in CALENDAR and period >= settings.min_size:
        pattern = _pattern(values, period, settings.times)
        has_plateaus = period >= _SHORTEST_PLATEAUS and _is_square(pattern)
        if has_plateaus or _is_staircase(pattern, values, period):
            return False
    season, terms = fit_season(values, clock, [*others, period])
    known, fewer = fit_season(values, clock, others) if others else (0.0, 0)
    rivals, price = (values - known, values - season), 2 * max(terms - fewer, 0)
    if not _stands_out(*rivals, resolution(values), price):
        return False
    if period < 4 * settings.min_size:
        return True
    # Changes at roughly even distances have a peak in their spectrum, as a season has.
    rows = _steps_that_do_as_well(rivals, settings.min_size, price)
    times = np.rint(clock.times[rows])
    if len(rows) > 4 * np.isin(np.rint(times + period), times).sum():
        return False
    if clock.times[-1] > _FEW_CYCLES * period:
        return True
    firsts = np.arange(0, len(values), math.ceil(period / _SLOPES_A_CYCLE))
    slopes = [np.diff(np.add.reduceat(rest, firsts)[:-1]) for rest in rivals]
    return not len(_steps_that_do_as_well(slopes, 2, price))


def _stands_out(
    values: np.ndarray, rest: np.ndarray, least: float, price: float
) -> bool:
    """Whether the season, which leaves ``rest``, has more power than the frequencies beside it.

    Bursts raise a whole band of the spectrum, and a season only its harmonics. Differences
    make the spectrum nearly flat across a band.
    """
    season, rest = values - rest, np.diff(rest)
    rest -= median(rest)
    reach = 1.5 * OUTLYING * max(typical_size(rest), least)
    power, noise = (
        np.abs(fft.rfft(part)) ** 2
        for part in (np.diff(season), rest.clip(-reach, reach))
    )
    peaks = np.argsort(-power)[: 2 * MOST_HARMONICS]
    beside = np.abs(peaks[:, None] + np.arange(-_BAND, _BAND + 1))
    beside = np.minimum(beside, 2 * (len(noise) - 1) - beside).clip(0)
    levels = np.median(noise[beside], axis=1) / math.log(2) + 1e-300
    chi_square = 2 * np.sum(power[peaks] / levels)
    return bool(chi_square > 2 * math.log(len(values)) + _SEASON_MARGIN + price)


def _steps_that_do_as_well(
    rivals: Sequence[np.ndarray], min_size: int, price: float
) -> np.ndarray:
    """The steps of a series, if without its season it has nearly as many, and no lower BIC."""
    (cost, rows), (seasonal_cost, left) = (
        _best_steps(rest, min_size) for rest in rivals
    )
    is_useless = cost < seasonal_cost + price and len(left) > len(rows) / 2 > 1
    return rows if is_useless else NO_CHANGES


def _best_steps(values: np.ndarray, min_size: int) -> tuple[float, np.ndarray]:
    """The least BIC of levels in white noise, and their first rows."""
    n, scale = len(values), noise_scale(values, resolution(values)) + 1e-9
    clean = despike(values, np.full(n, scale), min_size) / scale
    levels, lists = Levels(clean[None], np.ones(n), min_size), [NO_CHANGES]
    lists += levels.ever_fewer()
    costs = [
        n * math.log(levels.squares(rows)[0] * scale**2) + levels.penalty(len(rows))
        for rows in lists
    ]
    return min(costs), lists[int(np.argmin(costs))]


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
