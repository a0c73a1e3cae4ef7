"""Polars, Arrow and xarray objects as their pandas equivalents, column by column.

`numpy.asarray` would force one dtype on a table: dates would become numbers, and
integers beside a gap would be rounded. No library is imported unless it is in use.
"""

from typing import Any

import numpy as np
import pandas as pd

from .model_calendars import holds_model_dates

_AT_HOME = ("builtins", "numpy", "pandas")


def as_pandas(x: Any) -> Any:
    """A table as a DataFrame, and a column as a Series. Anything else stays as it is.

    These tables have no index, so a column of dates becomes one, unless another holds
    dates or text.
    """
    libraries = {kind.__module__.partition(".")[0] for kind in type(x).__mro__}
    if libraries.issubset(_AT_HOME) or isinstance(x, pd.Series | pd.DataFrame):
        return x
    if is_xarray(x):
        return _from_xarray(x)
    if "pyarrow" in libraries and hasattr(x, "to_pandas"):
        return _on_its_dates(x.to_pandas(types_mapper=_arrow_dtype))
    return _on_its_dates(_from_narwhals(x))


def _on_its_dates(table: Any) -> Any:
    if not isinstance(table, pd.DataFrame) or table.shape[1] < 2:
        return table
    others = [
        name
        for name, column in table.items()
        if column.dtype.kind == "M"
        or pd.api.types.infer_dtype(column) in ("date", "string")
    ]
    if len(others) != 1 or not isinstance(table.index, pd.RangeIndex):
        return table
    dates = table[others[0]]
    if (
        dates.ndim > 1
        or pd.api.types.infer_dtype(dates) == "string"
        or not (dates.is_monotonic_increasing or dates.is_unique)  # a long table
    ):
        return table
    return table.drop(columns=others).set_axis(pd.DatetimeIndex(dates))


def _arrow_dtype(arrow_type: Any) -> pd.ArrowDtype | None:
    """Only integers lose anything in Arrow's own conversion."""
    from pyarrow import types

    return pd.ArrowDtype(arrow_type) if types.is_integer(arrow_type) else None


def _from_narwhals(x: Any) -> Any:
    import narwhals

    data = narwhals.from_native(x, pass_through=True, allow_series=True)
    if isinstance(data, narwhals.LazyFrame):
        raise TypeError(
            f"Got a lazy {type(x).__name__}, whose rows have no order yet. Sort it by "
            "time and collect it."
        )
    if isinstance(data, narwhals.Series):
        return pd.Series(_narwhals_column(data), name=data.name or None, copy=False)
    if isinstance(data, narwhals.DataFrame):
        return pd.DataFrame(
            {name: _narwhals_column(data[name]) for name in data.columns}
        )
    return x


def _narwhals_column(column: Any) -> Any:
    import narwhals

    dtype = column.dtype
    if dtype in (narwhals.Enum, narwhals.Categorical):
        order = getattr(dtype, "categories", None)
        return pd.Categorical(column.to_list(), order, ordered=order is not None)
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone).array
    if dtype.is_float() or dtype in (
        narwhals.Datetime,
        narwhals.Date,
        narwhals.Duration,
    ):
        return column.to_numpy()
    whole = dtype.is_integer() and dtype not in (narwhals.Int128, narwhals.UInt128)
    if not (whole or dtype == narwhals.Boolean):
        return pd.Series(column.to_list(), dtype=object)
    nullable = pd.arrays.IntegerArray if whole else pd.arrays.BooleanArray
    filled = column.fill_null(0 if whole else False).to_numpy()
    return (
        nullable(filled, column.is_null().to_numpy()) if column.null_count() else filled
    )


def _from_xarray(x: Any) -> Any:
    if hasattr(x, "data_vars"):
        if any(variable.ndim != 1 for variable in x.values()) or len(x.sizes) != 1:
            raise ValueError(
                f"The Dataset has the dimensions {list(x.sizes)}, and time must be the "
                "only one. Select along the others, or pass one of its variables."
            )
        return pd.DataFrame({name: _from_xarray(x[name]) for name in x.data_vars})
    if not hasattr(x, "coords") or not x.ndim:
        return x
    along, times = time_axis(x)
    if x.ndim > 2:  # sktime's panels have time last
        return np.asarray(x if along is None else x.transpose(..., along))
    converted = (x if along is None else x.transpose(along, ...)).to_pandas()
    return converted if times is None else converted.set_axis(times)


def is_xarray(x: Any) -> bool:
    return any(kind.__module__.startswith("xarray.") for kind in type(x).__mro__)


def _holds_times(coordinate: Any) -> bool:
    return coordinate.dtype.kind in "mM" or holds_model_dates(coordinate.values)


def time_axis(x: Any, name: Any = None) -> tuple[Any, pd.Index | None]:
    """An xarray's time dimension and its labels, or None for what is not known.

    ``name`` is that dimension, or a coordinate along it. Without one, it is called "time"
    or holds dates or durations.
    """
    times = [
        coordinate
        for coordinate_name, coordinate in x.coords.items()
        if coordinate.ndim == 1
        and (
            coordinate_name == name
            if name
            else coordinate_name == "time" or _holds_times(coordinate)
        )
    ]
    if times:
        best = min(times, key=lambda c: (c.name != "time", c.name not in x.dims))
        return best.dims[0], best.to_index()
    if name and name not in x.dims:
        raise ValueError(
            f"time={name!r} must name a dimension, or a coordinate along one. The "
            f"dimensions are {list(x.dims)}."
        )
    return name or ("time" if "time" in x.dims else None), None
