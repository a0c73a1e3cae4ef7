"""The changes and the trend in a reference, so that they do not pass for autocorrelation.

Splits are proposed on seeded intervals (Kovács and others 2023), and kept by a Schwarz
criterion with autoregressive noise (Cho and Fryzlewicz 2024). A change's ``penalty``, as
twice a log likelihood ratio, is high: one that is not there would cost the monitor the
history before it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._input.clocks import Clock
from ..._input.magnitudes import standardise, typical_size
from ..._kernels.scores import hold
from ..._signal.autoregression import fit_autoregression, whiten
from ..._signal.derived_columns import exact_normal_scores
from ..._signal.levels import Levels
from ..._signal.seasons import fit_season
from ..watching.jump_detectors import jumps_within
from ..watching.known_noise import regression_residuals, robust_slope, rounding_error
from .reference_noise import (
    CYCLES_FOR_SPREAD,
    constant_variance_cost,
    fit_volatility,
    robust_deviation,
    size_scores,
    without_wild_values,
)

_FEWEST_ROWS, _SHORTEST_REGIME, _MOST_STEPS, _LAGS = 30, 5, 24, 4
# So many rows show a regime's spread.
_ROWS_FOR_SPREAD = 50

# `Levels` proposes for about this penalty, so a higher one is passed on as more noise.
_USUAL_PENALTY = 15.0


class Regimes(NamedTuple):
    """``aligned`` has every regime moved to the level, slope and spread of the kept one."""

    changes: list[int]
    aligned: np.ndarray
    slope: float = 0.0  # of the kept regime, for a step of time. 0 unless it is clear


class _Mean(NamedTuple):
    """Steps on a trend, which bends at one row or, if ``bend`` is 0, at none."""

    cost: float
    steps: list[int]
    trend: np.ndarray
    bend: int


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
    season = (
        fit_season(_without_steps(level, jumps), clock, [period])[0] if period else 0
    )
    # A reading that is held for several rows is evidence only once.
    penalty = (10 + 2.5 * math.log(n)) * hold(
        _without_steps(level, jumps, np.median), n
    )
    mean = _best_mean(level - season, times, jumps, penalty)
    residuals = _without_steps(level - season - mean.trend, mean.steps, np.median)
    changes = sorted({*mean.steps, mean.bend} - {0})
    if n >= CYCLES_FOR_SPREAD * (period or 1):
        phases = clock.phases(period or 1)
        changes = sorted(changes + _spread_changes(residuals, phases, changes, penalty))
    first, last = (0, mean.bend or -1) if keep_first else (mean.bend, -1)
    slope = (mean.trend[last] - mean.trend[first]) / (times[last] - times[first] or 1)
    if not changes:
        return Regimes([], values, slope * float(unit))

    kept = slice(changes[0]) if keep_first else slice(changes[-1], n)
    line = np.median((level - season - residuals - slope * times)[kept]) + slope * times
    moved = line + season + _at_one_spread(residuals, changes, keep_first)
    aligned = np.median(tame[kept]) + float(unit) * (moved - np.median(level[kept]))
    aligned += values - tame
    aligned[kept] = values[kept]
    return Regimes(changes, aligned, slope * float(unit))


def _without_steps(
    values: np.ndarray, steps: list[int], centre: Callable = np.mean
) -> np.ndarray:
    return np.concatenate([part - centre(part) for part in np.split(values, steps)])


def _cost(residuals: np.ndarray) -> float:
    """Minus twice the log likelihood as an autoregression, up to a constant."""
    order = min(_LAGS, len(residuals) // 20)
    return len(residuals) * math.log(fit_autoregression(residuals, order)[1])


def _selected(
    scores: np.ndarray,
    cost: Callable[[list[int]], float],
    known: list[int],
    penalty: float,
) -> list[int]:
    """The splits of ``scores`` with the least penalised ``cost``, beside the ``known``."""
    # Later changes are large beside the noise even if they are small beside the first.
    variance = max(np.mean(np.diff(scores) ** 2) / 2, 1e-3)
    unit = math.sqrt(variance * penalty / _USUAL_PENALTY)
    levels = Levels(scores[None] / unit, np.ones(len(scores)), _SHORTEST_REGIME)
    lists = [
        splits.tolist() for splits in levels.ever_fewer() if len(splits) <= _MOST_STEPS
    ]
    best = lists and min(
        [[], *lists], key=lambda new: cost(sorted({*new, *known})) + penalty * len(new)
    )
    return [s for s in best if all(abs(s - k) >= _SHORTEST_REGIME for k in known)]


def _steps(values: np.ndarray, jumps: list[int], penalty: float) -> list[int]:
    """``jumps``, and the steps in the ranks of what they leave."""
    scores = exact_normal_scores(_without_steps(values, jumps, np.median).round(9))
    found = _selected(
        scores, lambda steps: _cost(_without_steps(scores, steps)), jumps, penalty
    )
    return sorted(jumps + found)


def _best_mean(
    values: np.ndarray, times: np.ndarray, jumps: list[int], penalty: float
) -> _Mean:
    """Steps alone, steps on a line, or a line that bends."""
    n = len(values)
    # One bound on outliers for all three, so that their costs can be compared.
    reach = 8 * typical_size(_without_steps(values, jumps, np.median)) or 1.0

    def residuals(trend: np.ndarray, steps: list[int]) -> np.ndarray:
        rest = _without_steps(values - trend, steps, np.median).clip(-reach, reach)
        return _without_steps(rest, steps)

    def fitted(
        start: np.ndarray, terms: list, steps: list[int], price: float, bend: int = 0
    ) -> _Mean:
        """The trend ``start``, corrected by least squares on ``terms`` at that ``price``."""
        design = np.transpose([_without_steps(term, steps) for term in terms])
        sizes = np.linalg.lstsq(design, residuals(start, steps), rcond=None)[0]
        trend = start + sizes @ terms
        cost = _cost(residuals(trend, steps)) + penalty * len(steps) + price
        return _Mean(cost, steps, trend, bend)

    zeros, steps = np.zeros(n), _steps(values, jumps, penalty)
    flat = fitted(zeros, [zeros], steps, 0.0)
    if not times[-1]:
        return flat

    # The median over moves of a tenth of the length is blind to a few steps.
    lag = max(n // 10, 1)
    rough = np.median(values[lag:] - values[:-lag]) * (n - 1) / lag * times / times[-1]
    on_line = _steps(values - rough, jumps, penalty) if steps != jumps else jumps
    line = fitted(rough, [times], on_line, 2 * math.log(n))
    means = [flat, line]

    # A bend is sought only if the level moves: by steps, by a slope, or more than the noise.
    if steps != jumps or line.cost < flat.cost or np.diff(values).var() < values.var():
        bend = _likeliest_bend(residuals(line.trend, jumps), times, jumps)
        later = np.maximum(times - times[bend], 0)
        for terms in [times - later], [later], [times - later, later]:
            price = penalty + math.log(n) * len(terms)
            means.append(fitted(zeros, terms, jumps, price, bend))
    return min(means, key=lambda mean: mean.cost)


def _likeliest_bend(residuals: np.ndarray, times: np.ndarray, steps: list[int]) -> int:
    """By least squares. A line has been taken out of ``residuals``."""
    line, margin = _without_steps(times, steps), 2 * _SHORTEST_REGIME

    def misfit(bend: float) -> float:
        later = _without_steps(np.maximum(times - times[int(bend)], 0), steps)
        return regression_residuals(residuals, regression_residuals(later, line)).var()

    bounds = margin, len(times) - margin
    return int(
        optimize.minimize_scalar(
            misfit, bounds=bounds, method="bounded", options={"xatol": 1}
        ).x
    )


def _spread_changes(
    residuals: np.ndarray, phases: np.ndarray, known: list[int], penalty: float
) -> list[int]:
    """Those that explain the sizes of the innovations better than volatility clusters do."""
    if len(residuals) < 2 * _ROWS_FOR_SPREAD or len(np.unique(residuals.round(9))) < 10:
        return []
    lags = fit_autoregression(residuals, _LAGS)[0]
    shocks = whiten(np.pad(residuals, (_LAGS, 0), "edge"), lags, 0.0)[_LAGS:]
    shocks -= np.median(shocks)

    def cost(splits: list[int]) -> float:
        return sum(map(constant_variance_cost, np.split(shocks, splits)))

    found = _selected(size_scores(shocks, phases), cost, known, penalty)
    clusters = fit_volatility(_at_one_spread(shocks, known, False), phases)
    # GARCH has two parameters, but no place to search for.
    gain = cost(known) - cost(sorted(known + found)) - penalty * (len(found) - 0.5)
    return found if gain > clusters.gain else []


def _at_one_spread(
    residuals: np.ndarray, changes: list[int], keep_first: bool
) -> np.ndarray:
    """The long regimes rescaled to the spread of the one that is nearest to the kept one."""
    parts = np.split(residuals, changes)
    spreads = [
        robust_deviation(part) if len(part) >= _ROWS_FOR_SPREAD else 0.0
        for part in parts
    ]
    target = next(filter(None, spreads if keep_first else spreads[::-1]), 0.0)
    return np.concatenate(
        [
            part * (target / spread if spread else 1)
            for part, spread in zip(parts, spreads, strict=True)
        ]
    )
