"""Split many series, in any of their usual containers, into single ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.chunks import chunks
from .caller_warning import warn
from .foreign_containers import as_pandas
from .misread_data import check_separator
from .observations import as_array
from .time_index import check_time_order


@dataclass(frozen=True, eq=False)
class Collection:
    """Named series, not yet checked.

    ``series`` is an array with one row a series if they are all plain numbers of one
    length. Their common index, ``times``, is then checked already. A series that could
    not be put together is the `ValueError` that says why.
    """

    names: pd.Index
    series: Sequence[Any] | np.ndarray
    times: pd.Index | None = None

    def __post_init__(self) -> None:
        if not len(self.names):
            raise ValueError("Got no series. Pass at least one.")

    def parts(self, most_series: int, most_values: int) -> list[Any]:
        """Slices of ``series`` within about these limits, with at least one series each."""
        series = self.series
        sizes = (
            [series[0].size]
            if isinstance(series, np.ndarray)
            else [getattr(item, "size", 1) for item in series]
        )
        at_once = min(most_series, most_values // max(int(np.mean(sizes)), 1))
        return [series[chunk] for chunk in chunks(len(series), at_once)]


def one_series(item: Any, times: pd.Index | None) -> Any:
    """An item of `Collection.series`, as a single test takes it."""
    if isinstance(item, ValueError):
        raise item
    return item if times is None else pd.Series(item, times)


def is_panel(X: Any) -> bool:
    """Whether ``X`` can only be read as several series."""
    X = as_pandas(X)
    if isinstance(X, list | tuple):
        first = X[0] if X else None
        if isinstance(first, list | tuple):  # else the rows of several variables
            return len(first) > len(X)
        return isinstance(as_pandas(first), pd.Series | pd.DataFrame | np.ndarray)
    return isinstance(X, Mapping) or is_long_panel(X) or np.ndim(X) == 3


def is_long_panel(X: Any) -> bool:
    """Whether ``X`` is sktime's panel or hierarchy, whose last index level is time."""
    return isinstance(getattr(X, "index", None), pd.MultiIndex)


def is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def read_collection(X: Any) -> Collection:
    """The series of a wide frame or array, a dict, a list, or an sktime panel."""
    X = as_pandas(X)
    if isinstance(X, Mapping):
        return Collection(_titled(pd.Index(list(X))), list(X.values()))
    if isinstance(X, pd.Series | pd.DataFrame):
        check_separator(X)
    if is_long_panel(X):
        return split_panel(X.squeeze("columns") if X.ndim == 2 else X)
    if isinstance(X, pd.DataFrame):
        return _split_frame(X)
    if isinstance(X, list | tuple) and (
        not X or any(hasattr(item, "__len__") for item in X)
    ):
        return _numbered(list(X))
    if hasattr(X, "ngroups"):
        raise TypeError(
            "Got a groupby. Pass dict(list(grouped)), with only the value columns."
        )
    array = as_array(X)
    if array.ndim not in (2, 3):
        raise ValueError(
            f"Expected several series; got data of shape {array.shape}. Pass one series "
            "a column, a dict or an sktime panel, or use cvm_test for a single series."
        )
    if array.ndim == 3 and array.shape[1] != 1:  # sktime's (instance, variable, time)
        return _numbered([instance.T for instance in array])
    rows = array.T if array.ndim == 2 else array[:, 0]
    if is_plain(rows.dtype) and not isinstance(rows, np.ma.MaskedArray):
        return _numbered(rows, pd.RangeIndex(rows.shape[1]))
    return _numbered(list(rows))


def _numbered(series: Any, times: pd.Index | None = None) -> Collection:
    return Collection(pd.RangeIndex(len(series), name="series"), series, times)


def _titled(names: pd.Index) -> pd.Index:
    return (
        names.rename("series") if names.nlevels == 1 and names.name is None else names
    )


def _split_frame(frame: pd.DataFrame) -> Collection:
    if frame.size and isinstance(frame.iat[0, 0], pd.Series | np.ndarray):  # nested
        instances = [pd.DataFrame(row.to_dict()) for _, row in frame.iterrows()]
        return Collection(frame.index, instances)
    check_time_order(frame.index)
    names = _titled(frame.columns)
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and is_plain(dtypes.pop()):
        return Collection(names, frame.to_numpy().T, frame.index)
    return Collection(names, [column for _, column in frame.items()])


def split_panel(data: pd.Series | pd.DataFrame) -> Collection:
    """The series of a long panel. A single series is a panel of one.

    Unlike `read_long_table`, it keeps the order of the series and of their rows.
    """
    if not is_long_panel(data):
        return Collection(pd.RangeIndex(1), [data])
    instances = data.index.droplevel(-1)
    codes, names = pd.factorize(instances, use_na_sentinel=False)
    timed = data.droplevel(list(range(instances.nlevels)))
    series = [rows for _, rows in timed.groupby(codes)]
    return Collection(names.set_names(instances.names), series)


def check_some_were_tested(errors: list[str | None]) -> None:
    """A table in which no series was tested must not pass for one with no change."""
    if None in errors:
        return
    if len(set(errors)) == 1 < len(errors):
        raise ValueError(f"All {len(errors)} series have the same error. {errors[0]}")
    warn(f"No series could be tested: see the column 'error'. The first: {errors[0]}")
