"""Where in a stretch a change lies. Each profile is twice a log likelihood ratio.

Row c of a profile scores the split just before row c. Unlike ranks, these see size, so a
clear step is placed exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import OUTLYING, median, typical_size
from .._kernels.arma import NEGLIGIBLE, tail_products, whiten
from .noise import Noise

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


def steady_basis(times: np.ndarray, sloped: bool, noise: Noise) -> list[np.ndarray]:
    """What a level, or a line, looks like in the innovations."""
    shapes = [np.ones(len(times)), times - times[len(times) // 2]][: 1 + sloped]
    return orthonormal([noise.whiten(shape) for shape in shapes])


class LevelProfiles(NamedTuple):
    """For a step, a bend, and both at once."""

    step: np.ndarray
    bend: np.ndarray | None = None
    both: np.ndarray | None = None


def level_profiles(
    values: np.ndarray, times: np.ndarray, sloped: bool, noise: Noise, min_size: int
) -> LevelProfiles:
    """By generalised least squares, on values that are despiked and in units of noise."""
    n = len(values)
    if sloped and times[-1] - times[0] >= n:
        values, times = _evened(values, times), np.arange(float(n))
    basis = steady_basis(times, sloped, noise)
    residual = without(noise.whiten(values - values[0]), basis)
    # A regressor's innovations depend only on how many rows it covers.
    order = len(noise.lags)
    step = whiten(np.append(np.zeros(order), np.ones(n)), noise.lags, noise.echo)[
        order:
    ]
    stepped = [tail_products(v, noise.lags, noise.echo) for v in (residual, *basis)]

    def covariance(
        first: np.ndarray, second: np.ndarray, a: list, b: list
    ) -> np.ndarray:
        energy = np.cumsum(first * second)[::-1]
        rest = energy - sum(u * v for u, v in zip(a[1:], b[1:], strict=True))
        return np.maximum(rest, 0) + 1e-11 * energy + 1e-300 if a is b else rest

    step_size = covariance(step, step, stepped, stepped)
    gains = [stepped[0] ** 2 / step_size]
    if sloped:
        bend = np.cumsum(step)
        bent = [np.cumsum(v[::-1])[::-1] for v in stepped]
        bend_size = covariance(bend, bend, bent, bent)
        shared = covariance(step, bend, stepped, bent)
        left = np.maximum(bend_size - shared**2 / step_size, 1e-6 * bend_size)
        gains.append(bent[0] ** 2 / bend_size)
        gains.append(gains[0] + (bent[0] - shared / step_size * stepped[0]) ** 2 / left)
    side = min(max(min_size, order + 1), n // 2)
    for gain in gains:
        gain[:side] = gain[n - side + 1 :] = 0
    unexplained = max(
        (residual @ residual - gains[-1].max()) / n,
        1e-9 * gains[-1].max() / n,
        NEGLIGIBLE,
    )
    return LevelProfiles(*(gain / unexplained for gain in gains))


def _evened(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The values without what a steady slope adds across the gaps."""
    slope = np.median(np.diff(values) / np.diff(times))
    return values - slope * (times - np.arange(len(times)))


def spread_profile(values: np.ndarray, split: int, shifted: bool) -> np.ndarray:
    """For a change in scale near ``split``, and in level too if ``shifted``.

    Each side is fitted by Student's t(4), which forgives heavy tails.
    """
    centre = median(values)
    floor = 1e-3 * np.abs(values - centre).mean() + 1e-150

    def losses(part: np.ndarray, centre: float) -> np.ndarray:
        sizes = np.abs(part - centre)
        scale = max(np.minimum(sizes, OUTLYING * typical_size(sizes)).mean(), floor)
        return 5 * np.log1p(((values - centre) / scale) ** 2 / 4) + 2 * math.log(scale)

    before, after = (
        losses(side, median(side) if shifted else centre)
        for side in (values[:split], values[split:])
    )
    difference = before - after
    gain = (
        losses(values, centre).sum() - after.sum() - np.cumsum(difference) + difference
    )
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


def shape_price(profile: np.ndarray) -> float:
    """Bins see every kind of change, so they must gain clearly more than a simpler model."""
    return 2 * (_SHAPE_BINS - 1) + 0.2 * profile.max()


def likeliest(profile: np.ndarray, min_size: int) -> int:
    """The median of the likelihood, which strays less than its maximum does."""
    inside = profile[min_size : len(profile) - min_size + 1]
    mass = np.cumsum(np.exp(np.maximum(inside - inside.max(), -100) / 2))
    return min_size + int(np.searchsorted(mass, mass[-1] / 2))


def plausible(
    profile: np.ndarray, split: int, min_size: int, level: float
) -> tuple[int, int]:
    """The first and last split within Siegmund's likelihood-ratio bound."""
    inside = profile[min_size : len(profile) - min_size + 1]
    kept = np.flatnonzero(inside >= inside.max() + 2 * math.log(1 - math.sqrt(level)))
    return min(min_size + int(kept[0]), split), max(min_size + int(kept[-1]), split)
