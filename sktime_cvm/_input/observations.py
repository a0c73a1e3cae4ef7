"""The one place where a user's series is read and checked."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.profile import MAX_OBSERVATIONS
from .columns import Column, is_unordered, read_column, subject
from .durations import Duration
from .foreign_containers import as_pandas
from .layout import Layout, Periods
from .misread_data import check_separator, warn_if_counter, warn_if_rounding_error
from .option_checks import check_enough
from .time_index import check_time_order
from .timeline import Stamps, Timeline, read_timeline
from .timestamps import read_stamps

_PANEL = (
    "{} is a panel of several series, and this takes one. Use sktime_cvm.screen to "
    "test each of them, or select one."
)
# Complete rows can be permuted exactly, which is worth this share of the rows, and this
# many in a row.
_FEW_ROWS, _SHORT_STRETCH = 0.1, 4


@dataclass(frozen=True, eq=False)
class Observations:
    """The usable rows of a series, and the way back to the rows of the input.

    The columns may be views of the caller's data; store only `copied` ones.
    """

    columns: list[np.ndarray]
    names: list[Any]
    coded_as: list[Any]
    index: pd.Index
    has_labels: bool  # False if the index is only the positions
    kept: np.ndarray | None  # positions of the usable rows, if some are missing
    # For each column, the usable rows that it has, if those differ between the columns.
    # The gaps in `columns` then hold a neighbour's value: read them through `column`.
    own_rows: list[np.ndarray] | None = None
    counts: tuple[int, ...] = ()  # of the values that each column of the input had
    _timelines: dict[tuple, Timeline | None] = field(default_factory=dict, init=False)

    @property
    def n(self) -> int:
        return len(self.columns[0])

    @property
    def usable_index(self) -> pd.Index:
        return self.index if self.kept is None else self.index[self.kept]

    @property
    def layout(self) -> Layout:
        unordered = (j for j, coded in enumerate(self.coded_as) if is_unordered(coded))
        dated = self.timeline if self.has_labels else None
        return Layout(self.kept, tuple(unordered), dated, self.own_rows)

    @cached_property
    def stamps(self) -> Stamps | None:
        """Of all rows, usable or not."""
        return read_stamps(self.index) if self.has_labels else None

    def timeline(self, periods: Periods = ()) -> Timeline:
        """That of the usable rows, fit to measure ``periods`` on.

        With no timestamps, the times are the positions in the input. So they are for a
        period in rows, if the timestamps are on no grid.
        """
        durations = tuple(p for p in periods if isinstance(p, Duration))
        in_steps = len(durations) < len(periods)
        if self.stamps and (durations, in_steps) not in self._timelines:
            self._timelines[durations, in_steps] = read_timeline(
                self.stamps, self.kept, durations, in_steps
            )
        found = self._timelines.get((durations, in_steps))
        if found and found.grid and (found.grid.is_even or not in_steps):
            return found
        if found and durations:
            raise ValueError(
                "The timestamps are on no grid, so sp cannot mix durations with numbers "
                "of rows. Pass every period as a duration, such as '1D'."
            )
        return Timeline.of_positions(self.n, self.kept)

    def numeric_timeline(self) -> Timeline | None:
        """With the spacing of an uneven index of numbers, which may be a time axis.

        Periods still count rows. None for any other index.
        """
        if isinstance(self.index, pd.RangeIndex) or self.index.dtype.kind not in "iuf":
            return None
        return self.timeline().spaced_as(np.asarray(self.usable_index))

    def column(self, j: int) -> "Observations":
        """One column alone, on the rows that it has."""
        alone = replace(
            self,
            columns=[self.columns[j]],
            names=[self.names[j]],
            coded_as=[self.coded_as[j]],
            own_rows=None,
        )
        if self.own_rows is None or len(self.own_rows[j]) == self.n:
            return alone
        return alone.take(self.own_rows[j])

    def own_split(self, j: int, split: Any) -> Any:
        """How many of column j's rows precede a usable row, or each of an array of them."""
        return split if self.own_rows is None else self.own_rows[j].searchsorted(split)

    def is_categorical(self, column: int) -> bool:
        return isinstance(self.coded_as[column], pd.CategoricalDtype)

    def position(self, row: Any) -> Any:
        """The input position of a usable row, or of an array of them."""
        return row if self.kept is None else self.kept[row]

    def position_range(self, low: int, high: int) -> tuple[int, int]:
        """The input positions where a change before a row in low..high may lie.

        That includes the skipped rows just before ``low``.
        """
        return int(self.position(low - 1)) + 1, int(self.position(high))

    def labels(self, positions: Any) -> list[Any]:
        """The index labels at input positions, as plain Python or pandas scalars."""
        return self.index.take(positions).tolist()

    def on_input_rows(self, profile: np.ndarray) -> np.ndarray:
        """A profile with the input's length: a skipped row repeats the row before it."""
        if self.kept is None:
            return profile
        repeats = np.diff(self.kept[1:], prepend=0, append=len(self.index))
        return np.repeat(profile, repeats)

    def take(self, rows: np.ndarray) -> "Observations":
        """With only these usable rows, which rise. The others count as missing."""
        columns = [column[rows] for column in self.columns]
        own_rows = self.own_rows and [
            np.flatnonzero(np.isin(rows, column_rows)) for column_rows in self.own_rows
        ]
        return replace(
            self, columns=columns, kept=self.position(rows), own_rows=own_rows
        )

    def copied(self) -> "Observations":
        return replace(self, columns=[column.copy() for column in self.columns])


def read_series(
    x: Any,
    nan_policy: str,
    at_least: int = 2,
    warnings: bool = True,
    by_column: bool = False,
) -> Observations:
    """Check one series of one or more variables, and bring it into a single form.

    A row with a missing value is skipped. If ``by_column``, it is skipped only in that
    column, unless so few values are at stake that complete rows do as well.
    """
    raw, names, index = split_columns(x)
    rows = len(raw[0])
    check_not_too_long(rows)
    way_out = (
        "Rows are time points: transpose it"
        if rows and len(raw) > 1
        else "Pass a longer series"
    )
    check_enough(rows, at_least, "need", way_out)
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            _PANEL.format("Data with a MultiIndex")
            + " If the levels only spell out the time, use reset_index(drop=True)."
        )
    if index is not None:
        check_time_order(index)
    named = len(raw) > 1 or hasattr(x, "columns")
    columns = [
        read_column(data, name if named else None, needs_order=False)
        for data, name in zip(raw, names, strict=True)
    ]
    for name, column in zip(names, columns, strict=True):
        if at_least and not len(column.values):
            raise ValueError(
                f"{subject(name if named else None)} has only missing values. Drop it, "
                "or check how it was read."
            )
    values, kept, own_rows = _usable_rows(
        columns, names, rows, nan_policy, at_least, by_column
    )
    observations = Observations(
        values,
        names,
        [column.coded_as for column in columns],
        pd.RangeIndex(rows) if index is None else index,
        index is not None,
        kept,
        own_rows,
        tuple(len(column.values) for column in columns),
    )
    if warnings:
        warn_if_misread(observations, named)
    return observations


def check_not_too_long(rows: int) -> None:
    if rows > MAX_OBSERVATIONS:
        raise ValueError(
            f"The series has {rows:,} rows, and at most {MAX_OBSERVATIONS:,} are "
            "supported. Aggregate it, or test it in parts."
        )


def warn_if_misread(
    observations: Observations, named: bool, counters: bool = True
) -> None:
    """Of columns that hold only rounding error, or that count the rows of the others."""
    for name, values, coded_as in zip(
        observations.names, observations.columns, observations.coded_as, strict=True
    ):
        warn_if_rounding_error(values, subject(name if named else None))
        if counters and len(observations.names) > 1 and not is_unordered(coded_as):
            warn_if_counter(values, name)


def _unwrap(data: Any) -> Any:
    """The NumPy or pandas array in a Series or an index, or that array itself."""
    return (
        data.to_numpy()
        if isinstance(data.dtype, np.dtype)
        else getattr(data, "array", data)
    )


def named_cells(row: Any) -> dict[Any, Any] | None:
    """A namedtuple's cells by name. None for anything else, or if it has no real names.

    `namedtuple` calls a field ``_2`` if its name was no identifier. That becomes 2.
    """
    fields = getattr(row, "_fields", ()) if isinstance(row, tuple) else ()
    names = [k if name == f"_{k}" else name for k, name in enumerate(fields)]
    if names == list(range(len(names))):
        return None
    return dict(zip(names, row, strict=True))


def named_rows(x: Any) -> Any:
    """A list of namedtuples as a table. Anything else stays as it is."""
    if not (isinstance(x, list | tuple) and x and named_cells(x[0])):
        return x
    rows = [named_cells(row) for row in x]
    names = list(rows[0] or ())
    if any(row is None or row.keys() != set(names) for row in rows):
        raise ValueError(
            f"The first row has the fields {names}, and some other has not. Pass the "
            "same ones in every row."
        )
    return pd.DataFrame(
        {name: as_array([row[name] for row in rows if row]) for name in names}
    )


def split_columns(given: Any) -> tuple[list[Any], list[Any], pd.Index | None]:
    """The columns in their own dtypes, their names, and the index if there is one."""
    x = as_pandas(named_rows(given))
    if isinstance(x, pd.Index | pd.api.extensions.ExtensionArray):
        return [_unwrap(x)], [0], None
    if isinstance(x, pd.Series | pd.DataFrame):
        check_separator(x)
    else:
        x = as_array(x)
    if x.ndim > 2:
        raise ValueError(_PANEL.format(f"An array of shape {x.shape}"))
    if x.shape[1:] == (0,):
        raise ValueError("The series has no columns. Pass at least one.")
    if isinstance(x, np.ndarray):
        columns = [x] if x.ndim == 1 else list(x.T)
        return columns, list(range(len(columns))), None
    # A conversion to pandas numbers the rows if they had no labels.
    index = (
        None if x is not given and x.index.equals(pd.RangeIndex(len(x))) else x.index
    )
    if isinstance(x, pd.Series):
        return [_unwrap(x)], [0 if x.name is None else x.name], index
    return [_unwrap(column) for _, column in x.items()], list(x.columns), index


def as_array(x: Any) -> np.ndarray:
    """Any sequence as an array of one or more dimensions, with no value rounded."""
    if isinstance(x, np.ma.MaskedArray):
        return x
    if isinstance(x, Mapping):
        raise TypeError(
            "Got a dict. Pass pd.Series(x) or pd.DataFrame(x) for one series, or use "
            "sktime_cvm.screen to test each of its values."
        )
    if hasattr(x, "tocsr"):
        raise TypeError("Got a sparse matrix. Pass x.toarray().")
    is_list = isinstance(x, list | tuple)
    if is_list and len(x) and isinstance(as_pandas(x[0]), pd.DataFrame | pd.Series):
        raise ValueError(_PANEL.format("A list of Series or tables"))
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(_PANEL.format("A list of unequal lists")) from error
    if array.ndim == 0 or isinstance(x, Set | Iterator):
        raise TypeError(
            "Expected a series in time order, as a list, array, Series or DataFrame; "
            f"got {type(x).__name__}."
        )
    # NumPy makes mixed lists uniform, by rounding large integers or by making text.
    if is_list and (
        array.dtype.kind == "U"
        or (array.dtype.kind == "f" and (abs(array) >= 2**53).any())
    ):
        return np.array(x, dtype=object)
    return array


def _usable_rows(
    columns: list[Column],
    names: list[Any],
    rows: int,
    nan_policy: str,
    at_least: int,
    by_column: bool,
) -> tuple[list[np.ndarray], np.ndarray | None, list[np.ndarray] | None]:
    """The ``columns``, ``kept`` and ``own_rows`` of `Observations`."""
    if all(column.missing is None for column in columns):
        return [column.values for column in columns], None, None
    present = np.array(
        [np.ones(rows, bool) if c.missing is None else ~c.missing for c in columns]
    )
    if by_column and nan_policy == "omit" and _gaps_differ(present):
        kept = np.flatnonzero(present.any(axis=0))
        filled = [
            column.values[np.maximum(has_value[kept].cumsum() - 1, 0)]
            for column, has_value in zip(columns, present, strict=True)
        ]
        own_rows = [np.flatnonzero(has_value[kept]) for has_value in present]
        return filled, kept if len(kept) < rows else None, own_rows
    complete = np.all(present, axis=0)
    kept = np.flatnonzero(complete)
    gaps = [rows - len(column.values) for column in columns]
    where = f" (most in column {names[np.argmax(gaps)]!r})" if len(names) > 1 else ""
    if nan_policy == "raise":
        raise ValueError(
            f"The series has {sum(gaps)} missing value{'s' * (sum(gaps) > 1)}{where}, "
            f"the first at position {complete.argmin()}. Pass nan_policy='omit' "
            "to skip them, or fill them in."
        )
    check_enough(
        len(kept),
        at_least,
        "rows without missing values must number",
        f"Fill in the gaps{where}, or drop empty columns",
    )
    values = [
        column.values[complete[has_value]]
        for column, has_value in zip(columns, present, strict=True)
    ]
    return values, kept, None


def _gaps_differ(present: np.ndarray) -> bool:
    """Whether skipping each incomplete row would cost many values, or a whole stretch."""
    if len(present) == 1 or not present.any(axis=1).all():
        return False
    incomplete = ~np.all(present, axis=0)[np.any(present, axis=0)]
    complete = np.flatnonzero(~incomplete)
    longest = np.diff(complete, prepend=-1, append=len(incomplete)).max() - 1
    return bool(incomplete.mean() > _FEW_ROWS or longest > _SHORT_STRETCH)


def column_order(names: list[Any], expected: list[Any]) -> list[int]:
    """Where each ``expected`` column is among ``names``. Unnamed ones go by position."""
    positions = list(range(len(expected)))
    if len(names) == len(expected):
        # A column called by its own position has no name, unless that name is expected.
        given = [
            expected[k] if name == k and k not in expected else name
            for k, name in enumerate(names)
        ]
        are_unnamed = expected == positions and all(
            name == k or name not in expected for k, name in enumerate(names)
        )
        if len(names) == 1 or given == expected or are_unnamed:
            return positions
        if set(given) == set(expected) and len(set(given)) == len(given):
            return [given.index(name) for name in expected]
    raise ValueError(
        f"Expected the columns {expected}; got {names}. Pass the same ones."
    )
