"""The leading eigenvalues and scores of many tied series at once, by Lanczos' method."""

import math

import numpy as np

from .._kernels.jit import kernel
from .._kernels.profile import group_mass

_STEPS = 7


@kernel
def _lanczos(
    cumulative: np.ndarray,
    groups: np.ndarray,
    tail_weighted: bool,
    forms: np.ndarray,
    bases: np.ndarray,
    totals: np.ndarray,
    roots: np.ndarray,
    heights: np.ndarray,
) -> None:
    """For each row of group sizes: the small matrix, its basis, and Σν and Σν².

    A basis is left multiplied by the roots of the groups' masses. A single basis is mere
    work space, as the last two arrays are.
    """
    for row in range(len(groups)):
        sizes, count = cumulative[row, : groups[row]], groups[row] - 1
        form, basis, sums = forms[row], bases[row % len(bases)], totals[row]
        n, lower, norm = sizes[count], 0.0, 0.0
        for g in range(count):
            mass, height = group_mass(sizes, g, tail_weighted) / n, sizes[g] / n
            sums[0] += mass * height * (1 - height)
            sums[1] += mass * (1 - height) ** 2 * (2 * lower + mass * height**2)
            lower += mass * height**2
            roots[g], heights[g] = math.sqrt(mass), height
            # Lopsided, to miss no mode.
            basis[0, g] = roots[g] * height * (1 - height) ** 2
            norm += basis[0, g] ** 2
        for step in range(min(count, _STEPS)):
            scale, running = 1 / math.sqrt(norm), 0.0
            # The bridge's covariance times a vector, in two running sums.
            for g in range(count):
                basis[step, g] *= scale
                running += roots[g] * heights[g] * basis[step, g]
                basis[step + 1, g] = running * (1 - heights[g])
            running = 0.0
            for g in range(count - 1, -1, -1):
                basis[step + 1, g] = roots[g] * (
                    basis[step + 1, g] + running * heights[g]
                )
                running += roots[g] * (1 - heights[g]) * basis[step, g]
            for earlier in range(step, -1, -1):
                overlap = 0.0
                for g in range(count):
                    overlap += basis[earlier, g] * basis[step + 1, g]
                for g in range(count):
                    basis[step + 1, g] -= overlap * basis[earlier, g]
                form[step, earlier] = overlap
            norm = 0.0
            for g in range(count):
                norm += basis[step + 1, g] ** 2
            if norm < 1e-20 * form[0, 0] ** 2:
                break
        for step in range(_STEPS):
            for g in range(count):
                basis[step, g] *= roots[g]


def _small_forms(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool, bases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    forms, sums = np.zeros((len(groups), _STEPS, _STEPS)), np.zeros((len(groups), 2))
    work = np.empty((2, bases.shape[2]))
    _lanczos(cumulative, groups, tail_weighted, forms, bases, sums, *work)
    return forms, sums


def tie_spectra(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leading eigenvalues, largest first, and the sums of ν, ν² and ν³."""
    work = np.zeros((1, _STEPS + 1, groups.max()))
    forms, sums = _small_forms(cumulative, groups, tail_weighted, work)
    leading = np.maximum(np.linalg.eigvalsh(forms)[:, ::-1], 0)
    return leading, np.c_[sums, np.sum(leading**3, axis=1)]


def tie_scores(
    ranks: np.ndarray, cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three leading `principal_scores` of each row, as (series, 3, rows).

    With them come their variances, and the variance of the other scores.
    """
    bases = np.zeros((len(groups), _STEPS + 1, groups.max()))
    forms, sums = _small_forms(cumulative, groups, tail_weighted, bases)
    values, vectors = np.linalg.eigh(forms)
    exists = np.arange(3) < groups[:, None] - 1
    variances = values[:, :-4:-1] * exists
    loadings = (vectors[..., :-4:-1].transpose(0, 2, 1) * exists[..., None]) @ bases[
        :, :-1
    ]
    # A value switches on the indicators of the groups from its own upwards.
    tables = np.cumsum(loadings[..., ::-1], axis=2, dtype=np.float32)[..., ::-1]
    scores = np.take_along_axis(tables, ranks[:, None], axis=2)
    scores -= scores.mean(axis=2, keepdims=True)
    left_out = np.maximum(sums[:, 0] - variances.sum(axis=1), 0) * (groups > 4)
    return scores, variances, left_out
