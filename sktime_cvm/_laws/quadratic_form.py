"""The law of a weighted sum of chi-squares, to full relative accuracy in both tails.

The moment generating function is inverted along a hyperbola through the saddle point.
There the integrand has the size of the answer, so nothing cancels, and it dies double
exponentially, so the trapezoid rule needs few nodes.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from .null_law import NullLaw

_STEP = 0.1
_NODES = _STEP * np.arange(64)
_BEND = 0.5  # below 1, or the Gaussian part of the integrand would grow
PATH = 1j * np.sinh(_NODES) + _BEND * (np.cosh(_NODES) - 1)
PATH_WEIGHTS = (np.cosh(_NODES) - 1j * _BEND * np.sinh(_NODES)) * _STEP / np.pi
PATH_WEIGHTS[0] /= 2
# One contour serves the points up to this many tilted deviations above its own.
_REACH = 0.3
_POINTS_AT_ONCE = 4096

_EXACT_TERMS = 40
_POOL_RATIO = 2.0
_POOLS = 20


@dataclass(frozen=True, eq=False)
class QuadraticForm(NullLaw):
    """The law of ``shift + Σ weights[i] χ²(dof[i], noncentrality[i])``.

    Weights are positive. Degrees of freedom may be fractional.
    """

    weights: np.ndarray
    dof: np.ndarray
    noncentrality: np.ndarray
    shift: float = 0.0

    @classmethod
    def of(
        cls,
        weights: ArrayLike,
        dof: ArrayLike = 1.0,
        noncentrality: ArrayLike = 0.0,
        shift: float = 0.0,
    ) -> "QuadraticForm":
        """Build from anything that broadcasts, dropping the terms without weight."""
        terms = np.broadcast_arrays(weights, dof, noncentrality)
        keep = terms[0] > 0
        weights, dof, noncentrality = (term[keep].astype(float) for term in terms)
        return cls(weights, dof, noncentrality, shift)

    @cached_property
    def mean(self) -> float:
        return self.shift + float(
            np.sum(self.weights * (self.dof + self.noncentrality))
        )

    @cached_property
    def variance(self) -> float:
        return 2 * float(np.sum(self.weights**2 * (self.dof + 2 * self.noncentrality)))

    def scaled(self, factor: float) -> "QuadraticForm":
        return self.of(
            self.weights * factor, self.dof, self.noncentrality, self.shift * factor
        )

    def pooled(self) -> "QuadraticForm":
        """Nearly the same law in few terms.

        The largest weights stay. The others are pooled by size, and each pool becomes
        one shifted chi-square with the same first three cumulants.
        """
        if len(self.weights) <= _EXACT_TERMS + _POOLS:
            return self
        by_size = np.argpartition(-self.weights, _EXACT_TERMS)
        exact, rest = by_size[:_EXACT_TERMS], by_size[_EXACT_TERMS:]
        largest = self.weights[rest].max()
        ratio = self.weights[rest] / largest
        pool = np.minimum(-np.log(ratio) / np.log(_POOL_RATIO), _POOLS - 1).astype(int)
        first, second, third = (
            np.bincount(pool, ratio**k * (self.dof + k * self.noncentrality)[rest])
            for k in (1, 2, 3)
        )
        second, third = second[third > 0], third[third > 0]
        weights = third / second
        dof = second / weights**2
        return QuadraticForm(
            np.concatenate([self.weights[exact], largest * weights]),
            np.concatenate([self.dof[exact], dof]),
            np.concatenate([self.noncentrality[exact], np.zeros(len(dof))]),
            self.shift + largest * float(first.sum() - np.sum(weights * dof)),
        )

    def log_values(self, w: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Logarithms of the distribution function, the upper tail and the density."""
        points = np.asarray(w, dtype=float)
        # In this unit the generating function has its first singularity at 1.
        unit = 2 * self.weights.max()
        with np.errstate(over="ignore"):
            x = (points.ravel() - self.shift) / unit
        upper = x >= (self.mean - self.shift) / unit
        log_tail = np.where(np.isnan(x), np.nan, -np.inf)
        log_density = log_tail.copy()
        for is_upper in (False, True):
            todo = np.flatnonzero((upper == is_upper) & (x > 1e-290) & (x < np.inf))
            todo = todo[np.argsort(x[todo])]
            while len(todo):
                tail, density = self._invert(x[todo[:_POINTS_AT_ONCE]], is_upper)
                done, todo = todo[: len(tail)], todo[len(tail) :]
                log_tail[done], log_density[done] = tail, density - math.log(unit)
        log_rest = np.log1p(-np.exp(log_tail))
        return (
            np.where(upper, log_rest, log_tail).reshape(points.shape),
            np.where(upper, log_tail, log_rest).reshape(points.shape),
            log_density.reshape(points.shape),
        )

    def _invert(self, x: np.ndarray, upper: bool) -> tuple[np.ndarray, np.ndarray]:
        """Log tail and log density at the first of the ascending ``x``, and near it."""
        ratio = self.weights / self.weights.max()
        dof, extra = self.dof / 2, self.noncentrality / 2

        # The unknown is the gap 1 - s to the singularity: far out, s would round to 1.
        def slope(log_gap: float) -> float:
            base = 1 - ratio + ratio * math.exp(log_gap)
            tilted_mean = float(np.dot(ratio / base, dof + extra / base))
            return math.asinh((tilted_mean + 1 / math.expm1(log_gap)) / x[0] - 1)

        near_zero = 1e-3 / (1 + dof @ ratio + extra @ ratio)
        if upper:
            lowest = math.log(min(dof[ratio.argmax()], 1) / 4 / (x[0] + 2))
            bracket = lowest, -near_zero
        else:
            bracket = near_zero, math.log1p(2 * (dof.sum() + extra.sum() + 1) / x[0])
        log_gap = optimize.brentq(slope, *bracket, xtol=1e-6)
        gap, saddle = math.exp(log_gap), -math.expm1(log_gap)
        base = 1 - ratio + ratio * gap
        closeness = ratio * gap / base
        curvature = np.dot(closeness**2, dof + 2 * extra / base) + (gap / saddle) ** 2
        width = 1 / math.sqrt(max(curvature, 1))  # in units of the gap

        shrink = 1 - np.outer(width * PATH, closeness)
        log_shrink = np.log(np.abs(shrink)) + 1j * np.angle(shrink)
        growth = -(log_shrink * dof).sum(axis=1)
        if extra.any():
            growth += ((1 / shrink - 1) * (extra / base)).sum(axis=1)
        at_saddle = np.dot(extra, 1 / base - 1) - np.dot(dof, np.log(base))

        step = width * gap
        x = x[(x - x[0]) * step <= _REACH]
        integrand = np.exp(growth - np.outer(x * step, PATH)) * PATH_WEIGHTS
        log_size = at_saddle - saddle * x + math.log(step)
        tail = (integrand / (1 + step / saddle * PATH)).real.sum(axis=1)
        density = integrand.real.sum(axis=1)
        return log_size + np.log(tail / abs(saddle)), log_size + np.log(density)

    def quantile(self, probability: float, upper: bool) -> float:
        """The point with ``probability`` in (0, 1) above it, or else below it."""
        if probability > 0.5:
            probability, upper = 1 - probability, not upper
        # Newton's method on the log tail, from the gamma law with the same moments.
        scale = self.variance / (self.mean - self.shift)
        inverse = special.gammainccinv if upper else special.gammaincinv
        x = scale * float(inverse((self.mean - self.shift) / scale, probability))
        x = max(x, self.shift / 100)  # far left, x could vanish beside the shift
        for _ in range(100):
            log_cdf, log_sf, log_pdf = map(float, self.log_values(self.shift + x))
            log_tail = log_sf if upper else log_cdf
            if not math.isfinite(log_tail):
                break
            step = (log_tail - math.log(probability)) * math.exp(log_tail - log_pdf)
            relative = step / x if upper else -step / x
            x *= 1 + relative if upper and relative > 0 else math.exp(min(relative, 2))
            if abs(relative) < 1e-7:  # the error left is about its square
                break
        return self.shift + x

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        return self.log_values(w)[1]

    @lru_cache(maxsize=256)  # noqa: B019 - bounded, and a law is small
    def critical_value(self, alpha: float) -> float:
        return self.quantile(alpha, upper=True)
