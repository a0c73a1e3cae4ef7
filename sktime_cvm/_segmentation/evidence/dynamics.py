"""The evidence of one column for a change in autocorrelation, frequency or waveform.

The features are the first Cramér-von Mises components of its differences at several lags,
averaged over blocks of whole cycles, in which a steady waveform cancels. The blocks on the
two sides of a split are compared. In an array of them, each row is a feature.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..._input.magnitudes import ROUNDING, TINY, standardise
from ..._kernels.jit import kernel
from ..._kernels.ranks import midranks
from ..._laws.chi_square import as_one_degree
from ..._signal.autoregression import autocovariances
from ..._signal.components import principal_components
from ..._signal.derived_columns import differences, exact_normal_scores
from ..._signal.effect_size import distance
from ..._signal.levels import NO_CHANGES, Levels
from ..._signal.mean_profile import split_gains
from ..._signal.pruning import spaced
from .source import Evidence, Profile, Source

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


def _block_mean(bins: np.ndarray, start: int, stop: int, reach: int) -> np.ndarray:
    """A block fades in and out over ``reach`` rows each way, so a cycle need not fit it."""
    rows = np.arange(max(start - reach, 0), min(stop + reach, bins.shape[2]))
    weights = np.minimum(rows + reach + 1.0, stop) - np.maximum(rows - reach, start)
    cosines = _COSINES.take(bins[..., rows[0] : rows[-1] + 1], axis=1)
    return (cosines @ weights).mean(axis=2).T.ravel() / weights.sum()


def _rank_bins(readings: np.ndarray) -> np.ndarray:
    """The bin of each one's rank among them all."""
    pooled, each = readings.ravel(), _SAMPLED // _RANK_BINS
    # Steps of the golden ratio fall in with no cycle.
    sampled = (np.arange(_SAMPLED) * _GOLDEN % 1 * len(pooled)).astype(int)
    borders = np.sort(pooled[sampled])[each - 1 :: each].copy()
    middle = (np.arange(_RANK_BINS) + borders.searchsorted(borders, "right") - 1) // 2
    bins = np.empty(readings.shape, np.uint8)
    _fill_bins(pooled, borders, middle.astype(np.uint8), bins.ravel())
    return bins


class DynamicsFeatures:
    """Of one column. Each difference has three features.

    ``bins`` is by difference, reading of a row, and row. ``means`` is by feature and block.
    """

    def __init__(self, values: np.ndarray) -> None:
        n, self.cycle = len(values), _cycle_length(values)
        wanted = min(max(n / _BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK, n / 12)
        self.block = self.cycle * max(round(wanted / self.cycle), 1)
        self.edges = np.append(np.arange(n // self.block) * self.block, n)
        # The rows of a cycle of 6.98 creep through its phases, which looks like slow change.
        # Reading it between the rows too sees all phases at all times.
        offsets = (-1 / 3, 1 / 3) if self.cycle > 1 else ()
        copies = np.array(
            [values, *(_between_rows(values, offset) for offset in offsets)]
        )
        # A difference wider than a block would tie neighbouring blocks together.
        self.bins = np.array([_rank_bins(d) for d in differences(copies, self.block)])
        self.means = np.column_stack(
            [
                _block_mean(self.bins, start, stop, reach=self.block // 4 + 1)
                for start, stop in pairwise(self.edges)
            ]
        )

    def weighted_sum(self, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Row by row."""
        by_bin = weights.reshape(len(self.bins), -1) @ _COSINES
        lags = zip(by_bin, self.bins[..., start:stop], strict=True)
        return sum((table[bins].mean(axis=0) for table, bins in lags), np.zeros(1))


_COMPONENTS = 8
_SHARE_ALONE, _NEARLY_ALL = 0.2, 0.999
_FEWEST_BLOCKS = 5  # in a segment
# Neighbouring blocks share their tapered edges and their longest differences.
_LEAST_INFLATION = 1.25
_ORDER = 4  # of the autoregressions that place a change
_NEAR = 3  # blocks on each side, among whose rows it is placed
_NO_EVIDENCE = Evidence("together", 0.0, 1.0)


def _proposed_blocks(scores: np.ndarray) -> list[int]:
    """By the leading components together, and by the two smoothest features alone."""
    count = scores.shape[1]
    roughness = np.diff(scores).std(axis=1) + ~scores.any(axis=1) * 9.0
    groups = (
        principal_components(scores, _COMPONENTS)[0],
        *scores[np.argsort(roughness)[:2], None],
    )
    proposed = []
    for rows in groups:
        scaled = rows / (
            np.diff(rows).std(axis=1, keepdims=True) / math.sqrt(2) + ROUNDING
        )
        blocks = Levels(scaled, np.ones(count), _FEWEST_BLOCKS)
        proposed += blocks.propose(NO_CHANGES, 3.0, 1.0).tolist()
    return spaced(proposed, _FEWEST_BLOCKS, count)


class DynamicsSource(Source):
    """Of one column."""

    def __init__(self, column: np.ndarray, index: int, share: float) -> None:
        self.share, self.column = share, index
        self._features = features = DynamicsFeatures(standardise(column).values)
        # A longer cycle is placed by its features, since no short autoregression spans it.
        self._normal = exact_normal_scores(column) if features.cycle <= _ORDER else None
        self._scores = np.array(
            [exact_normal_scores(row) for row in features.means.round(9)]
        )
        rows = features.edges[_proposed_blocks(self._scores)]
        self.candidates = dict.fromkeys(rows.tolist(), 1.0)

    def _components(self, first: int, last: int) -> np.ndarray:
        """The leading ones of these blocks."""
        scores, count = self._scores[:, first:last], last - first
        centred = scores - scores.sum(axis=1, keepdims=True) / count
        return principal_components(centred, min(_COMPONENTS, count // 4))[0]

    def _blocks(self, *rows: int) -> list[int]:
        return [
            min(round(row / self._features.block), len(self._features.edges) - 1)
            for row in rows
        ]

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        first, middle, last = self._blocks(start, split, stop)
        if min(middle - first, last - middle) < _FEWEST_BLOCKS:
            return [_NO_EVIDENCE]
        alone, largest_gap = _welch(self._features.means[:, first:last], middle - first)
        # A block can miss whole cycles by a row, and that row's phase drifts slowly.
        if self._features.cycle > 1 and largest_gap < 1 / self._features.block:
            return [_NO_EVIDENCE]
        components = self._components(first, last)
        together = as_one_degree(
            _wilks(components, middle - first), max(len(components), 1)
        )
        share = _SHARE_ALONE / len(self._features.means)
        if alone + 2 * math.log(share) > together:
            return [Evidence("alone", alone, share, grain=self._features.block)]
        return [
            Evidence("together", together, 1 - _SHARE_ALONE, grain=self._features.block)
        ]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """Row by row near the best split of the blocks, and by blocks elsewhere."""
        (first, last), block = self._blocks(start, stop), self._features.block
        if last - first < 2 * _FEWEST_BLOCKS:
            return Profile(np.zeros(stop - start), "dynamics")
        gains = _split_gains(
            self._components(first, last), self._features.means[:, first:last]
        )
        best = int(gains.argmax())
        if not gains[best]:
            return Profile(np.zeros(stop - start), "dynamics")
        rows, middle = np.arange(start, stop, dtype=float), first + 1 + best
        profile = np.interp(rows, self._features.edges[first + 1 : last], gains)

        edge = middle * block - start
        if self._normal is None:
            ratios = _feature_ratios(self._features, first, middle, last)
        else:
            ratios = _prediction_ratios(self._normal[start:stop], edge, block)
        near = slice(edge - _NEAR * block, edge + _NEAR * block)
        fine = ratios.cumsum() - ratios
        # No row may round to a block that leaves too few on its side.
        blocks = np.rint(rows[near] / block)
        fine[
            (blocks < first + _FEWEST_BLOCKS) | (blocks > last - _FEWEST_BLOCKS)
        ] = -np.inf
        profile[near] = np.maximum(fine + (gains[best] - fine.max()), 0)
        return Profile(profile, "dynamics")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        first, middle, last = self._blocks(start, split, stop)
        if not first < middle < last:
            return 0.0
        weights = _discriminant(self._features.means[:, first:last], middle - first)
        return distance(
            self._features.weighted_sum(weights, start, stop), split - start
        )


def _inflation(values: np.ndarray, left: int) -> float:
    """The long-run variance of block means within their sides, over their plain one.

    A slope within the sides shows a slow wave, such as the beat of a cycle against the rows.
    The outermost blocks are left out, since what lies beyond spoils them.
    """
    sides = values[1:left], values[left:-1]
    rest = np.concatenate([side - side.sum() / len(side) for side in sides])
    ramp = np.concatenate(
        [np.arange(len(side)) - (len(side) - 1) / 2 for side in sides]
    )
    squares, count = rest @ rest + TINY, len(rest)
    memory = min(rest[1:] @ rest[:-1] / squares + 2 / count, 0.9)
    slope = min((ramp @ rest) ** 2 / (ramp @ ramp) / squares, 0.99)
    return max(
        (1 + memory) / (1 - memory),
        (count - 3) * slope / (1 - slope) / 2,
        _LEAST_INFLATION,
    )


def _wilks(components: np.ndarray, left: int) -> float:
    """Bartlett's chi-square for centred, uncorrelated rows of variance 1."""
    (dof, count), means = components.shape, components[:, :left].mean(axis=1)
    explained = min(means @ means * left / (count - left), _NEARLY_ALL)
    odds = explained / (1 - explained) / _inflation(means @ components, left)
    return (count - dof / 2 - 1.5) * math.log1p(odds)


def _gaps_and_squares(means: np.ndarray, left: int) -> tuple[np.ndarray, ...]:
    """For each feature: the move of its mean at the split, and each side's sum of squares."""
    sides = means[:, :left], means[:, left:]
    before, after = (side.sum(axis=1, keepdims=True) / side.shape[1] for side in sides)
    early, late = sides[0] - before, sides[1] - after
    return (after - before)[:, 0], (early**2).sum(axis=1), (late**2).sum(axis=1)


def _welch(means: np.ndarray, left: int) -> tuple[float, float]:
    """The chi-square of the clearest feature, which unlike ranks sees size; the largest gap."""
    (gaps, early, late), right = _gaps_and_squares(means, left), means.shape[1] - left
    early, late = (
        early / (left * (left - 1)) + ROUNDING,
        late / (right * (right - 1)) + ROUNDING,
    )
    dofs = (early + late) ** 2 / (early**2 / (left - 1) + late**2 / (right - 1))
    ratios = gaps**2 / (early + late) / dofs
    best = (dofs * np.log1p(ratios)).argmax()
    ratio = ratios[best] / _inflation(means[best], left)
    return (dofs[best] - 0.5) * math.log1p(ratio), np.abs(gaps).max()


def _discriminant(means: np.ndarray, left: int) -> np.ndarray:
    """Weights for the features that tell the sides apart, and 0 for the others."""
    gaps, early, late = _gaps_and_squares(means, left)
    weights = gaps / ((early + late) / means.shape[1] + 1e-6)
    return weights * (gaps * weights >= 0.3 * (gaps * weights).max())


def _explained(rows: np.ndarray) -> np.ndarray:
    """The share of each row's variance that each split of the blocks explains."""
    left = np.arange(1, rows.shape[1])
    squares = rows.var(axis=1, keepdims=True) * rows.shape[1]
    squares[squares < ROUNDING**2] = np.inf  # constant, but for rounding
    is_allowed = np.minimum(left, left[::-1]) >= _FEWEST_BLOCKS
    return split_gains(rows)[:, 1:] * is_allowed / squares


def _split_gains(components: np.ndarray, means: np.ndarray) -> np.ndarray:
    """At each split of the blocks, for all components together or the best feature alone."""
    each = _explained(means)
    single, joint = (
        -means.shape[1] * np.log1p(-np.minimum(shares, _NEARLY_ALL))
        for shares in (
            each[each.max(axis=1).argmax()],
            _explained(components).sum(axis=0),
        )
    )
    return single if single.max() > 0.8 * joint.max() else joint


def _feature_ratios(
    features: DynamicsFeatures, first: int, middle: int, last: int
) -> np.ndarray:
    """Twice the log of how much likelier each row is before the change than after it.

    The rows are those within `_NEAR` blocks of the edge before block ``middle``.
    """
    cycle, block, means = features.cycle, features.block, features.means
    weights = _discriminant(means[:, first:last], middle - first)
    before, after = weights @ means[:, first:middle], weights @ means[:, middle:last]
    pooled = (len(before) * before.var() + len(after) * after.var()) / (last - first)
    slope = 2 * (after.mean() - before.mean()) / (block * pooled + ROUNDING)
    # The border lies nearer the steadier side, as it would between two normal laws.
    odds = min(max((before.std() + ROUNDING) / (after.std() + ROUNDING), 1 / 1.6), 1.6)
    border = (before.mean() + odds * after.mean()) / (1 + odds)
    # Each row stands for the cycle around it.
    start = features.edges[middle] - _NEAR * block - cycle // 2
    sums = features.weighted_sum(
        weights, start - 1, start + 2 * _NEAR * block + cycle - 1
    ).cumsum()
    return slope * (border - (sums[cycle:] - sums[:-cycle]) / cycle)


def _prediction_ratios(values: np.ndarray, split: int, block: int) -> np.ndarray:
    """The same by an autoregression for each side, with Student's t(8) errors.

    The fits leave out a block each way, which may belong to the other side.
    """
    windows = np.lib.stride_tricks.sliding_window_view(values, _ORDER + 1)
    split, losses = split - _ORDER, []
    near = windows[split - _NEAR * block : split + _NEAR * block]
    for side in (windows[: split - block], windows[split + block :]):
        centre = side[:, -1].mean()
        centred = side - centre
        products = centred.T @ centred
        lags = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=None)[0]
        whitening = np.append(-lags, 1)
        scale = 1.1 * np.abs(centred @ whitening).mean() + ROUNDING
        errors = (near - centre) @ whitening / scale
        losses.append(9 * np.log1p(errors**2 / 8) + 2 * math.log(scale))
    return losses[1] - losses[0]
