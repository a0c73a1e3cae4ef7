"""The rows that a detector has seen, kept for `update`."""

from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import is_unordered
from ..._input.magnitudes import join_exactly
from ..._input.observations import Observations, column_order
from ..._input.time_index import time_order


def record(observations: Observations) -> dict[str, Any]:
    """A copy with no class of ours in it, since it is stored with the detector."""
    return {
        "columns": observations.copied().columns,
        "names": list(observations.names),
        "coded_as": list(observations.coded_as),
        "index": observations.usable_index if observations.has_labels else None,
        "own_rows": observations.own_rows,
    }


def _presence(own_rows: list[np.ndarray] | None, n: int, columns: int) -> np.ndarray:
    if own_rows is None:
        return np.ones((columns, n), bool)
    return np.array([np.isin(np.arange(n), column_rows) for column_rows in own_rows])


def merge(seen: dict[str, Any], new: Observations) -> Observations:
    """Both sets of rows: by their labels if both have them, else one after the other."""
    names = new.names
    if not new.has_labels and len(names) == len(seen["names"]):
        names = seen["names"]
    order = column_order(names, seen["names"])
    added, coded_as = [new.columns[j] for j in order], list(seen["coded_as"])
    given = [new.coded_as[j] for j in order]
    for k, (old, arrived) in enumerate(zip(coded_as, given, strict=True)):
        if is_unordered(old) and is_unordered(arrived):
            # Matched by name; new ones are welcome.
            known = old.categories.union(arrived.categories, sort=False)
            added[k] = known.get_indexer(arrived.categories)[added[k]]
            coded_as[k] = given[k] = pd.CategoricalDtype(known)
    if given != coded_as:
        raise ValueError(
            "update needs the categories and time units that fit was given. Convert the "
            "new rows with astype, or call fit."
        )
    pairs = zip(seen["columns"], added, strict=True)
    columns = [join_exactly(old, more) for old, more in pairs]
    present = np.hstack(
        [
            _presence(seen.get("own_rows"), len(seen["columns"][0]), len(columns)),
            _presence(new.own_rows, new.n, len(columns))[order],
        ]
    )
    index = pd.RangeIndex(len(columns[0]))
    labelled = new.has_labels and seen["index"] is not None
    if labelled:
        index = seen["index"].append(new.usable_index)
        replaced = np.flatnonzero(seen["index"].isin(new.usable_index))
        rows = np.delete(np.arange(len(index)), replaced)
        rows = rows[time_order(index[rows])]
        columns, index = [column[rows] for column in columns], index[rows]
        present = present[:, rows]
    own_rows = (
        None if present.all() else [np.flatnonzero(has_value) for has_value in present]
    )
    return Observations(
        columns, seen["names"], coded_as, index, labelled, None, own_rows
    )
