"""The limit law of W̄ under a small change, and the power that it gives.

It is Theorem 3, in Section 4 of the paper that ../paper.py follows:

    W̄_n ⇒ Σ_j Σ_k λ_jk (Z_jk + η_j τ_k / √λ_jk)²

The paper prints the shift as η_j τ_k. Simulation agrees only with the formula above.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from ..._laws.quadratic_form import QuadraticForm
from ..paper import chi_eigenvalues, limit_law, psi_eigenvalues

_TERMS = 64
# Nodes on [0, 1] that crowd towards the ends, where score functions are unbounded.
GRID = np.sin(np.linspace(0, np.pi / 2, 16_385)) ** 2


def bridge_eigenfunction(k: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Section 2: f_ψ,k(t) = √2 sin(π k t)."""
    return np.sqrt(2) * np.sin(np.pi * k * t)


def time_eigenfunction(j: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Section 2: f_χ,j(s) = 2 √((2j + 1) / (j (j + 1))) √(s (1 - s)) q_j(2s - 1).

    The paper's recursion for q_j is that of the Gegenbauer polynomials of index 3/2.
    """
    q = special.eval_gegenbauer(j - 1, 1.5, 2 * s - 1)
    return 2 * np.sqrt((2 * j + 1) / (j * (j + 1)) * s * (1 - s)) * q


def _time_coefficients(u: float) -> tuple[np.ndarray, float]:
    """η_j = ∫ μ_χ(s) f_χ,j(s) ds for a change at fraction u, and Σ η_j² over all j.

    μ_χ(s) is √(u (1 - u)) χ(s, u), so the integral is that of an eigenfunction.
    """
    j = np.arange(1, _TERMS + 1)
    eta = np.sqrt(u * (1 - u)) * chi_eigenvalues(j) * time_eigenfunction(j, np.array(u))
    total = (1 - u) ** 2 * (-u - np.log1p(-u)) + u**2 * (u - 1 - np.log(u))
    return eta, float(total)


@cache
def _grid_quadrature() -> tuple[np.ndarray, np.ndarray]:
    # The trapezoid rule, for functions that are 0 at the ends.
    weights = np.gradient(GRID)
    return weights, bridge_eigenfunction(
        np.arange(1, _TERMS + 1)[:, None], GRID
    ) * weights


def power_curve(gap: np.ndarray, u: float, alpha: float) -> Callable[[float], float]:
    """Limiting power as a function of n, where F - G is ``gap`` at H = `GRID`.

    Theorem 3's μ_ψ is √n times ``gap``, and τ_k = ∫ μ_ψ(t) f_ψ,k(t) dt.
    """
    weights, projection = _grid_quadrature()
    eta, time_total = _time_coefficients(u)
    squared_shifts = np.outer(eta, projection @ gap) ** 2
    index = np.arange(1, _TERMS + 1)
    eigenvalues = np.outer(chi_eigenvalues(index), psi_eigenvalues(index))  # λ_jk
    null = limit_law(False).exact
    # The terms left out enter by their mean: the noise's part, and the change's.
    noise_left = null.mean - eigenvalues.sum()
    change_left = max(time_total * (weights @ gap**2) - squared_shifts.sum(), 0.0)

    def power_at(n: float) -> float:
        law = QuadraticForm.of(
            eigenvalues,
            1.0,
            n * squared_shifts / eigenvalues,
            noise_left + n * change_left,
        )
        return float(law.pooled().pvalues(null.critical_value(alpha)))

    return power_at
