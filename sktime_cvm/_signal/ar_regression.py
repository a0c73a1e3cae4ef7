"""Regression with AR(1) errors, averaged over the autocorrelation; and what AR(1) leaves."""

import math
from operator import mul
from typing import NamedTuple

import numpy as np
from scipy import special

# The grid of autocorrelations reaches this far around the estimate, in units of 1 / √n.
_GRID, _REACH = np.linspace(0, 1, 27), (-5, 8)
_ORDERS = (1, 2, 12)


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
            lag_one = rest[1:] @ rest[:-1] / (rest @ rest + 1e-300)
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


def long_run_variance_ratio(scores: np.ndarray) -> float:
    """By what factor the long-run variance of innovations' scores clearly exceeds 1.

    It is the most that an autoregression of a few orders gives, less a standard error of
    its logarithm, which is 2 √(order / n).
    """
    n = len(scores)
    most = max((order for order in _ORDERS if 10 * order <= n), default=0)
    centred = np.zeros(n + most)
    centred[:n] = scores - scores.sum() / n
    r = np.correlate(centred, centred[:n]).tolist()
    # Durbin's recursion: each partial autocorrelation p multiplies the ratio by
    # (1 + p) / (1 - p).
    lags, unexplained, ratio, largest = list[float](), r[0] + 1e-3 * n, 1.0, 1.0
    for order in range(1, most + 1):
        partial = (r[order] - sum(map(mul, lags, r[order - 1 : 0 : -1]))) / unexplained
        lags = [a - partial * b for a, b in zip(lags, lags[::-1], strict=True)]
        lags.append(partial)
        unexplained *= 1 - partial**2
        ratio *= (1 + partial) / (1 - partial)
        if order in _ORDERS:
            largest = max(largest, ratio * math.exp(-2 * math.sqrt(order / n)))
    return largest
