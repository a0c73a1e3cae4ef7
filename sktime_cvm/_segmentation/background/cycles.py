"""Which cycles are seasons. Some are better told as changes that come at even steps."""

import math
from collections.abc import Sequence

import numpy as np

from ..._input.clocks import Clock, phases
from ..._input.magnitudes import (
    OUTLYING,
    median,
    noise_scale,
    resolution,
    variance,
)
from ..._kernels.jit import kernel
from ..._kernels.moving_mean import fill_moving_mean
from ..._kernels.spikes import despike
from ..._signal.levels import NO_CHANGES, Levels, fitted_levels
from ..._signal.period_search import CALENDAR, find_periods
from ..._signal.seasons import fit_season, moving_level, winsorised
from ..settings import Settings

_PHASES, _CYCLES_SEEN = 32, 20
_SHORTEST_PLATEAUS = 40
_PARTS, _MOST_PARTS = 12, 1000  # of a cycle, and of the series
# A slow season leaves at most this share, and a walk would do so with at most this chance.
_MOST_LEFT, _SLOW_LEVEL = 0.6, 0.003
_FEW_CYCLES, _SLOPES_A_CYCLE = 8, 32
_MANY_CYCLES, _MANY_ROWS = 100, 50_000  # enough to tell a season from changes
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
    found: list[float] = []
    for period in find_periods(values, clock, suggested):
        if period in clock.calendar or _is_season(
            values, clock, period, found, settings
        ):
            found.append(period)
    return found + _slow_period(values, clock, found, settings.min_size)


def _slow_period(
    values: np.ndarray, clock: Clock, found: list[float], min_size: int
) -> list[float]:
    """The usual period, if any, whose cycles are alike in their means over twelfths.

    From row to row a slow season predicts hardly better than a random walk does, so
    `find_periods` can miss it. Of a walk with c cycles, a pattern explains a share above
    r with a chance of about (1 - r) ** (c - 1).
    """
    times, parts, chances = clock.times, _PARTS, {}
    shortest = max(2 * parts, parts * max(found, default=0))
    shortest = max(shortest, parts * (times[-1] - times[0]) / _MOST_PARTS)
    periods = [
        p for p in clock.calendar or CALENDAR if shortest <= p <= times[-1] / 3.5
    ]
    if not periods:
        return []
    rounding = 1e-9 * variance(values) + 1e-300
    if found:
        values = values - fit_season(values, clock, found)[0]
    sums, work = np.zeros(len(values) + 1), np.empty((3, _MOST_PARTS + 2))
    winsorised(values, len(values) / 10).cumsum(out=sums[1:])
    for period in periods:
        edges = times.searchsorted(np.arange(times[0], times[-1], period / parts))
        share_left = _share_left(sums, edges, rounding, work)
        if share_left < _MOST_LEFT:
            chances[period] = share_left ** ((len(edges) - 1) / parts - 1)
    best = min(chances, key=chances.__getitem__, default=None)
    if not best or chances[best] > _SLOW_LEVEL:
        return []
    season, terms = fit_season(values, clock, [best])
    rivals = values, values - season
    return (
        [] if _changes_do_as_well(rivals, clock, best, min_size, 2 * terms) else [best]
    )


@kernel
def _share_left(
    sums: np.ndarray, edges: np.ndarray, rounding: float, work: np.ndarray
) -> float:
    """Of the variance of the means between ``edges`` about their moving mean, what the
    means of their phases leave. It is 1 if a part has no rows.
    """
    count = len(edges) - 1
    means, running, level = work[0], work[1], work[2, :count]
    running[0] = total = squares = explained = 0.0
    for i in range(count):
        if edges[i] == edges[i + 1]:
            return 1.0
        means[i] = (sums[edges[i + 1]] - sums[edges[i]]) / (edges[i + 1] - edges[i])
        running[i + 1] = running[i] + means[i]
    fill_moving_mean(running, np.int64(_PARTS), level)
    for phase in range(_PARTS):
        of_phase = cycles = 0.0
        for i in range(phase, count, _PARTS):
            wave = means[i] - level[i]
            of_phase, cycles, squares = of_phase + wave, cycles + 1, squares + wave**2
        total, explained = total + of_phase, explained + of_phase**2 / cycles
    floor = count * rounding
    return (squares - explained + floor) / (squares - total**2 / count + floor)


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
    return not _changes_do_as_well(rivals, clock, period, settings.min_size, price)


def _changes_do_as_well(
    rivals: Sequence[np.ndarray],
    clock: Clock,
    period: float,
    min_size: int,
    price: float,
) -> bool:
    """For a series with and without a season, whose terms have this ``price``.

    Steps or bends at roughly even distances have a peak in their spectrum, as a season has.
    """
    if period < 4 * min_size:
        return False
    seen = clock.times.searchsorted(clock.times[0] + _MANY_CYCLES * period)
    rivals = [rest[: max(seen, _MANY_ROWS)] for rest in rivals]
    rows = _steps_that_do_as_well(rivals, min_size, price)
    times = np.rint(clock.times[rows])
    if len(rows) > 4 * np.isin(np.rint(times + period), times).sum():
        return True
    if clock.times[-1] > _FEW_CYCLES * period:
        return False
    firsts = np.arange(0, len(rivals[0]), math.ceil(period / _SLOPES_A_CYCLE))
    # Bends fit the slopes of blocks only roughly, so the season must do far better.
    slopes = [np.diff(np.add.reduceat(rest, firsts)[:-1]) for rest in rivals]
    return len(_steps_that_do_as_well(slopes, 2, price + len(firsts) / 2)) > 0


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
    penalties = [levels.penalty(len(rows)) for rows in lists]
    rows = lists[(n * np.log(levels.squares(lists)[0]) + penalties).argmin()]
    # A row midway in a step must not decide the comparison.
    residuals = (clean - fitted_levels(levels.y, levels.weights, rows)[0]).clip(
        -OUTLYING, OUTLYING
    ) * scale
    squares = residuals @ residuals + 1e-30
    return n * math.log(squares) + levels.penalty(len(rows)), rows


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
