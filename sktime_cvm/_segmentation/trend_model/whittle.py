"""Estimate the variances of `state_space.Model` from a periodogram (Whittle 1953).

The periodogram is averaged over a few dozen bands, so the search costs the same at any
length. It gives the best model of each form, and the exact likelihood then chooses.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._kernels.intrinsics import larger, smaller
from ..._kernels.jit import kernel
from .state_space import (
    LEVEL_VARIANCE,
    NOISE_VARIANCE,
    PHI,
    SLOPE_VARIANCE,
    SLOPED,
    Model,
)

# A form of the model says which of these parts it has. The first three have a parameter.
SERIAL, WALK, CURVE, LINE = range(4)
# Of each band: its weight, the squared gain of a difference, and the power with and without
# the line.
_COUNT, _GAIN, _POWER, _POWER_ABOUT_LINE = range(4)
_CELLS = 4  # of the first grid, for each parameter
_BAND_RATIO = 1.35
_LEAST_GAIN = 2.0  # in deviance
# Beyond these, the noise is a rounding error in the trend, or is a trend itself.
_LARGEST_LOG_RATIO, _LARGEST_PHI = 9.0, 0.985


@lru_cache(maxsize=16)
def _bands(n: int) -> tuple[int, np.ndarray, np.ndarray]:
    """For n rows: the transform's length, the bands' edges, and their frequencies."""
    length = fft.next_fast_len(n, real=True)
    count = math.ceil(math.log(length) / math.log(_BAND_RATIO))
    # Long series need finer bands.
    even = np.linspace(1, length, int(length**0.25 / 2) + 2)
    edges = np.unique(
        np.append(np.geomspace(1, length, count + 1), even).round().astype(np.int64)
    )
    return length, edges, np.sqrt(edges[:-1] * (edges[1:] - 1)) * np.pi / length


@kernel
def _minimise(
    bands: np.ndarray,
    forms: np.ndarray,
    ranges: np.ndarray,
    tolerance: float,
    work: np.ndarray,
    deviances: np.ndarray,
    models: np.ndarray,
) -> None:
    """For each form, by a coarse grid and then a compass search: its deviance and `Model`.

    A point is arctanh(phi), and the logs of the level's and the slope's variance over that
    of the noise's innovations. Forms with several of these parts come last. They are left
    out, with an infinite deviance, if no single part gained anything.
    """
    point, best, steps = work[0], work[1], work[2]
    plain = least = np.inf
    for form in range(len(forms)):
        parts = forms[form, SERIAL] + forms[form, WALK] + forms[form, CURVE]
        deviances[form], models[NOISE_VARIANCE, form] = np.inf, 1.0
        if parts > 1 and least > plain - _LEAST_GAIN:
            continue
        cells, misses, power = 1, 0, _POWER_ABOUT_LINE if forms[form, LINE] else _POWER
        for k in range(LINE):
            steps[k] = forms[form, k] * (ranges[1, k] - ranges[0, k]) / _CELLS
            cells *= _CELLS if steps[k] else 1
        for trial in range(2000):
            rest = trial
            for k in range(LINE):
                point[k] = best[k] if trial >= cells else 0.0
                if trial < cells and steps[k]:
                    point[k] = ranges[0, k] + (rest % _CELLS + 0.5) * steps[k]
                    rest //= _CELLS
            if trial >= cells:
                if trial == cells or misses == 2 * LINE:
                    misses = 0
                    for k in range(LINE):
                        steps[k] /= 2
                    if larger(8 * steps[0], larger(steps[1], steps[2])) < tolerance:
                        break
                k, misses = trial % LINE, misses + 1
                point[k] += steps[k] if trial & 1 else -steps[k]
                if not (steps[k] and ranges[0, k] <= point[k] <= ranges[1, k]):
                    continue
            phi = math.tanh(point[0]) if forms[form, SERIAL] else 0.0
            level = math.exp(point[1]) if forms[form, WALK] else 0.0
            slope = math.exp(point[2]) if forms[form, CURVE] else 0.0
            total = logs = freedom = 0.0
            for band in range(bands.shape[1]):
                count, square = bands[_COUNT, band], bands[_GAIN, band]
                density = 1 / ((1 - phi) ** 2 + phi * square)
                density += (level + slope / square) / square
                total, freedom = total + bands[power, band] / density, freedom + count
                logs += count * math.log(density)
            variance = total / freedom
            deviance = freedom * math.log(variance) + logs
            if deviance < deviances[form] - 0.02:
                best[0], best[1], best[2], misses = point[0], point[1], point[2], 0
                deviances[form], models[NOISE_VARIANCE, form] = (
                    deviance,
                    variance / (1 - phi * phi),
                )
                models[PHI, form], models[SLOPED, form] = phi, forms[form, LINE]
                models[LEVEL_VARIANCE, form], models[SLOPE_VARIANCE, form] = (
                    variance * level,
                    variance * slope,
                )
        least = smaller(least, deviances[form])
        plain = plain if parts else least


class Periodogram:
    """Of a series about its mean and about its line, for which one transform serves.

    If the fits are to be ``smooth``, a slope may vary no faster than to turn a few times.
    """

    def __init__(self, line: np.ndarray, floor: float, smooth: bool) -> None:
        self._n, self._smooth = len(line), smooth
        self._length, self._edges, self._frequencies = _bands(self._n)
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
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``forms``, its deviance; and its best `Model`, as a column.

        The series is ``rest + slope * line``. That many ``changes`` were subtracted, and
        took a part of the slow waves with them, which therefore count for less.
        """
        n, edges, frequencies = self._n, self._edges, self._frequencies
        about_line, counts = self._cosines(rest), edges[1:] - edges[:-1]
        about_mean = slope * self._line
        about_mean += about_line
        powers = [
            np.add.reduceat(np.square(cosines, out=cosines), edges[:-1])
            for cosines in (about_mean, about_line)
        ]
        bands = np.array(
            [
                counts / (1 + 8 * (changes / n / frequencies) ** 2),
                (2 * np.sin(frequencies / 2)) ** 2,
                *(powers + self._floor * counts),
            ]
        )
        roughest = -4 * math.log(n / 6) if self._smooth else _LARGEST_LOG_RATIO
        largest = _LARGEST_PHI if np.count_nonzero(forms[:, WALK]) else 1
        slowest = math.atanh(min(max(1 - 10 / n, 0.5), largest))
        ranges = [
            [-0.7, -2 * math.log(n), -4 * math.log(n)],
            [slowest, _LARGEST_LOG_RATIO, roughest],
        ]
        fits = np.empty(len(forms)), np.zeros((len(Model._fields), len(forms)))
        tolerance = min(0.1, 5 / math.sqrt(n))
        _minimise(bands, forms, np.array(ranges), tolerance, np.zeros((3, LINE)), *fits)
        return fits
