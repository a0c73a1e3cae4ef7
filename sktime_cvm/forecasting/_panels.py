"""A panel or hierarchy in sktime's long form, whose last index level is time."""

from typing import Any

import numpy as np
import pandas as pd

LONG_FORMS = ["pd-multiindex", "pd_multiindex_hier"]


def between(data: Any, first: Any = None, last: Any = None) -> Any:
    """The rows from ``first`` to ``last``: labels, or a Series with one for each series."""
    if data is None:
        return None
    if data.index.nlevels == 1:
        return data.loc[first:last]
    times, is_inside = data.index.get_level_values(-1), np.ones(len(data), bool)
    for bound, compare in ((first, times.__ge__), (last, times.__le__)):
        if isinstance(bound, pd.Series):
            rows = bound.index.get_indexer(data.index.droplevel(-1))
            is_inside &= compare(pd.Index(bound.iloc[rows])) | (rows < 0)
        elif bound is not None:  # as release 0.4.0 stored a panel's start
            is_inside &= compare(bound)
    return data[is_inside]


def with_new_rows(seen: Any, new: Any) -> Any:
    """As everywhere in sktime, a new row replaces an old one with the same label."""
    if seen is None or new is None:
        return seen if new is None else new.copy()
    rows = pd.concat([seen[~seen.index.isin(new.index)], new])
    return rows if rows.index.is_monotonic_increasing else rows.sort_index()


def is_empty(data: Any) -> bool:
    return 0 in getattr(data, "shape", ()) or (isinstance(data, list) and not data)


def check_not_empty(data: Any, name: str) -> None:
    if is_empty(data):
        raise ValueError(
            f"{name} is empty, so there is nothing to fit. Pass a series with at least one "
            "row, and check any filter that came before."
        )
