"""The memory of noise: autocorrelations, autoregressions and long-run variances.

From the simplest to the richest, this file has sample autocorrelations, least-squares
autoregressions, regression with AR(1) errors, and ARMA(2, 1). The one-change test's own
long-run variance is part of its null law, in `_laws.long_run`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special
from scipy.linalg import lapack

from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import kernel

# The grid of autocorrelations reaches this far around the estimate, in units of 1 / √n.
_GRID, _REACH = np.linspace(0, 1, 27), (-5, 8)
_ORDERS = np.array([1, 2, 12])


MA_COEFFICIENTS = np.array([0.0, 0.5, 0.75, 0.88, -0.6, 0.96])
# Entries of a fit. LOG_VARIANCE_ERROR is the variance of the log of the long-run variance.
# VARIANCE is that of the innovations; the last two describe the series itself.
(
    COST,
    LAG1,
    LAG2,
    MA_COEFFICIENT,
    TERMS,
    LOG_VARIANCE_ERROR,
    VARIANCE,
    CORRELATION,
    PLAIN_VARIANCE,
) = range(9)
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


def fit_autoregression(values: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """The least-squares coefficients of ``order`` lags, and their residual sum of squares."""
    return _least_squares(_lag_products(values, order), order)


def best_autoregression(values: np.ndarray, most_lags: int) -> np.ndarray:
    """The coefficients of one or more lags, chosen by BIC, less Kendall's (1954) bias."""
    n = len(values)
    most = min(most_lags, n // 10)
    products = _lag_products(values, most)
    fits = [_least_squares(products, order) for order in range(1, most + 1)]
    lags, _ = min(
        fits, key=lambda fit: n * math.log(fit[1]) + len(fit[0]) * math.log(n)
    )
    lags[0] += (1 + 3 * max(lags.sum(), 0)) / n
    return lags


def _lag_products(values: np.ndarray, most: int) -> np.ndarray:
    """The sums of products between the values and their first ``most`` lags."""
    n, centred = len(values), values - values.mean()
    lagged = np.array([centred[most - lag : n - lag] for lag in range(most + 1)])
    return lagged @ lagged.T


def _least_squares(products: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    past, floor = slice(1, order + 1), 1e-12 * products[0, 0] + 1e-300
    lags = np.linalg.solve(
        products[past, past] + floor * np.eye(order), products[past, 0]
    )
    return lags, max(products[0, 0] - lags @ products[past, 0], floor)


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
    sums = np.empty((len(MA_COEFFICIENTS), 5))
    count, most_lags = (len(MA_COEFFICIENTS), most_lags) if most_lags >= 0 else (1, 0)
    _step_products(e, count, sums)
    model, *plain = _choose_model(
        e, sums[:count], fewest_lags, most_lags, largest_cancelling
    )
    best = np.array([*model, *plain])
    innovations = (
        whiten(e, best[LAG1 : LAG2 + 1], best[MA_COEFFICIENT]) if best[TERMS] else e
    )
    best[COST] -= _heavy_tail_gain(innovations[2:], best[VARIANCE])
    return best


def arma_long_run_variance(fits: np.ndarray) -> np.ndarray:
    """For each row of fits: n times the variance of a mean, or the variance if that is more."""
    pull = np.maximum(1 - fits[:, LAG1] - fits[:, LAG2], 1e-3)
    long_run = fits[:, VARIANCE] * ((1 - fits[:, MA_COEFFICIENT]) / pull) ** 2
    return np.maximum(long_run, fits[:, PLAIN_VARIANCE])


@kernel
def _step_products(e: np.ndarray, count: int, sums: np.ndarray) -> None:
    """For the first ``count``, sums over t ≥ 2 of the products of d[t], u[t-1] and d[t-1].

    u is ``e`` with that MA term undone, and d its steps. Products of u alone would round the
    noise of a trending series away. A row of ``sums`` gets dd, dp and uu, with p for d[t-1],
    and the last u and d, from which the other products follow.
    """
    first, second = e[0], e[1]
    # Two coefficients a pass, since each recursion alone would leave the processor waiting.
    for k in range(0, count, 2):
        p, q = MA_COEFFICIENTS[k], MA_COEFFICIENTS[k + 1]
        a, b = second + p * first, second + q * first
        a_step, b_step = a - first, b - first
        add = adp = auu = bdd = bdp = buu = 0.0
        for t in range(2, len(e)):
            value = e[t]
            a_next, b_next = value + p * a, value + q * b
            da, db = a_next - a, b_next - b
            add, adp, auu = add + da * da, adp + da * a_step, auu + a * a
            bdd, bdp, buu = bdd + db * db, bdp + db * b_step, buu + b * b
            a, b, a_step, b_step = a_next, b_next, da, db
        sums[k, 0], sums[k, 1], sums[k, 2] = add, adp, auu
        sums[k, 3], sums[k, 4] = a, a_step
        sums[k + 1, 0], sums[k + 1, 1], sums[k + 1, 2] = bdd, bdp, buu
        sums[k + 1, 3], sums[k + 1, 4] = b, b_step


@kernel
def _choose_model(
    e: np.ndarray,
    sums: np.ndarray,
    fewest_lags: int,
    most_lags: int,
    largest_cancelling: float,
) -> tuple[tuple[float, ...], float, float]:
    n, first = len(e), e[0]
    lowest, best = np.inf, (np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    correlation = plain_variance = 0.0
    for k in range(len(sums)):
        dd, dp, uu = sums[k, 0], sums[k, 1], sums[k, 2]
        ma, last, last_step = MA_COEFFICIENTS[k], sums[k, 3], sums[k, 4]
        second = e[1] + ma * first
        pp = dd + (second - first) ** 2 - last_step * last_step
        du = (last * last - second**2 - dd) / 2
        up = ((last - last_step) ** 2 - first**2 + pp) / 2
        if k == 0:
            squares = dd + 2 * du + uu
            plain_variance = larger(squares / (n - 2), NEGLIGIBLE)
            correlation = (du + uu) / (squares + n * NEGLIGIBLE)
        for lags in range(fewest_lags, most_lags + 1):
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
            if cost < lowest:
                log_variance_error = (
                    4 * variance * spread / larger(1 - lag1 - lag2, 1 / n) ** 2
                )
                lowest, log_variance_error = cost, smaller(log_variance_error, 4.0)
                best = (
                    cost,
                    lag1,
                    lag2,
                    ma,
                    float(terms),
                    log_variance_error,
                    variance,
                )
    return best, correlation, plain_variance


@kernel
def _heavy_tail_gain(innovations: np.ndarray, variance: float) -> float:
    """How much better Student's t(5) fits than the normal, in -2 log likelihood.

    Without it, every large innovation would be cheaper to explain as a change.
    """
    n, sizes, squares = len(innovations), 0.0, 0.0
    for value in innovations:
        sizes, squares = sizes + abs(value), squares + value * value
    if not squares > n * NEGLIGIBLE or sizes * sizes > 0.64 * n * squares:
        return 0.0
    scale = larger(sizes / n / 0.949, math.sqrt(_LEAST_INEXACT))  # the mean of |t(5)|
    logs, product, unit = 0.0, 1.0, 1 / (5 * scale * scale)
    for value in innovations:
        product *= 1 + value * value * unit
        if product > 1e100:
            logs, product = logs + math.log(product), 1.0
    student = 6 * (logs + math.log(product)) + 2 * n * math.log(scale / 0.3796)
    # The fit starts its MA term otherwise, and must not gain what it never paid.
    normal = n * (math.log(2 * math.pi * smaller(squares / n, variance)) + 1)
    return larger(normal - student - 2, 0.0)


def whiten(values: np.ndarray, lags: np.ndarray, ma: float) -> np.ndarray:
    """The innovations of ``values``, taken as 0 before its start and for ``len(lags)``."""
    out = values.astype(np.float64)
    out[: len(lags)] = 0.0
    _undo_model(values, lags, ma, out)
    return out


@kernel
def _undo_model(
    values: np.ndarray, lags: np.ndarray, ma: float, out: np.ndarray
) -> None:
    n, first, previous = len(values), len(lags), 0.0
    for k in range(first):
        lag, shift = lags[k], np.uint64(k + 1)
        for t in range(np.uint64(first), np.uint64(n)):
            out[t] -= lag * values[t - shift]
    if ma:
        for t in range(np.uint64(first), np.uint64(n)):
            # Without the last term the recursion dies into subnormal numbers, which are slow.
            previous = out[t] + 1e-150 + ma * previous
            out[t] = previous
