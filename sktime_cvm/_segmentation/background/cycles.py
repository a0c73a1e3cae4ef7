"""Which cycles are seasons. Some are better told as changes that come at even steps."""

import math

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
BAND = 1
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
    seasons = []
    found = find_periods(values, clock, suggested)
    for period in found:
        others = [p for p in found if p != period]
        if period not in clock.calendar and (
            (BAND and not _stands_out(values, clock, period, others))
            or _steps_do_as_well(values, clock, period, others, settings.min_size)
        ):
            continue
        if period in (*clock.calendar, *CALENDAR) or period < settings.min_size:
            seasons.append(period)
            continue
        pattern = _pattern(values, period, settings.times)
        if not _is_staircase(pattern, values, period) and (
            period < _SHORTEST_PLATEAUS or not _is_square(pattern)
        ):
            seasons.append(period)
    return seasons


def _stands_out(
    values: np.ndarray, clock: Clock, period: float, others: list[float]
) -> bool:
    """Whether the pattern has far more power than the frequencies beside its own.

    Steps at roughly even distances raise a whole band of the spectrum, and a season only
    its harmonics. Differences make the spectrum nearly flat across a band.
    """
    season, terms = fit_season(values, clock, [*others, period])
    rest = np.diff(values - season)
    if others:
        known, count = fit_season(values, clock, others)
        season, terms = season - known, terms - count
    rest -= median(rest)
    reach = 1.5 * OUTLYING * max(typical_size(rest), resolution(values))
    power, noise = (
        np.abs(fft.rfft(part)) ** 2
        for part in (np.diff(season), rest.clip(-reach, reach))
    )
    peaks = np.argsort(-power)[: 2 * MOST_HARMONICS]
    beside = np.abs(peaks[:, None] + np.arange(-_BAND, _BAND + 1))
    beside = np.minimum(beside, 2 * (len(noise) - 1) - beside).clip(0)
    levels = np.median(noise[beside], axis=1) / math.log(2) + 1e-300
    chi_square = 2 * np.sum(power[peaks] / levels)
    return bool(
        chi_square > 2 * math.log(len(values)) + _SEASON_MARGIN + 2 * max(terms, 0)
    )


def _steps_do_as_well(
    values: np.ndarray, clock: Clock, period: float, others: list[float], min_size: int
) -> bool:
    """Steps at roughly even distances have a peak in their spectrum, as a season has.

    But taking out its pattern leaves as many steps, and so does not lower their BIC.
    """
    if period < 4 * min_size:
        return False
    n, costs, steps = len(values), [], []
    for periods in (others, [*others, period]):
        season, terms = fit_season(values, clock, periods) if periods else (0.0, 0)
        rest = values - season
        scale = noise_scale(rest, resolution(values)) + 1e-9
        rest = despike(rest, np.full(n, scale), min_size) / scale
        levels = Levels(rest[None], np.ones(n), min_size)
        cost, rows = min(
            (
                (
                    n * math.log(levels.squares(rows)[0] * scale**2)
                    + levels.penalty(len(rows)),
                    rows,
                )
                for rows in [NO_CHANGES, *levels.ever_fewer()]
            ),
            key=lambda pair: pair[0],
        )
        costs.append(cost + 2 * terms)
        steps.append(rows)
    times = clock.times[steps[0]]
    recurring = np.isin(np.rint(times + period), np.rint(times))
    return costs[0] < costs[1] and len(steps[1]) > len(times) / 2 > 2 * recurring.sum()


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
