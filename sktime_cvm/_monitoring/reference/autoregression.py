"""Least-squares autoregressions, whose residuals the monitor ranks row by row."""

import math

import numpy as np

from ..ranking.fields import MOST_LAGS


def lag_products(values: np.ndarray, most: int) -> np.ndarray:
    """The sums of products between the values and their first ``most`` lags."""
    n, centred = len(values), values - values.mean()
    lagged = np.array([centred[most - lag : n - lag] for lag in range(most + 1)])
    return lagged @ lagged.T


def least_squares(products: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """The coefficients of ``order`` lags, and their residual sum of squares."""
    past, floor = slice(1, order + 1), 1e-12 * products[0, 0] + 1e-300
    lags = np.linalg.solve(
        products[past, past] + floor * np.eye(order), products[past, 0]
    )
    return lags, max(products[0, 0] - lags @ products[past, 0], floor)


def autoregression(values: np.ndarray) -> np.ndarray:
    """The coefficients of one or more lags, chosen by BIC, less Kendall's (1954) bias."""
    n = len(values)
    most = min(MOST_LAGS, n // 10)
    products = lag_products(values, most)
    fits = [least_squares(products, order) for order in range(1, most + 1)]
    lags, _ = min(
        fits, key=lambda fit: n * math.log(fit[1]) + len(fit[0]) * math.log(n)
    )
    lags[0] += (1 + 3 * max(lags.sum(), 0)) / n
    return lags
