"""Spectra of independent data with ties, or with several columns.

A *spectrum* is the law Σ_k ν_k Z_k² of the statistic at one split. `averaged_law` in
_one_change/paper.py gives the limit law of W̄ from it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .quadratic_form import QuadraticForm

# With more distinct values than bins, the eigenvalues are off by about (k / bins)².
_SPECTRUM_BINS = 200
_SCORE_BINS = 48


def _increments(totals: np.ndarray) -> np.ndarray:
    """``np.diff(totals, prepend=0)``, which costs several times as much on a few values."""
    return totals - np.concatenate([[0], totals[:-1]])


def group_masses(
    cumulative: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each tie group's H, and its share of the rows: over H (1 - H) if ``tail_weighted``."""
    heights = cumulative / cumulative[-1]
    mass = _increments(heights)
    mass[-1] = 0  # every row is at or below the top group
    if tail_weighted:
        mass[:-1] /= heights[:-1] * (1 - heights[:-1])
    return heights, mass


def _bin_groups(
    cumulative: np.ndarray, tail_weighted: bool, limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Merge the tie groups into at most ``limit`` bins, which are finer in the tails.

    Returns the bins' bounds, each bin's mass and mean H, and the trace of the unbinned
    spectrum. The top group has no mass, and comes after the last bin.
    """
    bounds = np.arange(min(len(cumulative), limit + 1))
    if len(cumulative) > limit:
        edges = np.sin(bounds * np.pi / 2 / limit) ** 2 * cumulative[-1]
        bounds = np.unique(
            cumulative[:-1].searchsorted(edges.astype(cumulative.dtype), "right")
        )
    heights, masses = group_masses(cumulative, tail_weighted)
    mass = np.add.reduceat(masses, bounds[:-1])
    moments = np.multiply(masses, heights, out=masses)
    moment = np.add.reduceat(moments, bounds[:-1])
    return bounds, mass, moment / mass, moment.sum() - moments @ heights


def _binned_covariance(mass: np.ndarray, position: np.ndarray) -> np.ndarray:
    bridge = np.minimum.outer(position, position) - np.outer(position, position)
    return np.sqrt(np.outer(mass, mass)) * bridge


def tie_spectrum(cumulative: np.ndarray, tail_weighted: bool) -> QuadraticForm:
    """The spectrum of one column with these cumulative tie group sizes."""
    _, mass, position, trace = _bin_groups(cumulative, tail_weighted, _SPECTRUM_BINS)
    values = np.linalg.eigvalsh(_binned_covariance(mass, position))
    values *= min(trace / values.sum(), 1)  # the mean is exact, whatever the bins
    return QuadraticForm.of(values, shift=max(0.0, trace - values.sum())).pooled()


@lru_cache(maxsize=64)
def _score_table(bins_bytes: bytes, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The centred scores and their variances, from each bin's mass, mean H and last H."""
    mass, position, reached = np.frombuffer(bins_bytes).reshape(3, -1)
    vectors = np.linalg.eigh(_binned_covariance(mass, position))[1][:, ::-1][:, :count]
    # A value in bin b switches on the indicators of the bins from b upwards.
    at_or_above = np.cumsum((np.sqrt(mass)[:, None] * vectors)[::-1], axis=0)[::-1]
    table = np.vstack([at_or_above, np.zeros(vectors.shape[1])])
    shares = _increments(np.concatenate([reached, [1]]))
    table = np.ascontiguousarray(table - shares @ table)
    return table, shares @ table**2


class PrincipalScores(NamedTuple):
    """The leading principal components of one column's indicator process."""

    bins: np.ndarray  # of each tie group
    table: np.ndarray  # centred scores, one row a bin
    variances: np.ndarray
    left_out: float  # total variance of the later components


def principal_scores(
    cumulative: np.ndarray, tail_weighted: bool, count: int
) -> PrincipalScores:
    """The first ``count`` scores. Without ties, score k is √2 cos(k π H) / (k π)."""
    bounds, mass, position, trace = _bin_groups(cumulative, tail_weighted, _SCORE_BINS)
    reached = cumulative[bounds[1:] - 1] / cumulative[-1]
    table, variances = _score_table(
        np.array([mass, position, reached]).tobytes(), count
    )
    groups = np.concatenate([bounds[1:] - bounds[:-1], [1]])
    bins = np.arange(len(bounds), dtype=np.uint8).repeat(groups)
    return PrincipalScores(bins, table, variances, max(trace - variances.sum(), 0.0))


def debiased_spectrum(
    gram: np.ndarray, dimension: int, dof: float, remainder: float
) -> QuadraticForm:
    """The spectrum of ``dimension`` scores, from an estimate on ``dof`` degrees.

    ``gram`` is their covariance, or any matrix with its non-zero eigenvalues.
    Estimated eigenvalues are spread too wide, by trace² / dof in their sum of squares.
    Many columns then get too wide a law, so the values are divided into more and
    smaller ones until the excess is gone. ``remainder`` is the trace left out.
    """
    values = np.linalg.eigvalsh(gram)
    values = values[values > 1e-12 * values[-1]]
    trace, squares = values.sum(), np.sum(values**2)
    unbiased = (squares - trace**2 / dof) / max(1 - 1 / dof, 0.5)
    kept = max(unbiased, trace**2 / dimension) / squares
    return QuadraticForm.of(values * kept, 1 / kept, shift=remainder).pooled()
