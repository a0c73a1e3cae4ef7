"""The table of an earlier search, placed on the rows of today's series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .caller_warning import warn
from .known_date import position_of
from .magnitudes import as_floats
from .observations import Observations

_WAY_OUT = "Pass the describe() table of an earlier search of this series, or None."
_PLACES = "change_point", "change_label", "low", "low_label", "high", "high_label"
_FIGURES = "kind", "column", "median_after", "effect", "pvalue", "significant"


class Earlier(NamedTuple):
    """One row of the table. A user's own row has no more than its place."""

    line: int  # of the table
    split: int  # the usable rows before it, as are the ends of its interval
    low: int
    high: int
    kind: str | None
    column: int
    effect: float
    pvalue: float
    is_significant: bool


def read_previous(previous: Any, observations: Observations) -> list[Earlier]:
    """In time order, without the changes that were trimmed off with the series' start."""
    if not isinstance(previous, pd.DataFrame):
        raise TypeError(
            f"previous must be a DataFrame; got {type(previous).__name__}. {_WAY_OUT} "
            "Read a file with pandas.read_csv first."
        )
    if previous.columns.has_duplicates or not set(_PLACES[:2]) & set(previous.columns):
        raise ValueError(
            "previous needs one column change_label or change_point; it has "
            f"{list(previous.columns)}. {_WAY_OUT}"
        )
    table = previous.reindex(columns=[*_PLACES, *_FIGURES])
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
    """Its empty ``cells`` are None."""
    split, low, high = (
        _split(cells[position], cells[label], observations)
        for position, label in zip(_PLACES[::2], _PLACES[1::2], strict=True)
    )
    if split is None or split >= observations.n:
        raise ValueError("it has no change_label or change_point inside the series.")
    if not 0 <= (pvalue := float(cells["pvalue"] or 0)) <= 1:
        raise ValueError(f"its pvalue is {pvalue}.")
    return Earlier(
        line,
        split,
        split if low is None else min(low, split),
        max(high or 0, split),
        cells["kind"],
        _column(cells, split, observations),
        float(cells["effect"] or 0),
        pvalue,
        cells["significant"] in (None, True),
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
        row = int(np.sum(index < pd.to_numeric(label)))
    elif observations.stamps:
        row = position_of(label, index, "its label")
    else:
        row = int(np.argmax(index.astype(str) == str(label)))
    return int(
        row if observations.kept is None else observations.kept.searchsorted(row)
    )


def _column(cells: dict[Any, Any], split: int, observations: Observations) -> int:
    """Its number. Two series often share their dates, but seldom names and levels."""
    if cells["column"] is None or cells["kind"] == "correlation" or not split:
        return 0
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
    return j
