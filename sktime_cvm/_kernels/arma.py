"""Fit and undo the memory of noise: ARMA(2, 1), with the last term on a grid.

The model is e[t] = lag1 e[t-1] + lag2 e[t-2] + innovation[t] - echo innovation[t-1].
An echo near 1 describes slow waves under much white noise, which no short
autoregression can.
"""

import math

import numpy as np

from .jit import kernel

ECHOES = np.array([0.0, 0.5, 0.75, 0.88, -0.6, 0.96])
# Entries of a fit. DOUBT is the variance of the log of the long-run variance. VARIANCE is
# that of the innovations; the other two describe the series itself.
COST, LAG1, LAG2, ECHO, TERMS, DOUBT, CORRELATION, VARIANCE, PLAIN_VARIANCE = range(9)
# Mean squares below this are rounding error: the series is scaled to unit noise.
NEGLIGIBLE = 1e-10


@kernel
def lagged_products(e: np.ndarray, echoes: int) -> np.ndarray:
    """For the first ``echoes``, the sums of u[t-i] u[t-j] for ij = 00, 01, 02, 11, 12 and 22.

    u is ``e`` with that echo undone.
    """
    sums = np.empty((len(ECHOES), 6))
    # Two echoes a pass, since each recursion alone would leave the processor waiting.
    for k in range(0, echoes, 2):
        p, q = ECHOES[k], ECHOES[k + 1]
        a2, b2 = e[0], e[0]
        a1, b1 = e[1] + p * a2, e[1] + q * b2
        first = (a1 * a1, a1 * a2, a2 * a2), (b1 * b1, b1 * b2, b2 * b2)
        a00 = a01 = a02 = b00 = b01 = b02 = 0.0
        for t in range(2, len(e)):
            a, b = e[t] + p * a1, e[t] + q * b1
            a00, a01, a02 = a00 + a * a, a01 + a * a1, a02 + a * a2
            b00, b01, b02 = b00 + b * b, b01 + b * b1, b02 + b * b2
            a2, a1, b2, b1 = a1, a, b1, b
        ends = (a00, a01, a02, a1, a2), (b00, b01, b02, b1, b2)
        for j in range(2):
            s00, s01, s02, last, before = ends[j]
            s11 = s00 + first[j][0] - last * last
            sums[k + j, 0], sums[k + j, 1], sums[k + j, 2] = s00, s01, s02
            sums[k + j, 3], sums[k + j, 4] = s11, s01 + first[j][1] - last * before
            sums[k + j, 5] = s11 + first[j][2] - before * before
    return sums


@kernel
def best_arma(
    e: np.ndarray, fewest_lags: int, most_lags: int, cancelling_echo: float
) -> np.ndarray:
    """The model of least BIC. With ``most_lags`` below 0 the noise is taken as white.

    Differencing leaves an echo that cancels the slow waves. Only echoes up to
    ``cancelling_echo`` may do so, or the removal of any fit would look like one.
    """
    n, best = len(e), np.zeros(9)
    best[COST] = np.inf
    sums = lagged_products(e, len(ECHOES) if most_lags >= 0 else 1)
    best[PLAIN_VARIANCE] = max(sums[0, 0] / (n - 2), NEGLIGIBLE)
    best[CORRELATION] = sums[0, 1] / (sums[0, 0] + n * NEGLIGIBLE)
    for k in range(len(ECHOES) if most_lags >= 0 else 1):
        echo, s00, s01, s02 = ECHOES[k], sums[k, 0], sums[k, 1], sums[k, 2]
        s11, s12, s22 = sums[k, 3], sums[k, 4], sums[k, 5]
        for lags in range(fewest_lags, max(most_lags, 0) + 1):
            lag1 = lag2 = spread = 0.0
            if lags == 1:
                spread = 1 / (s11 + n * NEGLIGIBLE)
                lag1 = min(max(s01 * spread, -1.5), 1.5)
            elif lags == 2:
                determinant = s11 * s22 - s12 * s12
                if not determinant > 1e-12 * s11 * s22:
                    continue
                lag1 = (s01 * s22 - s02 * s12) / determinant
                lag2 = (s02 * s11 - s01 * s12) / determinant
                spread = (s11 + s22 - 2 * s12) / determinant
            if abs(lag1) > 2.5 or abs(lag2) > 1.5:  # fitted to rounding error
                continue
            if echo > cancelling_echo and lag1 + lag2 < echo:
                continue
            variance = max((s00 - lag1 * s01 - lag2 * s02) / (n - 2), NEGLIGIBLE)
            terms = lags + (echo != 0)
            cost = n * math.log(variance) + terms * math.log(n)
            if cost < best[COST]:
                doubt = 4 * variance * spread / max(1 - lag1 - lag2, 1 / n) ** 2
                best[COST], best[LAG1], best[LAG2], best[ECHO] = cost, lag1, lag2, echo
                best[TERMS], best[DOUBT], best[VARIANCE] = (
                    terms,
                    min(doubt, 4.0),
                    variance,
                )
    if best[TERMS]:
        best[COST] -= _heavy_tail_gain(whiten(e, best[LAG1 : LAG2 + 1], best[ECHO])[2:])
    else:
        best[COST] -= _heavy_tail_gain(e[2:])
    return best


@kernel
def _heavy_tail_gain(innovations: np.ndarray) -> float:
    """How much better Student's t(5) fits than the normal, in -2 log likelihood.

    Without it, every large innovation would be cheaper to explain as a change.
    """
    n, sizes, squares = len(innovations), 0.0, 0.0
    for value in innovations:
        sizes, squares = sizes + abs(value), squares + value * value
    if not squares > n * NEGLIGIBLE or sizes * sizes > 0.64 * n * squares:
        return 0.0
    scale = sizes / n / 0.949  # the mean of |t(5)|
    logs, product, unit = 0.0, 1.0, 1 / (5 * scale * scale)
    for value in innovations:
        product *= 1 + value * value * unit
        if product > 1e100:
            logs, product = logs + math.log(product), 1.0
    student = 6 * (logs + math.log(product)) + 2 * n * math.log(scale / 0.3796)
    return max(n * (math.log(2 * math.pi * squares / n) + 1) - student - 2, 0.0)


@kernel
def whiten(values: np.ndarray, lags: np.ndarray, echo: float) -> np.ndarray:
    """The innovations of ``values``, taken as 0 before its start and for ``len(lags)``."""
    out, previous = np.zeros(len(values)), 0.0
    for t in range(len(lags), len(values)):
        previous = values[t] + echo * previous
        for k in range(len(lags)):
            previous -= lags[k] * values[np.uint64(t - 1 - k)]
        out[t] = previous
    return out


@kernel
def tail_products(innovations: np.ndarray, lags: np.ndarray, echo: float) -> np.ndarray:
    """Row c is ``innovations @ whiten(step at c)``, for every c in one pass."""
    n = len(innovations)
    back, out = np.zeros(n + len(lags) + 1), np.empty(n)
    total = 0.0
    for t in range(n - 1, -1, -1):
        if t >= len(lags):
            back[t] = innovations[t] + echo * back[t + 1]
        total += back[t]
        for k in range(len(lags)):
            total -= lags[k] * back[np.uint64(t + 1 + k)]
        out[t] = total
    return out
