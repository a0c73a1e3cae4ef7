"""The limit laws of many series at once, each with a spectrum of its own.

A few leading terms are kept, and the rest is one shifted chi-square with the same first
three cumulants. The tail is inverted along the contour of `quadratic_form`, with fewer
nodes. That gives three digits, in microseconds.
"""

import math

import numpy as np

from .quadratic_form import PATH, PATH_WEIGHTS

# The terms kept, as the index of an eigenvalue and the weight 1 / (j (j + 1)) over time.
_KEPT = np.array([0, 0, 0, 0, 1, 1, 2, 3])
_OVER_TIME = 1 / np.array([2, 6, 12, 20, 2, 6, 2, 2])
_POWER_SUMS_OVER_TIME = np.array([1, math.pi**2 / 3 - 3, 10 - math.pi**2])
_NODES = np.s_[:48:3, None]  # every third of the exact law's, as a column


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
    ratios = np.vstack([kept.T, weight]) / kept[:, 0]
    shapes = np.vstack([np.ones_like(kept.T), dof]) / 2
    return _log_tails(ratios, shapes, (w - shift) / unit)


def _log_tails(ratios: np.ndarray, shapes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each column is a sum of gamma variables with these scales, of which the largest is 1."""
    mean = np.sum(shapes * ratios, axis=0)
    x, upper = np.maximum(x, 0.02 * mean), x >= mean

    # The saddle point, as its gap to 1, by bisection in the logarithm.
    low = np.where(upper, 0.1 / (x + 2), 1.0)
    high = np.where(upper, 1.0, 2 * (shapes[-1] + len(shapes)) / x + 2)
    for _ in range(12):
        gap = np.sqrt(low * high)
        saddle, base = 1 - gap, 1 - ratios * (1 - gap)
        is_low = np.sum(shapes * ratios / base, axis=0) - 1 / saddle > x
        low, high = np.where(is_low, gap, low), np.where(is_low, high, gap)

    closeness = ratios * gap / base
    curvature = np.sum(shapes * closeness**2, axis=0) + (gap / saddle) ** 2
    width = 1 / np.sqrt(np.maximum(curvature, 1))
    # Single precision is enough here, and several times as fast.
    path = (width * PATH[_NODES]).astype(np.complex64)
    shrink = 1 - path * closeness[:, None].astype(np.float32)
    size, angle = (
        np.einsum("kr,knr->nr", shapes, part)
        for part in (np.log(np.abs(shrink)), np.angle(shrink))
    )
    integrand = np.exp(-size - 1j * angle - x * gap * path) / (1 + path * gap / saddle)
    total = np.sum(integrand * PATH_WEIGHTS[_NODES], axis=0).real * _NODES[0].step
    logs = np.log(total * width * gap / np.abs(saddle))
    logs -= np.sum(shapes * np.log(base), axis=0) + saddle * x
    return np.where(upper, logs, np.log1p(-np.exp(logs)))
