"""How the rows to come are made independent, given the memory of rows with no change.

`_laws.long_run` estimates a long-run variance, which is all that a test on a whole series
needs. A stopping rule needs each row's innovation, and so a model that predicts it.
"""

import math
from bisect import bisect_left
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._input.clocks import Clock
from ..._input.magnitudes import OUTLYING, standardise, typical_size
from ..._kernels.jit import kernel
from ..._kernels.ranks import midranks
from ..._kernels.spikes import despike
from ..._signal.autoregression import (
    autocovariances,
    best_autoregression,
    fit_autoregression,
    whiten,
)
from ..._signal.derived_columns import exact_normal_scores
from ..._signal.seasons import fit_season, phase_means
from ..._signal.unsteady import like_a_walk
from ..watching.fields import MOST_LAGS
from ..watching.prewhitening import next_variance, transformed

# Standard errors. A filter fitted to chance would put autocorrelation in.
_CLEAR = 3.0
# The share of true autoregressions that are thinned for a chance autocorrelation of their
# residuals; the size of one that is tolerated; and that at which rows pass as independent.
_CHANCE, _HARMLESS, _FADED = 0.001, 0.1, 0.05
_MOST_ROWS = 20_000
# How far a transformation's pivot may lie beyond the values, over their median's distance.
_PIVOT_DISTANCES = np.geomspace(0.01, 20, 128)
# With fewer cycles, a spread that follows the season cannot be told from one that changes.
CYCLES_FOR_SPREAD = 8
# In usual moves. A glitch lies 2.5 times as far out: about 19 deviations of normal noise.
_WILD = 8.0

_DEGREES = 12  # of the Student's t that shocks are taken to follow
_POWER = _DEGREES + 1
# GARCH is fitted by its reaction to a squared residual, and the rate at which its variance
# returns to the mean. These multiples of the best pair so far are tried, from (0.1, 0.1).
_COARSE = np.array([[0.25, 0.5, 1, 2, 4], [0.15, 0.4, 1, 2, 4]])
_FINE = np.array([0.6, 0.8, 1, 1.2, 1.45]) ** np.array([[1], [1.5]])
# In standard errors, of the sizes' correlation with a weighted mean of earlier ones. This
# spares most references the fit. A filter that is not needed would hide a change of spread.
_CLEAR_CLUSTERS, _LAGS, _DECAY = 2.5, 20, 0.9
_LEAST_GAIN, _AS_WELL = 9.0, 3.0  # as twice log likelihood ratios
_FEWEST_SHOCKS, _MOST_SHOCKS = 200, 4000


class Volatility(NamedTuple):
    """``gain`` is twice the log likelihood ratio to a constant variance."""

    deviation: float
    reaction: float = 0.0
    persistence: float = 0.0
    gain: float = 0.0


class NoiseModel(NamedTuple):
    """The steps of `prewhitening`, or else how far apart rows are independent."""

    lags: np.ndarray = np.zeros(0)
    stride: int = 1
    pivot: float = 0.0
    width: float = 0.0
    volatility: Volatility = Volatility(0.0)


def fit_noise_model(
    values: np.ndarray,
    trend: np.ndarray,
    clock: Clock,
    period: float | None,
    dependence: str,
) -> NoiseModel:
    """It has lags if the ranks are clearly autocorrelated, or as ``dependence`` says.

    That is "auto", "serial" or, for a column that is fitted again, "lags" or "no lags".

    ``trend`` is the line that ``values`` follow, or zeros. An autoregression cannot undo a
    rolling window. Nor does it suit values that repeat: it breaks their ties in the order
    of the past values. The stream is then thinned instead.
    """
    phases = clock.phases(period or 1)

    values = without_wild_values(values)

    def stationary(values: np.ndarray) -> tuple[np.ndarray, float]:
        rest, _, unit = standardise(values - trend)
        season = fit_season(rest, clock, [period])[0] if period else 0
        return rest - season, float(unit)

    noise, unit = stationary(values)
    model = NoiseModel()
    may_have_lags = dependence != "no lags" and len(noise) >= 10 and np.ptp(noise)
    if may_have_lags and (dependence != "auto" or _is_autocorrelated(noise)):
        if not trend.any() and (skew := stabilising_transformation(values, phases)):
            model = model._replace(pivot=skew[0], width=skew[1])
            noise, unit = stationary(transformed(values, *skew))
        lags = best_autoregression(noise.clip(-2 * OUTLYING, 2 * OUTLYING), MOST_LAGS)
        if trend.any() and like_a_walk(lags.sum(), len(noise)):
            # A running total. Fitting its line has biased the lags' sum below 1.
            lags[0] += 1 - lags.sum()
        elif (
            dependence != "lags" and (stride := _stride(noise[-_MOST_ROWS:], lags)) > 1
        ):
            # With a factor in common, some phases would never be looked at.
            while math.gcd(stride, clock.whole_count(period or 1) or 1) > 1:
                stride += 1
            return NoiseModel(stride=stride)
        model = model._replace(lags=lags)
    if len(noise) < CYCLES_FOR_SPREAD * (period or 1):
        return model
    shocks = whiten(noise, model.lags, 0.0)[len(model.lags) :]
    clusters = fit_volatility(shocks - np.median(shocks), phases[len(model.lags) :])
    return model._replace(
        volatility=clusters._replace(deviation=clusters.deviation * unit)
    )


def without_wild_values(values: np.ndarray) -> np.ndarray:
    """With glitches of one or two rows moved to their neighbours' median."""
    values = values.copy()
    scale = np.full(len(values), _WILD * typical_size(np.diff(values)))
    return np.where(
        despike(values, scale, 3) != values, despike(values, 0 * scale, 3), values
    )


def _is_autocorrelated(values: np.ndarray) -> bool:
    first, second = np.abs(_rank_autocorrelation(values)[:2]) * math.sqrt(len(values))
    return first > _CLEAR or second > _CLEAR + 1


def stabilising_transformation(
    values: np.ndarray, phases: np.ndarray
) -> tuple[float, float] | None:
    """The pivot and width at which the size of a shock is uncorrelated with the level.

    None unless it clearly is correlated. The transformation is about a logarithm of the
    distance from the pivot, which lies beyond the values on their short side.
    """
    values, phases = values[-_MOST_ROWS:], phases[-_MOST_ROWS:]
    n, middle, order = len(values), float(np.median(values)), 2

    def correlation(values: np.ndarray) -> float:
        values = standardise(values).values
        values = values - phase_means(values, phases)
        tame = values.clip(*np.quantile(values, [0.005, 0.995]))
        shocks = whiten(values, fit_autoregression(tame, order)[0], 0.0)[order:]
        levels = exact_normal_scores((values[order:] - shocks).round(9))
        sizes = size_scores(shocks - np.median(shocks), phases[order:])
        return float(levels @ sizes) / len(sizes)

    if n < 50 or abs(plain := correlation(values)) < _CLEAR / math.sqrt(n):
        return None
    side = math.copysign(1, plain)
    edge = float(np.quantile(values, 0.5 - side * 0.498))
    if edge == middle:
        return None

    def is_too_weak(skew: tuple[float, float]) -> bool:
        return side * correlation(transformed(values, *skew)) > 0

    distances = _PIVOT_DISTANCES * abs(middle - edge)
    skews = [(edge - side * distance, distance / 4) for distance in distances]
    return skews[bisect_left(skews[:-1], True, key=is_too_weak)]


def _stride(values: np.ndarray, lags: np.ndarray) -> int:
    """1 if ``lags`` suffice. Else a rolling window, or the lag at which memory dies out."""
    n, of_values = len(values), _rank_autocorrelation(values)
    of_steps = _rank_autocorrelation(np.diff(values))
    # The autocorrelation that matters, and that chance reaches at none of n / 4 lags.
    clear = max(_HARMLESS, -special.ndtri(_CHANCE / (n / 2)) / math.sqrt(n))
    faded = int(np.argmax(np.append(of_values, 0) < _FADED)) + 1
    # What enters a window leaves it, so a step is undone exactly one window later.
    window = int(of_steps.argmin()) + 1
    is_window = of_steps.min() < -clear and max(faded / 8, 1) < window < 4 * faded

    residuals = whiten(values, lags, 0.0)[len(lags) :]
    left = _rank_autocorrelation(residuals)
    if np.mean(values[1:] == values[:-1]) > _HARMLESS:
        # A rolling median or maximum stands still for a while, which shows in their sizes.
        sizes = np.abs(residuals - np.median(residuals))
        left = np.append(left, _rank_autocorrelation(sizes))
    # An autoregression can mimic a short window's correlations, but not its dependence.
    ends_there = (
        is_window
        and of_values[0] > clear
        and np.abs(of_values[window - 1 : 3 * window]).max() < 1.5 * clear
    )
    if np.abs(left).max(initial=0) < clear and not ends_there:
        return 1
    return window if is_window else faded


def _rank_autocorrelation(values: np.ndarray) -> np.ndarray:
    """From lag 1 to a quarter of the length."""
    products = autocovariances(exact_normal_scores(values.round(9)))
    return products[1 : len(values) // 4 + 1] / max(products[0], 1e-300)


@kernel
def _garch_cost(squares: np.ndarray, reaction: float, decay: float) -> float:
    """Minus twice the log likelihood, up to a constant. The variance's mean is 1."""
    variance, cost = 1.0, 0.0
    for square in squares:
        square /= variance
        cost += math.log(variance * (1 + square / (_DEGREES - 2)) ** _POWER)
        variance = next_variance(variance, square, reaction, 1 - reaction - decay)
    return cost


def robust_deviation(residuals: np.ndarray) -> float:
    """The root mean square, with sizes cut at 10 median ones."""
    unit = typical_size(residuals) or 1.0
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
    """GARCH(1, 1) with Student's t shocks (Bollerslev 1987), for centred ``residuals``.

    It has no reaction unless their sizes clearly cluster.
    """
    residuals, phases = residuals[-_MOST_SHOCKS:], phases[-_MOST_SHOCKS:]
    n, deviation = len(residuals), robust_deviation(residuals)
    # The sizes of few distinct values tell which value came, and not how noisy it is.
    if n < _FEWEST_SHOCKS or len(np.unique(residuals.round(9))) < 10:
        return Volatility(deviation)
    scores, weights = size_scores(residuals, phases), _DECAY ** np.arange(_LAGS)
    earlier = np.convolve(scores[:-1], weights)[: n - 1]
    if scores[1:] @ earlier < _CLEAR_CLUSTERS * math.sqrt(n * (weights @ weights)):
        return Volatility(deviation)
    residuals = (residuals / deviation).clip(-1e6, 1e6)
    squares = residuals**2
    best = np.full(2, 0.1)
    for multiples in _COARSE, _FINE:
        grid = np.array([p for p in product(*best[:, None] * multiples) if sum(p) < 1])
        costs = np.array([_garch_cost(squares, *pair) for pair in grid])
        best = grid[costs.argmin()]
    gain = constant_variance_cost(residuals) - float(costs.min())
    if gain < _LEAST_GAIN:
        return Volatility(deviation)
    # Too weak a filter raises false alarms. So of the pairs that fit about as well, take the
    # one that follows a lasting change of the variance farthest.
    followed = np.where(
        costs < costs.min() + _AS_WELL, grid[:, 0] / grid.sum(axis=1), 0
    )
    reaction, decay = grid[followed.argmax()].tolist()
    return Volatility(deviation, reaction, 1 - reaction - decay, gain)
