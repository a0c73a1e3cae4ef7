"""An index of dates, periods or timedeltas as plain numbers."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from .durations import Duration
from .model_calendars import holds_model_dates, year_length
from .time_index import as_times
from .timeline import Stamps, Timeline, read_timeline

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_OFFSET = r"(?<=\d)\s*(Z|[+-]\d\d:?\d\d)$"


class TimestampReader:
    """Gives `read_timeline` of an index when it is first asked, and remembers it."""

    def __init__(self, index: pd.Index, kept: np.ndarray | None = None) -> None:
        self._index, self._kept = index, kept
        self._read: dict[tuple, Timeline | None] = {}

    @cached_property
    def stamps(self) -> Stamps | None:
        return read_stamps(self._index)

    def __call__(
        self, durations: tuple[Duration, ...], in_steps: bool
    ) -> Timeline | None:
        if (key := (durations, in_steps)) not in self._read:
            stamps = self.stamps
            self._read[key] = stamps and read_timeline(stamps, self._kept, *key)
        return self._read[key]


def read_stamps(index: pd.Index) -> Stamps | None:
    """None for numbers and names, which are only labels."""
    if isinstance(index, pd.DatetimeIndex) and len(index):
        return _of_moments(index)
    times = as_times(index)
    if times is None or times.dtype.kind in "iuf" or not len(times):
        return None
    if holds_model_dates(index):
        return Stamps(times.asi8, NANOSECONDS["us"], year=year_length(index[0]))
    kind, local = times.inferred_type, None
    if kind == "period":
        times = pd.PeriodIndex(times)
        unit = times.freq.rule_code if times.freq.rule_code in NANOSECONDS else "s"
        return Stamps(times.asfreq(unit, how="start").asi8, NANOSECONDS[unit])
    if kind in ("integer", "floating"):
        return None
    if times.dtype.kind == "m" or kind == "timedelta":
        times = pd.TimedeltaIndex(times)
        return Stamps(times.asi8, NANOSECONDS[times.unit])
    if times.dtype == object and getattr(times[0], "tzinfo", None):
        local = pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in times])
        times = pd.to_datetime(times, utc=True)
    elif not isinstance(times, pd.DatetimeIndex):
        try:
            times = pd.DatetimeIndex(times)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds
            times = pd.DatetimeIndex(np.array(times, "datetime64[us]"))
    elif times is not index and isinstance(index[0], str):
        if len(index[0]) <= 4:  # years, or any other numbers
            return None
        if re.search(":.*" + _OFFSET, index[0]):
            written = pd.Index(np.asarray(index)).str.replace(_OFFSET, "", regex=True)
            local = pd.to_datetime(written, format="ISO8601")
        else:
            times = times.tz_localize(None)
    return _of_moments(times, local)


def _of_moments(
    times: pd.DatetimeIndex, local: pd.DatetimeIndex | None = None
) -> Stamps:
    """``local`` is what the local clock read, if the time zone does not say."""
    moments = times.array
    ticks, tick = moments.asi8, NANOSECONDS[moments.unit]
    if local is not None:
        return Stamps(ticks, tick, (local.as_unit(moments.unit).asi8 - ticks) * tick)
    if moments.tz is None:
        return Stamps(ticks, tick)
    return Stamps(ticks, tick, (moments.tz_localize(None).asi8 - ticks) * tick)


def looks_even(index: pd.Index) -> bool:
    """A quick sign that no row is absent. Months and local days differ a little."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index.dtype.kind in "iuf"
    if index.freq and not isinstance(index, pd.PeriodIndex):
        return True
    gaps = np.diff(index.asi8)
    return bool(gaps.max() <= 1.2 * gaps.min())
