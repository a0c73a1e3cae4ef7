"""A seasonal period that is given as a length of time."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from .time_grid import DAY, HOUR, MONTH, SECOND, WEEK, YEAR

# pandas' spellings, read here since its Timedelta refuses months and years.
_UNITS = {
    spelling: length
    for length, spellings in {
        YEAR: "Y y YS YE year years",
        3 * MONTH: "Q QS QE quarter quarters",
        MONTH: "M MS ME month months",
        WEEK: "W w week weeks",
        DAY: "D d day days",
        HOUR: "h H hr hour hours",
        60 * SECOND: "min T minute minutes",
        SECOND: "s S sec second seconds",
        1e6: "ms milliseconds",
        1e3: "us microseconds",
        1.0: "ns nanoseconds",
    }.items()
    for spelling in spellings.split()
}
_TERM = r"\s*(\d+\.?\d*)?\s*([a-zA-Z]+)(?![a-zA-Z])\s*"


@dataclass(frozen=True)
class Duration:
    """A period, and how the user wrote it."""

    nanoseconds: float
    text: str


def read_duration(value: Any) -> Duration | None:
    """None unless ``value`` is a positive length of time, such as ``"1D"`` or ``"1Y"``."""
    if isinstance(value, Duration):  # `dataclasses.replace` checks options again
        return value
    text, length = value, 0.0
    if isinstance(value, timedelta):
        length = (value // timedelta(microseconds=1)) * 1e3
        length += getattr(value, "nanoseconds", 0)
    elif isinstance(value, np.timedelta64):
        unit, count = np.datetime_data(value.dtype)
        text = f"{count * int(value.astype(np.int64))}{'min' if unit == 'm' else unit}"
    elif type(value).__name__ == "DateOffset":
        text = _spelled_out(value)
    elif hasattr(value, "freqstr") and hasattr(value, "kwds"):
        # An offset, such as "W-SUN".
        text = re.sub("-[A-Z]+$", "", value.freqstr)
    if isinstance(text, str) and re.fullmatch(f"(?:{_TERM})+", text):
        terms = re.findall(_TERM, text)
        if all(unit in _UNITS for _, unit in terms):
            length = sum(float(count or 1) * _UNITS[unit] for count, unit in terms)
    return Duration(length, repr(value)) if length > 0 else None


def _spelled_out(offset: Any) -> str:
    """A `pandas.DateOffset` in the units above."""
    parts = offset.kwds or {"days": 1}
    if fields := [name for name in parts if not name.endswith("s")]:
        raise ValueError(
            f"{offset!r} is no length of time, since {fields[0]}= sets that part of a date. "
            "Use plural keywords, as in DateOffset(months=1), or a text such as '1M'."
        )
    return " ".join(f"{offset.n * count}{unit}" for unit, count in parts.items())


def in_words(nanoseconds: float) -> str:
    names = "year", "month", "day", "hour", "minute", "second"
    name = next((name for name in names if _UNITS[name] <= nanoseconds), "second")
    count = f"{nanoseconds / _UNITS[name]:.4g}"
    return f"{count} {name}{'s' * (count != '1')}"
