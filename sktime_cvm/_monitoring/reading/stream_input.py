"""A user's chunks and single rows, as floats in the columns of the reference."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._input.column_roles import Explained, column_roles, split_roles
from ..._input.columns import decode, is_unordered
from ..._input.foreign_containers import as_pandas
from ..._input.magnitudes import as_floats, fits_floats
from ..._input.observations import (
    Observations,
    column_order,
    named_cells,
    named_rows,
    read_series,
    split_columns,
)
from ..._input.stream_labels import regular_step
from ..._input.timeline import Stamps
from ..._input.timestamps import read_stamps

_LARGEST = 1e300  # infinities are ordinary extremes, and must survive a filter
_LARGEST_EXPLAINED = 1e100  # and a regression
_MOST_CATEGORIES = 12
OTHER = "(other)"  # stands for all categories that are not watched singly
_SINGLE, _DOUBLE = 24, 53  # the significant bits of floats


class Chunk(NamedTuple):
    """``rows`` has NaN in the skipped ones, and ``bits`` is each watched column's precision.

    With covariates or exposure, ``rows`` are as `explanation` takes them.
    """

    rows: np.ndarray
    bits: np.ndarray
    index: pd.Index
    has_labels: bool


class Schema(NamedTuple):
    """How the reference's columns were read."""

    names: list[Any]
    coded_as: list[Any]
    # Whole numbers too large for floats are taken as differences from the first.
    origins: list[Any]
    # The index's dtype, if its time zone has clock changes. Later rows are read in it.
    zoned: pd.DatetimeTZDtype | None = None
    # The nanoseconds between the reference's rows, if they are regular.
    step: int | None = None
    covariates: tuple[int, ...] = ()
    exposure: int | None = None
    # For each column with no order, its position and the categories that are watched.
    categories: tuple[tuple[int, tuple], ...] = ()
    # The changes that the reference holds: a column of the stream, and a position.
    changes: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, table: Observations, covariates: Any, exposure: Any) -> "Schema":
        roles = column_roles(table.names, covariates, exposure)
        is_explained = len(roles.searched) < len(table.names)
        origins = [
            0 if is_explained or fits_floats(column) else column[:1].tolist()[0]
            for column in table.columns
        ]
        categories = tuple(
            (j, _commonest(table.columns[j], table.coded_as[j]))
            for j in table.layout.unordered
            if j in roles.searched
        )
        return cls(
            table.names,
            table.coded_as,
            origins,
            zone_of(table.index),
            regular_step(table.index),
            tuple(roles.covariates),
            roles.exposure,
            categories,
        )

    @property
    def is_explained(self) -> bool:
        return bool(self.covariates) or self.exposure is not None

    def watched(self) -> list[tuple[int, Any]]:
        """For each column of the stream: that of the input, and its category or None.

        Each category is watched as a column of 0 and 1.
        """
        categories = {j: (*listed, OTHER) for j, listed in self.categories}
        return [
            (j, category)
            for j in range(len(self.names))
            if j not in self.covariates and j != self.exposure
            for category in categories.get(j, [None])
        ]

    def stamps(self, chunk: Chunk) -> Stamps | None:
        index = chunk.index
        if (
            self.zoned
            and isinstance(index.dtype, pd.DatetimeTZDtype)
            and index.dtype != self.zoned
        ):
            index = index.tz_convert(self.zoned.tz)
        return read_stamps(index) if chunk.has_labels else None

    @property
    def is_plain(self) -> bool:
        """Whether the stream takes a user's numbers just as they are."""
        are_numbers = all(coded is None for coded in self.coded_as)
        return are_numbers and not any(self.origins) and not self.is_explained

    def _split_roles(self, table: Observations) -> Explained:
        """``table`` has its columns in our order."""
        covariates = [self.names[j] for j in self.covariates]
        exposure = None if self.exposure is None else self.names[self.exposure]
        return split_roles(
            replace(table, names=self.names), covariates, exposure, at_least=0
        )

    def as_chunk(self, explained: Explained) -> Chunk:
        """Columns that have been checked, as the floats that the stream takes."""
        given, categories = explained.observations, dict(self.categories)
        columns: list[np.ndarray] = []
        for j, column in enumerate(given.columns):
            if j in categories:
                columns += _indicators(column, given.coded_as[j], categories[j])
            else:
                origin = self.origins[j]
                columns.append(
                    as_floats(column.astype(object) - origin if origin else column)
                )
        bits = [
            _DOUBLE if self.is_explained else bits_by_type(given.columns[j].dtype)
            for j, _ in self.watched()
        ]
        if explained.covariates is not None:
            columns += [*explained.covariates.T]
        if self.is_explained:
            columns.append(
                np.ones(given.n) if explained.exposure is None else explained.exposure
            )
        rows = np.full((len(given.index), len(columns)), np.nan)
        rows.T[:, given.position(slice(None))] = columns
        largest = _LARGEST_EXPLAINED if self.is_explained else _LARGEST
        rows.clip(-largest, largest, out=rows)
        return Chunk(rows, np.array(bits), given.index, given.has_labels)

    def read(self, X: Any, nan_policy: str) -> Chunk:
        """A user's later rows, checked and matched to the reference's columns."""
        X, has_labels = self._with_categories(X) if self.categories else (X, True)
        given = read_series(X, nan_policy, at_least=0, warnings=False)
        given = given if has_labels else replace(given, has_labels=False)
        order = list(range(len(self.names)))
        if not given.n:
            width = len(self.watched())
            extra = len(self.covariates) + 1 if self.is_explained else 0
            rows = np.full((len(given.index), width + extra), np.nan)
            return Chunk(rows, np.full(width, _DOUBLE), given.index, given.has_labels)
        # An array's columns have the names 0, 1, ..., which a table's may have too.
        if given.names != self.names and (
            given.names != order or isinstance(as_pandas(named_rows(X)), pd.DataFrame)
        ):
            order = column_order(given.names, self.names)
        coded_as, free = [given.coded_as[j] for j in order], dict(self.categories)
        if coded_as != self.coded_as and any(
            j not in free and coded != self.coded_as[j]
            for j, coded in enumerate(coded_as)
        ):
            raise ValueError(
                "The rows need the categories and time units that fit was given. Convert "
                "them with astype, or call fit."
            )
        given = replace(
            given, columns=[given.columns[j] for j in order], coded_as=coded_as
        )
        return self.as_chunk(
            self._split_roles(given) if self.is_explained else Explained(given)
        )

    def _with_categories(self, X: Any) -> tuple[Any, bool]:
        """A table whose unordered columns are categorical, and whether it has labels."""
        columns, names, index = split_columns(X)
        if not len(columns[0]):
            return X, True
        table = {k: columns[j] for k, j in enumerate(column_order(names, self.names))}
        for j, _ in self.categories:
            table[j] = pd.Categorical(table[j])
        frame = pd.DataFrame(table, index).set_axis(self.names, axis=1)
        return frame, index is not None

    def plain_row(self, value: Any) -> np.ndarray | None:
        """A row of ordinary numbers with no names, in its own dtype. None for any other."""
        if not (
            type(value) in (float, int, list, tuple, np.ndarray)
            or isinstance(value, np.number)
        ):
            return None
        row = np.array(value, ndmin=2)
        plain = row.dtype.kind in "fiub" and row.shape == (1, len(self.names))
        return row if plain and np.abs(row, dtype=float).max() < 2**53 else None

    def as_table(self, value: Any) -> pd.DataFrame:
        """One row, in our order. Its cells go by name if they have names."""
        named = value if isinstance(value, Mapping | pd.Series) else named_cells(value)
        if named is not None:
            items = list(named.items())
            cells = [items[j][1] for j in column_order(list(named.keys()), self.names)]
        else:
            cells = list(value) if np.ndim(value) == 1 else [value]
            if len(cells) != len(self.names) or np.ndim(value) > 1:
                raise ValueError(
                    f"observe takes one row of {len(self.names)} value(s); got shape "
                    f"{np.shape(value)}. Pass several rows to update_predict."
                )
        columns = (
            _as_column(cell, name, object if j in dict(self.categories) else coded_as)
            for j, (cell, name, coded_as) in enumerate(
                zip(cells, self.names, self.coded_as, strict=True)
            )
        )
        return pd.DataFrame(dict(enumerate(columns))).set_axis(self.names, axis=1)

    def as_given(self, column: int, value: float) -> Any:
        """A number from the stream, as the input's ``column`` would hold it."""
        if (
            self.exposure is not None
            or np.isnan(value)
            or is_unordered(self.coded_as[column])
        ):
            return value
        origin, coded_as = self.origins[column], self.coded_as[column]
        if isinstance(coded_as, pd.CategoricalDtype):  # a season may push it outside
            value = min(max(value, 0), len(coded_as.categories) - 1)
        return decode(origin + round(value) if origin else value, coded_as)


def _commonest(codes: np.ndarray, coded_as: pd.CategoricalDtype) -> tuple:
    """Ties go by first appearance, so the categories' names and order do not matter."""
    commonest = Counter(codes.tolist()).most_common(_MOST_CATEGORIES)
    return tuple(coded_as.categories[[code for code, _ in commonest]].tolist())


def _indicators(
    codes: np.ndarray, coded_as: pd.CategoricalDtype, watched: tuple
) -> list[np.ndarray]:
    """One column for each ``watched`` category, and one for all others."""
    places = {category: k for k, category in enumerate(watched)}
    groups = np.array(
        [places.get(c, len(watched)) for c in coded_as.categories.tolist()]
    )
    return [1.0 * (groups[codes] == k) for k in range(len(watched) + 1)]


def zone_of(index: pd.Index) -> pd.DatetimeTZDtype | None:
    dtype = index.dtype
    moves = isinstance(dtype, pd.DatetimeTZDtype) and dtype.tz.utcoffset(None) is None
    return dtype if moves else None


def _as_column(cell: Any, name: Any, coded_as: Any) -> pd.Series:
    if isinstance(coded_as, pd.CategoricalDtype) and not (
        cell is np.ma.masked or pd.isna(cell) or cell in coded_as.categories
    ):
        # pandas would make it a missing value.
        raise ValueError(
            f"{cell!r} is none of the categories that fit was given for column {name!r}: "
            f"{coded_as.categories.tolist()}. Map it to one of them, or call fit."
        )
    return pd.Series([None if cell is np.ma.masked else cell], dtype=coded_as)


def bits_by_type(dtype: np.dtype) -> int:
    """To how many significant bits such values are compared.

    A reading of 0.1 is another number in single precision than in double. If both forms reach
    one stream, the values that should tie all fall to one side, which looks like a change.
    """
    return min(np.finfo(dtype).nmant + 1, _DOUBLE) if dtype.kind == "f" else _DOUBLE


def bits_by_values(values: np.ndarray) -> int:
    """Single precision for fractional readings that repeat and lose nothing by it.

    Their type is no guide: a list, or a join of two tables, hides where they came from.
    """
    values = values[-10_000:]
    if np.all(values == np.rint(values)):
        return _DOUBLE
    ordered = np.sort(values)
    gaps, size = np.diff(ordered), np.abs(ordered[[0, -1]]).max()
    steps = gaps[gaps > 1e-12 * size]  # smaller ones are rounding errors
    far_apart = len(steps) and steps.min() > 2.0 ** (4 - _SINGLE) * size
    alike = not len(steps) and not gaps.any()
    return _SINGLE if (far_apart or alike) and len(steps) < 0.9 * len(gaps) else _DOUBLE
