"""A linear fit that heavy tails and single wrong rows do not move.

Huber, P. J. (1973). Robust regression: asymptotics, conjectures and Monte Carlo. Annals of
Statistics. Rows of high leverage are weighted down, as in Mallows' generalised M-estimate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

# In standard deviations. Normal noise loses 5% of its information.
HUBER = 1.345
_MEDIAN_SIZE = float(special.ndtri(0.75))
_MOST_ITERATIONS, _TOLERANCE = 50, 1e-4
_LEVERAGE_ROUNDS = 3
# Residuals under this share of the values are the rounding errors of an exact fit.
_ROUNDING = 1e-13


class LinearFit(NamedTuple):
    """``values = intercept + design @ coefficients + residuals``."""

    intercept: float
    coefficients: np.ndarray
    residuals: np.ndarray


def robust_fit(
    design: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray | None = None,
    least: float = 0.0,
    dummies: Sequence[int] = (),
) -> LinearFit:
    """Huber's regression on an intercept and the columns of ``design``, which may be none.

    ``weights`` are inverse variances, up to a factor. All numbers must be finite. Columns
    that repeat each other share their effect. The noise's scale is at ``least`` that much.
    The columns at ``dummies`` hold no glitch, so a few rows may decide their coefficients.
    """
    n = len(values)
    root = np.ones(n) if weights is None else np.sqrt(weights)
    centre, origin = np.median(design, axis=0), float(np.median(values))
    rows = np.column_stack([np.ones(n), design - centre]) * root[:, None]
    sizes = np.abs(rows).max(axis=0)
    sizes[sizes == 0] = 1
    rows /= sizes
    target = (values - origin) * root
    magnitudes = np.abs(values) * root
    floor = _ROUNDING * float(np.median(magnitudes) or magnitudes.max())
    trust = _leverage_weights(np.delete(rows, [1 + k for k in dummies], axis=1))

    # Starting at the median, no outlier can spoil the first fit.
    residuals, solution = target, np.zeros(rows.shape[1])
    for _ in range(_MOST_ITERATIONS):
        scale = max(_scale(residuals, floor), floor, least, np.finfo(float).tiny)
        huber = HUBER * scale / np.maximum(np.abs(residuals), HUBER * scale)
        weighted = rows * (trust * huber)[:, None]
        move = _inverse(weighted.T @ rows) @ (weighted.T @ residuals)
        solution, shift = solution + move, rows @ move
        residuals = residuals - shift
        if np.abs(shift * trust).max() <= max(_TOLERANCE * scale, floor):
            break
    residuals[np.abs(residuals) <= floor] = 0
    coefficients = solution[1:] / sizes[1:]
    return LinearFit(
        origin + float(solution[0] / sizes[0] - centre @ coefficients),
        coefficients,
        residuals / root,
    )


def _scale(residuals: np.ndarray, floor: float) -> float:
    """The median size, as a normal standard deviation.

    If most residuals are equal, as with rare counts, the median would shrink to 0 and the
    fit ignore all the others. The scale is therefore at least a share of the 95% quantile.
    """
    # As `numpy.quantile`, which costs several times as much.
    sizes = np.sort(np.abs(residuals))
    middle, high = np.interp(
        [0.5, 0.95], np.arange(len(sizes)) / max(len(sizes) - 1, 1), sizes
    )
    return max(float(middle) / _MEDIAN_SIZE, float(high) / 10 if high > floor else 0.0)


def _inverse(products: np.ndarray) -> np.ndarray:
    """The pseudo-inverse of cross products, whatever the units of their columns."""
    sizes = np.sqrt(products.diagonal())
    sizes = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    return np.linalg.pinv(products / sizes, 1e-13, hermitian=True) / sizes


def _leverage_weights(rows: np.ndarray) -> np.ndarray:
    """Weights under which no row decides much of its own fitted value."""
    n, columns = rows.shape
    weights, most = np.ones(n), max(0.1, 5 * columns / n)
    for _ in range(_LEVERAGE_ROUNDS if most < 1 else 0):
        weighted = rows * weights[:, None]
        leverage = np.einsum("ij,ij->i", weighted @ _inverse(weighted.T @ rows), rows)
        if not (high := leverage > 1.01 * most).any():
            break
        odds = np.maximum(1 - leverage[high], 1e-7) / leverage[high]
        weights[high] *= odds * most / (1 - most)
    return weights
