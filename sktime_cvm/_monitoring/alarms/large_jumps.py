"""Jumps that dwarf every move that a column has made, whatever its noise.

An autoregression turns a jump into one outlier and a small shift, and thinning passes over
most rows. So the values themselves are watched too. A *move* is the difference from the row
JUMP_LAG before, and it *lasts* as far as JUMP_ROWS moves in a row reach on one side. A jump
lasts twice as far as any earlier move did, and twice as far as 99% of all moves reached.
"""

import math

import numpy as np

from ..ranking.fields import TIME, VALUE
from ..ranking.prewhitening import ROUNDING
from ..ranking.sequential_ranks import JUMP_LAG, JUMP_ROWS
from ..ranking.stream import Stream, newest
from .carried_noise import robust_slope

_MARGIN, _QUANTILE = 2.0, 0.99
_SPAN = JUMP_LAG + JUMP_ROWS
_FEWEST_MOVES = 10
# A regime of the first length replaces what is known of the moves. The second is looked at.
_ENOUGH_ROWS, _MOST_ROWS = 1000, 2000


def _lasting(moves: np.ndarray) -> np.ndarray:
    """How far the moves from each one on last. Negative if they change their sign."""
    count = len(moves) - JUMP_ROWS + 1
    low, high = moves[:count].copy(), moves[:count].copy()
    for row in range(1, JUMP_ROWS):
        np.minimum(low, moves[row : row + count], out=low)
        np.maximum(high, moves[row : row + count], out=high)
    return np.maximum(low, -high)


def _bound(moves: np.ndarray, lasting: np.ndarray) -> float:
    rank = int(_QUANTILE * len(moves))
    return _MARGIN * max(
        np.partition(np.abs(moves), rank)[rank], lasting.max(initial=0)
    )


def least_jump(values: np.ndarray) -> float:
    """The size beyond which a move is a jump, after ``values``. Infinite if they are few."""
    if len(values) < JUMP_LAG + _FEWEST_MOVES:
        return math.inf
    moves = values[JUMP_LAG:] - values[:-JUMP_LAG]
    return _bound(moves, _lasting(moves))


def _start_of_jump(values: np.ndarray, count: int, size: float) -> int | None:
    """The first row at the new level, in ``values`` that end with ``count`` large moves.

    None if the rows are still on their way, as on a ramp or at the start of a burst.
    """
    before, after = values[:-count][:JUMP_ROWS], values[-count:]
    ramp = abs(np.median(np.diff(values))) * min(len(values) - count, JUMP_LAG)
    if max(ramp, abs(after[-1] - after[0]) * JUMP_ROWS / count) > size / 2:
        return None
    is_old = np.abs(values - np.median(before)) <= np.abs(values - np.median(after))
    return int(np.flatnonzero(is_old[:-count]).max(initial=0)) + 1


def jumps_within(values: np.ndarray) -> list[int]:
    """The first rows after the jumps in a reference.

    Each is judged among the smaller moves alone, so that several do not hide each other
    (Rosner 1983).
    """
    moves = values[JUMP_LAG:] - values[:-JUMP_LAG]
    lasting, is_clear = _lasting(moves), np.ones(len(moves), bool)
    plausible, candidates, count = _MARGIN * np.quantile(np.abs(moves), 0.7), [], 0
    for _ in range(min(len(values) // (3 * _SPAN), 50) or 1):
        row = int(np.where(is_clear[: len(lasting)], lasting, -np.inf).argmax())
        if lasting[row] <= plausible or not is_clear[row]:
            break
        is_clear[max(row - JUMP_LAG, 0) : row + _SPAN] = False
        if is_clear.sum() < _FEWEST_MOVES:
            break
        start = _start_of_jump(values[row : row + _SPAN], JUMP_ROWS, lasting[row])
        if start is not None:
            candidates.append(row + start)
            if lasting[row] > _bound(
                moves[is_clear], lasting[is_clear[: len(lasting)]]
            ):
                count = len(candidates)
    return sorted(set(candidates[:count]))


def _detrended(stream: Stream, column: int, slots: np.ndarray) -> np.ndarray:
    values, drift = stream.ring[column, :, VALUE][slots], stream.status[column].drift
    return values - drift * stream.ring[0, slots, TIME] if drift else values


def learn_drift(stream: Stream, column: int) -> None:
    """From the regime's rows, if the column follows a trend."""
    status, slots = (
        stream.status[column],
        newest(stream, min(stream.age(column), _MOST_ROWS)),
    )
    values, times = stream.ring[column, slots, VALUE], stream.ring[0, slots, TIME]
    period = stream.counters.period
    status.drift = robust_slope(values, times, period) if status.trend else 0


def learn_moves(stream: Stream, column: int, but_last: int) -> None:
    """From the column's regime, which only adds to what is known unless it is long."""
    slots = newest(stream, min(stream.age(column), but_last + _MOST_ROWS))
    # The first rows of a regime may still be on their way to its level.
    slots = slots[JUMP_LAG - JUMP_ROWS : max(len(slots) - but_last, 0)]
    size, status = least_jump(_detrended(stream, column, slots)), stream.status[column]
    if len(slots) >= _ENOUGH_ROWS or status.jump_size == math.inf:
        status.jump_size = size
    elif size < math.inf:
        status.jump_size = max(status.jump_size, size)


def find_large_jump(stream: Stream, column: int, rows: int) -> tuple[int, int] | None:
    """The number of rows since a jump and its sign, if at least ``rows`` moves show one."""
    status = stream.status[column]
    run, known = status.jump_run, status.jump_size
    if abs(run) < rows or stream.age(column) <= min(abs(run), JUMP_ROWS):
        return None
    learn_moves(stream, column, _SPAN)
    status.jump_size = max(status.jump_size, known)
    count = min(abs(run), JUMP_ROWS)
    slots = newest(stream, min(stream.age(column), JUMP_LAG + count))
    values = _detrended(stream, column, slots)
    size = abs(np.median(values[-count:]) - np.median(values[:-count][:JUMP_ROWS]))
    rounding = ROUNDING * abs(stream.ring[column, slots[-1], VALUE])
    status.jump_size = max(status.jump_size, 2 * rounding, 2 * status.tolerance)
    if size <= status.jump_size:
        status.jump_run = 0
        return None
    start = _start_of_jump(values, count, size)
    return None if start is None else (len(values) - start, 1 if run > 0 else -1)
