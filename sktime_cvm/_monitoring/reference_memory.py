"""The autoregression that takes a reference's memory out of the rows to come."""

import math

import numpy as np

from .._input.derived_columns import exact_normal_scores
from .._input.magnitudes import OUTLYING, standardise
from .._input.seasons import fit_season

_MOST_LAGS = 8
# Standard errors. A filter fitted to chance would put a memory in.
_CLEAR = 3.0


def memory_of(
    values: np.ndarray, times: np.ndarray, period: int, always: bool
) -> np.ndarray:
    """The lags' coefficients, by BIC; none unless the ranks show a memory, or ``always``."""
    n, values = len(values), standardise(values).values
    if period > 1:
        values = values - fit_season(values, times, [period])[0]
    scores, most = exact_normal_scores(values.round(9)), min(_MOST_LAGS, n // 10)
    clear = any(
        abs(scores[lag:] @ scores[:-lag]) > (_CLEAR + lag - 1) * math.sqrt(n)
        for lag in (1, 2)
    )
    if not (most and scores.any() and (clear or always)):
        return np.zeros(0)
    values = values.clip(-2 * OUTLYING, 2 * OUTLYING)
    windows = np.lib.stride_tricks.sliding_window_view(
        values - values.mean(), most + 1
    )[:, ::-1]
    products = windows.T @ windows

    def fit(order: int) -> tuple[float, np.ndarray]:
        past = slice(1, order + 1)
        lags = np.linalg.lstsq(products[past, past], products[past, 0])[0]
        left = max(
            products[0, 0] - lags @ products[past, 0], 1e-12 * products[0, 0] + 1e-300
        )
        return n * math.log(left) + order * math.log(n), lags

    lags = min(map(fit, range(1, most + 1)), key=lambda fitted: fitted[0])[1]
    lags[0] += (1 + 3 * max(lags.sum(), 0)) / n  # Kendall's bias
    return lags
