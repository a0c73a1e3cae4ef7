"""Two tests that look at sizes, for the jumps that ranks are slow to see.

**Large moves.** An autoregression turns a jump into one outlier and a small shift, and
thinning passes over most rows. So the values themselves are watched too. A *move* is
x[t] - x[t - JUMP_LAG], net of any trend. A step makes several successive moves large, and
an outlier only one. The *lasting size* of JUMP_ROWS successive moves of one sign is the
least of their sizes. A jump's lasting size is over twice the largest that was seen before,
and over twice the 99% quantile of the moves' sizes.

**Far runs.** A sample that holds few rows gives no extreme ranks, however far out a value
lies. That is so after an alarm, and for a long time with a season. Until the samples have
grown, a run of rows far from the level is also ranked among the `known_noise`.

Each test has a cheap part, `extends_...`, which `advance` runs on every row. Only when that
fires does its `find_...` decide.
"""

import math

import numpy as np
from scipy import special

from ..._kernels.intrinsics import larger, smaller
from ..._kernels.jit import inlined
from .fields import TESTED, TIME, VALUE, Column
from .known_noise import (
    HUGE,
    adjusted,
    middle,
    regression_residuals,
    robust_slope,
    spread_ratio,
    usual_reach,
)
from .prewhitening import ROUNDING
from .stream import Stream, newest, regime_slots

SHORTEST_RUN = 3
# The lag exceeds the rows by 2, so two rows may lie between the old level and the new.
JUMP_ROWS, JUMP_LAG = 5, 7
_LONGEST_RUN, _ROWS_BEFORE = 16, 32
# The alternative is a normal shift of this size. Its prior weight bounds the share that
# it adds to the false alarms.
_SHIFT, _WEIGHT = 3.0, 0.02
# A season that grew offers a false step at each of its slopes, so a step must fit this
# much better. `python tests/benchmarks/monitor.py once` has the case.
_SEASON_MARGIN = 4.0

# A jump is this many times that quantile of the moves, and their largest lasting size.
_MARGIN, _QUANTILE = 2.0, 0.99
_SPAN = JUMP_LAG + JUMP_ROWS
_FEWEST_MOVES = 10
# A regime of the first length replaces what is known of the moves. The second is looked at.
_ENOUGH_ROWS, _MOST_ROWS = 1000, 2000


@inlined
def extends_large_move(column: Column, ring: np.ndarray, slot: int, age: int) -> bool:
    """True if the moves up to the row in ``slot`` have been large, and of one sign."""
    # The regime's first rows may still have been on their way to its level.
    lag = larger(smaller(age - (JUMP_LAG - JUMP_ROWS), JUMP_LAG), 0)
    move = ring[column.index, slot, VALUE] - ring[column.index, slot - lag, VALUE]
    if column.drift:
        move -= column.drift * (ring[0, slot, TIME] - ring[0, slot - lag, TIME])
    side = 0 if abs(move) <= column.jump_size else 1 if move > 0 else -1
    column.jump_run = column.jump_run + side if column.jump_run * side > 0 else side
    return abs(column.jump_run) >= JUMP_ROWS


def _lasting(moves: np.ndarray) -> np.ndarray:
    """The lasting size of the moves from each one on. Negative where their signs differ."""
    runs = np.lib.stride_tricks.sliding_window_view(moves, JUMP_ROWS).T.copy()
    return np.maximum(runs.min(axis=0), -runs.max(axis=0))


def _bound(moves: np.ndarray, lasting: np.ndarray) -> float:
    """The lasting size that a jump must exceed, after these moves."""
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


def _detrended(stream: Stream, column: Column, slots: np.ndarray) -> np.ndarray:
    values = stream.ring[column.index, :, VALUE][slots]
    return (
        values - column.drift * stream.ring[0, slots, TIME] if column.drift else values
    )


def learn_drift(stream: Stream, column: Column) -> None:
    """Set the slope of which moves are net: the regime's, if the column follows a trend."""
    slots, period = regime_slots(stream, column, _MOST_ROWS), stream.counters.period
    values, times = stream.ring[column.index, slots, VALUE], stream.ring[0, slots, TIME]
    column.drift = robust_slope(values, times, period) if column.trend else 0


def learn_moves(stream: Stream, column: Column, but_last: int) -> None:
    """Set ``jump_size`` from the regime, less its last rows. A short one can only raise it."""
    # The first rows of a regime may still be on their way to its level.
    slots = regime_slots(stream, column, _MOST_ROWS, but_last)[JUMP_LAG - JUMP_ROWS :]
    size = least_jump(_detrended(stream, column, slots))
    if len(slots) >= _ENOUGH_ROWS or column.jump_size == math.inf:
        column.jump_size = size
    elif size < math.inf:
        column.jump_size = max(column.jump_size, size)


def find_large_move(
    stream: Stream, column: Column, rows: int
) -> tuple[int, int] | None:
    """The number of rows since a jump and its sign, if at least ``rows`` moves show one."""
    run, known = column.jump_run, column.jump_size
    count = min(abs(run), JUMP_ROWS)
    if count < rows or stream.age(column) <= count:
        return None
    learn_moves(stream, column, _SPAN)
    slots = regime_slots(stream, column, JUMP_LAG + count)
    values = _detrended(stream, column, slots)
    size = abs(np.median(values[-count:]) - np.median(values[:-count][:JUMP_ROWS]))
    rounding = ROUNDING * abs(stream.ring[column.index, slots[-1], VALUE])
    column.jump_size = max(column.jump_size, known, 2 * rounding, 2 * column.tolerance)
    if size <= column.jump_size:
        column.jump_run = 0
        return None
    start = _start_of_jump(values, count, size)
    return None if start is None else (len(values) - start, 1 if run > 0 else -1)


def watch_far_runs(stream: Stream, column: Column) -> None:
    """Set the level and the reach from which `extends_far_run` starts."""
    slots = regime_slots(stream, column, _ROWS_BEFORE)
    level = middle(adjusted(stream, column, slots, TESTED))
    column.level = column.level if math.isnan(level) else level
    column.reach, column.run = usual_reach(stream, column), 0


@inlined
def extends_far_run(column: Column, adjusted: float) -> bool:
    """Follow a column's level. True if enough successive rows lie far to one side of it."""
    gap = adjusted - column.level
    if abs(gap) > column.reach:
        side = 1 if gap > 0 else -1
        column.run = column.run + side if column.run * side > 0 else side
        return abs(column.run) >= SHORTEST_RUN
    if not math.isnan(gap):  # as in a phase that was never seen
        column.run = 0
        column.level += gap / 16
    return False


def rows_at_new_level(values: np.ndarray, old: float) -> int:
    """How many of the last values are nearer to the median of the last few than to ``old``."""
    new = middle(values[-SHORTEST_RUN:])
    others = np.flatnonzero(np.abs(values - old) <= np.abs(values - new))
    return len(values) - 1 - int(others[-1]) if len(others) else len(values)


def _log_ratio(distances: np.ndarray, noise: np.ndarray) -> float:
    """Of a shift to no change, from the ranks of ``distances`` within ``noise``."""
    earlier = np.arange(len(distances))  # these may be farther still
    beyond = len(noise) - noise.searchsorted(distances, "right")
    as_far = len(noise) - noise.searchsorted(distances, "left") + earlier + 1
    tails = np.array([beyond, as_far]) / (len(noise) + earlier + 1)
    shifted = special.ndtr(_SHIFT + special.ndtri(tails / 2))
    return float(np.log((shifted[1] - shifted[0]) / (tails[1] - tails[0])).sum())


def _is_abrupt(values: np.ndarray, after: int, season: np.ndarray) -> bool:
    """Whether a step fits better than a ramp, and than a season that grew or stopped."""
    values, season = (part / (np.abs(part).max() or 1) for part in (values, season))
    rows = np.arange(float(len(values)))
    step, ramp, grown = (
        np.var(regression_residuals(values, shape))
        for shape in (1.0 * (rows >= len(values) - after), rows, season)
    )
    return bool(step < min(ramp, grown / _SEASON_MARGIN))


def find_far_run(
    stream: Stream, column: Column, threshold: float
) -> tuple[int, int] | None:
    """The number of rows since a jump, and its sign, if a column's run of rows is one."""
    # After a jump, the autoregression needs as many rows to settle as it has lags.
    order, stride = column.order, column.stride
    if abs(column.run) < SHORTEST_RUN or (stream.counters.usable - 1) % stride:
        return None  # it was another column's run, or this row is no evidence
    slots = newest(
        stream, min(stream.age(column) - order, (_LONGEST_RUN + _ROWS_BEFORE) * stride)
    )
    ages = np.arange(len(slots), 0, -1)
    values = adjusted(stream, column, slots, TESTED).clip(-HUGE, HUGE)
    used = ((ages - 1) % stride == 0) & ~np.isnan(values)
    slots, ages, values = slots[used], ages[used], values[used]
    run = rows_at_new_level(values, column.level)
    if run > min(_LONGEST_RUN + order, len(values) - 2):
        if len(values):  # the level was wrong, or has moved too little to ring
            column.level, column.run = middle(values[-_LONGEST_RUN:]), 0
        return None
    if run < max(SHORTEST_RUN, order + 2):
        return None

    before, after = values[:-run], values[order - run :]
    scale = max(spread_ratio(stream, column, before, after), 1.0)
    sign = 1 if middle(after) > middle(before) else -1
    ordered, n = np.sort(sign * before), len(before)
    # The old level is at most this order statistic, with a confidence of about 90%.
    bound = ordered[min(round(n / 2 + 0.75 * math.sqrt(n)), n) - 1]
    distances = np.maximum(sign * values[-run:] - bound, 0) / scale
    if (sign * after).min() <= ordered[n - 1 - n // 12]:
        # The old rows reach as far, so the spread has grown. Stop less often for it.
        column.reach = max(column.reach, middle(np.abs(after - column.level)))
        column.level, column.run = middle(values), 0
        return None
    needed = math.log(threshold / (_WEIGHT * stride))
    if _log_ratio(distances, stream.noise[column.index]) < needed:
        return None
    near = np.r_[max(n - 8, 0) : n, n + order : len(values)]
    season = stream.ring[column.index, slots[near], TESTED] - values[near]
    if not _is_abrupt(values[near], len(after), season):
        return None
    return int(ages[-run]), sign
