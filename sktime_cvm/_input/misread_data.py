"""Signs that a table was misread, or that a column is not a measurement."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .caller_warning import warn

_SEPARATORS = (";", "\t", "|")
_HEAD = 32  # rows that settle nearly every column without a full pass


def check_separator(table: pd.Series | pd.DataFrame) -> None:
    """Refuse a file that was split at commas when it has another separator.

    Its header is then one name, and each line lies whole in the index or a column.
    """
    frame = isinstance(table, pd.DataFrame)
    if not len(table) or (frame and table.shape[1] > 1):
        return
    names = [*table.index.names, *(table.columns if frame else [table.name])]
    header = "".join(name for name in names if isinstance(name, str))
    if separator := separator_in(header):
        cells = np.ravel(table.index[0]).tolist() + np.ravel(table.iloc[0]).tolist()
        if any(isinstance(cell, str) and separator in cell for cell in cells):
            raise TypeError(separator_advice(separator))


def separator_in(text: str) -> str | None:
    return next((separator for separator in _SEPARATORS if separator in text), None)


def separator_advice(separator: str) -> str:
    return (
        f"The rows are text with {separator!r} between the fields. Read the file with "
        f"sep={separator!r} (separator= in polars), and with decimal=',' if its numbers "
        "have decimal commas."
    )


def warn_if_counter(values: np.ndarray, name: Any) -> None:
    head = values[:_HEAD]
    if (head[1:] < head[:-1]).any() or (values[1:] < values[:-1]).any():
        return
    levels = values[np.append(True, values[1:] != values[:-1])]
    if len(levels) >= 8 or (len(levels) >= 3 and (levels[1:] == levels[:-1] + 1).all()):
        warn(
            f"Column {name!r} only counts up, like a year or a row number, and may be "
            f"reported as a change. If it labels the rows, use set_index({name!r}) or "
            "drop it."
        )


def may_be_rounding_error(series: np.ndarray) -> np.ndarray:
    """A quick first look at each series along the last axis, by three of its values."""
    if series.dtype.kind != "f" or series.dtype.itemsize < 4 or not series.shape[-1]:
        return np.zeros(series.shape[:-1], bool)
    n = series.shape[-1]
    first, middle, last = series[..., 0], series[..., n // 2], series[..., -1]
    reach = abs(first) * _rounding_reach(series.dtype, n)
    with np.errstate(all="ignore"):
        return (abs(middle - first) < reach) & (abs(last - first) < reach)


def _rounding_reach(dtype: np.dtype, n: int) -> float:
    """The relative error that n steps can pile up, to at most half the digits."""
    precision = float(np.finfo(dtype).eps)
    return min(4 * max(n, 4) * precision, math.sqrt(precision))


def warn_if_rounding_error(values: np.ndarray, subject: str) -> None:
    if not may_be_rounding_error(values):
        return
    low, high, n = values.min(), values.max(), len(values)
    if not 0 < high / 2 - low / 2 < abs(low) * _rounding_reach(values.dtype, n):
        return
    # Rounding leaves a couple of values for each power of two that it passed through.
    levels = np.unique(values)
    if len(levels) <= 4 * math.log2(n) + 4 and (levels % 1).any():
        warn(
            f"{subject} is {low:.6g} throughout but for {high - low:.1e}, which looks "
            "like floating-point rounding error. Ranks take that for real variation. "
            "Round the values first, with np.round."
        )
