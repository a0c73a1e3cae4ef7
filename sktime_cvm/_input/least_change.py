"""The option ``min_change``: the least size that is worth a report."""

import math
import re
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from .caller_warning import warn
from .durations import read_duration
from .magnitudes import as_floats, noise_scale
from .observations import Observations
from .option_checks import is_real

_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


class LeastChange(NamedTuple):
    """A size in the data's units, a share of the level, or a duration in nanoseconds."""

    amount: float
    is_relative: bool = False
    is_duration: bool = False

    def for_column(self, coded_as: Any, name: Any) -> "LeastChange":
        """In the unit of a column's values. ``coded_as`` is as in `Observations`."""
        holds_durations = getattr(coded_as, "kind", "") == "m"
        if self.is_relative or not (holds_durations or self.is_duration):
            return self
        if not (holds_durations and self.is_duration):
            held, wanted = (
                ("durations", "a timedelta")
                if holds_durations
                else ("numbers", "a number")
            )
            raise ValueError(
                f"Column {name!r} holds {held}, so min_change must be {wanted} or a "
                "percentage such as '5%'."
            )
        tick = np.int64(1).astype(coded_as) / np.timedelta64(1, "ns")
        return LeastChange(self.amount / float(tick))

    def for_columns(self, observations: Observations) -> dict[int, "LeastChange"]:
        """`for_column` of each column of numbers or durations, by its position."""
        return {
            j: self.for_column(observations.coded_as[j], name)
            for j, name in enumerate(observations.names)
            if not observations.is_categorical(j)
        }

    def threshold(self, level: Any) -> Any:
        """The least magnitude of a change from ``level``, a number or an array."""
        return self.amount * (abs(level) if self.is_relative else 1.0)

    def is_near_zero(self, level: Any, spread: Any) -> Any:
        """Whether this is a percentage of a level that lies within its noise of 0."""
        return self.is_relative & (abs(level) <= spread)

    def warn_if_near_zero(self, level: float, spread: float, subject: str) -> None:
        """``subject`` is what has that level, such as ``"Column 'a'"``."""
        if self.is_near_zero(level, spread):
            warn(
                f"{subject} has a level of {level:.3g}, which is about zero beside its "
                f"noise of {spread:.3g}, so min_change='{100 * self.amount:g}%' of it holds "
                "almost nothing back. Pass min_change as a number in the data's units."
            )


def read_min_change(value: Any) -> LeastChange | None:
    """None for None, which reports changes of any size."""
    if value is None:
        return None
    if isinstance(value, timedelta | np.timedelta64):
        if duration := read_duration(value):
            return LeastChange(duration.nanoseconds, is_duration=True)
    elif is_real(value) and 0 <= value < math.inf:
        return LeastChange(float(value))
    elif isinstance(value, str) and (match := _PERCENTAGE.fullmatch(value)):
        return LeastChange(float(match[1]) / 100, is_relative=True)
    raise ValueError(
        "min_change must be a number of at least 0 in the data's units, a percentage such "
        f"as '5%', or None; got {value!r}. It applies to rises and falls alike."
    )


def least_changes(value: Any, observations: Observations) -> dict[int, LeastChange]:
    """``min_change`` for each column of numbers or durations."""
    least, names = read_min_change(value), observations.names
    by_column = least.for_columns(observations) if least else {}
    for j, own in by_column.items():
        values = as_floats(observations.columns[j])
        values = values[np.isfinite(values)]
        if own.is_relative and len(values) > 1 and (largest := np.abs(values).max()):
            own.warn_if_near_zero(
                max(abs(values.mean()), np.quantile(np.abs(values), 0.25)),
                largest * noise_scale(values / largest, 0.0),
                f"Column {names[j]!r}" if len(names) > 1 else "The series",
            )
    return by_column
