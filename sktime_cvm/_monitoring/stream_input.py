"""A user's chunks and single rows, as floats in the columns of the reference."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.columns import decode
from .._input.foreign_containers import as_pandas
from .._input.magnitudes import as_floats, fits_floats
from .._input.observations import (
    Observations,
    column_order,
    named_cells,
    named_rows,
    read_series,
)
from .._input.timeline import Stamps
from .._input.timestamps import read_stamps
from .value_precision import bits_by_type

_LARGEST = 1e300  # infinities are ordinary extremes, and must survive a filter


class Chunk(NamedTuple):
    """``rows`` has NaN in the skipped ones, and ``bits`` is each column's precision."""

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

    @classmethod
    def of(cls, reference: Observations) -> "Schema":
        for column in reference.layout.unordered:
            raise TypeError(
                f"Column {reference.names[column]!r} is categorical with no order, so it has "
                "no ranks. Monitor pd.get_dummies of it, or give it an order."
            )
        origins = [
            0 if fits_floats(column) else column[:1].tolist()[0]
            for column in reference.columns
        ]
        return cls(
            reference.names, reference.coded_as, origins, zone_of(reference.index)
        )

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
        return not any(self.origins) and all(coded is None for coded in self.coded_as)

    def as_chunk(self, observations: Observations) -> Chunk:
        """``observations`` have their columns in our order."""
        rows = np.full((len(observations.index), len(self.names)), np.nan)
        usable = observations.position(slice(None))
        for j, column in enumerate(observations.columns):
            origin = self.origins[j]
            values = as_floats(column.astype(object) - origin if origin else column)
            rows[usable, j] = values.clip(-_LARGEST, _LARGEST, out=values)
        bits = np.array([bits_by_type(column.dtype) for column in observations.columns])
        return Chunk(rows, bits, observations.index, observations.has_labels)

    def read(self, X: Any, nan_policy: str) -> Chunk:
        given = read_series(X, nan_policy, at_least=0, warnings=False)
        order, width = list(range(len(self.names))), len(self.names)
        if not given.n:
            rows = np.full((len(given.index), width), np.nan)
            return Chunk(rows, np.full(width, 53), given.index, given.has_labels)
        # An array's columns have the names 0, 1, ..., which a table's may have too.
        if given.names != self.names and (
            given.names != order or isinstance(as_pandas(named_rows(X)), pd.DataFrame)
        ):
            order = column_order(given.names, self.names)
        if [given.coded_as[j] for j in order] != self.coded_as:
            raise ValueError(
                "The rows need the categories and time units that fit was given. Convert "
                "them with astype, or call fit."
            )
        return self.as_chunk(replace(given, columns=[given.columns[j] for j in order]))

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
            names, cells = [[pair[k] for pair in named.items()] for k in (0, 1)]
            cells = [cells[j] for j in column_order(names, self.names)]
        else:
            cells = list(value) if np.ndim(value) == 1 else [value]
            if len(cells) != len(self.names) or np.ndim(value) > 1:
                raise ValueError(
                    f"observe takes one row of {len(self.names)} value(s); got shape "
                    f"{np.shape(value)}. Pass several rows to update_predict."
                )
        columns = map(_as_column, cells, self.names, self.coded_as)
        return pd.DataFrame(dict(enumerate(columns))).set_axis(self.names, axis=1)

    def as_given(self, column: int, value: float) -> Any:
        """A number from the stream in the user's own terms."""
        if np.isnan(value):
            return value
        origin, coded_as = self.origins[column], self.coded_as[column]
        if isinstance(coded_as, pd.CategoricalDtype):  # a season may push it outside
            value = min(max(value, 0), len(coded_as.categories) - 1)
        return decode(origin + round(value) if origin else value, coded_as)


def zone_of(index: pd.Index) -> pd.DatetimeTZDtype | None:
    dtype = index.dtype
    moves = isinstance(dtype, pd.DatetimeTZDtype) and dtype.tz.utcoffset(None) is None
    return dtype if moves else None


def index_of(time: Any) -> pd.Index:
    """The index of one row, which was observed at ``time``."""
    index = (
        pd.Index([time]) if pd.api.types.is_scalar(time) and pd.notna(time) else None
    )
    if index is not None and isinstance(time, str) and read_stamps(index):
        index = pd.Index([pd.Timestamp(time)])
    if index is None or not (index.dtype.kind in "mM" or read_stamps(index)):
        raise ValueError(
            f"time must be one date, period or timedelta; got {time!r}. Convert it, as with "
            "pd.Timestamp(time), or pd.Timestamp(time, unit='s') for seconds since 1970."
        )
    return index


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
