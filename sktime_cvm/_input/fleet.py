"""What `screen` is given: any collection, a long table, or a grid of pixels."""

from typing import Any

import numpy as np
import pandas as pd

from .caller_warning import warn
from .collection import Collection, is_long_panel, is_plain, one_series, read_collection
from .column_roles import column_roles
from .foreign_containers import as_pandas, is_xarray, time_axis
from .long_table import read_long_table, warn_if_long
from .observations import check_not_too_long, split_columns
from .time_index import check_time_order


def read_fleet(X: Any, by: Any, time: Any) -> Collection:
    """The series of ``X``. ``by`` and ``time`` are as in `screen`."""
    if is_xarray(X) and hasattr(X, "coords"):
        if by is not None:
            raise ValueError(
                "by is for a long table. In an xarray every dimension but time names the "
                "series: leave by out."
            )
        if (grid := _read_grid(X, time)) is not None:
            return grid
    shape: tuple[int, ...] = getattr(X, "shape", ())
    # Before anything is copied.
    if len(shape) in (2, 3) and by is None and not is_long_panel(X):
        check_not_too_long(shape[0] if len(shape) == 2 else shape[2])
    table = as_pandas(X)
    if by is None and time is None:
        if isinstance(table, pd.DataFrame):
            warn_if_long(table)
        return read_collection(table)
    if not isinstance(table, pd.Series | pd.DataFrame):
        raise TypeError(
            f"by and time name the columns of a table; got {type(X).__name__}. Pass a "
            "pandas or polars DataFrame, or leave them out."
        )
    return read_long_table(pd.DataFrame(table), by, time)


def with_roles(
    collection: Collection, covariates: Any, exposure: Any
) -> tuple[Collection, Any, Any]:
    """Tables that each hold their covariates and exposure, and the two options for them.

    If the series have one variable each, as in a wide frame, the options name some of the
    series, and those serve all the others.
    """
    if (covariates is None and exposure is None) or all(
        isinstance(x, ValueError) for x in collection.series
    ):
        return collection, covariates, exposure
    items = [x for x in collection.series if not isinstance(x, ValueError)]
    if len(names := split_columns(items[0])[1]) > 1 or len(items) < len(
        collection.names
    ):
        column_roles(names, covariates, exposure)  # an error now, and not one for each
        return collection, covariates, exposure
    names = list(collection.names)
    roles = column_roles(names, covariates, exposure)
    shared = roles.covariates + ([] if roles.exposure is None else [roles.exposure])
    # As text, since a number could be read as a position in the new tables.
    labels = {j: n if isinstance(n, str) else repr(n) for j, n in enumerate(names)}

    def table(row: int) -> pd.DataFrame | ValueError:
        parts = {
            labels[j]: one_series(items[j], collection.times) for j in (row, *shared)
        }
        try:
            return pd.DataFrame({name: as_pandas(x) for name, x in parts.items()})
        except ValueError as error:
            return ValueError(
                f"The series cannot be aligned with {list(parts)[1:]}: {error}"
            )

    return (
        Collection(collection.names[roles.searched], list(map(table, roles.searched))),
        [labels[j] for j in roles.covariates] or None,
        None if roles.exposure is None else labels[roles.exposure],
    )


def _read_grid(x: Any, time: Any) -> Collection | None:
    """One series for each combination of the other dimensions; None if there is no grid."""
    along, times = time_axis(x, time)
    is_array = not hasattr(x, "data_vars")
    if along is None and is_array and x.ndim > 2:
        warn(
            f"None of the dimensions {list(x.sizes)} is known to be time, so they are "
            "read as instance, variable and time. Name the time dimension with time=."
        )
    if along is None or (is_array and x.ndim == 1):
        return None
    check_not_too_long(x.sizes[along])
    variables = {x.name: x} if is_array else x.data_vars
    dimensions = {name: v.dims for name, v in variables.items() if along in v.dims}
    if len(set(map(frozenset, dimensions.values()))) != 1:
        raise ValueError(
            f"The variables that run along {along!r} must have the same dimensions; got "
            f"{dimensions}. Select those to test, as in X[['a', 'b']]."
        )
    others = [name for name in next(iter(dimensions.values())) if name != along]
    times = pd.RangeIndex(x.sizes[along]) if times is None else times
    check_time_order(times)
    rows = {
        name: variables[name].transpose(*others, along).to_numpy()
        for name in dimensions
    }
    if not others:
        return read_collection(pd.DataFrame(rows, times))
    names = _pixels([x.get_index(name) for name in others], others)
    rows = {name: v.reshape(len(names), len(times)) for name, v in rows.items()}
    first, *more = rows.values()
    if not more and is_plain(first.dtype):
        return Collection(names, first, times)
    series = [
        pd.DataFrame({name: v[i] for name, v in rows.items()}, times)
        for i in range(len(names))
    ]
    return Collection(names, series)


def _pixels(axes: list[pd.Index], names: list[Any]) -> pd.Index:
    if len(axes) == 1:
        return axes[0]
    # MultiIndex.from_product sorts its levels, which would turn a map upside down.
    codes, levels = zip(*(pd.factorize(a.to_flat_index()) for a in axes), strict=True)
    grid = [axis.ravel() for axis in np.meshgrid(*codes, indexing="ij")]
    return pd.MultiIndex(levels, grid, names=names)
