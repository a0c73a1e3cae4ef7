"""Estimate the variances of `state_space.Model` from a periodogram (Whittle 1953).

The periodogram is averaged over a few dozen bands, so the search costs the same at any
length. It gives the best model of each form, and the exact likelihood then chooses.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._kernels.intrinsics import larger
from ..._kernels.jit import kernel

_BAND_RATIO = 1.35
# Beyond these, the noise is a rounding error in the trend, or is a trend itself.
_LARGEST_LOG_RATIO, _LARGEST_PHI = 9.0, 0.985


@lru_cache(maxsize=16)
def _band_edges(length: int) -> np.ndarray:
    count = math.ceil(math.log(length) / math.log(_BAND_RATIO))
    # Long series need finer bands.
    even = np.linspace(1, length, int(length**0.25 / 2) + 2)
    return np.unique(
        np.append(np.geomspace(1, length, count + 1), even).round().astype(np.int64)
    )


@kernel
def _minimise(
    bands: np.ndarray,
    forms: np.ndarray,
    ranges: np.ndarray,
    tolerance: float,
    point: np.ndarray,
    best: np.ndarray,
    steps: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each form, by a coarse grid and then a compass search: its deviance and `Model`.

    A point is arctanh(phi), and the logs of the level's and the slope's variance over that
    of the noise's innovations.
    """
    for form in range(len(forms)):
        cells, misses, power = 1, 0, 3 if forms[form, 3] else 2
        for k in range(3):
            steps[k] = forms[form, k] * (ranges[1, k] - ranges[0, k]) / 4
            cells *= 4 if steps[k] else 1
        out[form, 0] = np.inf
        for trial in range(2000):
            rest = trial
            for k in range(3):
                point[k] = best[k] if trial >= cells else 0.0
                if trial < cells and steps[k]:
                    point[k] = ranges[0, k] + ((rest & 3) + 0.5) * steps[k]
                    rest >>= 2
            if trial >= cells:
                if trial == cells or misses == 6:
                    misses = 0
                    for k in range(3):
                        steps[k] /= 2
                    if larger(8 * steps[0], larger(steps[1], steps[2])) < tolerance:
                        break
                k, misses = trial % 3, misses + 1
                point[k] += steps[k] if trial & 1 else -steps[k]
                if not (steps[k] and ranges[0, k] <= point[k] <= ranges[1, k]):
                    continue
            phi = math.tanh(point[0])
            level = forms[form, 1] * math.exp(point[1])
            slope = forms[form, 2] * math.exp(point[2])
            total = logs = freedom = 0.0
            for band in range(bands.shape[1]):
                count, square = bands[0, band], bands[1, band]
                density = 1 / ((1 - phi) ** 2 + phi * square)
                density += (level + slope / square) / square
                total, freedom = total + bands[power, band] / density, freedom + count
                logs += count * math.log(density)
            variance = total / freedom
            deviance = freedom * math.log(variance) + logs
            if deviance < out[form, 0] - 0.02:
                best[0], best[1], best[2], misses = point[0], point[1], point[2], 0
                out[form, 0], out[form, 1], out[form, 5] = deviance, phi, forms[form, 3]
                out[form, 2] = variance / (1 - phi * phi)
                out[form, 3], out[form, 4] = variance * level, variance * slope


class Periodogram:
    """Of a series about its mean and about its line, for which one transform serves."""

    def __init__(self, line: np.ndarray, floor: float) -> None:
        self._n = len(line)
        self._length = fft.next_fast_len(self._n, real=True)
        edges = _band_edges(self._length)
        self._firsts, self._counts = edges[:-1], edges[1:] - edges[:-1]
        self._frequencies = np.sqrt(edges[:-1] * (edges[1:] - 1)) * np.pi / self._length
        self._line, self._floor = self._cosines(line), floor

    def _cosines(self, values: np.ndarray) -> np.ndarray:
        mirrored = np.concatenate([values, values[: self._n - self._length - 1 : -1]])
        return fft.dct(mirrored, norm="ortho", overwrite_x=True)

    def fit(
        self,
        rest: np.ndarray,
        slope: float,
        forms: np.ndarray,
        changes: int,
        smooth: bool,
        pure_walk: bool,
    ) -> np.ndarray:
        """For each of ``forms``, its deviance and then the fields of its best `Model`.

        A form says whether there is a phi, a level variance, a slope variance and a slope.
        The series is ``rest + slope * line``. That many ``changes`` were subtracted, and
        took a part of the slow waves with them, which therefore count for less. If it is
        to be ``smooth``, the slope may vary no faster than to turn a few times. The
        moves of a ``pure_walk`` are at least as large as the noise.
        """
        n, counts, frequencies = self._n, self._counts, self._frequencies
        bands, cosines = np.empty((4, len(counts))), self._cosines(rest)
        bands[0] = counts / (1 + 8 * (changes / n / frequencies) ** 2)
        bands[1] = 4 * np.sin(frequencies / 2) ** 2
        bands[3] = np.add.reduceat(cosines**2, self._firsts)
        cosines += slope * self._line
        bands[2] = np.add.reduceat(np.square(cosines, out=cosines), self._firsts)
        bands[2:] += self._floor * counts
        roughest = -4 * math.log(n / 6) if smooth else _LARGEST_LOG_RATIO
        largest = _LARGEST_PHI if forms[:, 1].any() else 1
        slowest = math.atanh(min(max(1 - 10 / n, 0.5), largest))
        ranges = [
            [-0.7, 0 if pure_walk else -2 * math.log(n), -4 * math.log(n)],
            [slowest, _LARGEST_LOG_RATIO, roughest],
        ]
        tolerance, out = min(0.1, 5 / math.sqrt(n)), np.zeros((len(forms), 6))
        _minimise(bands, forms, np.array(ranges), tolerance, *np.zeros((3, 3)), out)
        return out
