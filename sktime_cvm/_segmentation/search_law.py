"""The null law of a search for changes over windows of all lengths.

A window's best split is turned into a chi-square deviate, with the window's own ties.
Siegmund's approximation gives the chance that any split of the window scores as high.
Each window length gets an equal part of alpha, shared among the windows of that length.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._kernels.components import KINDS, PROFILE

# Overlapping windows raise their false alarms together, so each further window length
# counts as less than a new try. Set by simulation, to keep the level just under alpha.
_WORTH_OF_A_SCALE = 0.35
_WORTH_OF_THE_FIRST = 1.05
# For each kind of score. W sees every change, so it gets the most.
_SHARES_OF_ALPHA = np.array([0.6, 0.25, 0.15])

_NODES = (np.arange(8) + 0.5) / 8

# An *inflation* has, for each kind of score, the factor that autocorrelation puts on it.
NO_INFLATION = np.ones(len(KINDS))


class Windows(NamedTuple):
    """Stretches of a series, each with its best split. One array element a window."""

    start: np.ndarray
    stop: np.ndarray
    split: np.ndarray
    kind: np.ndarray
    score: np.ndarray
    trace: np.ndarray  # these three are the moments of `_kernels.tiles`
    squares: np.ndarray
    extreme: np.ndarray
    distinct: np.ndarray  # share of distinct values

    def take(self, chosen: np.ndarray) -> "Windows":
        return Windows(*(values[chosen] for values in self))

    @staticmethod
    def join(parts: "Sequence[Windows]") -> "Windows":
        return Windows(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class SearchLaw:
    """The law for ``n`` observations and ``scales`` window lengths.

    W is summed over the ``columns``: ``dof`` is how many act independently, and
    ``coupling`` the factor by which their dependence raises its variance. The other kinds
    of score are those of the best column.
    """

    n: int
    scales: int
    min_size: int
    columns: int
    dof: float
    coupling: float

    def excess(
        self, windows: Windows, inflation: np.ndarray = NO_INFLATION
    ) -> np.ndarray:
        """Each score on the scale of a chi-square, shifted to have mean 1."""
        widening = np.where(windows.kind == PROFILE, self.coupling / self.dof, 1)
        unit = np.sqrt(windows.squares * widening) + 1e-300
        return np.maximum(
            1 + (windows.score / inflation[windows.kind] - windows.trace) / unit, 1
        )

    def log_pvalue(
        self, windows: Windows, inflation: np.ndarray = NO_INFLATION
    ) -> np.ndarray:
        """Log of the chance that the search finds, anywhere, as much as in each window.

        Strictly, this is the expected number of such finds, so it can exceed 1.
        """
        length = (windows.stop - windows.start).astype(float)
        summed = windows.kind == PROFILE
        dof = np.where(summed, self.dof, 1)
        correction = _tail_correction(windows, self.excess(windows), length, dof)
        excess = self.excess(windows, inflation)
        deviate = np.maximum(excess * correction, 1)
        half_chi_square = (deviate - 1 + dof) / 2
        log_tail = (
            dof / 2 * np.log(half_chi_square)
            - half_chi_square
            - special.gammaln(dof / 2)
            - np.log((deviate + 1) / 2)
        )
        tries = (
            (1 + self._crossings(deviate, length))
            * (2 * self.n / length - 1)
            * (_WORTH_OF_THE_FIRST + _WORTH_OF_A_SCALE * (self.scales - 1))
            * np.where(summed, 1, self.columns)
            / _SHARES_OF_ALPHA[windows.kind]
        )
        return np.where(excess > 1, log_tail + np.log(tries), np.inf)

    def _crossings(self, deviate: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Siegmund's count of the separate tries that the splits of a window amount to."""
        span = np.log(np.maximum(length / (self.min_size - 0.5) - 1, 1))
        # Nodes are even in logit(split / length), where the profile is stationary.
        step = (2 + 2 * np.cosh(np.outer(span, _NODES))) / length[:, None]
        half = np.sqrt(deviate[:, None] * step) / 2
        below, density = special.ndtr(half), np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
        overshoot = (below - 0.5) / half / (half * below + density)
        return deviate * span * overshoot.mean(axis=1)


def _tail_correction(
    windows: Windows, excess: np.ndarray, length: np.ndarray, dof: np.ndarray
) -> np.ndarray:
    """The factor, at most 1.3, that gives a score of few ranks a chi-square's tail."""
    left = np.maximum(windows.split - windows.start, 1)
    right = np.maximum(length - left, 1)
    # Bennett's correction: rare values on a short side have a Poisson tail.
    odds = np.maximum(windows.extreme / (windows.trace + 1e-300) - 1, 1)
    skew = (odds - 1) * np.abs(left - right) / np.sqrt(odds * left * right * length)
    x = np.maximum(skew * np.sqrt(excess), 1e-4)
    damping = 2 * ((1 + x) * np.log1p(x) - x) / x**2
    # Untied ranks have a lighter tail than the normal, by their fourth cumulant.
    explained = np.minimum(excess / (length * dof), 1)
    return damping * (1 + 0.3 * windows.distinct * explained)
