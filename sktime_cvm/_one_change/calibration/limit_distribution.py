"""Theorem 1's law as a SciPy distribution."""

from typing import Any

import numpy as np
from scipy import stats

from ..paper import limit_law


class WbarLimit(stats.rv_continuous):
    """The limit of W̄ with no change and no ties: Σ_jk Z_jk² / (j (j + 1) π² k²)."""

    def _logcdf(self, w: np.ndarray) -> np.ndarray:
        return limit_law(False).exact.log_values(w)[0]

    def _logsf(self, w: np.ndarray) -> np.ndarray:
        return limit_law(False).exact.log_values(w)[1]

    def _logpdf(self, w: np.ndarray) -> np.ndarray:
        return limit_law(False).exact.log_values(w)[2]

    def _cdf(self, w: np.ndarray) -> np.ndarray:
        return np.exp(self._logcdf(w))

    def _sf(self, w: np.ndarray) -> np.ndarray:
        return np.exp(self._logsf(w))

    def _pdf(self, w: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(w))

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        return np.vectorize(limit_law(False).exact.quantile, [float])(q, False)

    def _isf(self, q: np.ndarray) -> np.ndarray:
        return np.vectorize(limit_law(False).exact.quantile, [float])(q, True)

    def _stats(self) -> tuple[float, float, None, None]:
        return limit_law(False).exact.mean, limit_law(False).exact.variance, None, None

    def _rvs(self, size: Any = None, random_state: Any = None) -> Any:
        law = limit_law(False).exact
        return law.shift + sum(
            weight * random_state.chisquare(dof, size or ())
            for weight, dof in zip(law.weights, law.dof, strict=True)
        )
