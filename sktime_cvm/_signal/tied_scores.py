"""Ranks as scores, and the tail of a weighted sum of them."""

import math

import numpy as np
from scipy import special

from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import kernel

_BINS = 1025  # odd, so that 0 and its rounding errors share one
_REACH = _BINS // 10  # about 0.4 deviations of the noise


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Of values in units of their noise. They have variance 1, unless all are equal."""
    groups, scores, _ = _scores_of_bins(values, len(values), 1, 1e-20)
    return scores[groups]


def size_scores(deviations: np.ndarray, floor: float) -> np.ndarray:
    """The normal scores of their sizes. Those under ``floor`` count as tied."""
    logs = np.log(np.maximum(np.abs(deviations), floor))
    return normal_scores(logs - logs.sum() / len(logs))


def _scores_of_bins(
    values: np.ndarray, count: int, reach: int, least_variance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bins of the first ``count`` values, and all bins' normal scores and sizes.

    Nothing is sorted. The values are in units of their noise, and those within about 0.004
    share a bin. The scores have mean 0, and variance 1 unless theirs is below the least.
    """
    bins, sizes = np.empty(len(values), np.int64), np.zeros(_BINS, np.int64)
    ranks = np.zeros(_BINS + 2 * reach)
    used = _rank_in_bins(values, reach, bins, sizes, np.empty(_BINS, np.int64), ranks)
    scores, sizes = special.ndtri(ranks[:used]), sizes[:used]
    scores -= scores @ sizes / len(values)
    variance = scores**2 @ sizes / max(len(values) - 1, 1)
    return bins[:count], scores / math.sqrt(max(variance, least_variance)), sizes


@kernel
def _rank_in_bins(
    values: np.ndarray,
    reach: int,
    bins: np.ndarray,
    sizes: np.ndarray,
    numbers: np.ndarray,
    ranks: np.ndarray,
) -> int:
    """Number the bins that hold any value, fill in their sizes and midranks, and count them.

    The distribution function is smoothed by a triangle of ``reach`` bins each way. That is
    the second difference of its second running sum.
    """
    for i in range(len(values)):
        squeezed = values[i] / (2 + abs(values[i]))
        bins[i] = smaller(larger(np.int64((squeezed + 1) * (_BINS / 2)), 0), _BINS - 1)
        sizes[np.uint64(bins[i])] += 1
    below = once = twice = 0.0
    for b in range(_BINS + reach):
        size = sizes[b] if b < _BINS else 0
        twice += once
        ranks[np.uint64(b + reach)] = twice
        once, below = once + below + size / 2, below + size
    used = 0
    for b in range(_BINS):
        if sizes[b]:
            smoothed = ranks[b] - 2 * ranks[b + reach] + ranks[b + 2 * reach]
            ranks[used], sizes[used] = smoothed / (reach * reach * below), sizes[b]
            numbers[b], used = used, used + 1
    for i in range(len(values)):
        bins[i] = numbers[np.uint64(bins[i])]
    return used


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
    return _scores_of_bins(np.concatenate([values, *others]), len(values), _REACH, 0.25)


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
