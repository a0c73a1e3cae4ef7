"""Features of a column whose means follow its autocorrelation, frequency and waveform.

They are the first Cramér-von Mises components of its differences at several lags, averaged
over blocks of whole cycles, in which a steady waveform cancels.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._kernels.jit import kernel
from ..._kernels.ranks import midranks
from ..._signal.autoregression import autocovariances
from ..._signal.derived_columns import differences

_RANK_BINS, _SAMPLED = 256, 1024  # the bins' borders come from a sample
_GOLDEN = (math.sqrt(5) - 1) / 2
_COSINES = np.cos(
    np.pi * np.outer([1, 2, 3], (np.arange(_RANK_BINS) + 0.5) / _RANK_BINS)
)
_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 200, 16, 400
_TAPS = np.arange(-4, 5)


def _cycle_length(values: np.ndarray) -> int:
    """The first lag at which the ranks repeat about as well as at any; 1 if at none."""
    ranks = midranks(values[:65_536])
    n, covariances = len(ranks), autocovariances(ranks)[: len(ranks) // 10]
    past_zero = np.logical_or.accumulate(covariances < 0)
    best = covariances.max(where=past_zero, initial=0)
    if best < max(0.15, 4 / math.sqrt(n)) * covariances[0]:
        return 1
    falling = np.append(covariances[:-1] >= covariances[1:], True)
    return int(np.argmax(past_zero & falling & (covariances > 0.75 * best)))


def _between_rows(values: np.ndarray, offset: float) -> np.ndarray:
    """The series ``offset`` rows later, by Lanczos' interpolation."""
    weights = np.sinc(_TAPS - offset) * np.sinc((_TAPS - offset) / (_TAPS[-1] + 0.5))
    return ndimage.correlate1d(values, weights / weights.sum(), mode="mirror")


@kernel
def _fill_bins(
    values: np.ndarray, borders: np.ndarray, middle: np.ndarray, bins: np.ndarray
) -> None:
    """A value that equals several ``borders`` gets the ``middle`` one of their bins."""
    for i in range(len(values)):
        value, found = values[i], np.uint64(0)
        for power in range(7, -1, -1):
            step = np.uint64(1 << power)
            found += step * np.uint64(borders[found + step - np.uint64(1)] < value)
        bins[i] = middle[found] if borders[found] == value else found


def _block_means(bins: np.ndarray, edges: np.ndarray, reach: int) -> np.ndarray:
    """A block fades in and out over ``reach`` rows each way, so a cycle need not fit it."""

    def sums(rows: np.ndarray) -> np.ndarray:
        faded = ndimage.uniform_filter1d(rows, 2 * reach + 1, mode="constant")
        return np.add.reduceat(faded, edges[:-1])

    totals = [
        sums(cosine.take(lag).mean(axis=0)) for lag in bins for cosine in _COSINES
    ]
    return np.array(totals) / sums(np.ones(bins.shape[2]))


def weighted_sum(
    bins: np.ndarray, weights: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Of the features, row by row."""
    by_bin = weights.reshape(len(bins), -1) @ _COSINES
    rows = np.zeros(stop - start)
    for table, of_lag in zip(by_bin, bins, strict=True):
        rows += table[of_lag[:, start:stop]].mean(axis=0)
    return rows


class DynamicsFeatures(NamedTuple):
    """Of one column. Each difference has three features."""

    cycle: int
    block: int
    edges: np.ndarray  # of the blocks
    bins: np.ndarray  # of the ranks: (differences, readings of a row, rows)
    means: np.ndarray  # (features, blocks)


def find_features(values: np.ndarray) -> DynamicsFeatures:
    n, cycle = len(values), _cycle_length(values)
    wanted = min(max(n / _BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK, n / 12)
    block = cycle * max(round(wanted / cycle), 1)
    edges = np.append(np.arange(n // block) * block, n)
    # The rows of a cycle of 6.98 creep through its phases, which looks like slow change.
    # Reading it between the rows too sees all phases at all times.
    offsets = (-1 / 3, 1 / 3) if cycle > 1 else ()
    copies = np.array([values, *(_between_rows(values, offset) for offset in offsets)])
    # Steps of the golden ratio fall in with no cycle.
    sampled = (np.arange(_SAMPLED) * _GOLDEN % 1 * copies.size).astype(int)
    each, bins = _SAMPLED // _RANK_BINS, []
    # A difference wider than a block would tie neighbouring blocks together.
    for difference in differences(copies, block):
        pooled = difference.ravel()
        borders = np.sort(pooled[sampled])[each - 1 :: each].copy()
        bins.append(np.empty(copies.shape, np.uint8))
        middle = (
            np.arange(_RANK_BINS) + borders.searchsorted(borders, "right") - 1
        ) // 2
        _fill_bins(pooled, borders, middle.astype(np.uint8), bins[-1].ravel())
    stacked = np.array(bins)
    return DynamicsFeatures(
        cycle, block, edges, stacked, _block_means(stacked, edges, block // 4 + 1)
    )
