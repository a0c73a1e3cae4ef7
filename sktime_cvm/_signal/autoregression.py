"""The memory of noise: autocorrelations, autoregressions and long-run variances.

From the simplest to the richest, this file has sample autocorrelations, least-squares
autoregressions, regression with AR(1) errors, and ARMA(2, 1). The one-change test's own
long-run variance is part of its null law, in `_laws.long_run`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special
from scipy.linalg import lapack

from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import kernel

# The grid of autocorrelations reaches this far around the estimate, in units of 1 / √n.
_GRID, _REACH = np.linspace(0, 1, 27), (-5, 8)
_ORDERS = np.array([1, 2, 12])


MA_COEFFICIENTS = np.array([0.0, 0.5, 0.75, 0.88, -0.6, 0.96])
# Entries of a fit. LOG_VARIANCE_ERROR is the variance of the log of the long-run variance.
# VARIANCE is that of the innovations, and the last that of the series itself.
(
    COST,
    LAG1,
    LAG2,
    MA_COEFFICIENT,
    LOG_VARIANCE_ERROR,
    VARIANCE,
    PLAIN_VARIANCE,
) = range(7)
# Mean squares below this are rounding error: the series is scaled to unit noise.
NEGLIGIBLE = 1e-10
# A memory that predicts a line without error must still lose to the line itself.
_LEAST_INEXACT = 100 * NEGLIGIBLE


def lag_one_correlation(residuals: np.ndarray) -> float:
    """About 0, not about their mean."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300))


def walk_share(values: np.ndarray) -> float:
    """A random walk's share of the moves, whose autocorrelation is -1/2 in white noise."""
    moves = values[1:] - values[:-1]
    return min(max(1 + 2 * lag_one_correlation(moves - moves.sum() / len(moves)), 0), 1)


def autocovariances(values: np.ndarray) -> np.ndarray:
    """n times the sample autocovariance, at each lag from 0 to n - 1."""
    size = fft.next_fast_len(2 * len(values), real=True)
    power = np.abs(fft.rfft(values - values.mean(), size)) ** 2
    return fft.irfft(power, size)[: len(values)]


def long_run_variance_ratio(scores: np.ndarray) -> float:
    """By what factor the long-run variance of innovations' scores clearly exceeds 1.

    It is the most that a Yule-Walker autoregression of a few orders gives, less a standard
    error of its logarithm, which is 2 √(order / n).
    """
    n, lags = len(scores), np.arange(_ORDERS[-1] + 1)
    centred = np.append(scores - scores.sum() / n, np.zeros(lags[-1]))
    r = np.correlate(centred, centred[:n])
    r[0] += 1e-3 * n  # scores that hardly vary have no memory
    # Row k of the inverse of Cholesky's factor is the filter of order k, over its deviation.
    # LAPACK is called directly, since NumPy's checks would be most of the work.
    filters = lapack.dtrtri(lapack.dpotrf(r[np.abs(lags - lags[:, None])], 1)[0], 1)[0]
    orders = _ORDERS[n >= 10 * _ORDERS]
    ratios = np.exp(-2 * np.sqrt(orders / n)) / r[0] / filters[orders].sum(axis=1) ** 2
    return float(ratios.max(initial=1.0))


def fit_autoregression(
    values: np.ndarray, order: int, skipped: int = 0
) -> tuple[np.ndarray, float]:
    """The least-squares coefficients of ``order`` lags, and their residual sum of squares.

    So many further rows at the start may be ``skipped``, for a fair match with more lags.
    """
    n, centred = len(values), values - values.mean()
    rows = np.array([centred[skipped + order - k : n - k] for k in range(order + 1)])
    products = rows @ rows.T
    floor = 1e-12 * products[0, 0] + 1e-300
    lags = np.linalg.solve(products[1:, 1:] + floor * np.eye(order), products[1:, 0])
    return lags, max(products[0, 0] - lags @ products[1:, 0], floor)


def best_autoregression(values: np.ndarray, most_lags: int) -> np.ndarray:
    """The coefficients of one or more lags, chosen by BIC, less Kendall's (1954) bias."""
    n = len(values)
    most = min(most_lags, n // 10)
    fits = [fit_autoregression(values, k, most - k) for k in range(1, most + 1)]
    lags, _ = min(
        fits, key=lambda fit: n * math.log(fit[1]) + len(fit[0]) * math.log(n)
    )
    lags[0] += (1 + 3 * max(lags.sum(), 0)) / n
    return lags


class Estimate(NamedTuple):
    """``(value - truth) / error`` follows Student's t with ``freedom`` degrees."""

    value: float
    error: float
    freedom: float


class ARRegression:
    """Generalised least squares on the rows of ``design``, for each of a grid of φ.

    The fits are weighted by their restricted likelihood (Patterson and Thompson 1971), and
    by a normal ``prior`` on φ, given as its mean and precision. An infinite precision fixes φ.
    """

    def __init__(
        self,
        design: np.ndarray,
        values: np.ndarray,
        prior: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        k, n = design.shape
        self._norms = np.sqrt((design * design).sum(axis=1))
        self._norms[self._norms == 0] = 1
        x, ridge = design / self._norms[:, None], 1e-12 * np.eye(k)
        # The fits only correct that of plain least squares, which keeps their digits.
        plain = np.linalg.solve(x @ x.T + ridge, x @ values)
        rest, (mean, precision) = values - plain @ x, prior
        phi = np.array([mean])
        if precision < math.inf:
            lag_one = lag_one_correlation(rest)
            centre = (n * lag_one + precision * mean) / (n + precision)
            low, high = (
                min(max(centre + reach / math.sqrt(n + precision), -0.9), 0.9995)
                for reach in _REACH
            )
            phi = low + (high - low) * _GRID
        rows, p = np.concatenate([x, rest[None]]), phi[:, None, None]
        first, last = rows[:, :1], rows[:, :-1]
        moves, pull = rows[:, 1:] - last, 1 - p
        mixed = moves @ last.T
        sums = moves @ moves.T + pull * (mixed + mixed.T + pull * (last @ last.T))
        sums += (1 - p**2) * (first * first.T)
        inverse = np.linalg.inv(sums[:, :k, :k] + ridge)
        corrections = np.einsum("gij,gj->gi", inverse, sums[:, :k, k])
        squares = sums[:, k, k] - np.einsum("gi,gi->g", corrections, sums[:, :k, k])
        squares = np.maximum(squares, 1e-24 * (values @ values) + 1e-300)
        self._freedom = max(n - k, 1)
        logs = (
            np.linalg.slogdet(inverse)[1]
            + np.log1p(-(phi**2))
            - self._freedom * np.log(squares)
        )
        if len(phi) > 1:
            logs -= precision * (phi - mean) ** 2
        self._weights = np.exp((logs - logs.max()) / 2)
        self._weights /= self._weights.sum()
        self._sizes = (plain + corrections) / self._norms
        self._covariances = (
            inverse
            * (squares / self._freedom)[:, None, None]
            / (self._norms[:, None] * self._norms)
        )
        residuals = values - (self._weights @ self._sizes) @ design
        self.innovations = residuals[1:] - (self._weights @ phi) * residuals[:-1]

    def estimate(self, term: int) -> Estimate:
        """The uncertainty of φ costs degrees of freedom (Satterthwaite 1946)."""
        weights, sizes = self._weights, self._sizes[:, term]
        logs = np.log(np.maximum(self._covariances[:, term, term], 1e-300))
        value, log = weights @ sizes, weights @ logs
        variance = math.exp(log) + weights @ (sizes - value) ** 2
        freedom = 1 / (1 / self._freedom + weights @ (logs - log) ** 2 / 2)
        return Estimate(float(value), math.sqrt(variance), max(float(freedom), 1.0))

    def pvalue(self, terms: list[int], inflation: float = 1.0) -> float:
        """Of the F test that these are all 0, with ``inflation`` times their variance."""
        sizes, count = self._sizes[:, terms], len(terms)
        inverse = np.linalg.pinv(
            self._covariances[:, terms][:, :, terms]
            * np.outer(*[self._norms[terms]] * 2),
            hermitian=True,
        )
        sizes = sizes * self._norms[terms]
        ratios = np.einsum("gi,gij,gj->g", sizes, inverse, sizes) / count / inflation
        return float(
            self._weights @ special.fdtrc(count, self._freedom, ratios.clip(0))
        )


def best_arma(
    e: np.ndarray, fewest_lags: int, most_lags: int, largest_cancelling: float
) -> np.ndarray:
    """The model of least BIC. With ``most_lags`` below 0 the noise is taken as white.

    The model is e[t] = lag1 e[t-1] + lag2 e[t-2] + innovation[t] - ma innovation[t-1], with
    the last term on a grid. An MA coefficient near 1 describes slow waves under much white
    noise, which no short autoregression can.

    Differencing leaves an MA term that cancels the slow waves. Only coefficients up to
    ``largest_cancelling`` may do so, or the removal of any fit would look like one.
    """
    return np.array(_choose_model(e, fewest_lags, most_lags, largest_cancelling))


def arma_long_run_variance(fits: np.ndarray) -> np.ndarray:
    """For each row of fits: n times the variance of a mean, or the variance if that is more."""
    pull = np.maximum(1 - fits[:, LAG1] - fits[:, LAG2], 1e-3)
    long_run = fits[:, VARIANCE] * ((1 - fits[:, MA_COEFFICIENT]) / pull) ** 2
    return np.maximum(long_run, fits[:, PLAIN_VARIANCE])


@kernel
def _choose_model(
    e: np.ndarray, fewest_lags: int, most_lags: int, largest_cancelling: float
) -> tuple[float, ...]:
    """With u for ``e`` with an MA term undone, and d for its steps, the fits follow from
    the sums of products of d[t], u[t-1] and p = d[t-1]. Products of u alone would round
    the noise of a trending series away.
    """
    n, plain_variance = len(e), 0.0
    best = np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(MA_COEFFICIENTS) if most_lags >= 0 else 1):
        ma, dd, dp, uu = MA_COEFFICIENTS[k], 0.0, 0.0, 0.0
        first, second = e[0], e[1] + ma * e[0]
        last, last_step = second, second - first
        for t in range(2, n):
            value = e[t] + ma * last
            step = value - last
            dd, dp, uu = dd + step * step, dp + step * last_step, uu + last * last
            last, last_step = value, step
        pp = dd + (second - first) ** 2 - last_step * last_step
        du = (last * last - second**2 - dd) / 2
        up = ((last - last_step) ** 2 - first**2 + pp) / 2
        if k == 0:
            plain_variance = larger((dd + 2 * du + uu) / (n - 2), NEGLIGIBLE)
        for lags in range(fewest_lags, larger(most_lags, 0) + 1):
            # A step is pull * u[t-1] + push * d[t-1], plus its innovation.
            pull, push, spread = -1.0, 0.0, 0.0
            if lags == 1:
                spread = 1 / (uu + n * NEGLIGIBLE)
                pull = smaller(larger((du - n * NEGLIGIBLE) * spread, -2.5), 0.5)
            elif lags == 2:
                determinant = uu * pp - up * up
                if not determinant > 1e-12 * uu * larger(pp, NEGLIGIBLE * n):
                    continue
                pull = (du * pp - dp * up) / determinant
                push = (dp * uu - du * up) / determinant
                spread = pp / determinant
            lag1, lag2 = 1 + pull + push, -push
            if abs(lag1) > 2.5 or abs(lag2) > 1.5:  # fitted to rounding error
                continue
            if ma > largest_cancelling and lag1 + lag2 < ma:
                continue
            left = dd - pull * (2 * du - pull * uu - 2 * push * up)
            left -= push * (2 * dp - push * pp)
            terms = lags + (ma != 0)
            least = larger(_LEAST_INEXACT, 1e-12 * dd / n) if terms else NEGLIGIBLE
            variance = larger(left / (n - 2), least)
            cost = n * math.log(variance) + terms * math.log(n)
            if cost < best[COST]:
                error = 4 * variance * spread / larger(1 - lag1 - lag2, 1 / n) ** 2
                best = (
                    cost,
                    lag1,
                    lag2,
                    ma,
                    smaller(error, 4.0),
                    variance,
                    plain_variance,
                )
    return best


def whiten(values: np.ndarray, lags: np.ndarray, ma: float) -> np.ndarray:
    """The innovations of ``values``, taken as 0 before its start and for ``len(lags)``."""
    # NumPy refuses to convolve no rows, which a stream can bring, so one is added.
    filtered = np.convolve(np.append(values, 0), np.append(1, -lags))[: len(values)]
    filtered[: len(lags)] = 0
    # Without the tiny term the recursion dies into subnormal numbers, which are slow.
    return signal.lfilter([1], [1, -ma], filtered + 1e-150) if ma else filtered
