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
    if len(previous) and not previous.columns.isin(_PLACES[:2]).any():
        raise ValueError(
            "previous needs a column change_label or change_point; it has "
            f"{list(previous.columns)}. {_WAY_OUT}"
        )
    table = previous.reset_index(drop=True).reindex(columns=[*_PLACES, *_FIGURES])
    changes = []
    for line, cells in (
        table.dropna(how="all").convert_dtypes().to_dict("index").items()
    ):
        try:
            changes.append(_read_row(line, cells, observations))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Row {line} of previous is damaged, or is from another series: {error} "
                f"{_WAY_OUT}"
            ) from error
    if changes and not changes[-1].split:  # trimming takes the oldest first
        warn(
            f"Row {changes[-1].line} of previous does not lie inside the series. Either it "
            "has been trimmed off, or the table is from another series."
        )
    inside = {e.split: e for e in changes[::-1] if e.split}
    return [inside[split] for split in sorted(inside)]


def _read_row(line: int, cells: dict[Any, Any], observations: Observations) -> Earlier:
    """Its empty ``cells`` are None."""
    places, lows, highs = (
        _splits(cells[position], cells[label], observations)
        for position, label in zip(_PLACES[::2], _PLACES[1::2], strict=True)
    )
    if not places or places[0] >= observations.n:
        raise ValueError(
            f"its change_label, {cells['change_label']}, is missing or lies past the end. "
            "Dates in a JSON file need date_format='iso'."
        )
    if not 0 <= (pvalue := float(cells["pvalue"] or 0)) <= 1:
        raise ValueError(f"its pvalue is {pvalue}.")
    return Earlier(
        line,
        places[0],
        min(lows + places),
        max(highs + places),
        cells["kind"],
        _column(cells, places[0], observations),
        float(cells["effect"] or 0),
        pvalue,
        str(cells["significant"]).lower() not in ("false", "0"),
    )


def _splits(position: Any, label: Any, observations: Observations) -> list[int]:
    """The usable rows before each row that a place may mean.

    The label counts if the series has labels. If it repeats, the position may tell which.
    """
    if label is not None and (observations.has_labels or position is None):
        rows = _rows_labelled(label, observations)
        rows = [position] if position in rows else rows
    elif position is not None and (float(position) % 1 or float(position) < 0):
        raise ValueError(f"{position} is no position.")
    else:
        rows = [] if position is None else [int(float(position))]
    return (
        rows
        if observations.kept is None
        else observations.kept.searchsorted(rows).tolist()
    )


def _rows_labelled(label: Any, observations: Observations) -> list[int]:
    """If there are none, the next later row; or 0 for a name that the index has lost."""
    index = observations.index
    if index.dtype.kind not in "iufmM":
        # A file turns each label into text, and reads some of that as numbers.
        names = index.astype(str)
        is_match = (names == str(label)) | (pd.to_numeric(names, "coerce") == label)
        if is_match.any() or not observations.stamps:
            return np.flatnonzero(is_match).tolist() or [0]
    if index.dtype.kind in "iuf":
        row = int(np.sum(index < pd.to_numeric(label)))
    else:
        row = position_of(label, index, "its label")
    return np.flatnonzero(index.isin(index[row : row + 1])).tolist() or [row]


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
                f"between {low:g} and {high:g}. If the data were corrected, drop "
                "that column."
            )
    return j
