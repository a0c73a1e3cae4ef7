"""Exact values as floats, for the few steps that need sizes and not only ranks."""

from fractions import Fraction

import numpy as np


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
