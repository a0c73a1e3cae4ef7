"""The limit laws of many series at once, each with a spectrum of its own.

A few leading terms are kept, and the rest is one shifted chi-square with the same first
three cumulants. The tail is inverted along the contour of `quadratic_form`, with fewer
nodes. That gives three digits, in microseconds.
"""

import cmath
import math

import numpy as np

from .._kernels.jit import kernel

# The terms kept, as the index of an eigenvalue and the weight 1 / (j (j + 1)) over time.
_KEPT = np.array([0, 0, 0, 0, 1, 1, 2, 3])
_OVER_TIME = 1 / np.array([2, 6, 12, 20, 2, 6, 2, 2])
_POWER_SUMS_OVER_TIME = np.array([1, math.pi**2 / 3 - 3, 10 - math.pi**2])
_STEP = 0.25


def averaged_log_tails(
    leading: np.ndarray, power_sums: np.ndarray, w: np.ndarray
) -> np.ndarray:
    """Log of the chance that the mean over all splits is at least ``w``, row by row."""
    kept = leading[:, _KEPT] * _OVER_TIME
    first, second, third = (
        power_sums[:, k] * _POWER_SUMS_OVER_TIME[k] - np.sum(kept ** (k + 1), axis=1)
        for k in range(3)
    )
    weight = third / second
    dof = second / weight**2
    unit = 2 * kept[:, 0]
    shift = first - weight * dof
    ratios = np.ascontiguousarray(np.c_[kept, weight] / kept[:, :1])
    logs, work = np.zeros(len(w)), np.full((2, ratios.shape[1]), 0.5)
    _fill_log_tails(ratios, dof / 2, (w - shift) / unit, logs, *work)
    return logs


@kernel
def _fill_log_tails(
    ratios: np.ndarray,
    last_shapes: np.ndarray,
    x: np.ndarray,
    logs: np.ndarray,
    shapes: np.ndarray,
    closeness: np.ndarray,
) -> None:
    """For sums of gamma variables with these scales, the largest 1, and these ``shapes``.

    Each row has a last shape of its own. ``closeness`` is work space.
    """
    terms = len(shapes)
    for row in range(len(x)):
        shapes[terms - 1], mean = last_shapes[row], 0.0
        for k in range(terms):
            mean += shapes[k] * ratios[row, k]
        if x[row] < 0.02 * mean:
            continue
        # The saddle point, as its gap to 1, by bisection in the logarithm.
        upper = x[row] >= mean
        low, high = (
            (0.1 / (x[row] + 2), 1.0)
            if upper
            else (1.0, 2 * (shapes[terms - 1] + terms) / x[row] + 2)
        )
        for _ in range(12):
            gap = math.sqrt(low * high)
            slope = -1 / (1 - gap)
            for k in range(terms):
                slope += shapes[k] * ratios[row, k] / (1 - ratios[row, k] * (1 - gap))
            low, high = (gap, high) if slope > x[row] else (low, gap)
        saddle, log_size = 1 - gap, 0.0
        curvature = (gap / saddle) ** 2
        for k in range(terms):
            base = 1 - ratios[row, k] * saddle
            closeness[k] = ratios[row, k] * gap / base
            curvature += shapes[k] * closeness[k] ** 2
            log_size -= shapes[k] * math.log(base)
        width, total = 1 / math.sqrt(max(curvature, 1.0)), 0.0
        for node in range(28):
            growth = math.exp(_STEP * node)
            cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
            path = width * complex(0.5 * (cosh - 1), sinh)
            # Two factors below the real axis have a product whose root is theirs, or minus it.
            roots = 1 + path * gap / saddle
            for k in range(0, terms - 1, 2):
                root = cmath.sqrt(
                    (1 - path * closeness[k]) * (1 - path * closeness[k + 1])
                )
                roots *= -root if root.imag > 0 else root
            exponent = (
                -shapes[terms - 1] * cmath.log(1 - path * closeness[terms - 1])
                - x[row] * gap * path
            )
            term = cmath.exp(exponent) / roots * complex(cosh, -0.5 * sinh)
            total += term.real * (1.0 if node else 0.5)
            if abs(term.real) + abs(term.imag) < 1e-6:
                break
        log_tail = (
            log_size
            - saddle * x[row]
            + math.log(total * _STEP / math.pi * width * gap / abs(saddle))
        )
        logs[row] = log_tail if upper else math.log1p(-math.exp(log_tail))
