"""Volatility clusters, as a GARCH(1, 1) process with Student's t(12) shocks.

Bollerslev, T. (1987). A conditionally heteroskedastic time series model for speculative
prices and rates of return. Review of Economics and Statistics.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._input.magnitudes import typical_size
from ..._kernels.jit import kernel
from ..._kernels.ranks import midranks
from ..._signal.seasons import phase_means
from ..ranking.prewhitening import LARGEST_SQUARE

_DEGREES = 12
_POWER = _DEGREES + 1
# The reactions to a squared residual that are tried, and the rates at which a variance
# returns to its mean. A finer grid follows, of these multiples of the best pair.
_REACTIONS, _DECAYS = (0.025, 0.05, 0.1, 0.2, 0.4), (0.015, 0.04, 0.1, 0.2, 0.4)
_MULTIPLES = np.array([0.6, 0.8, 1, 1.2, 1.45])
# In standard errors, of the sizes' correlation with a weighted mean of earlier ones. This
# spares most references the fit. A filter that is not needed would hide a change of spread.
_CLEAR, _LAGS, _DECAY = 2.5, 20, 0.9
_LEAST_GAIN, _AS_WELL = 9.0, 3.0  # as twice log likelihood ratios
_FEWEST_ROWS, _MOST_ROWS = 200, 4000


class Volatility(NamedTuple):
    """``gain`` is twice the log likelihood ratio to a constant variance."""

    deviation: float
    reaction: float = 0.0
    persistence: float = 0.0
    gain: float = 0.0


@kernel
def _garch_costs(squares: np.ndarray, grid: np.ndarray, costs: np.ndarray) -> None:
    """Minus twice the log likelihood, up to a constant. The variance's mean is 1."""
    for k in range(len(grid)):
        reaction, persistence, variance, cost = grid[k, 0], grid[k, 1], 1.0, 0.0
        for square in squares:
            square /= variance
            cost += math.log(variance * (1 + square / (_DEGREES - 2)) ** _POWER)
            square = square if square < LARGEST_SQUARE else LARGEST_SQUARE
            variance *= reaction * square + persistence
            variance += 1 - reaction - persistence
        costs[k] = cost


def _costs_on_grid(
    squares: np.ndarray, reactions: Any, decays: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of reaction and persistence, and their `_garch_costs`."""
    grid = np.array(
        [(a, 1 - a - decay) for a in reactions for decay in decays if a + decay < 1]
    )
    costs = np.empty(len(grid))
    _garch_costs(squares, grid, costs)
    return grid, costs


def robust_deviation(residuals: np.ndarray) -> float:
    """The root mean square, with sizes cut at 10 median ones."""
    unit = typical_size(residuals)
    if not unit:
        return 0.0
    return unit * math.sqrt(np.mean((np.abs(residuals).clip(0, 10 * unit) / unit) ** 2))


def constant_variance_cost(residuals: np.ndarray) -> float:
    """Minus twice the log likelihood, up to a constant. ``residuals`` are of moderate size."""
    variance = max(robust_deviation(residuals) ** 2, 1e-12)
    shocks = np.log1p(residuals**2 / variance / (_DEGREES - 2)).sum()
    return len(residuals) * math.log(variance) + _POWER * float(shocks)


def size_scores(residuals: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Normal scores of the sizes' ranks, less the mean of each phase, with variance 1."""
    scores = special.ndtri((1 + midranks(np.abs(residuals).round(9))) / 2)
    scores = scores - phase_means(scores, phases)
    return scores / (scores.std() or 1)


def fit_volatility(residuals: np.ndarray, phases: np.ndarray) -> Volatility:
    """Of centred ``residuals``. It has no reaction unless their sizes clearly cluster."""
    residuals, phases = residuals[-_MOST_ROWS:], phases[-_MOST_ROWS:]
    n, deviation = len(residuals), robust_deviation(residuals)
    # The sizes of few distinct values tell which value came, and not how noisy it is.
    if n < _FEWEST_ROWS or len(np.unique(residuals.round(9))) < 10:
        return Volatility(deviation)
    scores, weights = size_scores(residuals, phases), _DECAY ** np.arange(_LAGS)
    earlier = np.convolve(scores[:-1], weights)[: n - 1]
    if scores[1:] @ earlier < _CLEAR * math.sqrt(n * (weights @ weights)):
        return Volatility(deviation)
    residuals = (residuals / deviation).clip(-1e6, 1e6)
    grid, costs = _costs_on_grid(residuals**2, _REACTIONS, _DECAYS)
    reaction, persistence = grid[costs.argmin()]
    finer = reaction * _MULTIPLES, (1 - reaction - persistence) * _MULTIPLES**1.5
    grid, costs = _costs_on_grid(residuals**2, *finer)
    gain = constant_variance_cost(residuals) - float(costs.min())
    if gain < _LEAST_GAIN:
        return Volatility(deviation)
    # Too weak a filter raises false alarms. So of the pairs that fit about as well, take the
    # one that follows a lasting change of the variance farthest.
    followed = np.where(
        costs < costs.min() + _AS_WELL, grid[:, 0] / (1 - grid[:, 1]), 0
    )
    reaction, persistence = grid[followed.argmax()].tolist()
    return Volatility(deviation, reaction, persistence, gain)
