"""The laws of `long_run` for many series at once, in single precision and on fewer terms."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .long_run import (
    CAUTION,
    MOST_BLOCKS,
    bartlett_scales,
    block_bounds,
    least_share,
    weigh_models,
)
from .many_laws import averaged_log_tails
from .noise_models import FIRST_FREQUENCY, noise_models

_SERIES_AT_ONCE = 96  # whose products stay in the cache
# A model has no weight if its memory is this many times 1 / √n from that of the series,
# or from a strong memory further still. Past this n, the models' own misfit sets the reach.
_REACH, _WIDENING, _LARGEST_N = 4.5, 3.0, 200
# Fewer bands blur the narrow peaks of seasonal autoregressions and rolling means.
_BANDS = 64


class _BandedModels(NamedTuple):
    """In single precision, averaged over bands of frequencies, and ordered by ``memory``."""

    members: np.ndarray  # which frequency lies in which band
    lag_one: np.ndarray  # the cosine of each band's frequency
    memory: np.ndarray  # arctanh of the lag-1 autocorrelation
    precision: np.ndarray
    log_prior: np.ndarray  # for each leading score; the bands keep the determinant
    log_slow_density: np.ndarray  # log f(π / length)


@lru_cache(maxsize=4)
def _banded_models(length: int) -> _BandedModels:
    precision, log_prior, log_slow_density = noise_models(length)
    count, priors = len(precision), log_prior[[0, 1, 0]]  # the second score is a spread
    band = np.unique(
        (_BANDS * (np.arange(count) / count) ** 0.7).astype(int), return_inverse=True
    )[1]
    members = band[:, None] == np.arange(band[-1] + 1)
    sizes = members.sum(axis=0)
    banded = np.exp(members.T @ np.log(precision) / sizes[:, None])
    lag_one = (
        np.cos(np.pi * np.arange(FIRST_FREQUENCY, length) / length) @ members / sizes
    )
    memory = _memory(sizes / banded.T, lag_one)
    by_model = memory, banded, priors - priors.mean(), log_slow_density
    terms = members, lag_one, *(term[..., memory.argsort()] for term in by_model)
    return _BandedModels(*(np.ascontiguousarray(term, np.float32) for term in terms))


def _memory(power: np.ndarray, lag_one: np.ndarray) -> np.ndarray:
    """Of each row of powers in the bands."""
    return np.arctanh(
        (power @ lag_one / (power.sum(axis=1) + 1e-30)).clip(-0.999, 0.999)
    )


def _log_variances(
    products: np.ndarray, models: _BandedModels, score: int
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance for one score of each series, by `weigh_models`.

    ``products`` are the banded step², step × score and score². Series with like memory are
    weighed together, and only under the models that could fit them.
    """
    steps, overlaps, squares = products
    size = (overlaps.sum(axis=1) / steps.sum(axis=1))[:, None]
    memory = _memory(squares - size * (2 * overlaps - size * steps), models.lag_one)
    memory = memory.clip(models.memory[0], models.memory[-1])
    order, dof = memory.argsort(), len(models.members) - 1
    reach = _REACH / math.sqrt(min(dof, _LARGEST_N)) * (1 + _WIDENING * memory**2)
    lows, highs = models.memory.searchsorted([memory - reach, memory + reach])
    mean, variance = np.empty((2, len(order)))
    for first in range(0, len(order), _SERIES_AT_ONCE):
        rows = order[first : first + _SERIES_AT_ONCE]
        near = slice(lows[rows].min(), highs[rows].max())
        step_energy, overlap, energy = products[:, rows] @ models.precision[:, near]
        _, mean[rows], variance[rows] = weigh_models(
            step_energy,
            overlap,
            energy,
            models.log_prior[score, near],
            models.log_slow_density[near],
            dof,
        )
    return mean, variance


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
    series = np.empty((4, count, n), np.float32)
    series[:3], series[3] = scores.transpose(1, 0, 2), np.arange(n) >= splits[:, None]
    if n > MOST_BLOCKS:
        bounds = block_bounds(n, 1)
        series = np.add.reduceat(series, bounds[:-1], axis=2)
        sizes = np.diff(bounds).astype(np.float32)
        series[3] -= np.outer(1 - splits / n, sizes)
        series /= np.sqrt(sizes)
    models = _banded_models(series.shape[2])
    *cosines, step = fft.dct(series, norm="ortho", overwrite_x=True)[
        ..., FIRST_FREQUENCY:
    ]
    products = np.empty((3, count, len(models.lag_one)), np.float32)
    products[0] = step**2 @ models.members
    log_variance, log_variance_error = np.empty((2, count, 3))
    for k, score in enumerate(cosines):
        products[1:] = score * step @ models.members, score**2 @ models.members
        log_variance[:, k], log_variance_error[:, k] = _log_variances(
            products, models, k
        )
    variance = np.exp(
        log_variance + CAUTION * log_variance_error,
        out=np.zeros((count, 3)),
        where=plain > 0,
    )
    variance = np.maximum(variance, plain * least_share(n))
    rest = left_out * variance[:, -1] / np.maximum(plain[..., -1], 1e-300)
    # The other scores are many, so their errors partly cancel.
    error = np.c_[variance, rest / 2] * np.sqrt(log_variance_error[:, [0, 1, 2, 2]])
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
