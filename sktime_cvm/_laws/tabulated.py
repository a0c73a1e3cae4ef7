"""Fast p-values from a law that is asked for many."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .null_law import NullLaw
from .quadratic_form import QuadraticForm

_NODES = chebyshev.chebpts1(29)


class TabulatedLaw(NullLaw):
    """A smooth law's log tail, as one Chebyshev series for each octave of w asked for.

    Good to 1e-10, and a p-value does not depend on which others are asked with it.
    """

    def __init__(self, law: QuadraticForm) -> None:
        self.exact = law
        self._series: dict[int, np.ndarray] = {}  # a statistic spans under 100 octaves

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        if (
            isinstance(w, float)
            and w > 0
            and (known := self._series.get(math.frexp(w)[1])) is not None
        ):
            # Clenshaw's recursion as chebval runs it, without NumPy's cost for each term.
            x, (low, high), terms = (
                4 * math.frexp(w)[0] - 3,
                known[-2:].tolist(),
                known[-3::-1].tolist(),
            )
            for term in terms:
                low, high = term - high, low + high * (2 * x)
            return np.array(min(low + high * x, 0.0))
        fractions, octaves = np.frexp(np.asarray(w, dtype=float))
        logs = np.zeros(np.shape(w))
        for octave in np.unique(octaves).tolist():
            if octave not in self._series:
                values = self.exact.log_pvalues(np.ldexp((_NODES + 3) / 4, octave))
                self._series[octave] = chebyshev.chebfit(
                    _NODES, values, len(_NODES) - 1
                )
            in_octave = (octaves == octave) & (fractions > 0)
            logs[in_octave] = chebyshev.chebval(
                4 * fractions[in_octave] - 3, self._series[octave]
            )
        return np.minimum(logs, 0)

    def critical_value(self, alpha: float) -> float:
        return self.exact.critical_value(alpha)
