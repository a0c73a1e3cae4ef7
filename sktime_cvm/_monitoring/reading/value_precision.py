"""To how many significant bits a column's values are compared.

A reading of 0.1 is another number in single precision than in double. If both forms reach
one stream, the values that should tie all fall to one side, which looks like a change.
"""

import numpy as np

_SINGLE, _DOUBLE = 24, 53


def bits_by_type(dtype: np.dtype) -> int:
    return min(np.finfo(dtype).nmant + 1, _DOUBLE) if dtype.kind == "f" else _DOUBLE


def bits_by_values(values: np.ndarray) -> int:
    """Single precision for fractional readings that repeat and lose nothing by it.

    Their type is no guide: a list, or a join of two tables, hides where they came from.
    """
    values = values[-10_000:]
    if np.all(values == np.rint(values)):
        return _DOUBLE
    ordered = np.sort(values)
    gaps, size = np.diff(ordered), np.abs(ordered[[0, -1]]).max()
    steps = gaps[gaps > 1e-12 * size]  # smaller ones are rounding errors
    far_apart = len(steps) and steps.min() > 2.0 ** (4 - _SINGLE) * size
    alike = not len(steps) and not gaps.any()
    return _SINGLE if (far_apart or alike) and len(steps) < 0.9 * len(gaps) else _DOUBLE
