"""The dates of climate models, which xarray holds as `cftime` objects.

Their years may all have 360, 365 or 366 days, so pandas has no dates for them. `cftime` is
never imported.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from .time_grid import DAY, YEAR

_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_FIELDS = "year", "month", "day", "hour", "minute", "second", "microsecond"
_WRITTEN = re.compile(r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d.*))?)?)?")


def is_model_date(label: Any) -> bool:
    return type(label).__module__.partition(".")[0] == "cftime"


def holds_model_dates(labels: Any) -> bool:
    """Of an index or an array."""
    return labels.dtype == object and len(labels) > 0 and is_model_date(labels[0])


def year_length(date: Any) -> float:
    """In nanoseconds."""
    return _DAYS_A_YEAR.get(date.calendar, 0) * DAY or YEAR


def since_1970(dates: pd.Index) -> pd.TimedeltaIndex | None:
    """In the calendar of the first. None if some are no dates of it."""
    origin = _in_calendar(dates[0], (1970, 1, 1, 0, 0, 0, 0))
    try:
        return pd.TimedeltaIndex(np.array([date - origin for date in dates], "m8[us]"))
    except (TypeError, ValueError):
        return None


def as_model_date(moment: Any, like: Any) -> Any:
    """A date, or one written as ``"2001-02-30"``, in the calendar of ``like``."""
    if isinstance(moment, str) and (written := _WRITTEN.fullmatch(moment.strip())):
        *day, time = written.groups()
        clock = pd.Timestamp(f"2000-01-01 {time or ''}")
        hours = (getattr(clock, field) for field in _FIELDS[3:])
        return _in_calendar(like, (*(int(part or 1) for part in day), *hours))
    if not is_model_date(moment):
        moment = pd.Timestamp(getattr(moment, "start_time", moment))
    return _in_calendar(like, tuple(getattr(moment, field) for field in _FIELDS))


def _in_calendar(like: Any, fields: tuple[int, ...]) -> Any:
    return like.replace(**dict(zip(_FIELDS, fields, strict=True)))
