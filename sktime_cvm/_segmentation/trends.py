"""Choose a column's trend: a level, a line, a smooth curve or a random walk.

Each competes with the changes that it would need, and the memory that it would leave.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.magnitudes import (
    median,
    noise_scale,
    typical_size,
)
from .._kernels.spikes import RADIUS, despike
from .._one_change.noise import Noise
from .explanation import (
    NO_CHANGES,
    SHORTEST_FOR_MODELS,
    Explanation,
    candidates,
    ever_fewer,
    explain,
    price,
    weigh,
)
from .piecewise import Piecewise, fitted
from .settings import Settings
from .tied_scores import size_scores

# Enough straight lines fit any smooth wave, and better than a short memory does.
_LINE_CAUTION = 1.35
# A line costs a little more than one change, so a faint drift gets one change at most.
# A curve costs less than a line with one bend, by what that bend gains by chance.
_LINE_OVER_CHANGE, _CURVE_UNDER_BEND = 3.0, 7.0
# From this length on, searches that cannot win are skipped.
LONG = 5000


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


def _row_scales(
    values: np.ndarray, least: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The noise's deviation at each row, and the few rows where it plainly changes."""
    n, steps = len(values), np.diff(values)
    floor = 1e-7 * max(typical_size(values[:: 1 + n // 1000]), 1e-3)
    scores = size_scores(np.append(steps[0], steps) - median(steps), floor)
    fit = Piecewise(scores[None], np.ones(n), settings.times, False, settings.min_size)

    def cost(changes: np.ndarray) -> float:
        # Neighbouring differences share a row, so their sizes count half.
        return np.sum((scores - fitted(fit, changes)) ** 2) / 2 + price(len(changes), n)

    changes = min((changes.copy() for changes in ever_fewer(fit)), key=cost)
    bounds = [0, *changes.tolist(), n]
    scales = np.array(
        [
            noise_scale(values[a:b], least)
            for a, b in zip(bounds, bounds[1:], strict=False)
        ]
    )
    # A stretch without noise must not get an endless weight.
    lowest = scales[scales > floor].min() / 10 if scales.max() > floor else floor
    return np.repeat(
        np.maximum(scales, max(lowest, floor, 1e-5 * scales.max())), np.diff(bounds)
    ), changes


def best_trend(values: np.ndarray, least: float, settings: Settings) -> Background:
    n, times, dependence = len(values), settings.times, settings.dependence
    scale, scale_changes = _row_scales(values, least, settings)
    clean, weights = despike(values, scale, settings.min_size), scale**-2
    # The costs are those of the values in units of their noise.
    common = 2 * np.log(scale).sum() + 2 * price(len(scale_changes), n)
    levels = Piecewise(clean[None], weights, times, False, settings.min_size)
    free = settings.trend == "auto" and n >= SHORTEST_FOR_MODELS
    if (
        free
        and dependence != "independent"
        and n > 4 * LONG
        and _spreads_like_a_walk(clean)
    ):
        options = [_walk(levels, dependence)]  # the others would take long to lose
    else:
        options = [
            _Option("level", levels, explain(levels, dependence, settings.caution), 0.0)
        ]
        options += _trends(levels, options[0].explanation, settings) if free else []
    best = min(options, key=lambda option: option.explanation.cost + option.price)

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


def _trends(levels: Piecewise, flat: Explanation, settings: Settings) -> list[_Option]:
    """The rivals of ``flat``."""
    n, lines = len(levels.times), levels._replace(lines=True)
    dependence = settings.dependence
    if n > LONG and _is_settled(flat, n):
        slopes, count = fitted(lines, flat.changes) - flat.trend, len(flat.changes) + 1
        if (slopes[0] ** 2) @ levels.weights < count + 3 * math.sqrt(2 * count):
            return []
    sloped = explain(lines, dependence, max(_LINE_CAUTION, settings.caution))
    options = [_Option("line", lines, sloped, price(1, n) + _LINE_OVER_CHANGE)]
    if 0 < len(sloped.changes) < 10 or not sloped.noises[0].is_white:
        rough = levels._replace(y=levels.y - _cubic(levels, sloped.changes))
        steps = explain(rough, dependence).changes
        extra = price(1, n) + price(1, n, True) - _CURVE_UNDER_BEND
        for changes in [NO_CHANGES, steps][: 1 + bool(len(steps))]:
            curve = _cubic(levels, changes)
            bent = levels._replace(y=levels.y - curve)
            options.append(
                _Option(
                    "line",
                    bent,
                    weigh(bent, changes, dependence, _LINE_CAUTION),
                    extra,
                    curve,
                )
            )
    if dependence != "independent" and not (
        _is_settled(flat, n) or _is_settled(sloped, n)
    ):
        options.append(_walk(levels, dependence))
    return options


def _spreads_like_a_walk(values: np.ndarray) -> bool:
    """Over 64 rows a walk moves 8 times as far as in one, and most series no farther."""
    near, far = (np.diff(values[::lag]) for lag in (1, 64))
    return typical_size(far - median(far)) > 6.5 * typical_size(near - median(near))


def _is_settled(explanation: Explanation, n: int) -> bool:
    """White noise over long segments, which no walk can rival."""
    return explanation.noises[0].is_white and n > 100 * (len(explanation.changes) + 1)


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
    usual[jumps] = despike(steps, np.zeros(n - 1), 5)[jumps]
    fit = Piecewise(usual[None], weights, levels.times[1:], False, levels.min_size)
    explanation = explain(fit, dependence, differenced=True)
    # Back to the units and the length of the other explanations.
    cost = explanation.cost * n / (n - 1) + n * math.log(2)
    drifts = (usual @ weights) ** 2 / weights.sum() / explanation.noises[0].gain
    # The drift and the unit root are paid for as parameters, the drift only if it serves.
    extra = price(int(jumps.sum()), n) + min(drifts, math.log(n)) + math.log(n) / 2
    return _Option("walk", fit, explanation._replace(cost=cost), extra)
