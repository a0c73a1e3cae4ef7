"""Where in a stretch a change lies. Each profile is twice a log likelihood ratio.

Row c of a profile scores the split just before row c. Unlike ranks, these see size, so a
clear step is placed exactly.
"""

import math
from collections.abc import Callable

import numpy as np

from .._input.magnitudes import OUTLYING, median, typical_size, variance
from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import kernel
from .autoregression import NEGLIGIBLE
from .mean_profile import split_gains

_SHAPE_BINS = 8
_IMPLAUSIBLE = 10.0  # rows whose gain is so much lower add nothing to a peak's width


def orthonormal(regressors: list[np.ndarray]) -> list[np.ndarray]:
    """A basis of what the regressors span."""
    basis: list[np.ndarray] = []
    for regressor in regressors:
        rest = without(regressor, basis)
        size = rest @ rest
        if size > 1e-16 * (regressor @ regressor) + 1e-18:
            basis.append(rest / math.sqrt(size))
    return basis


def without(values: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    for direction in basis:
        values = values - (direction @ values) * direction
    return values


@kernel
def fill_step_scores(
    values: np.ndarray, scale: np.ndarray, phi: float, out: np.ndarray
) -> None:
    """The score and the precision of a step at each row, in AR(1) noise of this ``scale``.

    It is a regression of value - phi * (last value), in which a level counts 1 - phi.
    """
    fresh, rest, whole, total = 1 - phi * phi, 1 - phi, 1 / scale[0] ** 2, 0.0
    for t in range(1, len(values)):
        weight = 1 / (fresh * scale[t] ** 2)
        new = weight * (values[t] - values[0] - phi * (values[t - 1] - values[0]))
        out[0, t], out[1, t] = total - phi * new, whole - phi * rest * weight
        whole, total = whole + rest * rest * weight, total + rest * new
    for t in range(1, len(values)):
        share = out[1, t] / whole
        out[0, t] = share * total - out[0, t]
        out[1, t] = out[1, t] * (1 - share) + phi / (fresh * scale[t] ** 2)


@kernel
def fill_gains(scores: np.ndarray, side: int, gains: np.ndarray) -> tuple[int, float]:
    """From scores and precisions, but in the ``side`` rows at each end.

    Returns the likeliest row, or 0, and over how many rows the likelihood is spread.
    """
    best, most, width = 0, 0.0, 0.0
    rows = range(side, len(gains) - side + 1)
    for t in rows:
        gains[t] = scores[0, t] ** 2 / scores[1, t] if scores[1, t] > 0 else 0.0
        best, most = (t, gains[t]) if gains[t] > most else (best, most)
    for t in rows:
        if gains[t] >= most - _IMPLAUSIBLE:
            width += math.exp((gains[t] - most) / 2)
    return best, width


def step_profile(values: np.ndarray) -> np.ndarray:
    """By least squares, on values that are despiked and in units of noise."""
    gains = split_gains(values)
    explained = gains.max() / len(values)
    return gains / max(variance(values) - explained, 1e-9 * explained, NEGLIGIBLE)


@kernel
def _mark_peaks(sizes: np.ndarray, reach: int, is_peak: np.ndarray) -> None:
    t = 0
    while t < len(sizes):
        later, last = t + 1, smaller(t + reach, len(sizes) - 1)
        while later <= last and sizes[later] <= sizes[t]:
            later += 1
        is_peak[t] = later > last
        for earlier in range(larger(t - reach, 0), t if later > last else 0):
            is_peak[t] &= sizes[earlier] < sizes[t]
        t = later


def peak_rows(sizes: np.ndarray, reach: int) -> np.ndarray:
    """Of the largest sizes within ``reach`` rows each way. Of equal ones, the first."""
    is_peak = np.zeros(len(sizes), bool)
    _mark_peaks(sizes, reach, is_peak)
    return is_peak.nonzero()[0]


def spread_profile(values: np.ndarray, split: int) -> np.ndarray:
    """For a change in scale near ``split``.

    Each side is fitted by Student's t(4), which forgives heavy tails.
    """
    centre = median(values)
    floor = 1e-3 * np.abs(values - centre).mean() + 1e-150

    def losses(part: np.ndarray) -> np.ndarray:
        sizes = np.abs(part - centre)
        scale = max(np.minimum(sizes, OUTLYING * typical_size(sizes)).mean(), floor)
        return 5 * np.log1p(((values - centre) / scale) ** 2 / 4) + 2 * math.log(scale)

    return two_law_profile(losses, values, split)


def two_law_profile(
    losses: Callable[[np.ndarray], np.ndarray], values: np.ndarray, split: int
) -> np.ndarray:
    """For a change between the laws that fit the two sides of ``split``.

    Given some of the ``values``, ``losses`` has -2 log of each row's density in their law.
    """
    before, after = losses(values[..., :split]), losses(values[..., split:])
    lead = (after - before).cumsum() - (after - before)
    return np.maximum(losses(values).sum() - after.sum() + lead, 0)


def shape_profile(midranks: np.ndarray) -> np.ndarray:
    """For any change, by the counts in a few bins of the midranks, which lie in (0, 1)."""
    return mix_profile((midranks * _SHAPE_BINS).astype(np.uint8))


def mix_profile(bins: np.ndarray) -> np.ndarray:
    """For a change in the mix of a few codes."""
    n = len(bins)
    counts = np.arange(n + 1.0)
    entropy = counts * np.log(counts + 0.5)
    gain = entropy[n] - entropy[1:n] - entropy[n - 1 : 0 : -1]
    for value in range(bins.max() + 1):
        running = np.cumsum(bins == value)
        total, before = running[-1], running[:-1]
        gain += entropy[before] + entropy[total - before] - entropy[total]
    return np.append(0, 2 * np.maximum(gain, 0))


def shape_penalty(profile: np.ndarray) -> float:
    """Bins see every kind of change, so they must gain clearly more than a simpler model."""
    return 2 * (_SHAPE_BINS - 1) + 0.2 * profile.max()


def likeliest(profile: np.ndarray, min_size: int) -> int:
    """The median of the likelihood, which strays less than its maximum does."""
    inside = profile[min_size : len(profile) - min_size + 1]
    mass = np.exp(np.maximum(inside - inside.max(), -100) / 2).cumsum()
    return min_size + int(mass.searchsorted(mass[-1] / 2))


def plausible(
    profile: np.ndarray, split: int, min_size: int, level: float
) -> tuple[int, int]:
    """The first and last split within Siegmund's likelihood-ratio bound."""
    return near_the_top(profile, split, min_size, -2 * math.log(1 - math.sqrt(level)))


def near_the_top(
    profile: np.ndarray, split: int, min_size: int, drop: float
) -> tuple[int, int]:
    """The first and last of ``split`` and those that are within ``drop`` of the highest."""
    inside = profile[min_size : len(profile) - min_size + 1]
    kept = np.flatnonzero(inside >= inside.max() - drop - 1e-12 * abs(inside.max()))
    return min(min_size + int(kept[0]), split), max(min_size + int(kept[-1]), split)
