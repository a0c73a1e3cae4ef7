"""The long-run spectrum of serially dependent scores, and the law that it gives.

A real change looks like autocorrelation, so the fitted step is regressed out. That
alone would understate the variance exactly when the statistic is large by chance, so
the slowest cosine, which carries most of the statistic, is left out of the estimate too.
What remains is weighed under many noise models by its restricted Whittle likelihood,
and the uncertainty that is left widens the law, as Student's t widens the normal.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._kernels.chunks import chunks
from .noise_models import FIRST_FREQUENCY, noise_models
from .null_law import NullLaw
from .quadratic_form import QuadraticForm
from .spectra import debiased_spectrum

MIN_SERIAL_LENGTH = 10

# Longer series are summed in blocks, which leaves the long-run variance as it is.
MOST_BLOCKS = 1024
_SCORES_AT_ONCE = 512
# 0 takes the posterior's geometric mean and 0.5 its mean. Set by simulation.
CAUTION = 0.2


class LongRun(NamedTuple):
    """An estimated long-run spectrum."""

    spectrum: QuadraticForm
    dof: float  # of the chi-square that is as uncertain as its scale
    inflation: float  # long-run over within-segment variance, for the leading scores


def block_bounds(n: int, hold: float) -> np.ndarray:
    """Edges of the blocks whose sums `estimate_long_run` takes.

    A value held for ``hold`` rows must not count as that many pieces of evidence.
    """
    blocks = min(max(int(n / hold), MIN_SERIAL_LENGTH), MOST_BLOCKS)
    return np.arange(blocks + 1) * n // blocks


def weigh_models(
    step_energy: np.ndarray,
    overlap: np.ndarray,
    energy: np.ndarray,
    log_prior: np.ndarray,
    log_slow_density: np.ndarray,
    dof: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The models' weights, along the last axis; mean and variance of the log variance."""
    precision = np.finfo(energy.dtype)
    residual = np.maximum(
        energy - overlap**2 / step_energy,
        energy * precision.eps**0.77 + precision.tiny * 1e8,
    )
    log_scale = np.log(residual, out=residual)
    weight = log_prior - np.log(step_energy) / 2 - dof / 2 * log_scale
    weight -= weight.max(axis=-1, keepdims=True)
    # Underflow is slow, and such weights are nothing anyway.
    weight = np.exp(np.maximum(weight, -60, out=weight), out=weight)
    weight /= weight.sum(axis=-1, keepdims=True)
    log_scale += log_slow_density - math.log(dof)
    mean = np.einsum("...i,...i", weight, log_scale)
    log_scale -= mean[..., None]
    return (
        weight,
        mean,
        np.einsum("...i,...i,...i", weight, log_scale, log_scale) + 2 / dof,
    )


def _posterior(
    cosines: np.ndarray, step: np.ndarray, measures_spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean and variance of each row's log long-run variance, and its whitened noise."""
    precision, log_prior, log_slow_density = noise_models(len(step) + FIRST_FREQUENCY)
    # One product, since reading the precisions is most of the cost.
    weighted = np.vstack([step**2, cosines * step, cosines**2]) @ precision
    step_energy, (overlap, energy) = weighted[0], np.split(weighted[1:], 2)
    weight, mean, log_variance_error = weigh_models(
        step_energy,
        overlap,
        energy,
        log_prior[measures_spread.astype(int)],
        log_slow_density,
        dof=len(step) - 1,
    )

    best = weight.argmax(axis=1)
    size = overlap[np.arange(len(best)), best] / step_energy[best]
    whitened = (cosines - size[:, None] * step) * np.sqrt(precision[:, best].T)
    return mean, log_variance_error, whitened


def estimate_long_run(
    sums: np.ndarray,
    bounds: np.ndarray,
    split: int,
    columns: list[tuple[np.ndarray, float]],
    sparse: bool,
) -> LongRun:
    """Estimate from the scores' block ``sums``, allowing for a change at ``split``.

    ``columns`` has each column's score variances, and the variance of its other scores.
    In a ``sparse`` series the fitted step may take all the variation, so none is deducted.
    """
    n, sizes = bounds[-1], np.diff(bounds)
    step = np.clip(bounds[1:] - split, 0, sizes) - sizes * (n - split) / n
    cosines = fft.dct(np.vstack([sums.T, step]) / np.sqrt(sizes), norm="ortho")
    explained = (cosines[:-1] @ cosines[-1]) ** 2 / (cosines[-1] @ cosines[-1]) / n
    cosines, step = cosines[:-1, FIRST_FREQUENCY:], cosines[-1, FIRST_FREQUENCY:]

    plain = np.concatenate([variances for variances, _ in columns])
    place = np.concatenate([np.arange(len(variances)) for variances, _ in columns])
    parts = [
        _posterior(cosines[rows], step, place[rows] == 1)
        for rows in chunks(len(plain), _SCORES_AT_ONCE)
    ]
    log_variance, log_variance_error, whitened = map(
        np.concatenate, zip(*parts, strict=True)
    )
    floor = 1.0 if sparse else least_share(n)
    variance = np.maximum(
        np.exp(log_variance + CAUTION * log_variance_error), plain * floor
    )

    # The scores left out are inflated like the last one kept.
    last = np.append(place[1:] == 0, True)
    left_out = np.zeros(len(plain))
    left_out[last] = [rest for _, rest in columns] * variance[last] / plain[last]
    error = (variance + left_out) * np.sqrt(log_variance_error)
    if len(columns) == 1:
        spectrum = QuadraticForm.of(variance, shift=left_out.sum())
        total_error = error @ error
    else:
        # Slow waves only: a column and its lagged copy agree there, and not row by row.
        slow = whitened[:, : max(whitened.shape[1] // 4, 6)]
        slow = slow / (np.linalg.norm(slow, axis=1, keepdims=True) + 1e-300)
        slow[~slow.any(axis=1), 0] = 1.0
        band = slow.shape[1]
        gram = (slow.T * variance) @ slow
        spectrum = debiased_spectrum(gram, len(plain), band, left_out.sum())
        shared = np.sum(((slow.T * error) @ slow) ** 2)
        total_error = max(
            (band * shared - error.sum() ** 2) / (band - 1), error @ error
        )
    within = np.maximum(plain - explained, plain * floor)
    return LongRun(
        spectrum,
        dof=max(2 * spectrum.mean**2 / total_error, 2.0),
        inflation=math.sqrt((variance @ variance) / (within @ within)),
    )


def least_share(n: int) -> float:
    """The end splits keep this much even in differenced noise, which has no slow part."""
    return min(3 * math.log(n) / n, 0.5)


def bartlett_scales(mean: Any, variance: Any, dof: Any) -> tuple[Any, Any]:
    unit = variance / (2 * mean)
    return unit * dof, unit * (dof - 1) + mean / 2


@dataclass(frozen=True)
class StudentisedLaw(NullLaw):
    """A law whose scale was estimated on ``dof`` degrees of freedom.

    Uses Bartlett's transformation of F to chi-square, on the chi-square that has the
    law's mean and variance.
    """

    law: QuadraticForm
    dof: float

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        inner, outer = bartlett_scales(self.law.mean, self.law.variance, self.dof)
        return self.law.log_pvalues(outer * np.log1p(np.divide(w, inner)))

    def critical_value(self, alpha: float) -> float:
        inner, outer = bartlett_scales(self.law.mean, self.law.variance, self.dof)
        with np.errstate(over="ignore"):
            return inner * float(np.expm1(self.law.critical_value(alpha) / outer))
