"""Features of a column whose means follow its autocorrelation, frequency and waveform.

They are the first Cramér-von Mises components of its differences at several lags, averaged
over blocks of whole cycles, in which a steady waveform cancels.
"""

import math

import numpy as np
from scipy import fft, ndimage

from .._input.derived_columns import differences
from .._kernels.jit import kernel
from .._kernels.ranks import midranks

_RANK_BINS = 256
_COSINES = np.cos(
    np.pi * np.outer([1, 2, 3], (np.arange(_RANK_BINS) + 0.5) / _RANK_BINS)
)
_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 200, 16, 400
_TAPS = np.arange(-4, 5)


def _cycle_length(values: np.ndarray) -> int:
    """The first lag at which the ranks repeat about as well as at any; 1 if at none."""
    centred = midranks(values[:65_536]) - 0.5
    n = len(centred)
    length = 2 * fft.next_fast_len(n, real=True)
    echoes = fft.irfft(np.abs(fft.rfft(centred, length)) ** 2, length)[: n // 10]
    past_zero = np.logical_or.accumulate(echoes < 0)
    best = echoes.max(where=past_zero, initial=0)
    if best < max(0.15, 4 / math.sqrt(n)) * echoes[0]:
        return 1
    falling = np.append(echoes[:-1] >= echoes[1:], True)
    return int(np.argmax(past_zero & falling & (echoes > 0.75 * best)))


def _between_rows(values: np.ndarray, offset: float) -> np.ndarray:
    """The series ``offset`` rows later, by Lanczos' interpolation."""
    weights = np.sinc(_TAPS - offset) * np.sinc((_TAPS - offset) / (_TAPS[-1] + 0.5))
    return ndimage.correlate1d(values, weights / weights.sum(), mode="mirror")


@kernel
def _midrank_bins(values: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """Tied values get the middle one of the bins that they fill."""
    bins = np.empty(len(values), np.uint8)
    for i in range(len(values)):
        below = reached = np.uint64(0)
        for power in range(7, -1, -1):
            step = np.uint64(1 << power)
            below += step * np.uint64(borders[below + step] < values[i])
            reached += step * np.uint64(borders[reached + step] <= values[i])
        bins[i] = (below + reached) >> np.uint64(1)
    return bins


@kernel
def _add_looked_up(table: np.ndarray, bins: np.ndarray, rows: np.ndarray) -> None:
    for copy in range(len(bins)):
        for i in range(len(rows)):
            rows[i] += table[bins[copy, i]] / len(bins)


class DynamicsFeatures:
    """``means`` has a row for each feature, and a column for each block between ``edges``."""

    def __init__(self, values: np.ndarray) -> None:
        n, self.cycle = len(values), _cycle_length(values)
        wanted = min(max(n / _BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK, n / 12)
        self.block = self.cycle * max(round(wanted / self.cycle), 1)
        self.edges = np.append(np.arange(n // self.block) * self.block, n)
        # The rows of a cycle of 6.98 creep through its phases, which looks like slow change.
        # Reading it between the rows too sees all phases at all times.
        offsets = (-1 / 3, 1 / 3) if self.cycle > 1 else ()
        copies = [values, *(_between_rows(values, offset) for offset in offsets)]
        self._bins = []
        # A difference wider than a block would tie neighbouring blocks together.
        for same_lag in zip(*(differences(c, self.block) for c in copies), strict=True):
            pooled = np.concatenate(same_lag)
            places = np.arange(_RANK_BINS) * len(pooled) // _RANK_BINS
            bins = _midrank_bins(pooled, np.sort(pooled)[places])
            self._bins.append(bins.reshape(-1, n))
        self.means = np.array(
            [self._block_means(c, bins) for bins in self._bins for c in _COSINES]
        )

    def _block_means(self, table: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """With soft edges, so that a cycle need not be a whole number of rows."""
        feature = np.zeros(bins.shape[1])
        _add_looked_up(table, bins, feature)
        twice_summed = np.cumsum(np.append([0, 0], np.cumsum(feature - feature.mean())))
        reach = self.block // 4 + 1
        low, high = (
            np.maximum(self.edges - reach, 0),
            np.minimum(self.edges + reach, len(feature)) + 1,
        )
        sums = (twice_summed[high] - twice_summed[low]) / (high - low)
        return np.diff(sums) / np.diff((high + low) / 2)

    def weighted_sum(self, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Of the features, row by row."""
        tables, rows = (
            weights.reshape(-1, len(_COSINES)) @ _COSINES,
            np.zeros(stop - start),
        )
        for table, bins in zip(tables, self._bins, strict=True):
            _add_looked_up(table, np.ascontiguousarray(bins[:, start:stop]), rows)
        return rows
