"""An index of dates, periods or timedeltas as plain numbers."""

import re

import numpy as np
import pandas as pd

from .model_calendars import holds_model_dates, year_length
from .time_grid import YEAR
from .time_index import as_times
from .timeline import Stamps

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_OFFSET = r"(?<=\d)\s*(Z|[+-]\d\d:?\d\d)$"


def read_stamps(index: pd.Index) -> Stamps | None:
    """None for numbers and names, which are only labels."""
    times = as_times(index) if len(index) else None
    if isinstance(times, pd.PeriodIndex):
        unit = times.freq.rule_code if times.freq.rule_code in NANOSECONDS else "s"
        return Stamps(times.asfreq(unit, how="start").asi8, NANOSECONDS[unit])
    if isinstance(times, pd.TimedeltaIndex):
        year = year_length(index[0]) if holds_model_dates(index) else YEAR
        return Stamps(times.asi8, NANOSECONDS[times.unit], year=year)
    if not isinstance(times, pd.DatetimeIndex) or _holds_written_numbers(index):
        return None
    moments = times.array
    ticks, tick = moments.asi8, NANOSECONDS[moments.unit]
    offsets = None if moments.tz is None else _offsets(index, moments)
    return Stamps(ticks, tick, None if offsets is None else offsets * tick)


def _holds_written_numbers(index: pd.Index) -> bool:
    """Such as years, which would pass for dates."""
    return index.dtype.kind != "M" and isinstance(index[0], str) and len(index[0]) <= 4


def _offsets(index: pd.Index, moments: pd.arrays.DatetimeArray) -> np.ndarray | None:
    """By how many ticks the local clock is ahead of UTC, if ``index`` says."""
    if index.dtype.kind == "M":
        return moments.tz_localize(None).asi8 - moments.asi8
    if not isinstance(index[0], str):
        local = pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in index])
    elif re.search(":.*" + _OFFSET, index[0]):
        written = pd.Index(np.asarray(index)).str.replace(_OFFSET, "", regex=True)
        local = pd.to_datetime(written, format="ISO8601")
    else:
        return None
    return local.as_unit(moments.unit).asi8 - moments.asi8


def looks_even(index: pd.Index) -> bool:
    """A quick sign that no row is absent. Months and local days differ a little."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index.dtype.kind in "iuf"
    if index.freq and not isinstance(index, pd.PeriodIndex):
        return True
    gaps = np.diff(index.asi8)
    return bool(gaps.max() <= 1.2 * gaps.min())
