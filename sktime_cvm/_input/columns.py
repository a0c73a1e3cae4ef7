"""Turn one column of any dtype into an ordered NumPy array, without losing digits."""

import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .foreign_containers import as_pandas
from .misread_data import separator_advice, separator_in


class Column(NamedTuple):
    """The values that are present, and where the others are missing."""

    values: np.ndarray
    missing: np.ndarray | None
    # A timedelta or categorical dtype, where `values` are its integer codes.
    coded_as: Any = None


def read_column(data: Any, name: Any = None, needs_order: bool = True) -> Column:
    """Read a 1-D array or pandas array. ``name`` is for the error messages."""
    if hasattr(getattr(data.dtype, "pyarrow_dtype", None), "ordered"):  # a dictionary
        data = as_pandas(data.__arrow_array__()).array
    if needs_order and is_unordered(data.dtype):
        raise TypeError(
            f"{subject(name)} is categorical with no order, so it has no ranks. "
            "Give it one with .cat.as_ordered() or .cat.reorder_categories(..., "
            f"ordered=True). {_as_labels(name)}"
        )
    if data.dtype.kind == "V" and isinstance(data, np.ndarray):
        raise TypeError("The series is a structured array. Pass pd.DataFrame(x).")
    if data.dtype.kind == "f":
        # Nullable floats can hold a NaN that pandas does not count as missing.
        data = np.asanyarray(data)
    if isinstance(data, np.ma.MaskedArray):
        is_missing = np.ma.getmaskarray(data) | pd.isna(data.data)
    else:
        is_missing = np.asarray(pd.isna(data))
    missing = is_missing if is_missing.any() else None
    present = data if missing is None else data[~missing]
    if isinstance(data.dtype, pd.CategoricalDtype):
        return Column(present.codes, missing, data.dtype)
    values = np.asarray(present)
    if values.dtype.kind == "O":
        values = _from_objects(values, name)
    if values.dtype.kind == "m":
        return Column(values.astype(np.int64), missing, values.dtype)
    if values.dtype.kind not in "fiubO":
        raise _not_numbers(values[0] if len(values) else values.dtype, name)
    return Column(values, missing)


def decode(value: float, coded_as: Any) -> Any:
    """A number on the scale of `Column.values`, as the user would write it."""
    if isinstance(coded_as, pd.CategoricalDtype):
        return coded_as.categories[int(value)]
    if coded_as is None:
        return value
    duration = np.int64(round(value)).astype(coded_as)
    return pd.Timedelta(duration) if has_fixed_length(coded_as) else duration


def is_unordered(coded_as: Any) -> bool:
    return isinstance(coded_as, pd.CategoricalDtype) and not coded_as.ordered


def has_fixed_length(duration: np.dtype) -> bool:
    """Months and years are no number of seconds."""
    return np.datetime_data(duration)[0] not in ("Y", "M", "generic")


def seconds_in_unit(coded_as: Any) -> float:
    """In one unit of a column of durations of a fixed length; 1 for any other column."""
    if getattr(coded_as, "kind", "") != "m" or not has_fixed_length(coded_as):
        return 1.0
    return float(np.int64(1).astype(coded_as) / np.timedelta64(1, "s"))


def subject(name: Any) -> str:
    return "The series" if name is None else f"Column {name!r}"


def _as_labels(name: Any) -> str:
    return (
        "If it labels the rows, drop it, or make it a pandas index with "
        f"set_index({'...' if name is None else repr(name)})."
    )


def _from_objects(values: np.ndarray, name: Any) -> np.ndarray:
    """A machine dtype if one holds every value exactly; else the Python numbers."""
    if pd.api.types.infer_dtype(values) in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values).to_numpy()
    for value in values:
        if not isinstance(value, numbers.Real | Decimal | np.bool_):
            example = _unreadable(values, value) if isinstance(value, str) else value
            raise _not_numbers(example, name)
    # Python's own numbers compare exactly across types; NumPy's round first.
    values = np.array(
        [value.item() if isinstance(value, np.generic) else value for value in values],
        dtype=object,
    )
    try:
        floats = values.astype(float)
    except OverflowError:
        return values
    return floats if (floats.astype(object) == values).all() else values


def _unreadable(values: np.ndarray, first: str) -> Any:
    """In numbers that were read as text, the cell that made them text."""
    unreadable = pd.isna(pd.to_numeric(values, errors="coerce"))
    return values[unreadable.argmax()] if unreadable.any() else first


def _not_numbers(example: Any, name: Any) -> TypeError:
    who, as_labels = subject(name), _as_labels(name)
    if isinstance(example, numbers.Complex):
        return TypeError(
            f"{who} holds complex values, which have no order. Pass np.abs(x), or "
            "the real and imaginary parts as two columns."
        )
    if isinstance(example, str | bytes):
        shown = example.item() if isinstance(example, np.generic) else example
        text = shown if isinstance(shown, str) else ""
        if separator := separator_in(text):
            return TypeError(f"{who} holds {shown!r}. {separator_advice(separator)}")
        if "\0" in text:
            return TypeError(
                f"{who} holds UTF-16 text. Read it with encoding='utf-16'."
            )
        return TypeError(
            f"{who} holds text, such as {shown!r}. Convert numbers with "
            f'pd.to_numeric, labels with astype("category"), and grades to an ordered '
            f"Categorical. {as_labels}"
        )
    if isinstance(example, np.datetime64) or hasattr(example, "year"):
        return TypeError(f"{who} holds dates, not measurements. {as_labels}")
    if np.ndim(example):
        return TypeError(
            f"{who} holds whole series in its cells: a panel, not one series. "
            "Use sktime_cvm.screen to test each of them."
        )
    return TypeError(
        f"{who} holds {type(example).__name__} values, such as {example!r}. "
        "Convert them to numbers."
    )
