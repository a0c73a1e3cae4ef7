"""How much the autocorrelation within segments inflates the scores of a search."""

import math

import numpy as np

_LAGS = 3
# Standard errors that the first and the later partial autocorrelations must reach.
_CLEAR_AT_FIRST_LAG, _CLEAR_AT_LATER_LAGS = 2.0, 2.5
_HIGHEST = 0.98


def residual_inflation(
    residuals: list[np.ndarray], segments: int, cautious: bool
) -> float:
    """Long-run over plain variance of the columns' residual ranks; at least 1.

    It is that of a short autoregression, since taking out many segments leaves too
    little of the slow waves to measure them. Only clearly positive terms count, but a
    ``cautious`` estimate adds a standard error to the first and always counts it.
    """
    ratios = [_column_inflation(r, segments, cautious) for r in residuals if r.any()]
    # Scores add up over columns, and the most persistent ones rule their tail.
    return math.sqrt(np.mean(np.square(ratios))) if ratios else 1.0


def _column_inflation(residual: np.ndarray, segments: int, cautious: bool) -> float:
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
