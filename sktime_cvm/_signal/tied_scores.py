"""Ranks as scores, and the tail of a weighted sum of them."""

import math

import numpy as np
from scipy import special

from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import kernel
from .._kernels.ranks import group_midranks

_BINS = 1025  # odd, so that 0 and its rounding errors share one
_REACH = _BINS // 10  # about 0.4 deviations of the noise
_KERNEL = np.bartlett(2 * _REACH + 1) / _REACH


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Of values in units of their noise. They have variance 1, unless all are equal."""
    groups, sizes, _ = binned_ranks(values, len(values))
    return standard(special.ndtri(group_midranks(sizes)), sizes)[groups]


def size_scores(deviations: np.ndarray, floor: float) -> np.ndarray:
    """The normal scores of their sizes. Those under ``floor`` count as tied."""
    logs = np.log(np.maximum(np.abs(deviations), floor))
    return normal_scores(logs - logs.mean())


def standard(scores: np.ndarray, sizes: np.ndarray, least: float = 1e-20) -> np.ndarray:
    """The groups' scores with mean 0, and with variance 1 if theirs is over ``least``."""
    total = sizes.sum()
    centred = scores - scores @ sizes / total
    variance = centred**2 @ sizes / max(total - 1, 1)
    return centred / math.sqrt(max(variance, least))


def binned_ranks(
    values: np.ndarray, own: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The groups of the first ``own`` values, and the sizes of all groups, with no sort.

    The values are in units of their noise. Those within about 0.004 count as tied.
    """
    counts, bins = np.zeros(_BINS, np.int64), np.empty(len(values), np.int64)
    _count_in_bins(values, bins, counts)
    used = counts.nonzero()[0]
    sizes, counts[used] = counts[used], np.arange(len(used))
    return counts.take(bins[:own]), sizes, used


@kernel
def _count_in_bins(values: np.ndarray, bins: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(values)):
        squeezed = values[i] / (2 + abs(values[i]))
        bins[i] = smaller(larger(np.int64((squeezed + 1) * (_BINS / 2)), 0), _BINS - 1)
        counts[np.uint64(bins[i])] += 1


def linear_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `smoothed_normal_scores`, for centred values that are bounded already."""
    n = len(values)
    scores = values / math.sqrt(max(values @ values / (n - 1), 0.25))
    return np.arange(n), scores, np.ones(n, np.int64)


def smoothed_normal_scores(
    values: np.ndarray, *others: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The groups of ``values`` among them and ``others``, and all groups' scores and sizes.

    The values are in units of their noise. A rank is read from the distribution function
    smoothed by a kernel. Subtracting a fitted trend from tied values orders each tie group
    by time, which plain ranks would take for a change; smoothed ranks hardly move.
    """
    groups, sizes, bins = binned_ranks(np.concatenate([values, *others]), len(values))
    counts = np.zeros(_BINS)
    counts[bins] = sizes
    below = counts.cumsum() - counts / 2
    padded = np.concatenate([np.zeros(_REACH), below, np.full(_REACH, sizes.sum())])
    ranks = np.convolve(padded, _KERNEL, "valid")[bins] / sizes.sum()
    return groups, standard(special.ndtri(ranks), sizes, 0.25), sizes


@kernel
def score_chi_square(
    direction: np.ndarray, groups: np.ndarray, scores: np.ndarray, sizes: np.ndarray
) -> float:
    """The chi-square that is as rare as the sum of ``direction * scores[groups]``.

    ``direction`` has length 1 and ``scores`` variance 1. Rare values on a short side
    have a Poisson tail, which Bennett's bound follows. A side that is noisier than the
    rest is judged by its own variance, as in Welch's test.
    """
    z = mean = cubes = fourths = 0.0
    for i in range(len(groups)):
        weight, score = direction[i], scores[np.uint64(groups[i])]
        z, mean = z + weight * score, mean + score
        cubes, fourths = cubes + weight**3, fourths + weight**4
    mean /= len(groups)
    total = skew = kurtosis = own_variance = 0.0
    for g in range(len(sizes)):
        total += sizes[g]
        skew += sizes[g] * scores[g] ** 3
        kurtosis += sizes[g] * scores[g] ** 4
    for i in range(len(groups)):
        rest = scores[np.uint64(groups[i])] - mean - z * direction[i]
        own_variance += (direction[i] * rest) ** 2
    fourths = larger(
        fourths - 3 / len(groups), 0.0
    )  # the scores are permuted, not drawn
    skew, kurtosis = skew / total * cubes, (kurtosis / total - 3) * fourths
    heavy = (skew * skew if skew * z > 0 else 0.0) + larger(kurtosis - skew**2, 0.0)
    x = larger(math.sqrt(heavy) * abs(z), 1e-4)
    damping = 2 * ((1 + x) * math.log1p(x) - x) / (x * x)
    return z * z * smaller(damping, 1 / (own_variance + 1e-300))
