"""The pattern that repeats with given periods.

Phases come from a `Clock`, so that neither a gap nor a clock change shifts them.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from .._input.clocks import Clock
from .._input.magnitudes import OUTLYING, noise_scale, resolution, typical_size
from .pruning import LONG

MOST_HARMONICS = 64
_FINE_PHASES = 4096  # for a period that is no whole number of rows
# A harmonic counts from this many times the power of noise, which passes it in 1%.
CLEAR_POWER = 4.6
_ROWS_A_HARMONIC, _ROWS_A_LEVEL = 20, 8
# Keeps a pattern small in a part of the cycle that has no rows.
_RIDGE = 0.01


def phase_means(
    values: np.ndarray, phase: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """At each row, the mean of its phase: Σ w x / Σ w over the rows that share it."""
    sums = np.bincount(phase, values if weights is None else values * weights)
    return (sums / np.maximum(np.bincount(phase, weights), 1e-300))[phase]


def phase_medians(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """At each row, the median of its phase."""
    ordered, sizes = values[np.lexsort([values, phase])], np.bincount(phase)[phase]
    first = np.sort(phase).searchsorted(phase)
    return (ordered[first + (sizes - 1) // 2] + ordered[first + sizes // 2]) / 2


def moving_level(values: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The mean over one period around each row, continued straight to the ends."""
    n, width = len(values), min(max(round(period), 2), len(values) - 1)
    running = np.zeros(n + 1)
    values.cumsum(out=running[1:])
    if times[-1] - times[0] == n - 1:
        return _moving_mean(running, width)
    stops = np.searchsorted(times, times + max(period, 2) - 0.5)
    firsts = np.arange(max(int(stops.searchsorted(n)) + 1, 2))
    counts, elapsed = stops[firsts] - firsts, np.concatenate([[0], times.cumsum()])
    means, middles = (
        (sums[stops[firsts]] - sums[firsts]) / counts for sums in (running, elapsed)
    )
    level, far = np.interp(times, middles, means), min(width, len(means) - 1)
    head, tail = times.searchsorted(middles[0]), times.searchsorted(middles[-1])
    for rows, end, inner in ((slice(head), 0, far), (slice(tail, n), -1, -1 - far)):
        slope = (means[end] - means[inner]) / (middles[end] - middles[inner] or np.inf)
        level[rows] += slope * (times[rows] - middles[end])
    return level


def _moving_mean(sums: np.ndarray, width: int) -> np.ndarray:
    """From running ``sums`` that start at 0. An even ``width`` is centred by two means.

    Each end continues the line through the outermost mean and the one a width further in.
    """
    means = (sums[width:] - sums[:-width]) / width
    centred = means if width % 2 else (means[:-1] + means[1:]) / 2
    far = min(width, len(means) - 1)
    beyond = ((width - 1) / 2 - np.arange(width // 2)) / far
    head = means[0] + (means[0] - means[far]) * beyond
    tail = means[-1] + (means[-1] - means[-1 - far]) * beyond[::-1]
    return np.concatenate([head, centred, tail])


def fit_season(
    values: np.ndarray,
    clock: Clock,
    periods: Sequence[float],
    trend: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """The sum of one robust pattern for each period, and how many terms they have."""
    n, least = len(values), resolution(values)
    if trend is None:
        trend = seasonless_level(values, clock, periods)
    rest = winsorised(values - trend, n / max(*periods, 2))
    season, terms = np.zeros(n), 0
    for period in sorted(periods):
        pattern, count = _fit_pattern(rest, clock, period, least)
        season, rest, terms = season + pattern, rest - pattern, terms + count
    return season, terms


def _fit_pattern(
    values: np.ndarray, clock: Clock, period: float, least: float
) -> tuple[np.ndarray, int]:
    """The clear harmonics of one period at each row, and how many terms they have."""
    n, whole = len(values), clock.whole_count(period)
    most = min(MOST_HARMONICS, n // _ROWS_A_HARMONIC if clock.is_sparse else n)
    count = (
        whole if whole and (whole <= 2 * most or not clock.is_sparse) else _FINE_PHASES
    )
    phase = clock.phases(period, count)
    sizes = np.bincount(phase, minlength=count)
    means: _PhaseMeans | _Harmonics = _PhaseMeans(sizes, clock.has_gaps)
    if count != whole:
        highest = int(min(period * clock.resolution / 2 - 0.25, most))
        means = _Harmonics(sizes, max(highest, 1), clock.has_gaps)
    pattern, residual, reach = np.zeros(count), values, np.inf
    for _ in range(3):  # from the mean of each phase towards Huber's
        pattern += means.of(np.bincount(phase, residual.clip(-reach, reach), count))
        residual = values - pattern[phase]
        reach = OUTLYING * max(typical_size(residual[:: 1 + n // 5000]), least / 2)
    noise = noise_scale(residual[:LONG], least) ** 2 / max(n - means.terms, n / 4)
    spectrum = means.clear_part(pattern, CLEAR_POWER * noise)
    spectrum[0] = 0
    return fft.irfft(spectrum, count)[phase], 2 * int(np.count_nonzero(spectrum))


class _PhaseMeans:
    """A pattern with a value for each phase. ``sizes`` counts the phases' rows."""

    def __init__(self, sizes: np.ndarray, has_gaps: bool) -> None:
        self.seen = np.flatnonzero(sizes)
        self.sizes, self.terms = sizes[self.seen], len(self.seen) // 2 * 2
        self.unevenness = self.sizes.mean() * (1 / self.sizes).mean() if has_gaps else 1

    def of(self, sums: np.ndarray) -> np.ndarray:
        means, count = sums[self.seen] / self.sizes, len(sums)
        if len(means) == count:
            return means
        return np.interp(np.arange(count), self.seen, means, period=count)

    def clear_part(self, pattern: np.ndarray, floor: float) -> np.ndarray:
        spectrum = fft.rfft(pattern)
        spectrum[np.abs(spectrum / len(pattern)) ** 2 < floor * self.unevenness] = 0
        return spectrum


class _Harmonics:
    """A pattern of the first few harmonics, by least squares.

    With no gaps the rows cover the cycle evenly, and the harmonics are orthogonal.
    """

    def __init__(self, sizes: np.ndarray, highest: int, has_gaps: bool) -> None:
        self.sizes, self.highest, self.terms = sizes, highest, 2 * highest
        self.gram = None
        if has_gaps:
            column = fft.rfft(sizes / sizes.sum())[: 2 * highest + 1]
            self.gram = linalg.toeplitz(column)
            self.inverse = np.linalg.inv(self.gram + _RIDGE * np.eye(len(column)))

    def of(self, sums: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(sums / self.sizes.mean())[: self.highest + 1]
        if self.gram is not None:
            spectrum = self.inverse[self.highest :] @ _two_sided(spectrum)
        return fft.irfft(spectrum, len(sums))

    def clear_part(self, pattern: np.ndarray, floor: float) -> np.ndarray:
        spectrum, count = fft.rfft(pattern)[: self.highest + 1], len(pattern)
        if self.gram is None:
            return spectrum * (np.abs(spectrum / count) ** 2 >= floor)
        # Each harmonic stands in for the others, so take the clearest one by one.
        target = self.gram @ _two_sided(spectrum)
        kept, fitted = [self.highest], np.zeros(len(target), complex)
        while True:
            gram = self.gram[np.ix_(kept, kept)] + 1e-2 * _RIDGE * np.eye(len(kept))
            fitted[kept] = np.linalg.solve(gram, target[kept])
            left = np.abs((target - self.gram @ fitted) / count) ** 2
            left[kept] = 0
            left = left[self.highest :]
            if left.max() <= floor:
                return fitted[self.highest :]
            clear = np.flatnonzero(left > max(floor, left.max() / 2))
            kept += [*(self.highest + clear), *(self.highest - clear)]


def _two_sided(spectrum: np.ndarray) -> np.ndarray:
    return np.concatenate([spectrum[:0:-1].conj(), spectrum])


def winsorised(values: np.ndarray, cycles: float) -> np.ndarray:
    """Clipped to a little beyond the range that a quarter of the cycles reach."""
    rank = min(max(int(cycles / 4), 3), len(values) // 4)
    ends = values.copy()
    ends.partition(rank)  # one at a time, which NumPy does far faster
    low = ends[rank]
    ends.partition(-1 - rank)
    high = ends[-1 - rank]
    return values.clip(low - (high - low) / 4, high + (high - low) / 4)


def seasonless_level(
    values: np.ndarray, clock: Clock, periods: Sequence[float]
) -> np.ndarray:
    """`moving_level`, unmoved by a wild value and by which phases are absent."""
    width, times = max(periods), clock.times
    if clock.is_sparse:  # a cycle may hold less than one row
        width *= math.ceil(_ROWS_A_LEVEL / width)
    cycles = min(times[-1] - times[0], len(values)) / width
    level = moving_level(winsorised(values, cycles), times, width)
    values = level + winsorised(values - level, cycles)
    level = moving_level(values, times, width)
    for _ in range(3 * clock.has_gaps):
        level = moving_level(
            values - fit_season(values, clock, periods, level)[0], times, width
        )
    return level
