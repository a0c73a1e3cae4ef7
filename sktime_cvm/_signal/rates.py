"""Counts and their exposure as rates, whose noise shrinks as the exposure grows.

A rate's variance is ``sampling / exposure + between``. The first term is all that Poisson,
binomial and clustered counts have. The second is a true rate that differs from row to row.

Breslow, N. E. (1984). Extra-Poisson variation in log-linear models. Applied Statistics.

Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of
Computational and Graphical Statistics.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

# The ratios of the two variances, at the usual exposure, among which the fit chooses.
_RATIOS = np.append(0, np.logspace(-3, 3, 37))
# A squared difference counts as at most this many mean ones, so a step counts for little.
_LARGEST_SQUARE = 25.0
_ROWS_FITTED = 20_000
_FARTHEST_SCORE = 37.0  # beyond it the normal tail underflows


class RateModel(NamedTuple):
    """A constant rate and its noise. It is plain numbers, and applies to later rows too."""

    rate: float
    sampling: float
    between: float
    usual_exposure: float
    are_counts: bool  # whole numbers of at least 0, unlike revenue

    def deviations(self, exposure: np.ndarray) -> np.ndarray:
        """The standard deviation of each row's rate."""
        return np.sqrt(self.sampling / exposure + self.between)

    def relative_deviations(self, exposure: np.ndarray) -> np.ndarray:
        """`deviations` over that at the usual exposure. Never 0."""
        if not self.sampling + self.between:
            return np.sqrt(self.usual_exposure / exposure)
        return self.deviations(exposure) / self.deviations(
            np.array(self.usual_exposure)
        )

    def residuals(self, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Pearson's. Their mean and variance are free of the exposure; their shape is not."""
        unit = float(self.deviations(np.array(self.usual_exposure))) or 1.0
        return (
            (counts / exposure - self.rate) / self.relative_deviations(exposure) / unit
        )

    def quantile_residuals(
        self, counts: np.ndarray, exposure: np.ndarray, uniforms: np.ndarray
    ) -> np.ndarray:
        """Standard normal at any exposure, however few the counts, and so fit for ranks.

        ``uniforms`` in (0, 1) spread each count over its probability. The counts' law is
        negative binomial, or binomial where they vary less than Poisson's.
        """
        pearson = self.residuals(counts, exposure)
        if not (self.are_counts and self.rate > 0 and self.sampling + self.between):
            return pearson
        mean = self.rate * exposure
        dispersion = (self.sampling + self.between * exposure) / self.rate
        (below, from_here), (up_to, above) = (
            _tails(k, mean, dispersion) for k in (counts - 1, counts)
        )
        lower = below + uniforms * (up_to - below)
        upper = above + (1 - uniforms) * (from_here - above)
        scores = np.where(lower < upper, 1, -1) * special.ndtri(
            np.minimum(lower, upper)
        )
        beyond = np.copysign(_FARTHEST_SCORE, pearson) + np.arcsinh(pearson)
        return np.where(np.abs(scores) < _FARTHEST_SCORE, scores, beyond)


def _tails(
    k: np.ndarray, mean: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P(X <= k) and P(X > k), for counts whose variance is ``dispersion * mean``."""
    # Poisson's law is the limit of both families.
    excess = np.where(np.abs(dispersion - 1) < 1e-6, 1e-6, dispersion - 1)
    size = np.where(excess > 0, mean / excess, mean / -excess - k)
    chance = np.where(excess > 0, 1 / (1 + excess), 1 + excess)
    inside, size, more = (k >= 0) & (size > 0), np.abs(size), np.maximum(k + 1, 1)
    return (
        np.where(inside, special.betainc(size, more, chance), k >= 0),
        np.where(inside, special.betainc(more, size, 1 - chance), k < 0),
    )


def fit_rates(counts: np.ndarray, exposure: np.ndarray) -> RateModel:
    """The model of two or more finite ``counts``, with an exposure above 0.

    The variances maximise the normal likelihood of the differences between successive
    rates, which steps and trends hardly touch. The rate is the mean weighted by them.
    """
    rates, usual = counts / exposure, float(np.median(exposure))
    some = slice(None, None, 1 + len(rates) // _ROWS_FITTED)
    squares = np.diff(rates)[some] ** 2
    inverse = (usual / exposure[1:] + usual / exposure[:-1])[some]
    variance, ratio = 0.0, 0.0
    if squares.any():
        shapes = inverse + 2 * _RATIOS[:, None]
        scaled = squares / shapes
        variances = scaled.mean(axis=1)
        # Of rare counts nearly all differences are 0, and the others are no outliers.
        largest = _LARGEST_SQUARE * len(squares) / np.count_nonzero(squares)
        for _ in range(8):
            variances = np.minimum(scaled, largest * variances[:, None]).mean(axis=1)
        costs = np.log(variances) + np.log(shapes).mean(axis=1)
        best = int(np.argmax(costs <= costs.min() + 1e-9))  # equal exposures tie
        variance, ratio = float(variances[best]), float(_RATIOS[best])
    weights = 1 / (usual / exposure + ratio)
    are_counts = bool((counts >= 0).all() and not (counts % 1).any())
    rate = float(np.average(rates, weights=weights))
    return RateModel(rate, variance * usual, variance * ratio, usual, are_counts)
