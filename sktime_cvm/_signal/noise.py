"""The memory of a series' noise, and the filter that takes it out."""

from typing import NamedTuple

import numpy as np

from .._kernels.arma import DOUBT, ECHO, LAG1, LAG2, TERMS, whiten
from .._laws.chi_square import discounted


class Noise(NamedTuple):
    """An ARMA model, as in `_kernels.arma`."""

    lags: np.ndarray
    echo: float = 0.0
    doubt: float = 0.0  # variance of the log of its long-run variance

    @classmethod
    def from_fit(cls, fit: np.ndarray, spent: float) -> "Noise":
        """From `best_arma`, on residuals that lost the share ``spent`` of their freedom."""
        lags = fit[LAG1 : LAG2 + 1][: int(fit[TERMS]) - (fit[ECHO] != 0)].copy()
        if len(lags):
            # Every fitted level lowers the memory, by Kendall's (1 + 3ρ) / n.
            memory = min(max(lags.sum(), 0), 1)
            lags[0] += min(
                spent * (1 + 3 * memory), 1 - min(1e-3, spent / 10) - lags.sum()
            )
        return cls(lags, float(fit[ECHO]), float(fit[DOUBT]))

    @property
    def is_white(self) -> bool:
        return not (len(self.lags) or self.echo)

    @property
    def gain(self) -> float:
        """The long-run variance over that of an innovation."""
        return ((1 - self.echo) / max(1 - self.lags.sum(), 1e-9)) ** 2

    def integrated(self) -> "Noise":
        """The model of the running sum."""
        return self._replace(lags=-np.convolve([1.0, -1.0], [1.0, *-self.lags])[1:])

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_white else whiten(values, self.lags, self.echo)

    def discount(self, deviate: float) -> float:
        """For the doubt in this model."""
        return discounted(deviate, self.doubt)


WHITE = Noise(np.zeros(0))
