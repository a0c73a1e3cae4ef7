"""A table with one row for each series and time, as databases keep a fleet."""

import contextlib
import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .caller_warning import warn
from .collection import Collection, is_plain, read_collection
from .model_calendars import holds_model_dates
from .time_index import as_times

_ROWS_FIRST_SEEN, _KEYS_TRIED, _WIDEST_LONG_TABLE = 1000, 10, 64
# Unrelated columns would repeat a combination this often, so e⁻¹⁰ is the chance of none.
_EXPECTED_REPEATS = 10


def read_long_table(table: pd.DataFrame, by: Any, time: Any) -> Collection:
    """The series that ``by`` names, sorted by name, each in the order of ``time``."""
    keys = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    labels = keys if time is None else [*keys, time]
    if (by is not None and not keys) or len(set(labels)) < len(labels):
        raise ValueError(
            "by must name one or more columns, and time another; got "
            f"by={by!r} and time={time!r}."
        )
    names = [_column(table, key, "by") for key in keys]
    values = table.drop(columns=[label for label in labels if label in table.columns])
    if not values.size:
        raise ValueError(
            "The table has no values to test. It needs rows, and a column beside those "
            "named in by and time."
        )
    times = (
        _implied_times(values, keys) if time is None else _column(table, time, "time")
    )
    ticks = np.arange(len(table)) if times is None else _time_ranks(times)
    if not keys:
        wide = values.set_axis(times).take(np.argsort(ticks, kind="stable"))
        warn_if_long(wide)
        return read_collection(wide)

    codes = [_sorted_codes(name) for name in names]
    order = np.lexsort([ticks, *codes[::-1]])
    is_first = np.any([np.diff(c[order], prepend=-1) != 0 for c in codes], axis=0)
    starts = np.flatnonzero(is_first)
    firsts = [name.take(order[starts]) for name in names]
    index = firsts[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(firsts)
    values = values.take(order)
    if times is not None:
        values = values.set_axis(times.take(order))
    return _cut(
        values.squeeze("columns"),
        index,
        starts,
        None if times is None else ticks[order],
    )


def _cut(
    data: Any, names: pd.Index, starts: np.ndarray, ticks: np.ndarray | None
) -> Collection:
    """Cut sorted rows into series. ``ticks`` rank their times, with -1 for a missing one."""
    lengths = np.diff(starts, append=len(data))
    if data.ndim == 1 and is_plain(data.dtype) and (lengths == lengths[0]).all():
        matrix = data.to_numpy().reshape(len(names), -1)
        if ticks is None:
            return Collection(names, matrix, pd.RangeIndex(lengths[0]))
        grid = ticks.reshape(matrix.shape)
        if (grid == grid[0]).all() and (np.diff(grid[0], prepend=-1) > 0).all():
            return Collection(names, matrix, data.index[: lengths[0]])
    series = []
    for start, stop in zip(starts, starts + lengths, strict=True):
        x = data.iloc[start:stop]
        if ticks is None:
            x = x.reset_index(drop=True)
        elif ticks[start] < 0:
            x = ValueError("The series has rows with no time. Drop them.")
        elif (repeated := np.diff(ticks[start:stop]) == 0).any():
            x = ValueError(
                f"The series has several rows for the time {x.index[repeated.argmax()]}, "
                "so their order is unknown. Add the column that tells them apart to by, "
                "or aggregate them."
            )
        series.append(x)
    return Collection(names, series)


def _column(table: pd.DataFrame, name: Any, option: str) -> pd.Index:
    if list(table.columns).count(name) == 1:
        return pd.Index(table[name])
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name)
    raise ValueError(
        f"{option}={name!r} must name one column or index level of the table, which has "
        f"the columns {list(table.columns)!r:.200}."
    )


def _implied_times(values: pd.DataFrame, keys: list[Any]) -> pd.Index | None:
    """With no ``time``: the index if it holds the times, or None for the order of the rows."""
    for name, column in values.items():
        if _holds_dates(pd.Index(column[:_ROWS_FIRST_SEEN])):
            raise ValueError(f"Column {name!r} holds dates. Pass time={name!r}.")
    index = values.index
    others = [level for level, name in enumerate(index.names) if name not in keys]
    if len(others) != 1:
        return None
    times = index.get_level_values(others[0])
    return times if index.nlevels > 1 or _holds_dates(times) else None


def _holds_dates(column: pd.Index) -> bool:
    kinds = "datetime64", "datetime", "date", "period"
    return column.inferred_type in kinds or holds_model_dates(column)


def _time_ranks(times: pd.Index) -> np.ndarray:
    """The rank of each time among them all; -1 where it is missing."""
    if isinstance(times, pd.CategoricalIndex) and times.ordered:
        return times.codes.astype(np.int64)
    codes, distinct = pd.factorize(times)
    ordered = as_times(distinct)
    if ordered is None:
        raise TypeError(
            f"time={times.name!r} holds {list(distinct[:3])}, which cannot be put in time "
            "order. Convert that column to dates or numbers, as with pd.to_datetime."
        )
    return np.append(pd.factorize(ordered, sort=True)[0], -1)[codes]


def _sorted_codes(key: pd.Index) -> np.ndarray:
    with contextlib.suppress(TypeError):
        return pd.factorize(key, sort=True, use_na_sentinel=False)[0]
    return pd.factorize(key.map(repr), sort=True)[0]


def warn_if_long(table: pd.DataFrame) -> None:
    """Warn if two or three columns name each row, as a series and a time would."""
    n = len(table)
    if table.index.nlevels > 1 or table.shape[1] > _WIDEST_LONG_TABLE:
        return
    columns = [(repr(name), column) for name, column in table.items()]
    if not table.index.is_unique:
        columns.insert(0, ("the index", table.index.to_series()))
    keys: list[tuple[str, np.ndarray, int]] = []
    for name, column in columns:
        head = column.iloc[:_ROWS_FIRST_SEEN]
        if len(keys) == _KEYS_TRIED or (head.dtype.kind == "f" and (head % 1).any()):
            continue
        with contextlib.suppress(TypeError):  # cells that hold whole series
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            if 2 <= len(distinct) <= n / 2:
                keys.append((name, codes, len(distinct)))
    for chosen in [*combinations(keys, 2), *combinations(keys, 3)]:
        names, codes, counts = zip(*chosen, strict=True)
        if n <= math.prod(counts) <= n * n / (2 * _EXPECTED_REPEATS) and all(
            pd.Index(np.ravel_multi_index([c[:rows] for c in codes], counts)).is_unique
            for rows in (_ROWS_FIRST_SEEN, n)
        ):
            warn(
                "This looks like a long table: each row has its own combination of "
                f"{' and '.join(names)}. Yet every column is tested as one series. "
                "Pass the columns that name a series as by=, and the time as time=."
            )
            return
