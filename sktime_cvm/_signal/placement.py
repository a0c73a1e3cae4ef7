"""Where in a stretch a change lies. Each profile is twice a log likelihood ratio.

Row c of a profile scores the split just before row c. Unlike ranks, these see size, so a
clear step is placed exactly.
"""

import math

import numpy as np

from .._input.magnitudes import OUTLYING, median, typical_size
from .autoregression import NEGLIGIBLE

_SHAPE_BINS = 8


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


def step_profile(values: np.ndarray, min_size: int) -> np.ndarray:
    """By least squares, on values that are despiked and in units of noise."""
    n, centred = len(values), values - values.mean()
    rows, side = np.arange(1.0, n), min(min_size, n // 2)
    gain = np.append(0, centred.cumsum()[:-1] ** 2 * n / (rows * (n - rows)))
    gain[:side] = gain[n - side + 1 :] = 0
    unexplained = max(centred @ centred - gain.max(), 1e-9 * gain.max())
    return gain / max(unexplained / n, NEGLIGIBLE)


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

    before, after = losses(values[:split]), losses(values[split:])
    difference = before - after
    gain = losses(values).sum() - after.sum() - np.cumsum(difference) + difference
    return np.maximum(gain, 0)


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
    inside = profile[min_size : len(profile) - min_size + 1]
    kept = np.flatnonzero(inside >= inside.max() + 2 * math.log(1 - math.sqrt(level)))
    return min(min_size + int(kept[0]), split), max(min_size + int(kept[-1]), split)
