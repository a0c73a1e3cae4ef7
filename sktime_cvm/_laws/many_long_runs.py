"""The laws of `long_run` for many series at once, in single precision and on fewer terms."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from .long_run import (
    CAUTION,
    FIRST_FREQUENCY,
    MOST_BLOCKS,
    bartlett_scales,
    block_bounds,
    least_share,
    weigh_models,
    whittle_terms,
)
from .many_laws import averaged_log_tails
from .noise_models import noise_models

_SERIES_AT_ONCE = 48  # whose products stay in the cache
# Fewer bands blur the narrow peaks of seasonal echoes and rolling means.
_BANDS = 64


@lru_cache(maxsize=4)
def _banded_terms(length: int) -> tuple[np.ndarray, ...]:
    """The models, in single precision and averaged over bands of frequencies.

    Gives which frequency lies in which band, the precisions, the log priors of the leading
    scores with half the log determinant, and log f(π / length).
    """
    models, count = noise_models(length), length - FIRST_FREQUENCY
    precision, _, log_slow_density = whittle_terms(length)
    band = np.unique(
        (_BANDS * (np.arange(count) / count) ** 0.7).astype(int), return_inverse=True
    )[1]
    members = band[:, None] == np.arange(band[-1] + 1)
    sizes = members.sum(axis=0)
    banded = np.exp(members.T @ np.log(precision) / sizes[:, None])
    priors = np.array([models.log_prior, models.log_prior_for_spread, models.log_prior])
    priors += sizes @ np.log(banded) / 2
    terms = members, banded, priors - priors.mean(), log_slow_density
    return tuple(np.ascontiguousarray(term, np.float32) for term in terms)


def long_run_log_tails(
    scores: np.ndarray,
    plain: np.ndarray,
    left_out: np.ndarray,
    splits: np.ndarray,
    w: np.ndarray,
) -> np.ndarray:
    """`estimate_long_run` and `StudentisedLaw` for many series of one column, more coarsely.

    ``scores`` has the shape (series, 3, rows). ``plain`` and ``left_out`` are their
    variances and that of the other scores. A series of two or three values lacks some scores,
    which are 0.
    """
    count, _, n = scores.shape
    steps = np.arange(n) >= splits[:, None, None]
    series = np.concatenate([scores, steps], axis=1, dtype=np.float32)
    if n > MOST_BLOCKS:
        bounds = block_bounds(n, 1)
        series = np.add.reduceat(series, bounds[:-1], axis=2)
        sizes = np.diff(bounds).astype(np.float32)
        series[:, 3] -= np.outer(1 - splits / n, sizes)
        series /= np.sqrt(sizes)
    members, precision, log_prior, log_slow_density = _banded_terms(series.shape[2])
    cosines = fft.dct(series, norm="ortho", overwrite_x=True)[..., FIRST_FREQUENCY:]
    products = np.concatenate([cosines * cosines[:, 3:], cosines[:, :3] ** 2], axis=1)
    banded = products.reshape(-1, len(members)) @ members
    log_variance, doubt = np.empty((2, count, 3))
    for first in range(0, count, _SERIES_AT_ONCE):
        rows = slice(first, first + _SERIES_AT_ONCE)
        weighted = (banded[7 * first : 7 * rows.stop] @ precision).reshape(
            -1, 7, precision.shape[1]
        )
        _, log_variance[rows], doubt[rows] = weigh_models(
            weighted[:, 3:4],
            weighted[:, :3],
            weighted[:, 4:],
            log_prior,
            log_slow_density,
            len(members) - 1,
        )
    variance = np.exp(
        log_variance + CAUTION * doubt, out=np.zeros((count, 3)), where=plain > 0
    )
    variance = np.maximum(variance, plain * least_share(n))
    rest = left_out * variance[:, -1] / np.maximum(plain[..., -1], 1e-300)
    # The other scores are many, so their errors partly cancel.
    error = np.c_[variance, rest / 2] * np.sqrt(doubt[:, [0, 1, 2, 2]])
    sums = np.array(
        [
            variance.sum(axis=1) + rest,
            np.sum(variance**2, axis=1),
            np.sum(variance**3, axis=1),
        ]
    )
    dof = np.maximum(2 * sums[0] ** 2 / np.sum(error**2, axis=1), 2)
    inner, outer = bartlett_scales(sums[0], 2 * sums[1] * (math.pi**2 / 3 - 3), dof)
    leading = np.c_[np.sort(variance)[:, ::-1], np.zeros(count)]
    return averaged_log_tails(leading, sums.T, outer * np.log1p(w / inner))
