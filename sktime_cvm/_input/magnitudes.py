"""Exact values as floats, for the few steps that need sizes and not only ranks."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

# In median sizes: 2.7 deviations of normal noise.
OUTLYING = 4.0
# Where this share of the rows equals the median, the others are events and no outliers.
MOSTLY_TIED = 0.4
_FARTHEST, _MANY = 1e30, 2**16
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, from 0
ROUNDING = 1e-9  # the most that floats get wrong of a standardised value


def unit_interval(values: np.ndarray) -> tuple[np.ndarray, Fraction]:
    """Finite ``values`` mapped onto 0..1, and their range; 1 if they are constant.

    Differences are taken before rounding, so a large offset costs no digits.
    """
    if values.dtype.kind == "O":
        exact = np.array([Fraction(value) for value in values])
        exact -= exact.min()
        span = exact.max() or Fraction(1)
        return (exact / span).astype(float), span
    if values.dtype.kind == "f":
        halves = values.astype(np.promote_types(values.dtype, float)) / 2
        offsets, unit = (halves - halves.min()).astype(float), 2
    else:
        unsigned = values.astype(np.uint64)
        offsets, unit = (unsigned - unsigned[values.argmin()]).astype(float), 1
    top = float(offsets.max()) or 1.0
    offsets /= top
    return offsets, Fraction(top) * unit


def fits_floats(values: np.ndarray) -> bool:
    """Whether floats hold every whole number up to the largest finite one here."""
    if values.dtype.kind in "fb":
        return True
    finite = values[abs(values) != np.inf] if values.dtype.kind == "O" else values
    return (
        not len(finite) or -(2**53) <= int(finite.min()) <= int(finite.max()) <= 2**53
    )


def join_exactly(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One after the other, as Python numbers if a common dtype would round any."""
    common = np.promote_types(first.dtype, second.dtype)
    if common.kind == "f" and not (fits_floats(first) and fits_floats(second)):
        common = np.dtype(object)
    return np.concatenate([first.astype(common), second.astype(common)])


def median(values: np.ndarray) -> Any:
    """The upper median. It is one of the values, and costs a fifth of NumPy's.

    Of very many values, every thirteenth tells as much.
    """
    some = (values[::13] if len(values) > _MANY else values).copy()
    some.partition(len(some) // 2)
    return some[len(some) // 2]


def variance(values: np.ndarray) -> float:
    """`numpy.var` of one row, which on a short one costs four times as much."""
    centred = values - values.sum() / len(values)
    return float(centred @ centred) / len(values)


def typical_size(deviations: np.ndarray) -> float:
    """The median of the sizes that are not 0, or 0 if there is none."""
    some = deviations[::13] if len(deviations) > _MANY else deviations
    sizes = np.abs(some[some != 0])
    if len(sizes) < 1000 and some is not deviations:
        sizes = np.abs(deviations[deviations != 0])
    return float(median(sizes)) if len(sizes) else 0.0


def resolution(values: np.ndarray) -> float:
    """The least step between neighbours. Counts keep it after a season is taken out."""
    steps = np.abs(values[1:] - values[:-1])
    return float(steps.min() or steps.min(where=steps > 0, initial=steps.max()))


def noise_scale(values: np.ndarray, resolution: float) -> float:
    """The deviation of the noise, from successive differences: blind to steps and slopes."""
    steps = values[1:] - values[:-1]
    steps -= median(steps)
    np.minimum(
        np.abs(steps, out=steps),
        OUTLYING * max(typical_size(steps), resolution),
        out=steps,
    )
    return math.sqrt(steps @ steps / (2 * len(steps)))


class Standardised(NamedTuple):
    """Finite floats of moderate size: a column is ``origin + unit * values``."""

    values: np.ndarray
    origin: Any
    unit: Any


def standardise(column: np.ndarray) -> Standardised:
    """About the median, in typical deviations. Infinities become the farthest values."""
    infinite = abs(column) == np.inf if column.dtype.kind in "fO" else False
    if np.count_nonzero(infinite):
        values = np.where(column > 0, _FARTHEST, -_FARTHEST)
        if np.all(infinite):
            return Standardised(values / _FARTHEST, 0.0, 1.0)
        values[~infinite], origin, unit = standardise(column[~infinite])
        reach = 2 * np.abs(values[~infinite]).max() + 1
        return Standardised(values.clip(-reach, reach), origin, unit)
    if column.dtype.kind == "O" or not fits_floats(column):
        offsets, scale = unit_interval(column)
        lowest = Fraction(
            column.min() if column.dtype.kind == "O" else int(column.min())
        )
    else:
        offsets, scale, lowest = column.astype(float) / 2, Fraction(2), Fraction(0)
    centre = float(median(offsets))
    offsets -= centre
    unit = typical_size(offsets) or 1.0
    with np.errstate(over="ignore"):
        values = (offsets / unit).clip(-_FARTHEST, _FARTHEST)
    return Standardised(
        values, lowest + scale * Fraction(centre), scale * Fraction(unit)
    )


def as_floats(column: np.ndarray) -> np.ndarray:
    try:
        return column.astype(float)
    except OverflowError as error:
        raise ValueError(
            "The values are too large to draw or decompose as floats. Rescale them, or "
            "take logarithms."
        ) from error
