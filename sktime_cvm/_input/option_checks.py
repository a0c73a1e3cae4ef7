"""Checks of single arguments. Each error names the argument, the rule and the value."""

import numbers
from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from .durations import Duration, read_duration

KINDS_OF_CHANGE = ("distribution", "correlation", "dynamics")
SHORTEST_FOR_DYNAMICS = 64

Period = int | str | timedelta | np.timedelta64
RandomState = int | np.random.Generator | np.random.RandomState | None


def is_real(value: Any) -> bool:
    """NumPy's durations pass for integers, as Python's booleans do."""
    return isinstance(value, numbers.Real) and type(value) not in (bool, np.timedelta64)


def is_integer(value: Any) -> bool:
    return is_real(value) and isinstance(value, numbers.Integral)


def as_list(value: Any) -> list[Any]:
    """The items of an option that takes one value or several."""
    is_listed = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    return list(value) if is_listed else [value]


def require(name: str, value: Any, is_valid: bool, rule: str) -> None:
    if not is_valid:
        raise ValueError(f"{name} must be {rule}; got {value!r}.")


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    is_valid = isinstance(value, str) and value in allowed
    require(name, value, is_valid, "one of " + ", ".join(map(repr, allowed)))


def check_fraction(name: str, value: Any) -> None:
    require(
        name,
        value,
        is_real(value) and 0 < value < 1,
        "a number strictly between 0 and 1",
    )


def check_integer(name: str, value: Any, minimum: int = 1) -> None:
    require(
        name,
        value,
        is_integer(value) and value >= minimum,
        f"an integer of at least {minimum}",
    )


def check_n_jobs(value: Any) -> None:
    require(
        "n_jobs",
        value,
        value is None or (is_integer(value) and value != 0),
        "a non-zero integer (-1 for all cores) or None",
    )


def draw_seed(random_state: RandomState) -> int:
    """The 63-bit seed that stands for ``random_state`` from here on."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    require(
        "random_state",
        random_state,
        is_integer(random_state) and random_state >= 0,
        "a non-negative integer, a NumPy Generator or None",
    )
    return int(random_state) % 2**63


def check_min_effect(value: Any) -> None:
    require(
        "min_effect",
        value,
        is_real(value) and 0 <= value <= 1,
        "a number from 0 (the same distribution) to 1 (no overlap)",
    )


def read_periods(sp: Any, several: bool = False) -> list[int | Duration] | None:
    """The seasonal periods other than 1, or None if they are to be found from the data."""
    if isinstance(sp, str) and sp == "auto":
        return None
    periods = list(map(_read_period, as_list(sp))) if several else [read_one_period(sp)]
    require(
        "sp",
        sp,
        None not in periods,
        "'auto', a number of rows of at least 1 or a duration such as '1D'"
        + ", or a list of periods" * several,
    )
    return [period for period in periods if period and period != 1]


def read_one_period(sp: Any) -> int | Duration | None:
    """None for what is no period. Of several, the longest, whose phases hold the others'."""
    periods = list(map(_read_period, sp if isinstance(sp, list | tuple) else [sp]))
    if not periods or None in periods:
        return None
    lengths = [p.nanoseconds if isinstance(p, Duration) else p for p in periods if p]
    if len(set(map(type, periods))) > 1 or any(
        max(lengths) % length for length in lengths
    ):
        raise ValueError(
            "sp may list several periods here only if they are all numbers or all "
            f"durations, and each divides the longest; got {sp!r}. Pass one, or use "
            "CvMSegmenter."
        )
    return periods[lengths.index(max(lengths))]


def _read_period(value: Any) -> int | Duration | None:
    """None for what is no period."""
    if is_integer(value):
        return int(value) if value >= 1 else None
    if isinstance(value, float | np.floating) and 1 <= value < np.inf:
        raise ValueError(
            f"sp counts rows only as an integer; got {value}. Pass {round(value)}, or give "
            "the series an index of dates and pass the period as a duration, such as '1Y', "
            "which need not be a whole number of rows."
        )
    return read_duration(value)


def check_enough(
    rows: int, needed: int, cause: str, way_out: str = "Pass a longer series"
) -> None:
    if rows < needed:
        raise ValueError(
            f"Too few observations: {cause} at least {needed}; got {rows}. {way_out}."
        )


def check_cycles(periods: Sequence[int | Duration], rows: int) -> None:
    """For the periods in rows. `Timeline.period` checks the durations."""
    longest = max((p for p in periods if not isinstance(p, Duration)), default=0)
    check_enough(
        rows,
        2 * longest,
        f"sp={longest} needs two cycles, or",
        "Pass a longer series, or sp=1",
    )


def read_kinds(changes_in: Any, allow_auto: bool = False) -> tuple[str, ...]:
    """The kinds of change to look for, in a fixed order; none stands for ``"auto"``."""
    if allow_auto and isinstance(changes_in, str) and changes_in == "auto":
        return ()
    given = changes_in if isinstance(changes_in, list | tuple) else [changes_in]
    choices = ", ".join(map(repr, ("auto",) * allow_auto + KINDS_OF_CHANGE))
    require(
        "changes_in",
        changes_in,
        len(given) > 0
        and all(isinstance(k, str) and k in KINDS_OF_CHANGE for k in given),
        f"one of {choices}, or a tuple of the last three",
    )
    return tuple(kind for kind in KINDS_OF_CHANGE if kind in given)


def check_kinds(kinds: Sequence[str], rows: int, ordered_columns: int) -> None:
    for kind, needed in (("correlation", 2), ("dynamics", 1)):
        if kind in kinds and ordered_columns < needed:
            raise ValueError(
                f"changes_in={kind!r} needs {needed} or more columns with an order; got "
                f"{ordered_columns}. Use changes_in='distribution'."
            )
    if "dynamics" in kinds:
        check_enough(rows, SHORTEST_FOR_DYNAMICS, "changes_in='dynamics' needs")


def check_roles(covariates: Any, exposure: Any) -> list[Any]:
    """Check the two options as far as that needs no data, and list the covariates."""
    listed = [] if covariates is None else as_list(covariates)
    # A column of floats would pass for a list of names.
    are_values = any(isinstance(name, float | np.floating) for name in listed)
    for option, given, is_valid in (
        ("covariates", covariates, all(map(_is_name, listed)) and not are_values),
        ("exposure", exposure, _is_name(exposure)),
    ):
        if not is_valid:
            raise TypeError(
                f"{option} takes {'a name' if option == 'exposure' else 'names'} among the "
                f"columns of the series, or positions for an array; got {given!r:.60}. "
                "Put the values into the table as a column, and pass its name."
            )
    return listed


def _is_name(name: Any) -> bool:
    return isinstance(name, Hashable) and not isinstance(name, bool | np.bool_)
