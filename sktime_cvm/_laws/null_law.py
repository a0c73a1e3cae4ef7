"""What every null law of a single test answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize


class NullLaw(ABC):
    """The law of a statistic in a series with no change."""

    method = "asymptotic"  # what a result reports as its calibration

    @abstractmethod
    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        """Log of the chance of a statistic of at least ``w``."""

    def pvalues(self, w: ArrayLike) -> np.ndarray:
        return np.exp(self.log_pvalues(w))

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """The value above which the p-value is at most ``alpha``; inf if it never is."""


@dataclass(frozen=True)
class ConstantLaw(NullLaw):
    """The law of a series with a single value, whose statistic is always 0."""

    method: str

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        return np.zeros(np.shape(w))

    def critical_value(self, alpha: float) -> float:
        return math.inf


@dataclass(frozen=True, eq=False)
class MixtureLaw(NullLaw):
    """One of several ``laws``, each with its chance."""

    laws: Sequence[NullLaw]
    chances: np.ndarray

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        pairs = zip(self.laws, np.log(self.chances), strict=True)
        terms = [law.log_pvalues(w) + log_chance for law, log_chance in pairs]
        return np.minimum(np.logaddexp.reduce(terms), 0)

    def critical_value(self, alpha: float) -> float:
        ends = [law.critical_value(alpha) for law in self.laws]
        return optimize.brentq(
            lambda w: self.log_pvalues(w) - math.log(alpha),
            min(ends) - 1e-6,
            max(ends) + 1e-6,
        )
