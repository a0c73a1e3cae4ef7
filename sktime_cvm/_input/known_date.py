"""The row at which a user says that something happened."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from .caller_warning import warn
from .model_calendars import as_model_date, holds_model_dates, is_model_date
from .observations import Observations
from .option_checks import as_list, is_integer, is_real
from .time_index import as_times


def read_split(at: Any, observations: Observations, min_size: int) -> int:
    """The number of usable rows before ``at``, which is a position, a date or a label."""
    index, kept = observations.index, observations.kept
    position = position_of(at, index)
    if not 0 < position < len(index):
        span = f"positions 0 to {len(index) - 1}"
        if not index.equals(pd.RangeIndex(len(index))):
            span = f"{index[0]} to {index[-1]} ({span})"
        raise ValueError(
            f"at={at!r} must lie inside the series, after its first row: the series runs "
            f"from {span}. Pass the first position or date of the new regime."
        )
    split = position if kept is None else int(np.searchsorted(kept, position))
    if min(split, observations.n - split) < min_size:
        raise ValueError(
            f"at={at!r} leaves {split} observations before it and {observations.n - split} "
            f"from it on, and each side needs min_size={min_size}. Pass a longer series."
        )
    return split


def read_splits(at: Any, observations: Observations, min_size: int) -> list[int]:
    """`read_split` of one date or of several, in order."""
    splits = sorted(read_split(one, observations, min_size) for one in as_list(at))
    if (np.diff(splits) < min_size).any():
        raise ValueError(
            f"at={at!r} has two dates with fewer than min_size={min_size} observations "
            "between them. Drop one, or lower min_size."
        )
    return splits


def position_of(at: Any, index: pd.Index, name: str = "at") -> int:
    """The first row at or after ``at``. Errors call it by ``name``."""
    if is_integer(at):
        return _position_of_integer(int(at), index)
    kinds = str | date | np.datetime64 | pd.Period | timedelta | np.timedelta64
    if not (is_real(at) or isinstance(at, kinds) or is_model_date(at)) or pd.isna(at):
        raise TypeError(
            f"{name} must be one position, date or index label; got {at!r}."
        )
    times = as_times(index)
    if (times is None or index.inferred_type == "string") and np.any(index == at):
        return int(np.argmax(index == at))
    if times is None:
        raise ValueError(
            f"{name}={at!r} is no label of the series, whose index holds names such as "
            f"{index[0]!r}. Pass one of them or a position, or convert the index with "
            "pd.to_datetime."
        )
    if index.inferred_type == "string" and pd.Timestamp(index[0]).tz is None:
        times = times.tz_localize(None)  # it was read as UTC only to be ordered
    try:
        if holds_model_dates(index) and not is_real(at):
            return int(np.sum(np.asarray(index) < as_model_date(at, index[0])))
        # Compared one by one, since searchsorted refuses a finer unit than the index's.
        return int(np.sum(times < _as_label(at, times)))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name}={at!r} cannot be placed in an index that holds labels such as "
            f"{index[0]} ({error}). Pass a label of that kind or an integer position, or "
            "give the series its dates as a pandas index."
        ) from error


def _position_of_integer(at: int, index: pd.Index) -> int:
    """A position if it can be one. Otherwise it can only be a label, such as a year."""
    if index.dtype.kind not in "iuf":
        return at
    as_label = int(np.sum(index < at))
    if not 0 <= at < len(index):
        return as_label
    if as_label != at and at in index:
        warn(
            f"at={at} is read as a position, where the index has the label {index[at]}. "
            f"For the row labelled {at}, pass at={float(at)}."
        )
    return at


def _as_label(at: Any, times: pd.Index) -> Any:
    if is_real(at) != (times.dtype.kind in "iuf"):
        raise TypeError("only one of them is a number")
    if is_real(at):
        return at
    if isinstance(times, pd.TimedeltaIndex):
        return pd.Timedelta(at)
    moment = at.start_time if isinstance(at, pd.Period) else pd.Timestamp(at)
    if isinstance(times, pd.PeriodIndex):
        return moment.tz_localize(None).to_period(times.freq)
    zone = getattr(times, "tz", None)
    if zone is None or moment.tz is not None:
        return moment
    return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
