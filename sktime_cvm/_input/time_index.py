"""What an index says about the order of the rows."""

import numpy as np
import pandas as pd


def _as_times(index: pd.Index) -> pd.Index | None:
    """The index as something with a time order, or None for mere names."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if index.dtype.kind in "iufmM" or isinstance(index, pd.PeriodIndex):
        return index
    kind = index.inferred_type
    if kind in ("date", "datetime", "period", "timedelta", "integer", "floating"):
        return index
    if kind == "string":
        try:
            return pd.to_datetime(index, format="ISO8601", utc=True)
        except ValueError:
            return None
    return None


def check_time_order(index: pd.Index) -> None:
    """Refuse an index that says the rows are not oldest first."""
    times = _as_times(index)
    if times is None or times.is_monotonic_increasing:
        return
    if times.hasnans:
        first = int(np.argmax(times.isna()))
        raise ValueError(
            f"The index has missing labels, the first at position {first}. Drop those "
            "rows with x[x.index.notna()], or use reset_index(drop=True)."
        )
    first = int(np.argmax(times[1:] < times[:-1])) + 1
    fault = "runs newest first" if times.is_monotonic_decreasing else "is out of order"
    raise ValueError(
        f"The index {fault}: {index[first]} at position {first} comes after "
        f"{index[first - 1]}. Use sort_index(), or reset_index(drop=True) if the rows "
        "are already in time order."
    )


def time_order(index: pd.Index) -> np.ndarray:
    """The positions that sort an index of times. Mere names stay as they are."""
    times = _as_times(index)
    return np.arange(len(index)) if times is None else times.argsort(kind="stable")
