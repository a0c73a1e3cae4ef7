"""The sizes in the table of `screen`, and ``min_change``."""

import numpy as np

from .._input.caller_warning import warn
from .._input.column_roles import Explained
from .._input.least_change import LeastChange
from .._one_change.result.size_in_units import column_sizes

# Standard errors from which a column has surely moved, though another leads.
_CLEAR_SCORE = 4.0


def leading_size(
    tested: Explained,
    split: int,
    phase: np.ndarray | None,
    shares: np.ndarray,
    least: LeastChange | None,
) -> tuple[int, np.void]:
    """The column that shows the change most, and its SIZE.

    If that is too small, it must not hide a large enough change in another column.
    """
    sizes = column_sizes(tested, split, phase)[0]
    column = int(shares.argmax())
    if least:
        passes = is_large_enough(sizes, least)
        others = passes & (np.abs(sizes["size"]) > _CLEAR_SCORE * sizes["error"])
        if not passes[column] and others.any():
            column = int(np.where(others, shares, -1).argmax())
    return column, sizes[column]


def is_large_enough(sizes: np.ndarray, least: LeastChange) -> np.ndarray:
    """A change with no size, as among categories, is never held back."""
    if least.is_duration:
        least = LeastChange(least.amount / 1e9)
    return ~(np.abs(sizes["size"]) < least.threshold(sizes["before"]))


def warn_if_near_zero(sizes: np.ndarray, least: LeastChange) -> None:
    near = np.flatnonzero(least.is_near_zero(sizes["before"], sizes["noise"]))
    if len(near):
        warn(
            f"{len(near)} of the {len(sizes)} series that changed had a level of about zero "
            f"beside their noise, so min_change='{100 * least.amount:g}%' of it holds almost "
            "nothing back. Pass min_change as a number in the data's units."
        )
