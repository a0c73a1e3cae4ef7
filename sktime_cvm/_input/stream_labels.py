"""The index labels of a stream's newest rows, as pieces: a first position and an index."""

from bisect import bisect_right
from typing import Any

import numpy as np
import pandas as pd

from .time_index import as_times
from .timestamps import NANOSECONDS, read_stamps

# Never changed in place, so that an update can be undone.
Pieces = tuple[tuple[int, pd.Index], ...]

# An index costs a kilobyte however short it is, so this many short ones are joined.
_JOINED = 64

_WAY_OUT = (
    "Pass only new rows, or call fit to start again. If the labels are no times, pass "
    "the values alone, with to_numpy()."
)


def index_of(time: Any) -> pd.Index:
    """The index of one row, which was observed at ``time``."""
    index = (
        pd.Index([time]) if pd.api.types.is_scalar(time) and pd.notna(time) else None
    )
    if index is not None and isinstance(time, str) and read_stamps(index):
        index = pd.Index([pd.Timestamp(time)])
    if index is None or not (index.dtype.kind in "mM" or read_stamps(index)):
        raise ValueError(
            f"time must be one date, period or timedelta; got {time!r}. Convert it, as with "
            "pd.Timestamp(time), or pd.Timestamp(time, unit='s') for seconds since 1970."
        )
    return index


def check_follows(pieces: Pieces, index: pd.Index) -> None:
    """Refuse rows that are older than the last one seen. Logs may repeat its time."""
    times = as_times(index)
    if times is None or not len(times):
        return
    seen = as_times(pieces[-1][1][-1:]) if pieces else None
    try:
        follows = seen is None or times[0] >= seen[0]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The label {index[0]!r} cannot be compared with the last one seen, "
            f"{pieces[-1][1][-1]!r}. Keep one kind of index, and one time zone."
        ) from error
    # A RangeIndex numbers the rows, so it repeats only by mistake.
    if not follows or (
        isinstance(index, pd.RangeIndex) and seen is not None and index[0] == seen[0]
    ):
        raise ValueError(
            f"The chunk starts at {index[0]}, which repeats or is older than the last row "
            f"seen, {pieces[-1][1][-1]}. {_WAY_OUT}"
        )


def detached(index: pd.Index) -> pd.Index:
    """A copy that keeps nothing else alive. A slice would hold the whole of its source."""
    if isinstance(index, pd.RangeIndex):
        return index[:]
    if isinstance(index, pd.CategoricalIndex):
        return pd.Index(np.asarray(index), name=index.name)
    return index.take(np.arange(len(index)))  # even a deep copy shares Arrow's buffers


def extended(pieces: Pieces, first: int, index: pd.Index) -> Pieces:
    """With the labels of the rows from position ``first`` on."""
    pieces, end = (*pieces, (first, detached(index))), first + len(index)
    if len(pieces) < _JOINED:
        return pieces
    for start, piece in pieces[: -_JOINED - 1 : -1]:
        size = len(piece)
        if size >= _JOINED or start + size != end or piece.dtype != index.dtype:
            return pieces
        end = start
    head, *rest = (piece for _, piece in pieces[-_JOINED:])
    return (*pieces[:-_JOINED], (end, detached(head.append(rest))))


def forget_before(pieces: Pieces, position: int) -> Pieces:
    """All but the very last label, which the next chunk must follow."""
    gone = bisect_right(pieces[:-1], position, key=lambda p: p[0] + len(p[1]))
    pieces = pieces[gone:]
    if pieces and position - pieces[0][0] > len(pieces[0][1]) / 2:
        first, index = pieces[0]
        cut = min(position - first, len(index) - 1)
        return ((first + cut, detached(index[cut:])), *pieces[1:])
    return pieces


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


def regular_step(index: pd.Index) -> int | None:
    """The nanoseconds between rows, if nine in ten of a reference's are so far apart."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    gaps = np.diff(index.asi8)
    step = int(np.sort(gaps)[len(gaps) // 2])
    is_regular = step and np.mean(np.abs(gaps / step - 1) < 0.25) >= 0.9
    return step * NANOSECONDS[index.unit] if is_regular else None


def absent_rows(
    pieces: Pieces, first: int, index: pd.Index, step: int | None
) -> np.ndarray:
    """The steps left out before each row, from position ``first`` on. Empty if unknown."""
    if step is None or not isinstance(index, pd.DatetimeIndex) or not len(index):
        return np.zeros(0, np.int64)
    ticks, tick, gaps = index.asi8, NANOSECONDS[index.unit], np.ones(len(index))
    gaps[1:] = (ticks[1:] - ticks[:-1]) * (tick / step)
    if pieces and isinstance(earlier := pieces[-1][1], pd.DatetimeIndex):
        elapsed = (
            int(ticks[0]) * tick - int(earlier.asi8[-1]) * NANOSECONDS[earlier.unit]
        )
        gap = elapsed / step - (first - pieces[-1][0] - len(earlier))
        gaps[0] = gap if gap > -0.5 else 1  # `predict` takes older labels too
    return np.rint(gaps).astype(np.int64) - 1
