"""What every null law of a single test answers."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike


class NullLaw(ABC):
    """The law of a statistic in a series with no change."""

    @abstractmethod
    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        """Log of the chance of a statistic of at least ``w``."""

    def pvalues(self, w: ArrayLike) -> np.ndarray:
        return np.exp(self.log_pvalues(w))

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """The value above which the p-value is at most ``alpha``; inf if it never is."""


class ConstantLaw(NullLaw):
    """The law of a series with a single value, whose statistic is always 0."""

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        return np.zeros(np.shape(w))

    def critical_value(self, alpha: float) -> float:
        return math.inf
