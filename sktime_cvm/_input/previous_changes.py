"""The table of an earlier search, placed on the rows of today's series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .caller_warning import warn
from .known_date import position_of
from .magnitudes import as_floats
from .observations import Observations

_WAY_OUT = "Pass the describe() table of an earlier search of this series, or None."
_NEEDED = "change_point", "change_label"
_READ = "low", "high", "low_label", "high_label", "kind", "column", "median_after"


class Earlier(NamedTuple):
    """One row of the table. A user's own row has no more than its place."""

    line: int  # of the table
    split: int  # the usable rows before it, as are the ends of its interval
    low: int
    high: int
    kind: str
    pvalue: float
    is_significant: bool


def read_previous(previous: Any, observations: Observations) -> list[Earlier]:
    """In time order, without the changes that were trimmed off with the series' start."""
    if not isinstance(previous, pd.DataFrame):
        raise TypeError(
            f"previous must be a DataFrame; got {type(previous).__name__}. {_WAY_OUT} "
            "Read a file with pandas.read_csv first."
        )
    if previous.columns.has_duplicates or not set(_NEEDED) & set(previous.columns):
        raise ValueError(
            "previous needs one column change_label or change_point; it has "
            f"{list(previous.columns)}. {_WAY_OUT}"
        )
    table = previous.reindex(columns=[*_NEEDED, *_READ, "pvalue", "significant"])
    changes = []
    for line, cells in enumerate(table.convert_dtypes().to_dict("records")):
        try:
            changes.append(_read_row(line, cells, observations))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Row {line} of previous is damaged, or is from another series: {error} "
                f"{_WAY_OUT}"
            ) from error
    inside = {change.split: change for change in changes[::-1] if change.split > 0}
    if changes and not inside:
        warn(
            "No change of previous lies inside the series. Either their rows have been "
            "trimmed off, or the table is from another series."
        )
    return [inside[split] for split in sorted(inside)]


def _read_row(line: int, cells: dict[Any, Any], observations: Observations) -> Earlier:
    split = _split(cells["change_point"], cells["change_label"], observations)
    if split is None:
        raise ValueError("it has neither a change_label nor a change_point.")
    if split >= observations.n:
        raise ValueError("it lies past the end of the series.")
    pvalue, significant = cells["pvalue"], cells["significant"]
    pvalue = 0.0 if pd.isna(pvalue) else float(pvalue)
    if not 0 <= pvalue <= 1:
        raise ValueError(f"its pvalue is {pvalue}.")
    if split and cells["kind"] != "correlation" and pd.notna(cells["column"]):
        _check_column(cells, split, observations)
    low, high = (
        _split(cells[end], cells[f"{end}_label"], observations)
        for end in ("low", "high")
    )
    return Earlier(
        line,
        split,
        split if low is None else min(low, split),
        max(high or 0, split),
        cells["kind"] or "level",
        pvalue,
        pd.isna(significant) or bool(significant),
    )


def _split(position: Any, label: Any, observations: Observations) -> int | None:
    """The usable rows before a label, if the series has labels, or else before a position.

    It is 0 for a name that the index no longer has.
    """
    index = observations.index
    if pd.isna(position) and pd.isna(label):
        return None
    if pd.isna(label) or (pd.notna(position) and not observations.has_labels):
        if (row := float(position)) % 1 or row < 0:
            raise ValueError(f"{position} is no position.")
    elif index.dtype.kind in "iuf":
        row = np.sum(index < pd.to_numeric(label))
    elif observations.stamps:
        row = position_of(label, index, "its label")
    else:
        row = np.argmax(index.astype(str) == str(label))
    return int(
        row if observations.kept is None else observations.kept.searchsorted(row)
    )


def _check_column(
    cells: dict[Any, Any], split: int, observations: Observations
) -> None:
    """Two series often share their dates, and seldom their names and their levels."""
    names, median = list(map(str, observations.names)), cells["median_after"]
    if str(cells["column"]) not in names:
        raise ValueError(f"its column is {cells['column']!r}, and not one of {names}.")
    j = names.index(str(cells["column"]))
    if observations.coded_as[j] is None and pd.notna(median):
        later = as_floats(observations.columns[j][split:])
        low, high = later.min(), later.max()
        if not np.isclose(float(median), np.clip(float(median), low, high), atol=0):
            raise ValueError(
                f"its median_after is {median}, but from there on the series lies "
                f"between {low:g} and {high:g}."
            )
