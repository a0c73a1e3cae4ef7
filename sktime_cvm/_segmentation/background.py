"""What a column does when nothing happens: its season, its trend and its noise.

A column that grows is also tried on the scale of its logarithm, or of its root.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from .._input.magnitudes import (
    Standardised,
    resolution,
    standardise,
)
from .._input.seasons import CALENDAR, CLEAR_POWER, fit_season
from .cycles import seasonal_periods
from .explanation import (
    price,
)
from .hopeless_trends import LONG
from .settings import Settings
from .trends import Background, best_trend

# With fewer cycles than this, a season and a few steps can pass for each other.
_MANY_CYCLES = 20
# Steps that come at even intervals need not each pay for their place.
_STAIR_CAUTION = 0.6


def find_background(column: np.ndarray, settings: Settings) -> Background:
    standard = standardise(column)
    values, n = standard.values, len(column)
    periods, stairs = seasonal_periods(values, settings)
    if stairs:
        settings = settings._replace(caution=_STAIR_CAUTION)
    best = _with_season(values, periods, settings)
    # A day or a week is taken on trust, unless it leaves many changes to explain.
    found = periods and settings.periods is None
    found = found and (max(periods) not in CALENDAR or len(best.changes) >= 8)
    if found and np.count_nonzero(np.diff(values)) < n / 10:
        # Even steps without noise have a peak at every fraction of their length.
        best = min(best, _with_season(values, [], settings), key=_cost)
    elif found and n < _MANY_CYCLES * max(periods):
        shorter = [period for period in periods if period < max(periods)]
        best = min(best, _with_season(values, shorter, settings), key=_cost)
    best = best._replace(origin=standard.origin, unit=standard.unit)
    if _needs_no_other_scale(best, values):
        return best
    counts = (
        column.dtype.kind in "iuf"
        and np.isfinite(column).all()
        and not (column[:100] % 1).any()
    )
    return min([best, *_on_other_scales(standard, best, counts, settings)], key=_cost)


def _needs_no_other_scale(best: Background, values: np.ndarray) -> bool:
    span, long, few = np.ptp(values), len(values) > LONG, len(best.changes) < 4
    steady = (few and best.noise.gain < 10) or (long and best.noise.is_white)
    # A long series would show any noise that grows.
    even = long and few and not best.is_smooth and not np.ptp(best.scale)
    return bool(
        (best.is_plain and steady)
        or even
        or span < 5 * resolution(values)
        or np.abs(best.values - best.trend).max() < 1e-6 * span
    )


def _on_other_scales(
    standard: Standardised, straight: Background, counts: bool, settings: Settings
) -> Iterator[Background]:
    """Noise and season often grow with the level: in step, or as its root for counts."""
    values, n = standard.values, len(standard.values)
    zero = -float(max(min(standard.origin / standard.unit, 1e30), -1e30))
    if values.min() < zero - 1e-9 or values.max() - zero < 1.2 * (values.min() - zero):
        return
    level = straight.trend + straight.curve
    despiked = np.maximum(
        straight.clean + straight.curve + straight.season,
        zero + 1e-3 * abs(zero) + 1e-9,
    )
    for power in [0.0] * bool(values.min() > zero + 1e-9) + [0.5] * bool(counts):
        origin = zero - (power and 3 / 8 / float(standard.unit))  # Anscombe's shift
        jacobian = 2 * (1 - power) * np.log(despiked - origin).sum() + math.log(n)
        # Growth is straight on the new scale, and a line with growing noise on the old.
        curves: list[np.ndarray | float] = [0.0]
        if (
            straight.shape == "line"
            and not len(straight.changes)
            and level.min() > zero
        ):
            curves.append(_raised(level - origin, power))
        for curve in curves:
            other = _with_season(
                _raised(values - origin, power) - curve, straight.periods, settings
            )
            yield other._replace(
                cost=other.cost + jacobian + np.ndim(curve) * (price(1, n) + 2),
                power=power,
                curve=other.curve + curve,
                origin=standard.origin + Fraction(origin) * standard.unit,
                unit=standard.unit,
            )


def _raised(positive: np.ndarray, power: float) -> np.ndarray:
    return positive**power / power if power else np.log(positive)


def _cost(background: Background) -> float:
    return background.cost


def _with_season(
    values: np.ndarray, periods: Sequence[float], settings: Settings
) -> Background:
    least = resolution(values)
    if not periods:
        return best_trend(values, least, settings)
    season, terms = fit_season(values, settings.times, periods)
    found = best_trend(values - season, least, settings)
    if found.shape != "walk" and len(values) < _MANY_CYCLES * max(periods):
        season, terms = fit_season(
            values, settings.times, periods, found.trend + found.curve
        )
        found = best_trend(values - season, least, settings)
    cost = found.cost + 2 * math.log(len(values)) * len(periods) + CLEAR_POWER * terms
    return found._replace(cost=cost, season=season, periods=periods)
