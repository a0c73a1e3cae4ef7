"""How much the autocorrelation within segments inflates the scores of a search."""

import math

import numpy as np

from .._kernels.components import PROFILE, SKEW, SPREAD, component

_LAGS = 3
# Standard errors that the first and the later partial autocorrelations must reach.
_CLEAR_AT_FIRST_LAG, _CLEAR_AT_LATER_LAGS = 2.0, 2.5
_HIGHEST = 0.98
_LONGEST_SUM = 40


def column_inflations(
    residuals: list[np.ndarray], bounds: np.ndarray, cautious: bool
) -> np.ndarray:
    """Long-run over plain variance, by kind of score and column, from residual ranks.

    Taking out many segments leaves little of the slowest waves, so they are inferred from
    short lags. Only clearly positive terms count, but a ``cautious`` estimate adds a
    standard error to the first lag and always counts it.
    """
    lengths = np.diff(bounds)

    def ratio(series: np.ndarray, slow: bool = False) -> float:
        means = np.add.reduceat(series, bounds[:-1]) / lengths
        centred = series - np.repeat(means, lengths)
        if np.ptp(centred) < 1e-9:
            return 1.0
        short = _autoregressive(centred, len(lengths), cautious)
        return max(short, _slow_waves(centred, len(lengths))) if slow else short

    return np.array(
        [
            [ratio(ranks) for ranks in residuals],
            [ratio(component(ranks, SPREAD), slow=True) for ranks in residuals],
            [ratio(component(ranks, SKEW)) for ranks in residuals],
        ]
    )


def pooled_inflation(by_column: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The inflation of each kind of score, when the columns' scores are weighted."""
    weighted = by_column * weights
    pooled = np.maximum(weighted.max(axis=1), 1)
    # W adds up over columns, and the most persistent ones rule its tail.
    pooled[PROFILE] = np.linalg.norm(weighted[PROFILE]) / np.linalg.norm(weights)
    return pooled


def _autoregressive(residual: np.ndarray, segments: int, cautious: bool) -> float:
    n = len(residual)
    lags = range(min(_LAGS, n - 1) + 1)
    covariance = np.array(
        [np.einsum("i,i", residual[k:], residual[: n - k]) for k in lags]
    )
    correlation = covariance / covariance[0]
    # Each segment's own centring lowers them, by Kendall's (1 + 3ρ) / n.
    correlation[1:] += segments / n * (1 + 3 * np.maximum(correlation[1:], 0))

    inflation, coefficients, error = 1.0, np.zeros(0), 1.0
    for lag in lags[1:]:  # Levinson and Durbin's recursion
        predicted = coefficients @ correlation[lag - 1 : 0 : -1]
        partial = float(
            np.clip((correlation[lag] - predicted) / error, -_HIGHEST, _HIGHEST)
        )
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        error *= 1 - partial**2
        if cautious and lag == 1:
            counted = min(max(partial + math.sqrt(error / n), 0), _HIGHEST)
        else:
            clear = _CLEAR_AT_FIRST_LAG if lag == 1 else _CLEAR_AT_LATER_LAGS
            counted = partial if partial * math.sqrt(n) > clear else 0.0
        inflation *= (1 + counted) / (1 - counted)
        if counted == _HIGHEST:
            break
    return inflation


def _slow_waves(residual: np.ndarray, segments: int) -> float:
    """The inflation seen in rolling sums: weak but lasting, as in volatility clusters."""
    n = len(residual)
    width = min(_LONGEST_SUM, n // (4 * segments))
    if width <= _LAGS:
        return 1.0
    running = np.cumsum(residual)
    sums = running[width:] - running[:-width]
    ratio = float(np.mean(sums**2) / np.mean(residual**2)) / width
    ratio /= 1 - width * segments / n  # lost to each segment's own centring
    if ratio < 1 + _CLEAR_AT_LATER_LAGS * math.sqrt(4 * width / (3 * n)):
        return 1.0
    return 2 * ratio - 1  # such sums count the lags within their reach about half
