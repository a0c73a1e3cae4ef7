"""How large a change is, in terms that need no distribution."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._input.magnitudes import fits_floats
from .._kernels.ranks import dense_ranks, middle_places
from .derived_columns import few_categories

EFFECT_NAMES = (
    "median_before",
    "median_after",
    "iqr_before",
    "iqr_after",
    "prob_increase",
)


def probability_of_increase(values: np.ndarray, split: int) -> float:
    """The chance that a value from ``split`` on exceeds an earlier one; ties count half."""
    later = middle_places(values)[split:]
    return float(later.sum() - len(later) ** 2 / 2) / (split * len(later))


def distance(values: np.ndarray, split: int) -> float:
    """Kolmogorov's distance between the sides: 0 if alike, 1 if they do not overlap."""
    ranks, cumulative = dense_ranks(values)
    before = np.bincount(ranks[:split], minlength=len(cumulative)).cumsum()
    gaps = before / max(split, 1) - (cumulative - before) / (len(values) - split)
    return float(np.abs(gaps).max())


def mix_distance(codes: np.ndarray, split: int) -> float:
    """The same for categories: the share that would have to move, in total variation."""
    groups = few_categories(codes)
    before, after = (
        np.bincount(side, minlength=groups.max() + 1) / len(side)
        for side in np.split(groups, [split])
    )
    return min(float(np.abs(before - after).sum() / 2), 1.0)


def describe_mix(codes: np.ndarray, split: int) -> dict[str, float]:
    """Categories have no median or spread. The commonest stands in for the first."""
    modes = [
        side[np.bincount(side)[side].argmax()] for side in np.split(codes, [split])
    ]
    return dict(zip(EFFECT_NAMES, [*modes, math.nan, math.nan, math.nan], strict=True))


def _median_and_spread(values: np.ndarray, interpolate: bool) -> tuple[Any, Any]:
    is_exact = not fits_floats(values)
    ascending = np.sort(values if is_exact else values.astype(float))
    places = (len(values) - 1) * np.arange(1, 4) / 4
    low, median, high = ascending[places.astype(int)].tolist()
    if math.inf in (abs(low), abs(high)):
        return median, 0.0 if high == low else math.inf
    if is_exact:
        spread = Fraction(high) - Fraction(low)
        return median, int(spread) if spread.denominator == 1 else spread
    if interpolate and np.isfinite(ascending[[0, -1]]).all():
        # Halves, whose differences cannot overflow.
        halves = np.interp(places, np.arange(len(values)), ascending / 2)
        low, median, high = (2 * halves).tolist()
    return median, high - low


def describe_change(
    values: np.ndarray, split: int, interpolate: bool = True
) -> dict[str, float]:
    """Median and interquartile range on each side of ``split``, and the shift's size."""
    median_before, spread_before = _median_and_spread(values[:split], interpolate)
    median_after, spread_after = _median_and_spread(values[split:], interpolate)
    increase = probability_of_increase(values, split)
    figures = median_before, median_after, spread_before, spread_after, increase
    return dict(zip(EFFECT_NAMES, figures, strict=True))
