"""The index labels of a stream's newest rows, as pieces: a first position and an index."""

from collections import deque
from typing import Any

import pandas as pd

from .._input.time_index import as_times

Pieces = deque[tuple[int, pd.Index]]

_WAY_OUT = (
    "Pass only new rows, or call fit to start again. If the labels are no times, pass "
    "the values alone, with to_numpy()."
)


def check_follows(pieces: Pieces, index: pd.Index) -> None:
    """Refuse rows whose times do not come after all that were seen."""
    times = as_times(index)
    if times is None or not len(times):
        return
    if not times.is_unique:
        raise ValueError(
            f"The chunk repeats the label {index[times.duplicated()][0]}. {_WAY_OUT}"
        )
    seen = as_times(pieces[-1][1][-1:]) if pieces else None
    try:
        follows = seen is None or times[0] > seen[0]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The label {index[0]!r} cannot be compared with the last one seen, "
            f"{pieces[-1][1][-1]!r}. Keep one kind of index, and one time zone."
        ) from error
    if not follows:
        raise ValueError(
            f"The chunk starts at {index[0]}, which repeats or is older than the last row "
            f"seen, {pieces[-1][1][-1]}. {_WAY_OUT}"
        )


def forget_before(pieces: Pieces, position: int) -> None:
    """All but the very last label, which the next chunk must follow."""
    while len(pieces) > 1 and pieces[0][0] + len(pieces[0][1]) <= position:
        pieces.popleft()
    if pieces and position - pieces[0][0] > len(pieces[0][1]) / 2:
        first, index = pieces[0]
        cut = min(position - first, len(index) - 1)
        pieces[0] = first + cut, index[cut:].copy(deep=True)


def label_at(pieces: Pieces, position: int) -> Any:
    """The position itself in a stream without labels, and None for a row that lacks one."""
    for first, index in reversed(pieces):
        if first <= position:
            return (
                index[position - first : position - first + 1].tolist()[0]
                if position < first + len(index)
                else None
            )
    return None if pieces else position


def labels_between(pieces: Pieces, start: int, stop: int) -> pd.Index | None:
    """None unless every row there has one."""
    parts = [index[max(start - first, 0) :] for first, index in pieces]
    return parts[0].append(parts[1:]) if sum(map(len, parts)) == stop - start else None
