"""How the rows to come are made independent, given a reference's autocorrelation."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._input.clocks import Clock
from .._input.magnitudes import OUTLYING, standardise
from .._signal.derived_columns import exact_normal_scores
from .._signal.seasons import fit_season

_MOST_LAGS = 8
# Standard errors. A filter fitted to chance would put autocorrelation in.
_CLEAR = 3.0
# The share of true autoregressions that are thinned for a chance autocorrelation of their
# residuals; the size of one that is tolerated; and that at which rows pass as independent.
_CHANCE, _HARMLESS, _FADED = 0.001, 0.1, 0.05
_MOST_ROWS = 20_000


class Dependence(NamedTuple):
    """An autoregression to take out, or else how far apart rows are independent."""

    lags: np.ndarray = np.zeros(0)
    stride: int = 1


def dependence_of(
    values: np.ndarray, clock: Clock, period: float | None, always: bool
) -> Dependence:
    """None unless the ranks are clearly autocorrelated, or ``always``.

    An autoregression cannot undo a rolling window. Nor does it suit values that repeat:
    it breaks their ties in the order of the past values. Either shows as autocorrelation
    in the ranks of its residuals, and then the stream is thinned instead.
    """
    values = standardise(values).values
    if period:
        values = values - fit_season(values, clock, [period])[0]
    lags = _autoregression(values, always)
    if not len(lags):
        return Dependence()
    values = values[-_MOST_ROWS:]
    residuals = np.convolve(values, np.append(1, -lags), "valid")
    left = _rank_autocorrelation(residuals)
    if np.mean(values[1:] == values[:-1]) > _HARMLESS:
        # A rolling median or maximum stands still for a while, which shows in their sizes.
        sizes = np.abs(residuals - np.median(residuals))
        left = np.append(left, _rank_autocorrelation(sizes))
    if np.abs(left).max(initial=0) < _least_clear(len(values)):
        return Dependence(lags)
    stride = _independent_lag(values)
    if stride == 1:
        return Dependence(lags)
    # With a factor in common, some phases would never be looked at.
    while math.gcd(stride, clock.whole_count(period or 1) or 1) > 1:
        stride += 1
    return Dependence(stride=stride)


def typical_dependence(
    values: np.ndarray, clock: Clock, period: float | None, always: bool
) -> Dependence:
    """That of the median block of a series that may hold changes.

    A change passes for autocorrelation, but only in its own block.
    """
    blocks = min(max(len(values) // 500 | 1, 3), 15)
    if len(values) < blocks * max(2 * (period or 1), 10):
        return Dependence()
    found = [
        dependence_of(values[rows], clock.take(rows), period, always)
        for rows in np.array_split(np.arange(len(values)), blocks)
    ]
    return sorted(found, key=lambda own: (own.stride, own.lags.sum()))[blocks // 2]


def _least_clear(n: int) -> float:
    """The autocorrelation that matters, and that chance reaches at none of n / 4 lags."""
    return max(_HARMLESS, -special.ndtri(_CHANCE / (n / 2)) / math.sqrt(n))


def _rank_autocorrelation(values: np.ndarray) -> np.ndarray:
    """From lag 1 to a quarter of the length."""
    scores = exact_normal_scores(values.round(9))
    scores, n = scores - scores.mean(), len(values)
    size = fft.next_fast_len(2 * n, real=True)
    products = fft.irfft(np.abs(fft.rfft(scores, size)) ** 2, size)
    return products[1 : n // 4 + 1] / max(products[0], 1e-300)


def _independent_lag(values: np.ndarray) -> int:
    """The length of a rolling window, or else the lag at which autocorrelation dies out."""
    own, of_steps = map(_rank_autocorrelation, (values, np.diff(values)))
    faded = int(np.argmax(np.append(own, 0) < _FADED)) + 1
    # What enters a window leaves it, so a step is undone exactly one window later.
    window = int(of_steps.argmin()) + 1
    clear = of_steps.min() < -_least_clear(len(values))
    return window if clear and faded / 8 < window < 4 * faded and window > 1 else faded


def _autoregression(values: np.ndarray, always: bool) -> np.ndarray:
    """The lags' coefficients, by BIC."""
    n = len(values)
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
