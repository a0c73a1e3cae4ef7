"""The changes and the trend in a reference, so that they do not pass for autocorrelation.

Splits are proposed on seeded intervals (Kovács and others 2023), and kept by a Schwarz
criterion with autoregressive noise (Cho and Fryzlewicz 2024). A change's ``penalty``, as
twice a log likelihood ratio, is high: one that is not there would cost the monitor the
history before it.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import standardise, typical_size
from ..._signal.autoregression import fit_autoregression
from ..._signal.derived_columns import exact_normal_scores
from ..._signal.seasons import fit_season
from ..watching.jump_detectors import jumps_within
from ..watching.known_noise import robust_slope, rounding_error
from ..watching.prewhitening import autoregression_residuals
from .reference_noise import (
    CYCLES_FOR_SPREAD,
    constant_variance_cost,
    fit_volatility,
    size_scores,
    without_wild_values,
)

_FEWEST_ROWS, _SHORTEST_REGIME, _MOST_STEPS, _LAGS = 30, 5, 24, 4
# So many rows show a regime's spread.
_ROWS_FOR_SPREAD = 50

_BENDS_TRIED = 24


class Regimes(NamedTuple):
    """``aligned`` has every regime moved to the level, slope and spread of the kept one."""

    changes: list[int]
    aligned: np.ndarray
    slope: float = 0.0  # of the kept regime, for a step of time. 0 unless it is clear


class _Mean(NamedTuple):
    """Steps on a trend, which may bend once. ``slopes`` hold before and after that."""

    cost: float
    steps: list[int]
    trend: np.ndarray
    slopes: tuple[float, float] = (0.0, 0.0)
    bend: int | None = None


def find_regimes(
    values: np.ndarray,
    times: np.ndarray,
    clock: Clock,
    period: float | None,
    keep_first: bool = False,
) -> Regimes:
    """Of a column's finite ``values``. The last regime is kept, unless ``keep_first``."""
    n = len(values)
    if n < _FEWEST_ROWS or values.min() == values.max():
        return Regimes([], values)
    if not period and rounding_error(values, times):  # its stairs are no changes
        return Regimes([], values, robust_slope(values, times, 1))
    tame = without_wild_values(values)
    level, _, unit = standardise(tame)
    times, jumps = times - times[0], jumps_within(level)
    season = np.zeros(n)
    if period:
        season = fit_season(_without_steps(level, jumps), clock, [period])[0]
    penalty = (10 + 2.5 * math.log(n)) * _rows_held(
        _without_steps(level, jumps, np.median)
    )
    mean = _best_mean(level - season, times, jumps, penalty)
    if period and mean.steps != jumps:
        steady = _without_steps(level - season - mean.trend, mean.steps) + season
        season = fit_season(steady, clock, [period])[0]
    residuals = _without_steps(level - season - mean.trend, mean.steps, np.median)
    changes = sorted({*mean.steps, *([mean.bend] if mean.bend else [])})
    if n >= CYCLES_FOR_SPREAD * (period or 1):
        phases = clock.phases(period) if period else np.zeros(n, np.int64)
        changes = sorted(changes + _spread_changes(residuals, phases, changes, penalty))
    slope = mean.slopes[0 if keep_first else 1]
    if not changes:
        return Regimes([], values, slope * float(unit))

    kept = slice(changes[0]) if keep_first else slice(changes[-1], n)
    line = np.median((level - season - residuals - slope * times)[kept]) + slope * times
    moved = line + season + _at_one_spread(residuals, changes, keep_first)
    aligned = np.median(tame[kept]) + float(unit) * (moved - np.median(level[kept]))
    aligned += values - tame
    aligned[kept] = values[kept]
    return Regimes(changes, aligned, slope * float(unit))


def _rows_held(values: np.ndarray) -> float:
    """For how many rows a value is repeated, beyond what chance ties explain."""
    shares = np.unique(values, return_counts=True)[1] / len(values)
    moves = max(np.mean(values[1:] != values[:-1]), 1 / len(values))
    return max(float((1 - shares @ shares) / moves), 1.0)


def _without_steps(
    values: np.ndarray, steps: list[int], centre: Callable = np.mean
) -> np.ndarray:
    return np.concatenate([part - centre(part) for part in np.split(values, steps)])


def _clipped(residuals: np.ndarray, reach: float) -> np.ndarray:
    return residuals.clip(-reach, reach)


def _cost(residuals: np.ndarray) -> float:
    """Minus twice the log likelihood as an autoregression, up to a constant."""
    order = min(_LAGS, len(residuals) // 20)
    left = fit_autoregression(residuals, order)[1]
    return len(residuals) * math.log(left)


def _candidates(scores: np.ndarray, least_gain: float) -> list[int]:
    """The splits with the largest CUSUM on intervals that hold no earlier one, best first."""
    n, sums = len(scores), np.append(0, scores.cumsum())
    found, length = [], n
    while length >= min(n, _FEWEST_ROWS):
        starts = np.linspace(0, n - length, 2 * (n // length) - 1).astype(int)[:, None]
        left = np.arange(_SHORTEST_REGIME, length - _SHORTEST_REGIME + 1)
        expected = (sums[starts + length] - sums[starts]) * (left / length)
        gains = (sums[starts + left] - sums[starts] - expected) ** 2
        gains *= length / (left * (length - left))
        best, gain = left[gains.argmax(axis=1)], gains.max(axis=1)
        found += [
            (gain[k], int(starts[k, 0]), int(starts[k, 0] + best[k]), length)
            for k in np.flatnonzero(gain > least_gain)
        ]
        length //= 2
    splits: list[int] = []
    for _, start, split, length in sorted(found, reverse=True):
        if len(splits) < _MOST_STEPS and not any(
            start < other < start + length for other in splits
        ):
            splits.append(split)
    return splits


def _relocated(scores: np.ndarray, splits: list[int]) -> list[int]:
    """Each split at the best place between its neighbours."""
    bounds = [0, *sorted(splits), len(scores)]
    for k in range(1, len(bounds) - 1):
        part = scores[bounds[k - 1] : bounds[k + 1]]
        left = np.arange(_SHORTEST_REGIME, len(part) - _SHORTEST_REGIME + 1)
        if len(left):
            sums = (part - part.mean()).cumsum()[left - 1]
            gains = sums**2 / (left * (len(part) - left))
            bounds[k] = bounds[k - 1] + int(left[gains.argmax()])
    return bounds[1:-1]


def _selected(
    scores: np.ndarray, cost: Callable[[list[int]], float], penalty: float
) -> list[int]:
    """The splits of ``scores`` with the least penalised ``cost``."""
    # Later changes are large beside the noise even if they are small beside the first.
    variance = np.mean(np.diff(scores) ** 2) / 2
    candidates = _candidates(scores, max(variance, 1e-3) * penalty * 0.7)
    if not candidates:
        return []

    def penalised(splits: list[int]) -> float:
        return cost(splits) + penalty * len(splits)

    nested = (sorted(candidates[:count]) for count in range(len(candidates) + 1))
    splits = _relocated(scores, min(nested, key=penalised))
    while splits:
        fewer = [
            _relocated(scores, splits[:k] + splits[k + 1 :]) for k in range(len(splits))
        ]
        if (best := min([*fewer, splits], key=penalised)) is splits:
            break
        splits = best
    return splits


def _steps(values: np.ndarray, jumps: list[int], penalty: float) -> list[int]:
    """``jumps``, and the steps in the ranks of what they leave."""
    scores = exact_normal_scores(_without_steps(values, jumps, np.median).round(9))
    found = _selected(
        scores,
        lambda splits: _cost(_without_steps(scores, sorted({*splits, *jumps}))),
        penalty,
    )
    apart = (s for s in found if all(abs(s - j) >= _SHORTEST_REGIME for j in jumps))
    return sorted([*jumps, *apart])


def _best_mean(
    values: np.ndarray, times: np.ndarray, jumps: list[int], penalty: float
) -> _Mean:
    """Steps alone, steps on a line, or a line that bends."""
    n = len(values)
    # One bound on outliers for all three, so that their costs can be compared.
    reach = 8 * typical_size(_without_steps(values, jumps, np.median)) or 1.0

    def residuals(trend: np.ndarray, steps: list[int]) -> np.ndarray:
        rest = _clipped(_without_steps(values - trend, steps, np.median), reach)
        return _without_steps(rest, steps)

    def cost(trend: np.ndarray, steps: list[int]) -> float:
        return _cost(residuals(trend, steps)) + penalty * len(steps)

    def coefficients(
        terms: np.ndarray, steps: list[int], start: np.ndarray
    ) -> np.ndarray:
        design = np.array([_without_steps(term, steps) for term in terms])
        return (
            start
            + np.linalg.lstsq(design.T, residuals(start @ terms, steps), rcond=None)[0]
        )

    flat, steps = np.zeros(n), _steps(values, jumps, penalty)
    means = [_Mean(cost(flat, steps), steps, flat)]
    if not times[-1]:
        return means[0]

    # The median over moves of a tenth of the length is blind to a few steps.
    lag, terms = max(n // 10, 1), times[None]
    rest = values - np.repeat(
        np.cumsum([0, *(_size(values, jump) for jump in jumps)]),
        np.diff([0, *jumps, n]),
    )
    slope = (
        np.median(rest[lag:] - rest[:-lag], keepdims=True) * (n - 1) / lag / times[-1]
    )
    on_line = (
        _steps(values - slope * times, jumps, penalty) if steps != jumps else jumps
    )
    slope = coefficients(terms, on_line, slope)
    line = cost(slope * times, on_line) + 2 * math.log(n)
    means.append(_Mean(line, on_line, slope * times, (slope[0], slope[0])))

    if steps != jumps or line < means[0].cost or _is_smooth(rest):
        bend = _likeliest_bend(residuals(slope * times, jumps), times, jumps)
        later = np.maximum(times - times[bend], 0)
        for terms in map(np.array, ([times - later], [later], [times - later, later])):
            fitted = coefficients(terms, jumps, np.zeros(len(terms)))
            trend = fitted @ terms
            slopes = (
                trend[bend] / (times[bend] or 1),
                (trend[-1] - trend[bend]) / (later[-1] or 1),
            )
            total = cost(trend, jumps) + penalty + math.log(n) * len(terms)
            means.append(_Mean(total, jumps, trend, slopes, bend))
    return min(means, key=lambda mean: mean.cost)


def _is_smooth(values: np.ndarray) -> bool:
    """Whether the level's moves outweigh the noise, so that steps may fit them badly."""
    return bool(np.diff(values).var() < values.var())


def _size(values: np.ndarray, jump: int) -> float:
    before, after = values[max(jump - 5, 0) : jump], values[jump : jump + 5]
    return float(np.median(after) - np.median(before))


def _likeliest_bend(residuals: np.ndarray, times: np.ndarray, steps: list[int]) -> int:
    """By least squares, on a coarse grid and then a fine one. A line has been taken out."""
    n, line = len(times), _without_steps(times, steps)

    def gain(bend: int) -> float:
        later = _without_steps(np.maximum(times - times[bend], 0), steps)
        later -= line * (later @ line) / (line @ line or 1)
        return float((later @ residuals) ** 2 / (later @ later + 1e-9))

    low, high = 2 * _SHORTEST_REGIME, n - 2 * _SHORTEST_REGIME
    for _ in range(2):
        grid = np.unique(np.linspace(low, high, _BENDS_TRIED).astype(int)).tolist()
        best = grid.index(bend := max(grid, key=gain))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return bend


def _spread_changes(
    residuals: np.ndarray, phases: np.ndarray, known: list[int], penalty: float
) -> list[int]:
    """Those that explain the sizes of the innovations better than volatility clusters do."""
    n = len(residuals)
    if n < 2 * _ROWS_FOR_SPREAD or len(np.unique(residuals.round(9))) < 10:
        return []
    tame = _clipped(residuals, 8 * typical_size(residuals))
    lags = fit_autoregression(tame, _LAGS)[0]
    shocks = autoregression_residuals(np.pad(residuals, (_LAGS, 0), "edge"), lags)
    shocks -= np.median(shocks)

    def cost(splits: list[int]) -> float:
        return sum(
            map(constant_variance_cost, np.split(shocks, sorted({*splits, *known})))
        )

    found = _selected(size_scores(shocks, phases), cost, penalty)
    found = [s for s in found if all(abs(s - k) >= _SHORTEST_REGIME for k in known)]
    if not found:
        return []
    clusters = fit_volatility(_at_one_spread(shocks, known, False), phases)
    # GARCH has two parameters, but no place to search for.
    gain = cost([]) - cost(found) - penalty * (len(found) - 0.5)
    return found if gain > clusters.gain else []


def _at_one_spread(
    residuals: np.ndarray, changes: list[int], keep_first: bool
) -> np.ndarray:
    """At that of the long regime nearest to the kept one, where they clearly differ."""
    parts = [residuals[a:b] for a, b in pairwise([0, *changes, len(residuals)])]
    spreads = [
        float(np.abs(_clipped(part, 8 * typical_size(part))).mean())
        if len(part) >= _ROWS_FOR_SPREAD
        else 0.0
        for part in parts
    ]
    target = next(filter(None, spreads if keep_first else spreads[::-1]), 0.0)
    ratios = [target / spread if spread else 1.0 for spread in spreads]
    return np.concatenate(
        [
            part if 0.8 < ratio < 1.25 else part * ratio
            for part, ratio in zip(parts, ratios, strict=True)
        ]
    )
