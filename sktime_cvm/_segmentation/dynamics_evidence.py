"""The evidence of one column for a change in autocorrelation, frequency or waveform.

The blocks of `DynamicsFeatures` on the two sides of a split are compared by Wilks' statistic.
"""

import math

import numpy as np
from scipy import ndimage

from .._input.components import principal_components
from .._input.derived_columns import exact_normal_scores
from .._input.magnitudes import standardise
from .._laws.chi_square import as_deviate
from .._one_change.effect_size import distance
from .dynamics_features import DynamicsFeatures
from .evidence import Evidence, Profile
from .explanation import NO_CHANGES
from .piecewise import Piecewise, propose

_FEWEST_BLOCKS = 5  # in a segment
_COMPONENTS = 8
_SHARE_ALONE = 0.2
# Neighbouring blocks share their tapered edges and their longest differences.
_LEAST_INFLATION = 1.25
_ORDER = 4  # of the autoregressions that place a change in a series without a cycle


def _inflation(residuals: np.ndarray, left: int) -> float:
    """The long-run variance of block means over their plain one.

    A slope within the sides shows a slow wave, such as the beat of a cycle against the rows.
    The outermost blocks are left out, since what lies beyond spoils them.
    """
    sides, left = (residuals[1:left], residuals[left:-1]), left - 1
    residuals = np.concatenate([side - side.mean() for side in sides])
    count, squares = len(residuals), residuals @ residuals + 1e-30
    memory = min(residuals[1:] @ residuals[:-1] / squares + 2 / count, 0.9)
    ramp = np.concatenate(
        [np.arange(size) - (size - 1) / 2 for size in (left, count - left)]
    )
    slope = min((ramp @ residuals) ** 2 / (ramp @ ramp) / squares, 0.99)
    return max(
        (1 + memory) / (1 - memory),
        (count - 3) * slope / (1 - slope) / 2,
        _LEAST_INFLATION,
    )


def _prediction_ratios(values: np.ndarray, split: int, margin: int) -> np.ndarray:
    """`_feature_ratios` by an autoregression for each side, with Student's t(8) errors.

    The fits leave out ``margin`` rows each way, which may belong to the other side.
    """
    padded = np.pad(values, (_ORDER, 0), "reflect")
    pasts = np.lib.stride_tricks.sliding_window_view(padded[:-1], _ORDER)
    losses = []
    for side in (slice(_ORDER, split - margin), slice(split + margin, None)):
        centre = values[side].mean()
        centred = pasts[side] - centre
        lags = np.linalg.lstsq(
            centred.T @ centred, centred.T @ (values[side] - centre), rcond=None
        )[0]
        errors = values - centre - (pasts - centre) @ lags
        scale = 1.1 * np.abs(errors[side]).mean() + 1e-9
        losses.append(9 * np.log1p((errors / scale) ** 2 / 8) + 2 * math.log(scale))
    return losses[1] - losses[0]


class DynamicsSource:
    """A `Source`."""

    def __init__(self, column: np.ndarray, index: int, share: float) -> None:
        self.share, self._column = share, index
        self._features = features = DynamicsFeatures(standardise(column).values)
        # A longer cycle is placed by its features, since no short autoregression spans it.
        self._normal = exact_normal_scores(column) if features.cycle <= _ORDER else None
        self._cycle, self._block = features.cycle, features.block
        self._edges, self._means = features.edges, features.means
        self._scores = np.array(
            [exact_normal_scores(row.round(9)) for row in self._means]
        )

        count = len(self._edges) - 1
        roughness = np.diff(self._scores).std(axis=1) + ~self._scores.any(axis=1) * 9.0
        groups = (
            principal_components(self._scores, _COMPONENTS)[0],
            *self._scores[np.argsort(roughness)[:2], None],
        )
        proposed = []
        for rows in groups:
            scaled = rows / (
                np.diff(rows).std(axis=1, keepdims=True) / math.sqrt(2) + 1e-9
            )
            blocks = Piecewise(
                scaled, np.ones(count), np.arange(float(count)), False, _FEWEST_BLOCKS
            )
            proposed += propose(blocks, NO_CHANGES, 3.0, 1.0, True).tolist()
        kept, free = [], np.ones(count + 2 * _FEWEST_BLOCKS, bool)
        for block in proposed:
            if free[block] and _FEWEST_BLOCKS <= block <= count - _FEWEST_BLOCKS:
                kept.append(block)
                free[block - _FEWEST_BLOCKS + 1 : block + _FEWEST_BLOCKS] = False
        self.proposals = self._edges[kept]

    def _blocks(self, *rows: int) -> list[int]:
        return [min(round(row / self._block), len(self._edges) - 1) for row in rows]

    def _local_components(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        scores = self._scores[:, first:last]
        most = min(_COMPONENTS, max((last - first) // 4, 1))
        return principal_components(scores - scores.mean(axis=1, keepdims=True), most)

    def weigh(self, start: int, split: int, stop: int) -> list[Evidence]:
        first, middle, last = self._blocks(start, split, stop)
        too_short = min(middle - first, last - middle) < _FEWEST_BLOCKS
        if too_short or self._may_be_a_beat(first, middle, last):
            return [Evidence("together", 0.0, 1.0)]
        together, alone = (
            self._together(first, middle, last),
            self._alone(first, middle, last),
        )
        share = _SHARE_ALONE / len(self._means)
        if alone + 2 * math.log(share) > together:
            return [Evidence("alone", alone, share, grain=self._block)]
        return [Evidence("together", together, 1 - _SHARE_ALONE, grain=self._block)]

    def _may_be_a_beat(self, first: int, middle: int, last: int) -> bool:
        """A block can miss whole cycles by a row, and that row's phase drifts slowly."""
        before, after = self._means[:, first:middle], self._means[:, middle:last]
        gaps = np.abs(after.mean(axis=1) - before.mean(axis=1))
        return self._cycle > 1 and gaps.max() < 1 / self._block

    def _together(self, first: int, middle: int, last: int) -> float:
        components, count, left = (
            self._local_components(first, last)[0],
            last - first,
            middle - first,
        )
        direction = (np.arange(count) >= left) - (count - left) / count
        direction /= np.linalg.norm(direction)
        gap, dof = components @ direction, max(len(components), 1)
        explained = min(gap @ gap / count, 0.999)
        inflation = _inflation(gap @ components - (gap @ gap) * direction, left)
        statistic = (count - dof / 2 - 1.5) * math.log1p(
            explained / (1 - explained) / inflation
        )
        return as_deviate(statistic, dof)

    def _alone(self, first: int, middle: int, last: int) -> float:
        """The clearest single feature, by Welch's test, which unlike ranks sees size."""
        sides = self._means[:, first:middle], self._means[:, middle:last]
        errors = [side.var(axis=1, ddof=1) / side.shape[1] + 1e-12 for side in sides]
        error = errors[0] + errors[1]
        dof = error**2 / sum(
            e**2 / (side.shape[1] - 1) for e, side in zip(errors, sides, strict=True)
        )
        squares = (sides[1].mean(axis=1) - sides[0].mean(axis=1)) ** 2 / error
        best = int(np.argmax(dof * np.log1p(squares / dof)))
        inflation = _inflation(
            np.concatenate([side[best] - side[best].mean() for side in sides]),
            middle - first,
        )
        return float(
            (dof[best] - 0.5) * math.log1p(squares[best] / inflation / dof[best])
        )

    def _discriminant(
        self, start: int, split: int, stop: int
    ) -> tuple[np.ndarray, float]:
        """Row by row, the sum of features that tells the sides apart; its long-run variance."""
        first, middle, last = self._blocks(start, split, stop)
        if not first < middle < last:
            return np.zeros(stop - start), 1.0
        before, after = self._means[:, first:middle], self._means[:, middle:last]
        gaps = after.mean(axis=1) - before.mean(axis=1)
        rest = np.hstack(
            [side - side.mean(axis=1, keepdims=True) for side in (before, after)]
        )
        variances = np.mean(rest**2, axis=1) + 1e-6
        weights = (
            gaps
            / variances
            * (gaps**2 / variances >= 0.3 * np.max(gaps**2 / variances))
        )
        rows = self._features.weighted_sum(weights, start, stop)
        return rows, self._block * float(np.mean((weights @ rest) ** 2)) + 1e-9

    def _block_gains(self, first: int, last: int) -> np.ndarray:
        """At each split of the blocks, for all features together or the best one alone."""
        count, sides = last - first, np.arange(1, last - first)
        allowed = (np.minimum(sides, count - sides) >= _FEWEST_BLOCKS) / (
            sides * (count - sides)
        )
        components, means = (
            self._local_components(first, last)[0],
            self._means[:, first:last],
        )
        means = (means - means.mean(axis=1, keepdims=True)) / (
            means.std(axis=1, keepdims=True) + 1e-9
        )
        together, alone = (
            rows.cumsum(axis=1)[:, :-1] ** 2 * allowed for rows in (components, means)
        )
        joint, single = (
            -count * np.log1p(-np.minimum(explained, 0.999))
            for explained in (together.sum(axis=0), alone[alone.max(axis=1).argmax()])
        )
        return single if single.max() > 0.8 * joint.max() else joint

    def _feature_ratios(self, start: int, split: int, stop: int) -> np.ndarray:
        """For each row, twice the log of how much likelier it is before than after."""
        (rows, variance), left = self._discriminant(start, split, stop), split - start
        rows = ndimage.uniform_filter1d(rows, self._cycle)
        before, after = rows[:left].mean(), rows[left:].mean()
        # The border lies nearer the steadier side, as it would between two normal laws.
        blurred = ndimage.uniform_filter1d(rows, self._block)
        spreads = np.array([blurred[left:].std(), blurred[:left].std()]) + 1e-12
        border = np.average(
            [before, after], weights=np.maximum(spreads, spreads.max() / 1.6)
        )
        return (border - rows) * 2 * (after - before) / variance

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """Row by row near the best split of the blocks, and by blocks elsewhere."""
        first, last = self._blocks(start, stop)
        n, count = stop - start, last - first
        if count < 2 * _FEWEST_BLOCKS:
            return Profile(np.zeros(n), "dynamics")
        gains = self._block_gains(first, last)
        if not gains.any():
            return Profile(np.zeros(n), "dynamics")
        places = self._edges[first + 1 : last] - start
        profile = np.interp(np.arange(n), places, gains)

        best = int(places[gains.argmax()])
        near = slice(best - 3 * self._block, best + 3 * self._block)
        if self._normal is not None:
            ratios = _prediction_ratios(self._normal[start:stop], best, self._block)
        else:
            ratios = self._feature_ratios(start, start + best, stop)
        fine = np.append(0, np.cumsum(ratios[near])[:-1])
        # No row may round to a block that leaves too few on its side.
        blocks = np.rint((start + np.arange(near.start, near.stop)) / self._block)
        fine[
            (blocks < first + _FEWEST_BLOCKS) | (blocks > last - _FEWEST_BLOCKS)
        ] = -np.inf
        profile[near] = np.maximum(gains.max() + fine - fine.max(), 0)
        return Profile(profile, "dynamics")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        return distance(self._discriminant(start, split, stop)[0], split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self._column,)
