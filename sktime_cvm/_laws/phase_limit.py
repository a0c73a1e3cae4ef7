"""The law of W̄ over permutations within phases, when a cycle is a notable part of the series.

The plain limit then fails twice. Ranks that are centred in each phase leave no slow
variation at the cycle's own frequencies. And if the phases' ranks differ, as when nights
are all ties, every permutation has the same drift within each cycle.

W̄ is a sum of squared projections of the rows' scores on Legendre polynomials in time
(Durbin and Knott 1972). The leading ones are nearly normal, with a mean and covariance that
the permutations give exactly. The rest is small, and a few permutations measure it.
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre

from .._kernels.chunks import chunks
from .quadratic_form import QuadraticForm

_DEGREES, _MOST_SCORES = 12, 12
_ROWS_AT_ONCE = 4096
_NEARLY_NORMAL = 200.0  # degrees of freedom


def time_components(n: int, degrees: int) -> np.ndarray:
    """Columns whose squared products with a score sum to its share of W̄."""
    j = np.arange(1, degrees + 1)
    polynomials = legendre.legvander((2 * np.arange(n) + 1) / n - 1, degrees)[:, 1:]
    return polynomials * np.sqrt((2 * j + 1) / (j * (j + 1) * (n - 1)))


def phase_means(table: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """One row a phase."""
    sizes = np.maximum(np.bincount(phase), 1)
    return np.array([np.bincount(phase, column) / sizes for column in table.T]).T


def phase_limit(
    scores: np.ndarray,
    phase: np.ndarray,
    permutations: Iterable[tuple[np.ndarray, float]],
) -> QuadraticForm:
    """``permutations`` are a few dozen orders within the phases, each with its W̄."""
    scores = scores[:, np.argsort(-scores.var(axis=0))[:_MOST_SCORES]]
    scores = scores[:, scores.var(axis=0) > 0.05 * scores[:, 0].var()]
    (n, width), sizes = scores.shape, np.bincount(phase)
    time = time_components(n, _DEGREES)
    expected = phase_means(scores, phase)[phase]
    centred, noise = time - phase_means(time, phase)[phase], scores - expected
    products = (noise[:, :, None] * noise[:, None]).reshape(n, -1)
    within = phase_means(products, phase) * (sizes / np.maximum(sizes - 1, 1))[:, None]
    covariance = np.zeros((_DEGREES**2, width**2))
    for rows in chunks(n, _ROWS_AT_ONCE):
        squares = centred[rows, :, None] * centred[rows, None]
        covariance += squares.reshape(-1, _DEGREES**2).T @ within[phase[rows]]
    covariance = covariance.reshape(_DEGREES, _DEGREES, width, width).swapaxes(1, 2)
    weights, axes = np.linalg.eigh(covariance.reshape(_DEGREES * width, -1))
    drift = (axes.T @ (time.T @ expected).ravel()) ** 2
    varies = weights > 1e-6 * max(weights[-1], 1e-6)

    rest = np.array(
        [w - np.sum((time.T @ scores[order]) ** 2) for order, w in permutations]
    )
    rest += drift[~varies].sum()
    variance = rest.var(ddof=1) * (1 + 1 / len(rest)) + 1e-12
    weight = np.sqrt(variance / (2 * _NEARLY_NORMAL))
    return QuadraticForm.of(
        np.append(weights[varies], weight),
        np.append(np.ones(varies.sum()), _NEARLY_NORMAL),
        np.append(drift[varies] / weights[varies], 0),
        shift=float(rest.mean() - weight * _NEARLY_NORMAL),
    )
