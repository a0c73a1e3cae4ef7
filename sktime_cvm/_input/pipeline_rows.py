"""A series as a pipeline's transformers need it, and their rows traced back to it."""

from typing import Any

import numpy as np
import pandas as pd

from .foreign_containers import as_pandas
from .observations import column_order, named_rows, split_columns
from .stream_labels import check_follows
from .time_index import as_times, check_time_order

# By `distinct`. The monitor checks the order of the labels as they were given.
_LARGEST_MOVE = pd.Timedelta(1, "s")
_RANGES: dict[type, Any] = {
    pd.DatetimeIndex: pd.date_range,
    pd.PeriodIndex: pd.period_range,
    pd.TimedeltaIndex: pd.timedelta_range,
}


def as_frame(X: Any, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """In the columns of the ``earlier`` rows, and with labels that follow if it has none."""
    columns, names, index = split_columns(X)
    if index is not None:
        check_time_order(index)
    if earlier is not None:
        if not len(columns[0]):
            return earlier.iloc[:0]
        expected = list(earlier.columns)
        if len(names) != len(expected) or isinstance(
            as_pandas(named_rows(X)), pd.DataFrame
        ):
            columns = [columns[j] for j in column_order(names, expected)]
        names = expected
        index = following(earlier.index, len(columns[0])) if index is None else index
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)


def distinct(given: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """With labels that follow the ``earlier`` ones, in their time zone, and never repeat.

    Transformers align rows by label, so repeated times are moved apart by nanoseconds.
    """
    index, last = given.index, None if earlier is None else earlier.index[-1:]
    if not isinstance(index, pd.DatetimeIndex) or not len(index):
        check_follows(() if last is None else ((0, last),), index)
        if not (
            index if last is None or as_times(index) is None else last.append(index)
        ).is_unique:
            raise ValueError(
                "The rows repeat a label, and transformers need one for each row. Pass "
                "dates as the index, or the values alone, with to_numpy()."
            )
        return given
    if last is not None:
        is_dated = isinstance(last, pd.DatetimeIndex)
        check_follows(((0, last - _LARGEST_MOVE if is_dated else last),), index)
        if is_dated and index.tz is not None and index.dtype != last.dtype:
            index = index.tz_convert(last.tz)
        last = last if is_dated else None
    if not index.is_unique or (last is not None and index[0] <= last[0]):
        index = index.as_unit("ns")
        floor = index.asi8[0] if last is None else last.as_unit("ns").asi8[0] + 1
        rows = np.arange(len(index))
        ticks = np.maximum.accumulate(np.maximum(index.asi8 - rows, floor)) + rows
        index += (ticks - index.asi8).astype("timedelta64[ns]")
    return given if index is given.index else given.set_axis(index)


def following(index: pd.Index, count: int) -> pd.Index:
    step = (
        index.step if isinstance(index, pd.RangeIndex) else getattr(index, "freq", None)
    )
    if step is None and index.dtype.kind not in "iu":
        raise ValueError(
            "The transformers need a label for each row, and the earlier labels have no "
            "frequency to continue. Pass a Series or DataFrame to update_predict, or "
            "time= to observe."
        )
    if of_times := _RANGES.get(type(index)):
        return of_times(index[-1], periods=count + 1, freq=step)[1:].astype(index.dtype)
    step = step or 1
    return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step)


def rows_in_input(seen: Any, index: pd.Index) -> np.ndarray:
    """Each row's position in ``index``. A new date, as after resampling, takes the next."""
    if len(seen) == len(index):
        return np.arange(len(index))
    if isinstance(seen, pd.Series | pd.DataFrame) and index.is_unique:
        rows = index.get_indexer(seen.index)
        if (rows >= 0).all():
            return rows
        if (
            index.is_monotonic_increasing
            and index.dtype.kind == seen.index.dtype.kind == "M"
        ):
            return index.searchsorted(seen.index)
    raise ValueError(
        f"The pipeline turns {len(index)} rows into {len(seen)}, and its changes cannot be "
        "traced back to the input. Pass pandas data with an index that has no repeats, "
        "through steps that keep it."
    )
