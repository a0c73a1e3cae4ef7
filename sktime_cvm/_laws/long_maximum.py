"""The law of the profile's maximum in a long series, at a cost that grows as log n.

Near the ends the profile is far from normal, but the same at any length. So the ends are
taken from the permutations of a short series with the same ties. A longer series adds
only a middle, where the profile is an Ornstein-Uhlenbeck quadratic form in logit(c / n).
That crosses a high level w at the rate (w - mean) × density(w).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .null_law import NullLaw
from .overshoot import overshoot
from .permutation import PermutationLaw
from .quadratic_form import QuadraticForm


@dataclass(frozen=True)
class LongMaximumLaw(NullLaw):
    """For ``n`` rows, from the law of ``short`` rows and the spectrum at one split."""

    ends: PermutationLaw
    spectrum: QuadraticForm
    short: int
    n: int
    method = "extrapolated"

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        w, spectrum = np.asarray(w, float), self.spectrum
        # Below this the rate would fall again, where the p-value is 1 in any case.
        level = np.maximum(w, spectrum.mean + 2 * math.sqrt(spectrum.variance))
        excess = level - spectrum.mean
        sides = np.geomspace(self.short / 4, self.n / 4, 17)[1::2]
        kept = np.vectorize(overshoot, otypes=[float])(
            np.sqrt(np.divide.outer(excess / spectrum.weights.max(), sides))
        ).mean(axis=-1)
        crossings = (
            excess
            * np.exp(spectrum.log_values(level)[2])
            * kept
            * 2
            * math.log(self.n / self.short)
        )
        at_ends = self.ends.pvalues(w)
        return np.log(at_ends - (1 - at_ends) * np.expm1(-crossings))

    def critical_value(self, alpha: float) -> float:
        if self.ends.smallest_pvalue() >= alpha:
            return math.inf
        highest = self.ends.statistics[-1] + self.spectrum.critical_value(1e-30)
        return optimize.brentq(lambda w: self.pvalues(w) - alpha, 0, highest, xtol=1e-7)
