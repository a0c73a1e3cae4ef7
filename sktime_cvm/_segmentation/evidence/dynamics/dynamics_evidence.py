"""The evidence of one column for a change in autocorrelation, frequency or waveform.

The blocks of `DynamicsFeatures` on the two sides of a split are compared by `block_tests`.
"""

import math

import numpy as np
from scipy import special

from ...._input.magnitudes import standardise
from ...._laws.chi_square import as_one_degree
from ...._signal.components import principal_components
from ...._signal.derived_columns import exact_normal_scores
from ...._signal.effect_size import distance
from ...._signal.levels import NO_CHANGES, Levels
from ...._signal.within_phases import rank_within
from ..source import Evidence, Profile
from .block_tests import FEWEST_BLOCKS, discriminant, split_gains, welch, wilks
from .dynamics_features import find_features, weighted_sum
from .dynamics_placement import NEAR, ORDER, feature_ratios, prediction_ratios

_COMPONENTS, _MOST_CACHED = 8, 64
_SHARE_ALONE = 0.2
_NO_EVIDENCE = Evidence("together", 0.0, 1.0)


def _normal_scores(means: np.ndarray) -> np.ndarray:
    """`exact_normal_scores` of all rows at once."""
    rows = np.arange(means.size) // means.shape[1]
    scores = special.ndtri(rank_within(means.round(9).ravel(), rows)).reshape(
        means.shape
    )
    scores -= scores.mean(axis=1, keepdims=True)
    return scores / (scores.std(axis=1, keepdims=True) + 1e-300)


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
        scaled = rows / (np.diff(rows).std(axis=1, keepdims=True) / math.sqrt(2) + 1e-9)
        blocks = Levels(scaled, np.ones(count), FEWEST_BLOCKS)
        proposed += blocks.propose(NO_CHANGES, 3.0, 1.0).tolist()
    kept, free = [], np.ones(count + 2 * FEWEST_BLOCKS, bool)
    for block in proposed:
        if free[block] and FEWEST_BLOCKS <= block <= count - FEWEST_BLOCKS:
            kept.append(block)
            free[block - FEWEST_BLOCKS + 1 : block + FEWEST_BLOCKS] = False
    return kept


class DynamicsSource:
    """A `Source`."""

    def __init__(self, column: np.ndarray, index: int, share: float) -> None:
        self.share, self._column = share, index
        self._features = features = find_features(standardise(column).values)
        # A longer cycle is placed by its features, since no short autoregression spans it.
        self._normal = exact_normal_scores(column) if features.cycle <= ORDER else None
        self._block = features.block
        self._edges = features.edges
        self._means = features.means
        scores = _normal_scores(features.means)
        rows = features.edges[_proposed_blocks(scores)]
        self.candidates = dict.fromkeys(rows.tolist(), 1.0)

        self._scores = scores
        self._known_components: dict[tuple[int, int], np.ndarray] = {}

    def _components(self, first: int, last: int) -> np.ndarray:
        """The leading ones of these blocks."""
        known = self._known_components
        if (first, last) not in known:
            if len(known) >= _MOST_CACHED:
                del known[next(iter(known))]
            scores, count = self._scores[:, first:last], last - first
            centred = scores - scores.sum(axis=1, keepdims=True) / count
            known[first, last] = principal_components(
                centred, min(_COMPONENTS, count // 4)
            )[0]
        return known[first, last]

    def _blocks(self, *rows: int) -> list[int]:
        return [min(round(row / self._block), len(self._edges) - 1) for row in rows]

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        first, middle, last = self._blocks(start, split, stop)
        if min(middle - first, last - middle) < FEWEST_BLOCKS:
            return [_NO_EVIDENCE]
        alone, largest_gap = welch(self._means, first, middle, last)
        # A block can miss whole cycles by a row, and that row's phase drifts slowly.
        if self._features.cycle > 1 and largest_gap < 1 / self._block:
            return [_NO_EVIDENCE]
        components = self._components(first, last)
        together = as_one_degree(
            wilks(components, middle - first), max(len(components), 1)
        )
        share = _SHARE_ALONE / len(self._means)
        if alone + 2 * math.log(share) > together:
            return [Evidence("alone", alone, share, grain=self._block)]
        return [Evidence("together", together, 1 - _SHARE_ALONE, grain=self._block)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """Row by row near the best split of the blocks, and by blocks elsewhere."""
        (first, last), block = self._blocks(start, stop), self._block
        if last - first < 2 * FEWEST_BLOCKS:
            return Profile(np.zeros(stop - start), "dynamics")
        gains = split_gains(self._components(first, last), self._means, first)
        best = int(gains.argmax())
        if not gains[best]:
            return Profile(np.zeros(stop - start), "dynamics")
        rows, middle = np.arange(start, stop, dtype=float), first + 1 + best
        profile = np.interp(rows, self._edges[first + 1 : last], gains)

        edge = middle * block - start
        if self._normal is None:
            ratios = feature_ratios(self._features, first, middle, last)
        else:
            ratios = prediction_ratios(self._normal[start:stop], edge, block)
        near = slice(edge - NEAR * block, edge + NEAR * block)
        fine = ratios.cumsum() - ratios
        # No row may round to a block that leaves too few on its side.
        blocks = np.rint(rows[near] / block)
        fine[
            (blocks < first + FEWEST_BLOCKS) | (blocks > last - FEWEST_BLOCKS)
        ] = -np.inf
        profile[near] = np.maximum(fine + (gains[best] - fine.max()), 0)
        return Profile(profile, "dynamics")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        first, middle, last = self._blocks(start, split, stop)
        if not first < middle < last:
            return 0.0
        weights = discriminant(self._means, first, middle, last)
        rows = weighted_sum(self._features.bins, weights, start, stop)
        return distance(rows, split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self._column,)
