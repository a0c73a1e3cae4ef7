"""The null law of a search for changes over windows of all lengths.

A window's best split is turned into a chi-square deviate, with the window's own ties.
Siegmund's approximation gives the chance that any split of the window scores as high.
Each window length gets an equal part of alpha, shared among the windows of that length.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

# Overlapping windows raise their false alarms together, so each further window length
# counts as less than a new try. Set by simulation, to keep the level just under alpha.
_WORTH_OF_A_SCALE = 0.55
_WORTH_OF_THE_FIRST = 1.45

_NODES = (np.arange(8) + 0.5) / 8


class Windows(NamedTuple):
    """Stretches of a series, each with its best split. One array element a window."""

    start: np.ndarray
    stop: np.ndarray
    split: np.ndarray
    score: np.ndarray  # W at the split
    trace: np.ndarray  # these three are the moments of `_kernels.tiles`
    squares: np.ndarray
    extreme: np.ndarray
    distinct: np.ndarray  # share of distinct values

    def take(self, chosen: np.ndarray) -> "Windows":
        return Windows(*(values[chosen] for values in self))

    @staticmethod
    def join(parts: "list[Windows]") -> "Windows":
        return Windows(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class SearchLaw:
    """The law for ``n`` observations and ``scales`` window lengths.

    With several variables, ``dof`` is how many act independently, and ``coupling`` is
    the factor by which their dependence raises the variance of the score.
    """

    n: int
    scales: int
    min_size: int
    dof: float = 1.0
    coupling: float = 1.0

    def deviate(self, windows: Windows, inflation: float = 1.0) -> np.ndarray:
        """Each score on the scale of a chi-square, shifted to have mean 1."""
        length = (windows.stop - windows.start).astype(float)
        left = np.maximum(windows.split - windows.start, 1)
        right = np.maximum(length - left, 1)
        spread = np.sqrt(windows.squares * self.coupling / self.dof) + 1e-300
        plain = 1 + np.maximum(windows.score - windows.trace, 0) / spread

        # Bennett's correction: rare values on a short side have a Poisson tail.
        odds = np.maximum(windows.extreme / (windows.trace + 1e-300) - 1, 1)
        skew = (odds - 1) * np.abs(left - right) / np.sqrt(odds * left * right * length)
        x = np.maximum(skew * np.sqrt(plain), 1e-4)
        damping = 2 * ((1 + x) * np.log1p(x) - x) / x**2
        # Untied ranks have a lighter tail than the normal, by their fourth cumulant.
        explained = np.minimum(plain / (length * self.dof), 1)
        boost = 1 + 0.3 * windows.distinct * explained

        inflated = 1 + (windows.score / inflation - windows.trace) / spread
        return np.maximum(inflated * damping * boost, 1)

    def log_pvalue(self, windows: Windows, inflation: float = 1.0) -> np.ndarray:
        """Log of the chance that the search finds, anywhere, as much as in each window.

        Autocorrelation multiplies the scores of a series with no change by ``inflation``.
        Strictly, this is the expected number of such finds, so it can exceed 1.
        """
        length = (windows.stop - windows.start).astype(float)
        deviate = self.deviate(windows, inflation)
        half_chi_square, half_dof = (deviate + self.dof - 1) / 2, self.dof / 2
        log_tail = (
            half_dof * np.log(half_chi_square)
            - half_chi_square
            - special.gammaln(half_dof)
            - np.log((deviate + 1) / 2)
        )
        tries = (
            (1 + self._crossings(deviate, length))
            * (2 * self.n / length - 1)
            * (_WORTH_OF_THE_FIRST + _WORTH_OF_A_SCALE * (self.scales - 1))
        )
        return np.where(deviate > 1, log_tail + np.log(tries), np.inf)

    def _crossings(self, deviate: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Siegmund's count of the separate tries that the splits of a window amount to."""
        span = np.log(np.maximum(length / (self.min_size - 0.5) - 1, 1))
        # Nodes are even in logit(split / length), where the profile is stationary.
        step = (2 + 2 * np.cosh(np.outer(span, _NODES))) / length[:, None]
        half = np.sqrt(deviate[:, None] * step) / 2
        below, density = special.ndtr(half), np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
        overshoot = (below - 0.5) / half / (half * below + density)
        return deviate * span * overshoot.mean(axis=1)
