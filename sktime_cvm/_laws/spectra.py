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


def group_masses(heights: np.ndarray, tail_weighted: bool) -> np.ndarray:
    """The jumps of a distribution function H, over H (1 - H) if ``tail_weighted``.

    The top group has no mass: there, every distribution function is 1.
    """
    mass = np.diff(heights, prepend=0) * (heights < 1)
    return mass / (heights * (1 - heights) + 1e-300) if tail_weighted else mass


def _bin_groups(
    cumulative: np.ndarray, tail_weighted: bool, limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Merge the tie groups into at most ``limit`` bins, which are finer in the tails.

    Returns each bin's first group, its mass and its mean H, and the trace of the unbinned
    spectrum. The first groups end with the top one, which is in no bin.
    """
    heights = cumulative[:-1] / cumulative[-1]
    masses, firsts = group_masses(heights, tail_weighted), np.arange(len(cumulative))
    if len(cumulative) > limit:
        edges = np.sin(np.linspace(0, np.pi / 2, limit + 1)) ** 2
        firsts = np.unique(heights.searchsorted(edges, "right"))
    moments = masses * heights
    mass, moment = (np.add.reduceat(terms, firsts[:-1]) for terms in (masses, moments))
    return firsts, mass, moment / mass, float(moments @ (1 - heights))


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
def _score_table(mass_bytes: bytes, position_bytes: bytes) -> np.ndarray:
    mass, position = np.frombuffer(mass_bytes), np.frombuffer(position_bytes)
    vectors = np.linalg.eigh(_binned_covariance(mass, position))[1][:, ::-1]
    # A value in bin b switches on the indicators of the bins from b upwards.
    at_or_above = np.cumsum((np.sqrt(mass)[:, None] * vectors)[::-1], axis=0)[::-1]
    return np.vstack([at_or_above, np.zeros(len(mass))])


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
    firsts, mass, position, trace = _bin_groups(cumulative, tail_weighted, _SCORE_BINS)
    table = _score_table(mass.tobytes(), position.tobytes())[:, :count]
    ends = np.append(firsts[1:], len(cumulative))
    bins = np.arange(len(table), dtype=np.uint8).repeat(ends - firsts)
    shares = np.diff(cumulative[ends - 1], prepend=0) / cumulative[-1]
    table = np.ascontiguousarray(table - shares @ table)
    variances = shares @ table**2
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
