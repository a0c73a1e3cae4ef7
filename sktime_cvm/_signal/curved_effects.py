"""A smooth effect for each covariate whose straight one clearly does not fit.

A covariate that moves slowly carries the misfit of a straight effect into time, where it
passes for a change. The curve is a quadratic regression spline with knots at quantiles.
"""

import math

import numpy as np

from .._input.magnitudes import standardise
from .explained_fit import less_phase_means, orthonormal_basis

# In the order in which they join the square. The tails of a skewed covariate bend most.
_KNOTS = np.array([0.5, 0.2, 0.8, 0.04, 0.96])
_ROWS_A_TERM = 15
_FARTHEST = 20.0  # typical deviations, past which a value may be a glitch
# What a curve must gain beside its rivals, beyond Akaike's penalty. Chance does in under 1%.
_CLEAR = 7.5


def curved_terms(
    residuals: np.ndarray,
    covariates: np.ndarray,
    weights: np.ndarray,
    rivals: np.ndarray,
    phase: np.ndarray | None = None,
) -> np.ndarray:
    """Columns to add to a regression on ``covariates``; none if their effects are straight.

    ``residuals`` are those of that regression, times the ``weights`` that give them one
    variance, and with outliers pulled in. The columns of ``rivals`` are the likeliest
    changes, which a curve can mimic. So it must fit better than they do, or be clear beside
    them. The terms are orthogonal to the covariates, which keep their mean slopes.
    """
    (n, count), kept = covariates.shape, [covariates[:, :0]]
    others = less_phase_means(np.hstack([covariates, rivals]), phase, weights)
    bases = [orthonormal_basis(table, weights) for table in (others[:, :count], others)]
    freedom = n - bases[1].shape[1]
    most = min(len(_KNOTS) + 1, freedom // max(_ROWS_A_TERM, 2 * count))
    penalties = 2 * np.arange(1, most + 1) + 2 * math.log(max(count, 1))
    for column in covariates.T if most > 0 else ():
        x = standardise(column).values.clip(-_FARTHEST, _FARTHEST)[:, None]
        knots = np.sort(x[:, 0])[(_KNOTS * n).astype(int)]
        terms = np.hstack([x, np.maximum(x - knots, 0)])[:, :most] ** 2
        table = less_phase_means(terms, phase, weights) * weights[:, None]
        alone, beside = (_squares_left(residuals, basis, table) for basis in bases)
        noise = beside[-1] / (freedom - most)
        # By Akaike's criterion, in which the rivals pay for their terms too.
        beside += 2 * (bases[1].shape[1] - bases[0].shape[1]) * noise
        curved = np.minimum(alone[1:], beside[1:] + _CLEAR * noise) + penalties * noise
        if curved.min() < min(alone[0], beside[0]):
            kept.append(terms)
    terms, straight = np.hstack(kept), np.column_stack([np.ones(n), covariates])
    slopes = np.linalg.lstsq(
        straight * weights[:, None], terms * weights[:, None], None
    )[0]
    return terms - straight @ slopes


def _squares_left(
    values: np.ndarray, basis: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """By an orthonormal ``basis`` and the first 0, 1, 2, ... of the ``terms``."""
    rest, new = (table - basis @ (basis.T @ table) for table in (values, terms))
    # The ridge silences the terms that a covariate with few values does not have.
    ridge = 1e-9 * np.diag(np.sum(terms**2, axis=0) + 1e-9)
    gains = np.linalg.solve(np.linalg.cholesky(new.T @ new + ridge), new.T @ rest) ** 2
    return rest @ rest - np.append(0, gains.cumsum())


def rival_change(values: np.ndarray, covariates: np.ndarray, split: int) -> np.ndarray:
    """The terms of a change in the level and the coefficients, as ``rivals``.

    The chance of one of two values cannot be straight, so there a curve has no rival.
    """
    later = (np.arange(len(values)) >= split) & (len(np.unique(values)) > 2)
    return later[:, None] * np.column_stack([np.ones(len(values)), covariates])
