"""Gradual movement, sketched by a few changes: their number and their places.

A level that curves, turns or wanders is told by a broken line, and a spread that wanders
by a few steps. The search runs on the means of blocks of rows, so its time is linear in the
rows. `sketch_pvalues` has the test.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._signal.levels import NO_CHANGES, Levels, fitted_levels
from .broken_line import JUMP, best_knots, broken_line, jump_gains, tempered_weights
from .interventions import bend_gains, step_profile
from .noise_deviance import noise_deviance
from .state_space import Model, Series

_MOST_BLOCKS = 160
# A change can be seen if it explains this share of what a line leaves and of a part of all
# the variance, or if it lowers the log of what is left by this much.
_VISIBLE, _PART, _EXACT = 0.035, 0.15, 2.5
_INVISIBLE = (
    1e-3  # a share of what a line leaves, which the blocks are too coarse to fit
)
_WORTH = 8.0  # the deviance that each change must also gain
_ABOUT = 1.3  # a draft is about as good if it wins when the prices move by this factor
_MEMORIES = 40.0  # stationary noise forgets its past this often in the series
_QUIETEST = (
    0.15  # of the mean scale, so that a stretch without noise does not decide a test
)
_WHITE = Model(0.0, 1.0, 0.0, 0.0, 0.0)


class Form(NamedTuple):
    """What a sketch is made of, and how much a change must explain."""

    bends: bool  # if not, it is flat between its steps
    jumps: bool = True
    demand: float = 1.0  # times the usual share
    beside: float = 0.0  # the variance of what else is drawn, such as a season


class Draft(NamedTuple):
    """The best sketch with so many changes."""

    changes: dict[int, bool]  # by the first block after each: whether it is a bend
    price: float  # in knots, as is the misfit
    misfit: float
    fitted: np.ndarray  # on the blocks
    deviance: float  # of the blocks, in stationary noise


class Sketch:
    """Its ``drafts`` have ever more changes, from none to as many as can be seen."""

    def __init__(self, series: Series, min_size: int, form: Form) -> None:
        weights, self._min_size = tempered_weights(series.scale), min_size
        self._weighted, self.form = series._replace(scale=weights**-0.5), form
        self.series = series._replace(
            scale=np.hypot(series.scale, _QUIETEST * series.scale.mean())
        )
        self._width = math.ceil(len(weights) / _MOST_BLOCKS)
        self._firsts = np.arange(0, len(weights), self._width)
        self._totals = np.add.reduceat(weights, self._firsts)
        self.blocks = self.in_blocks(self.series)
        self.drafts = self._drafts(self.blocks._replace(scale=self._totals**-0.5))
        self.chosen = self._choice(1.0)

    def in_blocks(self, series: Series) -> Series:
        weights = self._weighted.scale**-2
        parts = series.values, series.times, weights * series.scale**2
        values, times, variances = (
            np.add.reduceat(weights * x, self._firsts) / self._totals for x in parts
        )
        return Series(
            values, times, np.sqrt(variances / self._totals), series.floor / self._width
        )

    def _drafts(self, blocks: Series) -> list[Draft]:
        values, weights, form = blocks.values, self._totals, self.form
        side = max(math.ceil(self._min_size / self._width), 1 + form.bends)
        if form.bends:
            lists, squares = best_knots(blocks, side, form.jumps)
        else:
            levels = Levels(values[None], weights, side)
            steps = [NO_CHANGES, *reversed(list(levels.ever_fewer()))]
            lists = [dict.fromkeys(rows.tolist(), False) for rows in steps]
            squares = levels.squares(steps)[0]
        whole = weights @ (
            (values - np.average(values, weights=weights)) ** 2 + form.beside
        )
        misfits = squares / (_VISIBLE * (squares[0] + _PART * whole))
        misfits = (
            misfits + np.log(squares + _INVISIBLE * squares[0]) / _EXACT
        ) / form.demand
        prices = np.array(
            [
                sum(JUMP if form.bends > bend else 1 for bend in c.values())
                for c in lists
            ]
        )
        fits = [
            self._fitted(blocks, changes)
            for changes in lists[: (misfits + prices / _ABOUT).argmin() + 1]
        ]
        return [
            Draft(*draft, stationary_deviance(self.blocks, draft[-1]))
            for draft in zip(lists, prices, misfits, fits, strict=False)
        ]

    def _choice(self, factor: float) -> Draft:
        """Of the drafts that can be seen, the likeliest, at ``factor`` times the prices."""
        seen = np.argmin([draft.misfit + factor * draft.price for draft in self.drafts])
        return min(
            self.drafts[1 : seen + 1],
            key=lambda draft: draft.deviance + _WORTH * factor * draft.price,
            default=self.drafts[0],
        )

    def _fitted(self, series: Series, changes: dict[int, bool]) -> np.ndarray:
        values, times, scale, _ = series
        if self.form.bends:
            return broken_line(values, times, scale**-2, changes)
        return fitted_levels(values[None], scale**-2, np.array(list(changes), int))[0]

    def fitted(self) -> np.ndarray:
        return self._fitted(self._weighted, self.changes)

    @cached_property
    def changes(self) -> dict[int, bool]:
        """The chosen draft's, each placed to the row. A bend is placed in AR(1) noise."""
        rest = self.series.values - np.interp(
            self.series.times, self.blocks.times, self.chosen.fitted
        )
        phi = max(rest[1:] @ rest[:-1] / (rest @ rest + 1e-300), 0)
        rough, side = self.chosen.changes, self._min_size
        rows = [0, *(block * self._width for block in rough), len(self.series.values)]
        for i, is_bend in [*enumerate(rough.values())] * 2:
            start, row, stop = rows[i : i + 3]
            reach = max(
                2 * (self._width - 1), min(row - start, stop - row) // 3 * is_bend
            )
            first, last = max(row - reach, start + side), min(row + reach, stop - side)
            if first <= last:
                gains = self.gains(start, stop, is_bend, phi)[
                    first - start : last - start + 1
                ]
                rows[i + 1] = first + int(gains.argmax())
        return dict(zip(rows[1:-1], rough.values(), strict=True))

    def rival_rows(self, row: int) -> list[int]:
        """Where the drafts that are about as good have their nearest change, if elsewhere."""
        rivals = [self._choice(factor).changes for factor in (1 / _ABOUT, _ABOUT)]
        nearest = [
            self._width * min(rival, key=lambda block: abs(block * self._width - row))
            for rival in rivals
            if rival and rival is not self.chosen.changes
        ]
        return [other for other in nearest if abs(other - row) > 2 * self._width]

    def gains(
        self, start: int, stop: int, is_bend: bool, phi: float = 0.0
    ) -> np.ndarray:
        """Twice the log likelihood ratio of one change at each row of a stretch."""
        stretch = self._weighted.between(start, stop)
        variance = self._long_run_variance
        if is_bend:
            return bend_gains(stretch, _WHITE._replace(phi=phi)) / variance
        model = _WHITE._replace(sloped=float(self.form.bends))
        gains = (
            step_profile(stretch, model, self._min_size, 0, stop - start)[0] / variance
        )
        if self.form.bends:  # the line may turn where it jumps, if that is worth it
            return np.maximum(gains, jump_gains(stretch) / variance - _WORTH)
        return gains

    @cached_property
    def _long_run_variance(self) -> float:
        """Of what the sketch leaves, as AR(1) noise on the blocks."""
        rest = (self.blocks.values - self.chosen.fitted) * np.sqrt(self._totals)
        squares = rest @ rest + self.blocks.floor * self._totals.sum()
        phi = max(rest[1:] @ rest[:-1] / squares, 0)
        return float(squares / len(rest) * (1 + phi) / (1 - phi))


def stationary_deviance(
    blocks: Series, fitted: np.ndarray, waves: bool = False
) -> float:
    return noise_deviance(blocks, fitted, waves, max(1 - _MEMORIES / len(fitted), 0.5))
