"""The leading eigenvalues and scores of many tied series at once, by Lanczos' method."""

import numpy as np

from .spectra import group_masses

_STEPS = 7


def _lanczos(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, ...]:
    """For each row of group sizes: the small matrix, its basis, the roots of the groups'
    masses, and Σν and Σν².
    """
    n, width = cumulative[0, groups[0] - 1], groups.max()
    heights = np.where(np.arange(width) < groups[:, None], cumulative[:, :width] / n, 1)
    roots = np.sqrt(group_masses(heights, tail_weighted))
    # The bridge's covariance of two groups is the lower one's first factor times the
    # upper one's second, so its product with a vector takes two running sums.
    lower, upper = roots * heights, roots * (1 - heights)
    trace = np.sum(lower * upper, axis=1, keepdims=True)
    squares = np.sum(upper**2 * (2 * np.cumsum(lower**2, axis=1) - lower**2), axis=1)

    forms = np.zeros((len(groups), _STEPS, _STEPS))
    bases = np.zeros((len(groups), _STEPS, width))
    vector = lower * (1 - heights) ** 2 / trace  # lopsided, to miss no mode
    for step in range(_STEPS):
        norm = np.linalg.norm(vector, axis=1, keepdims=True)
        # Few groups have fewer modes than there are steps.
        bases[:, step] = unit = vector / np.where(norm > 1e-8 * trace, norm, np.inf)
        running = np.cumsum(upper * unit, axis=1)
        vector = upper * np.cumsum(lower * unit, axis=1) + lower * (
            running[:, -1:] - running
        )
        overlaps = vector[:, None] @ bases[:, : step + 1].swapaxes(1, 2)
        forms[:, step, : step + 1] = overlaps[:, 0]
        vector -= (overlaps @ bases[:, : step + 1])[:, 0]
    return forms, bases, roots, np.c_[trace, squares]


def tie_spectra(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leading eigenvalues, largest first, and the sums of ν, ν² and ν³."""
    forms, *_, sums = _lanczos(cumulative, groups, tail_weighted)
    leading = np.maximum(np.linalg.eigvalsh(forms)[:, ::-1], 0)
    return leading, np.c_[sums, np.sum(leading**3, axis=1)]


def tie_scores(
    ranks: np.ndarray, cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three leading `principal_scores` of each row, as (series, 3, rows).

    With them come their variances, and the variance of the other scores.
    """
    forms, bases, roots, sums = _lanczos(cumulative, groups, tail_weighted)
    values, vectors = np.linalg.eigh(forms)
    exists = np.arange(3) < groups[:, None] - 1
    variances = values[:, :-4:-1] * exists
    loadings = (vectors[..., :-4:-1].transpose(0, 2, 1) * exists[..., None]) @ bases
    # A value switches on the indicators of the groups from its own upwards.
    tables = (loadings * roots[:, None])[..., ::-1].cumsum(2, np.float32)[..., ::-1]
    scores = np.take_along_axis(tables, ranks[:, None], axis=2)
    scores -= scores.mean(axis=2, keepdims=True)
    left_out = np.maximum(sums[:, 0] - variances.sum(axis=1), 0) * (groups > 4)
    return scores, variances, left_out
