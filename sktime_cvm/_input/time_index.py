"""What an index says about the order of the rows."""

import numbers
import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from .model_calendars import holds_model_dates, since_1970

# A year, or a date in figures, perhaps with a time after it.
_WRITTEN_TIME = re.compile(
    r"\d{4}(\d{4})?|\d{4}-?[QW]\d+|\d{1,4}([-/.]\d{1,4}){1,2}([ T]\d.*)?"
)


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as numbers, or as pandas' own dates, periods or timedeltas. None for names.

    Text, and Python's dates that have a time zone, come in UTC, since each may have its own.
    """
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    kind = index.inferred_type
    if (
        isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        or index.dtype.kind in "iuf"
        or kind in ("integer", "floating")
    ):
        return index
    if holds_model_dates(index):
        return since_1970(index)
    if kind == "period":
        return pd.PeriodIndex(index)
    if kind == "timedelta" or index.dtype.kind == "m":
        return pd.TimedeltaIndex(index)
    if kind in ("date", "datetime") or index.dtype.kind == "M":
        return _as_dates(index)
    try:
        return (
            pd.to_datetime(index, format="ISO8601", utc=True)
            if kind == "string"
            else None
        )
    except ValueError:
        return None


def _as_dates(index: pd.Index) -> pd.DatetimeIndex:
    """Of Python's or Arrow's dates."""
    if index.dtype == object and all(getattr(date, "tzinfo", None) for date in index):
        return pd.to_datetime(index, utc=True)
    try:
        return pd.DatetimeIndex(index)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds
        return pd.DatetimeIndex(np.array(index, "datetime64[us]"))


def _is_time(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_WRITTEN_TIME.fullmatch(label.strip()))
    return isinstance(label, numbers.Real | timedelta) or hasattr(label, "year")


def _refuse_stray_label(index: pd.Index) -> None:
    """Among times, a few rows with other labels are totals, notes or headers."""
    n = len(index)
    if n < 3 or not any(_is_time(index[k * n // 4]) for k in (1, 2)):
        return
    strays = np.flatnonzero([not _is_time(label) for label in index.tolist()])
    if 0 < len(strays) <= max(n // 10, min(3, n // 3)):
        raise ValueError(
            f"The row at position {strays[0]} is labelled {index[strays[0]]!r}, and the "
            "others with times, so it is no observation. Drop it, or use "
            "reset_index(drop=True) if it is one."
        )


def check_time_order(index: pd.Index) -> None:
    """Refuse an index that says the rows are not oldest first."""
    times = as_times(index)
    if times is None:
        _refuse_stray_label(index)
    if times is None or times.is_monotonic_increasing:
        return
    if times.hasnans:
        first = int(np.argmax(times.isna()))
        raise ValueError(
            f"The index has missing labels, the first at position {first}. Drop those "
            "rows with x[x.index.notna()], or use reset_index(drop=True)."
        )
    first = int(np.argmax(times[1:] < times[:-1])) + 1
    fault = "runs newest first" if times.is_monotonic_decreasing else "is out of order"
    raise ValueError(
        f"The index {fault}: {index[first]} at position {first} comes after "
        f"{index[first - 1]}. Sort the rows by time, as with sort_index(), or use "
        "reset_index(drop=True) if they are already in time order."
    )


def time_order(index: pd.Index) -> np.ndarray:
    """The positions that sort an index of times. Mere names stay as they are."""
    times = as_times(index)
    return np.arange(len(index)) if times is None else times.argsort(kind="stable")
