"""Gradual movement, sketched by a few changes: their number, their places and their test.

A level that curves, turns or wanders is told by a broken line, and a spread that wanders
by a few steps. The search runs on the means of blocks of rows, so its time is linear in the
rows.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._input.magnitudes import TINY, median
from ..._signal.autoregression import lag_one_correlation, walk_share
from ..._signal.levels import Levels, fitted_levels
from .broken_line import (
    BREAK,
    best_knots,
    broken_line,
    chow_gains,
    straight_line,
    tempered_weights,
)
from .criterion import Criterion, Family
from .interventions import bend_gains, step_gains
from .state_space import Model, Series

_MOST_BLOCKS = 160
# A change can be seen if it explains this share of what a line leaves and of a part of all
# the variance, or if it lowers the log of what is left by this much.
_VISIBLE, _PART, _EXACT = 0.035, 0.15, 2.5
_INVISIBLE = (
    1e-3  # a share of what a line leaves, which the blocks are too coarse to fit
)
_WORTH = 8.0  # the deviance that each change must also gain
# What a bend must gain beyond that, as a walk has turns of its own.
_BEND_IN_A_WALK = 14.0
_DISCOUNT = 1.3  # a draft is still tested if it could be seen at its price over this
MEMORIES = 40.0  # stationary noise forgets its past this often in the series
# A share of the mean scale, so that a stretch without noise does not decide a test.
_QUIETEST = 0.15
_WHITE = Model(0.0, 1.0, 0.0, 0.0, 0.0)


class Form(NamedTuple):
    """What a sketch is made of, and how much a change must explain."""

    bends: bool  # if not, it is flat between its steps
    breaks: bool = True
    demand: float = 1.0  # times the usual share
    beside: float = 0.0  # the variance of what else is drawn, such as a season


class Draft(NamedTuple):
    """The best sketch with so many changes."""

    changes: dict[int, bool]  # by the first block after each: whether it is a bend
    price: float  # in knots, as is the misfit
    misfit: float
    fitted: np.ndarray  # on the blocks
    deviance: float  # of the blocks, in AR(1) noise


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
        self._walk = walk_share(series.values)
        self.drafts = self._drafts(self.blocks._replace(scale=self._totals**-0.5))

    def in_blocks(self, series: Series) -> Series:
        weights = self._weighted.scale**-2
        parts = series.values, series.times, weights * series.scale**2
        values, times, variances = (
            np.add.reduceat(weights * x, self._firsts) / self._totals for x in parts
        )
        scale = np.sqrt(variances / self._totals)
        return Series(values, times, scale, series.floor / self._width, scale)

    def _drafts(self, blocks: Series) -> list[Draft]:
        values, weights, form = blocks.values, self._totals, self.form
        side = max(math.ceil(self._min_size / self._width), 1 + form.bends)
        if form.bends:
            lists, squares = best_knots(blocks, side, form.breaks)
        else:
            levels = Levels(values[None], weights, side)
            steps = sorted(levels.rivals()[0], key=len)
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
                sum(BREAK if form.bends > bend else 1 for bend in c.values())
                for c in lists
            ]
        )
        fits = [
            self._fitted(blocks, changes)
            for changes in lists[: (misfits + prices / _DISCOUNT).argmin() + 1]
        ]
        memory = max(_stationary_memory(self.blocks), self._walk)
        return [
            Draft(*draft, noise_deviance(self.blocks, draft[-1], largest=memory))
            for draft in zip(lists, prices, misfits, fits, strict=False)
        ]

    @cached_property
    def chosen(self) -> Draft:
        """The likeliest of the drafts that can be seen."""
        seen = np.argmin([draft.misfit + draft.price for draft in self.drafts])

        def cost(draft: Draft) -> float:
            of_a_walk = self._walk * _BEND_IN_A_WALK * sum(draft.changes.values())
            return draft.deviance + _WORTH * draft.price + of_a_walk

        return min(self.drafts[1 : seen + 1], key=cost, default=self.drafts[0])

    def _fitted(self, series: Series, changes: dict[int, bool]) -> np.ndarray:
        values, times, scale, *_ = series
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
        phi = max(lag_one_correlation(rest), 0)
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
            step_gains(stretch, model, self._min_size, 0, stop - start)[0] / variance
        )
        if self.form.bends:  # the line may turn where it breaks, if that is worth it
            values, times, scale, *_ = stretch
            turned = chow_gains(times, values, scale**-2, 2)[0]
            return np.maximum(gains, turned / variance - _WORTH)
        return gains

    @cached_property
    def _long_run_variance(self) -> float:
        """Of what the sketch leaves, as AR(1) noise on the blocks."""
        rest = (self.blocks.values - self.chosen.fitted) * np.sqrt(self._totals)
        squares = rest @ rest + self.blocks.floor * self._totals.sum()
        phi = max(rest[1:] @ rest[:-1] / squares, 0)
        return float(squares / len(rest) * (1 + phi) / (1 - phi))


def _stationary_memory(blocks: Series) -> float:
    """The largest lag-1 autocorrelation of stationary noise."""
    return max(1 - MEMORIES / len(blocks.values), 0.5)


# A sketch need not have one row that a local test could confirm, so it is tested as a whole:
# by the likelihood ratio against a line and against steady growth, with autoregressive noise
# on both sides. Slow stationary noise shows in the blocks, and a pure random walk in the
# rows, so there is a ratio for each, and both must be large.

# Each ratio's law, by simulation: less so much for each knot, and with so much added, it has
# an exponential tail of the mean `_TAIL`.
_IN_A_WALK, _IN_STATIONARY_NOISE, _TAIL = (14.0, 4.0), (10.0, 11.0), 3.6
# -log of the least p-value of a sketch that can just be seen, and the rate at which it rises.
_JUST_SEEN, _SEEN_RATE = 4.5, 3.0
_STEEPEST_GROWTH = 20.0  # the log of the factor over the whole series


def log_pvalues(sketch: Sketch, family: Family) -> tuple[float, float]:
    """Against stationary noise, and against a random walk.

    In the second the `Criterion.wandering_ratio` counts too, as it pays for no knots.
    """
    series, blocks, (plain, *drafts) = sketch.series, sketch.blocks, sketch.drafts
    values, times, scale, *_ = series
    line = straight_line(values, times, scale**-2)
    # A random walk's drift is that of the chord from its first value to its last.
    chord = np.interp(times, times[[0, -1]], values[[0, -1]])
    unchanged = [(series, line), (series, chord)]
    unchanged += [_growth(series, blocks)] if sketch.form.bends else []
    of_rows = min(noise_deviance(*fit, waves=True) for fit in unchanged)
    memory = _stationary_memory(blocks)
    of_blocks = min(
        noise_deviance(
            sketch.in_blocks(noisy), np.interp(blocks.times, times, fit), True, memory
        )
        for noisy, fit in unchanged
    )
    costs = [draft.misfit + draft.price for draft in drafts]
    tilt = np.interp(blocks.times, times, line)
    on_rows = [
        of_rows
        - noise_deviance(
            series, line + np.interp(times, blocks.times, draft.fitted - tilt)
        )
        for draft in drafts[: np.argmin(costs) + 1]
    ]
    placed = of_rows - noise_deviance(series, sketch.fitted())
    chosen = [draft is sketch.chosen for draft in drafts].index(True)
    on_rows[chosen] = max(on_rows[chosen], placed)

    def surprise(ratios: list[float], each: float, offset: float) -> float:
        pairs = zip(ratios, drafts, strict=False)
        return (
            max(ratio - each * draft.price for ratio, draft in pairs) + offset
        ) / _TAIL

    on_blocks = [
        of_blocks - noise_deviance(blocks, draft.fitted, largest=memory)
        for draft in drafts
    ]
    against_noise = max(
        surprise(on_blocks, *_IN_STATIONARY_NOISE),
        # The blocks' memory alone may be too long, which is a test of one parameter.
        (of_blocks - noise_deviance(blocks, tilt)) / 2 + 1,
        # Only a level may have slow waves for noise. In a spread they are changes.
        0 if sketch.form.bends else math.inf,
    )
    # The wandering ratio knows neither growth nor waves, so it loses what these gain.
    wandering = Criterion(series, family, ()).wandering_ratio()
    wandering -= min(noise_deviance(*fit) for fit in unchanged[:2]) - of_rows
    against_walks = max(surprise(on_rows, *_IN_A_WALK), wandering / 2 - 1)
    by_eye = _JUST_SEEN + _SEEN_RATE * (plain.misfit - min(costs))
    return -min(against_noise, by_eye), -against_walks


def _growth(series: Series, blocks: Series) -> tuple[Series, np.ndarray]:
    """The series in noise that grows as exp(rate * t), and its best a + b exp(rate * t)."""
    first, last = series.times[[0, -1]]

    def fit(rows: Series, rate: float) -> tuple[Series, np.ndarray]:
        curve = np.exp(rate * ((rows.times - first) / (last - first) - 0.5))
        return rows._replace(scale=curve), straight_line(rows.values, curve, curve**-2)

    def squares(rate: float) -> float:
        (values, _, curve, *_), fitted = fit(blocks, rate)
        return float((((values - fitted) / curve) ** 2).sum())

    searches = (
        optimize.minimize_scalar(squares, bounds=bounds, options={"xatol": 1e-3})
        for bounds in ((-_STEEPEST_GROWTH, 0), (0, _STEEPEST_GROWTH))
    )
    return fit(series, min(searches, key=lambda found: found.fun).x)


# Noise may have waves from the first count on, and any from the second. A smooth hill or
# a curve seems to have up to three.
_FEWEST_WAVES, _MANY_WAVES = 1.5, 5.0


def noise_deviance(
    series: Series, fitted: np.ndarray, waves: bool = False, largest: float = 1.0
) -> float:
    """-2 log likelihood, by Burg's method, with a lag-1 autocorrelation up to ``largest``.

    Noise that may have ``waves`` has a second lag, as far as those waves recur.
    """
    rest, scale, n = series.values - fitted, series.scale, len(fitted)
    later, earlier = rest[1:] / scale[1:], rest[:-1] / scale[1:]
    power = (later @ later + earlier @ earlier) / 2 + TINY
    first = min(later @ earlier / power, largest)
    # Over absent rows the innovations add up, to at most the variance of the noise itself.
    gaps, fresh = np.diff(series.times), max(1 - first**2, 1 / n)
    spreads = np.sqrt(np.rint(gaps / median(gaps)).clip(1, 1 / fresh))
    later, earlier = later / spreads, earlier / spreads
    later, earlier = (later - first * earlier)[1:], (earlier - first * later)[:-1]
    power, product = (later @ later + earlier @ earlier) / 2 + TINY, later @ earlier
    count = waves * n * math.acos(max(first, -1)) / (2 * math.pi)
    strongest = np.interp(count, [_FEWEST_WAVES, _MANY_WAVES], [0, 1 - 1 / n])
    second = min(max(product / power, -strongest), 0)
    # The law exp(-|e| ** 1.5) has tails heavy enough that one burst does not decide.
    sizes = np.abs(later - second * earlier)
    squares = (sizes @ np.sqrt(sizes) / n) ** (4 / 3) + series.floor * (
        scale**-2
    ).mean()
    start = math.log(fresh) + 2 * math.log(1 - second**2)
    log_scales = np.log(scale).sum() + np.log(spreads).sum()
    return n * math.log(squares) - start + 2 * float(log_scales)
