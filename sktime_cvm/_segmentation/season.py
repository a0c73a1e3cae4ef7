"""A column's season: its periods, its pattern and amplitude, and changes in that amplitude.

Some cycles are no seasons, but changes that come at even steps.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._input.clocks import Clock
from .._input.magnitudes import (
    OUTLYING,
    ROUNDING,
    TINY,
    median,
    noise_scale,
    resolution,
    variance,
)
from .._kernels.ranks import midranks
from .._kernels.spikes import despike
from .._laws.chi_square import studentised
from .._signal.effect_size import distance
from .._signal.levels import NO_CHANGES, Levels, fitted_levels, staircase
from .._signal.period_search import CALENDAR, find_periods
from .._signal.placement import peak_rows
from .._signal.pruning import LONG
from .._signal.seasons import (
    fit_season,
    moving_level,
    phase_means,
    seasonless_level,
    winsorised,
)
from .evidence.source import Evidence, Profile, Source
from .fitted_column import Background, Season, SeasonChange
from .settings import Settings
from .trend_model.criterion import Family, trend_and_innovations
from .trend_model.joint_search import best_fit
from .trend_model.state_space import Series

_PHASES = 32  # at which the form of a pattern is judged
_SHORTEST_PLATEAUS = 40
_PARTS, _MOST_PARTS = 12, 1000  # of a cycle, and of the series
# A slow season leaves at most this share, and a walk would do so with at most this chance.
_MOST_LEFT, _SLOW_LEVEL = 0.6, 0.003
_FEW_CYCLES, _SLOPES_A_CYCLE = 8, 32
_MANY_CYCLES = 100  # enough to tell a season from changes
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
    values: np.ndarray,
    clock: Clock,
    settings: Settings,
    suggested: set[float],
    among_events: bool,
) -> list[float]:
    """The periods to model.

    A few downpours can hide a wet season, so ``among_events`` the ranks are searched too.
    """
    if settings.periods is not None:
        return list(settings.periods)
    found: list[float] = []
    tamed = midranks(values) if among_events else values
    proposed = find_periods(values, clock, suggested) or (
        find_periods(tamed, clock, suggested) if among_events else []
    )
    for period in proposed:
        if period in clock.calendar or _is_season(
            values, clock, period, found, settings.min_size
        ):
            found.append(period)
    return found + _slow_period(tamed, clock, found, settings.min_size)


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
    rounding = ROUNDING * variance(values) + TINY
    if found:
        values = values - fit_season(values, clock, found)[0]
    sums = np.append(0, winsorised(values, len(values) / 10).cumsum())
    for period in periods:
        edges = times.searchsorted(np.arange(times[0], times[-1], period / parts))
        if (rows := edges[1:] - edges[:-1]).all():
            share_left = _share_left(
                (sums[edges[1:]] - sums[edges[:-1]]) / rows, rounding
            )
            chances[period] = share_left ** (
                (len(rows) / parts - 1) * (share_left < _MOST_LEFT)
            )
    best = min(chances, key=chances.__getitem__, default=None)
    if not best or chances[best] > _SLOW_LEVEL:
        return []
    season, terms = fit_season(values, clock, [best])
    rivals = values, values - season
    return (
        [] if _changes_do_as_well(rivals, clock, best, min_size, 2 * terms) else [best]
    )


def _share_left(means: np.ndarray, rounding: float) -> float:
    """Of the parts' variance about their moving mean, what the means of their phases leave."""
    parts = np.arange(len(means))
    waves = means - moving_level(means, parts, _PARTS)
    left = waves - phase_means(waves, parts % _PARTS)
    return (variance(left) + rounding) / (variance(waves) + rounding)


def _is_season(
    values: np.ndarray,
    clock: Clock,
    period: float,
    others: list[float],
    min_size: int,
) -> bool:
    season, terms = fit_season(values, clock, [*others, period])
    known, fewer = fit_season(values, clock, others) if others else (0.0, 0)
    if period not in CALENDAR and period >= min_size:
        phase = clock.phases(period, min(round(period), _PHASES))
        pattern = (season - known)[np.unique(phase, return_index=True)[1]]
        has_plateaus = period >= _SHORTEST_PLATEAUS and _is_square(pattern)
        if has_plateaus or _is_staircase(pattern, values, period):
            return False
    rivals, price = (values - known, values - season), 2 * max(terms - fewer, 0)
    return not _changes_do_as_well(rivals, clock, period, min_size, price)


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
    rivals = [rest[: max(seen, LONG)] for rest in rivals]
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
    n, scale = len(values), noise_scale(values, resolution(values)) + ROUNDING
    clean = despike(values, np.full(n, scale), min_size) / scale
    levels = Levels(clean[None], np.ones(n), min_size)
    lists, penalties = levels.rivals()
    rows = lists[(n * np.log(levels.squares(lists)[0]) + penalties).argmin()]
    # A row midway in a step must not decide the comparison.
    residuals = (clean - fitted_levels(levels.y, levels.weights, rows)[0]).clip(
        -OUTLYING, OUTLYING
    ) * scale
    squares = residuals @ residuals + 1e-30
    return n * math.log(squares) + levels.penalty(len(rows)), rows


def _is_square(pattern: np.ndarray) -> bool:
    high = pattern > (pattern.max() + pattern.min()) / 2
    covariance = np.mean(pattern * (high - high.mean()))
    return bool(covariance**2 > _SQUARE * pattern.var() * high.var())


def _is_staircase(pattern: np.ndarray, values: np.ndarray, period: float) -> bool:
    """Whether the pattern is a sawtooth that the trend makes flat between its drops."""
    lag, count = round(period), len(pattern)
    rise = median(values[lag:] - values[:-lag])
    ramps = rise * ((np.arange(count) - np.arange(count)[:, None]) % count) / count
    return bool((pattern + ramps).var(axis=1).min() < _STAIRS * pattern.var())


# The season is a fixed pattern times an amplitude, which is measured in each cycle. Those
# measurements are a short series of their own, and get the same joint fit as a column.

_FEWEST_CYCLES, _SHORTEST_BLOCK = 3, 6


class _Cycles(NamedTuple):
    """The blocks of whole cycles that hold enough of the pattern to measure its amplitude."""

    bounds: np.ndarray  # their first rows, and the number of rows
    times: np.ndarray  # of their middles
    levels: np.ndarray
    amplitudes: np.ndarray
    errors: np.ndarray  # the relative standard errors of the amplitudes


def fit_seasonal_component(
    values: np.ndarray,
    clock: Clock,
    periods: Sequence[float],
    dependence: str,
    shortest: int,
    among_events: bool,
) -> Season:
    """About a moving mean. An amplitude lasts some cycles, and the ``shortest`` rows.

    The amplitude has a slope of its own, but ``among_events`` only if the cycles show one.
    Their tied rows would take on a chance slope, and seem to change their spread. Bursts of
    events also pass for steps, so none are sought.
    """
    if not periods:
        return Season(*np.zeros((3, len(values))))
    times = clock.times
    level = seasonless_level(values, clock, periods)
    pattern, terms = fit_season(values, clock, periods, level)
    for _ in range(2 * (times[-1] < _FEW_CYCLES * max(periods) and not among_events)):
        # A moving mean smears a step, and a pattern of few cycles keeps much of the error.
        if not (steps := _largest_steps(values - pattern, max(periods))).any():
            break
        level = steps + seasonless_level(values - steps, clock, periods)
        pattern, terms = fit_season(values, clock, periods, level)
    span = max(periods) * math.ceil(_SHORTEST_BLOCK / max(periods))
    cycles = _measure(values, level, pattern, times, span)
    count = len(cycles.times)
    if count < 2 * _FEWEST_CYCLES:
        return Season(pattern, 0 * pattern, pattern, periods, terms)

    scale = cycles.errors * max(noise_scale(cycles.amplitudes, 0.0), 1e-3)
    clean = despike(cycles.amplitudes, scale, _FEWEST_CYCLES)
    series = Series(clean, cycles.times / span, scale, 1e-4, scale)
    fewest = max(_FEWEST_CYCLES, shortest * count // len(values))
    family = Family(
        dependence, True, fewest, seasonal=among_events, sloped=not among_events
    )
    fit = best_fit(series, family)
    smoothed = trend_and_innovations(series, fit)[0]
    amplitude = np.interp(times, cycles.times, smoothed)
    (anchor, trust), changes = _anchor(cycles), []
    if not 1.2 * pattern.min() < anchor < 1.2 * pattern.max() and not fit.interventions:
        anchor = 0.0  # the level and the amplitude grow together, and neither moves the other
    anchor = min(max(trust * anchor, pattern.min()), pattern.max())
    swing = pattern - anchor
    for step, doubt in zip(fit.interventions, fit.doubts, strict=True):
        sizes = smoothed[step.row - 1 : step.row + 1]
        bounds = cycles.bounds[step.row - 2 :]
        row, ratios = _place(values, swing, sizes, bounds)
        amplitude[bounds[1] : row], amplitude[row : bounds[3]] = sizes
        # So few cycles cannot be trusted to alternate, which would make a step surer.
        trusted = min((1 + fit.model.phi) / (1 - fit.model.phi), 1)
        chi_square = studentised(step.gain * trusted, 2 / (count - 2))
        changes.append(SeasonChange(row, chi_square, doubt, int(bounds[1]), ratios))
    block, mean = round(len(values) / count), anchor * (1 - amplitude)
    return Season(
        amplitude * swing + anchor, mean, pattern, periods, terms, changes, block
    )


def _largest_steps(values: np.ndarray, period: float) -> np.ndarray:
    """Their sum. The pattern's own error makes steps of up to a third of their size."""
    peaks, sizes = clear_peaks(values, min(max(round(period / 8), 3), len(values) // 2))
    peaks = peaks[np.abs(sizes[peaks]) > np.abs(sizes).max() / 2]
    return staircase(peaks, sizes[peaks], len(values))


def _measure(
    values: np.ndarray,
    level: np.ndarray,
    pattern: np.ndarray,
    times: np.ndarray,
    span: float,
) -> _Cycles:
    """By a regression on the pattern in each block."""
    # Blocks begin where the pattern is weakest, and so alike wherever the series begins.
    start = times[pattern[: times.searchsorted(times[0] + span)].argmin()] - span
    firsts = np.flatnonzero(
        np.diff(((times - start) / span).astype(np.int64), prepend=-1)
    )
    lengths = np.append(firsts[1:], len(values)) - firsts

    def means(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, firsts) / lengths

    centres = means(pattern)
    centred = pattern - centres.repeat(lengths)
    energy = means(centred**2) * lengths
    whole = energy > np.median(energy) / 3
    amplitudes = (means(centred * (values - level)) * lengths)[whole] / energy[whole]
    return _Cycles(
        np.append(firsts[whole], len(values)),
        means(times)[whole],
        means(values)[whole] - amplitudes * centres[whole],
        amplitudes,
        np.sqrt(np.median(energy) / energy[whole]),
    )


def _anchor(cycles: _Cycles) -> tuple[float, float]:
    """The value of the pattern that stays put when its amplitude changes.

    It is the middle of a wave that weakens, but the idle level of a job that stops. It
    comes from a regression of the level's moves on the amplitude's, with the factor by
    which its error shrinks it.
    """
    rises, growths = (
        by_cycle[2:] - by_cycle[:-2] for by_cycle in (cycles.levels, cycles.amplitudes)
    )
    slope = rises @ growths / (growths @ growths + TINY)
    explained, left = slope * rises @ growths + TINY, rises - slope * growths
    return -slope, max(1 - 4 * (left @ left) / len(left) / explained, 0)


def _place(
    values: np.ndarray, swing: np.ndarray, sizes: np.ndarray, bounds: np.ndarray
) -> tuple[int, np.ndarray]:
    """The row at which the amplitude steps between ``sizes``, and each row's ratio to it.

    It lies in the middle two of the four blocks at ``bounds``. The outer two give the levels.
    """
    near, losses = slice(bounds[1], bounds[3]), []
    for size, side in zip(
        sizes, (slice(*bounds[:2]), slice(*bounds[3:5])), strict=True
    ):
        level = np.mean(values[side] - size * swing[side])
        losses.append((values[near] - size * swing[near] - level) ** 2)
    excess = np.append(0, np.cumsum(losses[0] - losses[1])[:-1])
    noise = (losses[1].sum() + excess.min()) / len(excess)
    noise = max(noise, 1e-4 * swing[near].var(), TINY)
    likely = np.flatnonzero(excess <= excess.min() + noise / 2)
    return int(near.start + likely[len(likely) // 2]), (excess.min() - excess) / noise


# Some steps come round with the calendar: the edges of a weekend, or of a week shut each
# year. Harmonics ring at such an edge, and a calendar week moves by some days from year to
# year. So these steps are found one by one, and taken out before anything else.

_FEWEST_RECURRENCES, _SHORTEST_PERIOD = 2.8, 200
_SHARP = 0.65  # of a step shows in a third of the rows; of a slope, a third does
_BRIEF = 0.1  # of the cycle


_Edge = tuple[np.ndarray, float]  # its row in each cycle, and its size


def calendar_steps(
    values: np.ndarray, clock: Clock, periods: Sequence[float] | None
) -> dict[float, np.ndarray]:
    """By period, what the recurring steps add to the series. Any ``periods`` limit them."""
    parts: dict[float, np.ndarray] = {}
    span = clock.times[-1] - clock.times[0] + 1
    for unit, period in pairwise(clock.calendar):
        if not _SHORTEST_PERIOD <= period <= span / _FEWEST_RECURRENCES:
            continue
        if periods is not None and period not in periods:
            continue
        is_year = period > 8 * unit
        width = max(round(unit * 5 / 7 if is_year else unit / 12), 3)
        if 4 * width > len(values):  # the rows come in bursts, far apart
            continue
        rest = values - fit_season(values, clock, [unit])[0]
        slack = unit if is_year else width / 4
        edges = _recurring_edges(rest, clock.readings, period, width, slack)
        if len(edges) > 1:
            parts[period] = _path(values, clock.times, edges, period, round(unit))
            values = values - parts[period]
    return parts


def _recurring_edges(
    values: np.ndarray, times: np.ndarray, period: float, width: int, slack: float
) -> list[_Edge]:
    """The sharp steps that have their like, within ``slack``, in every cycle."""
    peaks, wide = clear_peaks(values, width)
    narrow = contrasts(values, max(width // 3, 1))
    edges = []
    for first in peaks[times[peaks] < times[width] + period]:
        due = np.arange(times[first], times[-width - 1], period)
        alike = peaks[np.abs(wide[peaks] / wide[first] - 1.25) < 0.75]
        distances = np.abs(times[alike] - due[:, None])
        is_met = distances.min(axis=1) <= slack
        # The last one may fall just past the end.
        if (is_met | (due > times[-width - 1] - slack)).all() and is_met.sum() > 1:
            rows = alike[distances.argmin(axis=1)][is_met]
            if narrow[rows].mean() / wide[rows].mean() > _SHARP:
                edges.append((rows, float(wide[rows].mean())))
    return edges if max((len(rows) for rows, _ in edges), default=0) > 2 else []


def _path(
    values: np.ndarray, times: np.ndarray, edges: list[_Edge], period: float, unit: int
) -> np.ndarray:
    """A brief spell, such as a closure, has neither the usual pattern nor the usual noise.

    So it counts as the difference from the rows some units away.
    """
    moves, n = np.zeros(len(values)), len(values)
    for rows, size in edges:
        moves[rows] += size
    path = np.zeros(n)
    for start, stop in pairwise(np.flatnonzero(moves).tolist()):
        is_spell = -2 < moves[stop] / (moves[start] or np.inf) < -0.5
        if is_spell and times[stop] - times[start] < _BRIEF * period:
            shift = -(-(stop - start) // unit) * unit * (1 if start > n / 2 else -1)
            path[start:stop] = values[start:stop] - values[start - shift : stop - shift]
            moves[start] = moves[stop] = 0
    if np.count_nonzero(moves) > 1:
        steps = moves.cumsum() - sum(size for _, size in edges) / period * times
        path += steps - median(steps)
    return path


_CLEAR = 4.0  # standard errors


def contrasts(values: np.ndarray, width: int) -> np.ndarray:
    """At each row, the mean of ``width`` rows from it on, less that of those before it.

    The usual difference, which a slope gives, is taken out.
    """
    sums, out = np.append(0, values.cumsum()), np.zeros(len(values) + 1)
    inside = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    out[width:-width] = inside - median(inside)
    return out[:-1] / width


def clear_peaks(values: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose contrast is clear and the largest around, and all the contrasts."""
    found = contrasts(values, width)
    sizes, error = np.abs(found), noise_scale(values, resolution(values))
    peaks = peak_rows(sizes, width - 1)
    return peaks[sizes[peaks] > _CLEAR * error * (2 / width) ** 0.5], found


_STRENGTH = 1e9  # among the candidates: below a large step, and above any other


class SeasonSource(Source):
    """Student's tests on the cycles' amplitudes, which were made when the season was fitted."""

    def __init__(self, background: Background, share: float, column: int) -> None:
        self.background, self.share, self.column = background, share, column
        self._rows = np.array([change.row for change in background.season.changes])
        self.candidates = dict.fromkeys(self._rows.tolist(), _STRENGTH)

    def _change(self, start: int, split: int, stop: int) -> SeasonChange:
        """The one within a cycle of ``split``. It has no evidence if a neighbour is nearer."""
        season = self.background.season
        change = season.changes[np.abs(self._rows - split).argmin()]
        low = (start + split) / 2 if start else 0
        high = (split + stop) / 2 if stop < len(season.values) else stop
        near = low < change.row <= high and abs(change.row - split) <= season.block
        return change if near else change._replace(chi_square=0.0, ratios=np.zeros(1))

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        change, grain = self._change(start, split, stop), self.background.season.block
        return [
            Evidence("season", change.chi_square, 1.0, grain=grain, doubt=change.doubt)
        ]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        change = self._change(start, split, stop)
        rows = change.first + np.arange(len(change.ratios))
        gains = np.interp(
            np.arange(start, stop), rows, change.chi_square + change.ratios, 0, 0
        )
        return Profile(np.maximum(gains, 0), "season")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """Between the swings about the trend, each signed as the pattern is."""
        background, season, rows = (
            self.background,
            self.background.season,
            slice(start, stop),
        )
        swings = background.values[rows] - background.trend[rows] + season.values[rows]
        return distance(swings * np.sign(season.pattern[rows]), split - start)
