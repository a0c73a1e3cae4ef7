"""Choose a column's trend: a level, a line, a smooth curve or a random walk.

Each competes with the changes that it would need, and the memory that it would leave.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.spikes import RADIUS, despike
from .._one_change.noise import Noise
from .explanation import (
    NO_CHANGES,
    SHORTEST_FOR_MODELS,
    Explanation,
    candidates,
    explain,
    price,
    weigh,
)
from .hopeless_trends import (
    LONG,
    VERY_LONG,
    climbs,
    is_settled,
    needs_no_levels,
    needs_no_slopes,
    spreads_like_a_walk,
)
from .piecewise import Piecewise, fitted
from .row_scales import is_gliding, row_scales
from .settings import Settings

# Enough straight lines fit any smooth wave, and better than a short memory does.
_LINE_CAUTION = 1.35
# A line costs a little more than one change, so a faint drift gets one change at most.
# A curve costs less than a line with one bend, by what that bend gains by chance.
_LINE_OVER_CHANGE, _CURVE_UNDER_BEND = 3.0, 7.0


class Background(NamedTuple):
    """One column, on the scale where its season adds to its trend."""

    cost: float
    shape: str  # "level", "line" or "walk"; a curve is a line once `curve` is out
    values: np.ndarray  # without `season` and `curve`
    clean: np.ndarray  # the same, despiked
    scale: np.ndarray  # of the noise, row by row
    noise: Noise
    trend: np.ndarray  # with its changes
    changes: np.ndarray
    proposals: np.ndarray
    curve: np.ndarray | float = 0.0
    season: np.ndarray | float = 0.0
    periods: Sequence[float] = ()
    power: float = 1.0  # the column is raised to it; 0 is the logarithm
    origin: Any = 0.0  # these two lead from there back to the column's own units
    unit: Any = 1.0

    @property
    def is_smooth(self) -> bool:
        """Whether it is a walk whose very steps wander."""
        stepwise = self.noise._replace(lags=np.cumsum(self.noise.lags)[:-1] - 1)
        return self.shape == "walk" and stepwise.gain > 25

    @property
    def is_plain(self) -> bool:
        return self.shape == "level" and not self.periods


def best_trend(values: np.ndarray, least: float, settings: Settings) -> Background:
    n, times = len(values), settings.times
    scale, scale_changes = row_scales(values, least, settings)
    clean, weights = despike(values, scale, settings.min_size), scale**-2
    # The costs are those of the values in units of their noise.
    common = 2 * np.log(scale).sum() + 2 * price(len(scale_changes), n)
    levels = Piecewise(clean[None], weights, times, False, settings.min_size)
    best = min(
        _options(levels, settings),
        key=lambda option: option.explanation.cost + option.price,
    )

    explanation, noise = best.explanation, best.explanation.noises[0]
    proposals = candidates(best.fit, explanation, settings.columns)
    trend, changes = explanation.trend[0], explanation.changes
    if best.shape == "walk":
        noise, changes, proposals = noise.integrated(), changes + 1, proposals + 1
        trend = clean[0] + np.append(0, np.cumsum(trend * np.diff(times)))
    return Background(
        common + explanation.cost + best.price,
        best.shape,
        values - best.curve,
        clean - best.curve,
        scale,
        noise,
        trend,
        changes,
        np.union1d(proposals, scale_changes) if len(scale_changes) else proposals,
        best.curve,
    )


class _Option(NamedTuple):
    shape: str
    fit: Piecewise
    explanation: Explanation
    price: float
    curve: np.ndarray | float = 0.0


def _options(levels: Piecewise, settings: Settings) -> list[_Option]:
    """All trends, but for those that would take long to lose."""
    n, dependence = len(levels.times), settings.dependence
    may_walk = dependence != "independent"
    if settings.trend != "auto" or n < SHORTEST_FOR_MODELS:
        return [_level(levels, settings)]
    if may_walk and n > VERY_LONG and spreads_like_a_walk(levels.y[0]):
        gliding = is_gliding(np.diff(levels.y[0]))
        curves = [_curve(levels, NO_CHANGES, dependence)] if gliding else []
        return [_walk(levels, dependence), *curves]

    line = _line(levels, settings) if n > VERY_LONG and climbs(levels) else None
    if line and settings.caution >= 1 and needs_no_levels(levels, line.explanation):
        options = [line]
    else:
        level = _level(levels, settings)
        if n > LONG and needs_no_slopes(levels, level.explanation):
            return [level]
        line = line or _line(levels, settings)
        options = [level, line]
    may_walk &= not any(is_settled(option.explanation, n) for option in options)
    options += _curves(levels, line.explanation, dependence)
    return [*options, _walk(levels, dependence)] if may_walk else options


def _level(levels: Piecewise, settings: Settings) -> _Option:
    flat = explain(levels, settings.dependence, settings.caution)
    moves = np.flatnonzero(np.diff(levels.y[0])) + 1
    if len(flat.changes) < len(moves) < 1.2 * len(flat.changes):
        # The steps were all the noise there is, and so hid the smallest among them.
        flat = weigh(levels, moves, settings.dependence, settings.caution)
    return _Option("level", levels, flat, 0.0)


def _line(levels: Piecewise, settings: Settings) -> _Option:
    n, lines = len(levels.times), levels._replace(lines=True)
    sloped = explain(lines, settings.dependence, max(_LINE_CAUTION, settings.caution))
    return _Option("line", lines, sloped, price(1, n) + _LINE_OVER_CHANGE)


def _curves(levels: Piecewise, sloped: Explanation, dependence: str) -> list[_Option]:
    """A cubic without steps and with them, if lines left a sign of one."""
    if not 0 < len(sloped.changes) < 10 and sloped.noises[0].is_white:
        return []
    if len(levels.times) > VERY_LONG and not len(sloped.changes):
        return [_curve(levels, NO_CHANGES, dependence)]
    rough = levels._replace(y=levels.y - _cubic(levels, sloped.changes))
    steps = explain(rough, dependence).changes
    lists = [NO_CHANGES, steps] if len(steps) else [NO_CHANGES]
    return [_curve(levels, changes, dependence) for changes in lists]


def _curve(levels: Piecewise, changes: np.ndarray, dependence: str) -> _Option:
    n, curve = len(levels.times), _cubic(levels, changes)
    bent = levels._replace(y=levels.y - curve)
    found = weigh(bent, changes, dependence, _LINE_CAUTION)
    extra = price(1, n) + price(1, n, True) - _CURVE_UNDER_BEND
    return _Option("line", bent, found, extra, curve)


def _cubic(levels: Piecewise, changes: np.ndarray) -> np.ndarray:
    """The cubic that fits best if the level is free to step at ``changes``."""
    times = (
        2 * (levels.times - levels.times[0]) / (levels.times[-1] - levels.times[0]) - 1
    )
    powers = np.array([times, times * times, times * times * times])
    within = powers - fitted(levels._replace(y=powers), changes)
    weighted = within * levels.weights
    return np.linalg.lstsq(weighted @ within.T, weighted @ levels.y[0])[0] @ powers


def _walk(levels: Piecewise, dependence: str) -> _Option:
    """Levels in the differences. A step too large for them is paid for as a jump."""
    n, weights = len(levels.times), levels.weights[1:] / 2
    steps = np.diff(levels.y[0]) / np.diff(levels.times)
    # One is cheaper as a jump from about the root of a change's price on.
    usual = despike(steps, weights**-0.5 * math.sqrt(price(1, n) - 2) / RADIUS, 5)
    jumps = usual != steps
    usual[jumps] = despike(steps, np.where(jumps, 0, np.inf), 5)[jumps]
    fit = Piecewise(usual[None], weights, levels.times[1:], False, levels.min_size)
    explanation = explain(fit, dependence, differenced=True)
    # Back to the units and the length of the other explanations.
    cost = explanation.cost * n / (n - 1) + n * math.log(2)
    drifts = (usual @ weights) ** 2 / weights.sum() / explanation.noises[0].gain
    # The drift and the unit root are paid for as parameters, the drift only if it serves.
    extra = price(int(jumps.sum()), n) + min(drifts, math.log(n)) + math.log(n) / 2
    return _Option("walk", fit, explanation._replace(cost=cost), extra)
