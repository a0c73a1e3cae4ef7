"""Stage 1: the lasting moves from row to row that dwarf all other moves.

They are found before any season or trend is sought, since they would distort both. This
is a screen, and not their test, which is in `evidence.jumps`.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import median, noise_scale, resolution
from .._kernels.spikes import despike
from .extreme_values import outlying

_LONGEST_MOVE = 4  # outlying moves in a row, which make one step
_CYCLES_AROUND = 8
_LEVEL = 0.025  # a move with a smaller p-value is a large step


class LargeSteps(NamedTuple):
    """A column is ``rest`` plus these steps, but for the rows that lie midway in one."""

    rest: np.ndarray
    sizes: dict[int, float]  # by the first row of the new level
    periods: set[float]  # with which other large moves recur
    spans: dict[int, range]  # the rows that each takes

    def path(self) -> np.ndarray:
        """The sum of the steps."""
        moves = np.zeros(len(self.rest))
        moves[list(self.sizes)] = list(self.sizes.values())
        return moves.cumsum()


def uneven_drift(values: np.ndarray, times: np.ndarray) -> np.ndarray | float:
    """What a line adds by the rows' uneven spacing. Without it the line has equal steps."""
    lag, gaps = min(5, len(times) - 1), times[1:] - times[:-1]
    if not np.count_nonzero(gaps != gaps[0]):
        return 0.0
    slope = median((values[lag:] - values[:-lag]) / (times[lag:] - times[:-lag]))
    return slope * (times - np.arange(len(times)))


def find_large_steps(
    values: np.ndarray,
    times: np.ndarray,
    min_size: int,
    periods: Sequence[float],
    is_held: bool,
) -> LargeSteps:
    """A move that recurs with one of ``periods`` is left to the season.

    If readings are held for some rows, only the moves between readings are compared.
    """
    n, gaps = len(values), times[1:] - times[:-1]
    scale = np.full(n, noise_scale(values, resolution(values)))
    drift = uneven_drift(values, times)
    clean = despike(values - drift, scale, min_size) + drift
    moves, removed = clean[1:] - clean[:-1], np.zeros(n)
    moves -= median(moves / gaps) * gaps
    found, grain = LargeSteps(values, {}, set(), {}), 1e-9 * np.abs(clean).max()
    runs = _outlying_moves(moves, times, min_size, grain, is_held)
    periods = [*periods, *_sawtooth_period(moves, times, runs)]
    for first, stop in runs:
        run = moves[first:stop]
        if len(run) > _LONGEST_MOVE or not run.sum():
            continue
        around = np.concatenate(
            [moves[max(first - 2, 0) : first], moves[stop : stop + 2]]
        )
        if np.count_nonzero(around / run.mean() > 0.8) > 1:  # a steep line
            continue
        share = run / run.sum()
        passed = share.cumsum() >= _midway(values, first, stop)
        row = first + 1 + int(passed.argmax())
        near = range(row - min_size + 1, row + min_size)
        if not min_size <= row <= n - min_size or any(r in found.sizes for r in near):
            continue
        if period := _recurrence(clean, times, first, stop, periods):
            found.periods.add(period)
            continue
        parts = np.where(share > min(share.max() / 4, 0.2), run, 0)
        removed[first + 1 : stop + 1] += parts
        run -= parts
        found.sizes[row] = parts.sum()
        moved = first + 1 + np.flatnonzero(parts)
        found.spans[row] = range(moved[0], moved[-1] + 1)
    return found._replace(rest=values - removed.cumsum()) if found.sizes else found


def _sawtooth_period(
    moves: np.ndarray, times: np.ndarray, runs: list[tuple[int, int]]
) -> list[float]:
    """The commonest distance between successive large moves in one direction, if it repeats."""
    if len(runs) < 3:
        return []
    firsts = np.array(
        sorted(first + np.abs(moves[first:stop]).argmax() for first, stop in runs),
        int,
    )
    signs = np.sign(moves[firsts])
    distances, counts = np.unique(
        np.diff(times[firsts])[signs[1:] == signs[:-1]].round(), return_counts=True
    )
    return [float(distances[counts.argmax()])] if counts.max(initial=0) > 1 else []


def _midway(values: np.ndarray, first: int, stop: int) -> float:
    """The part of a move at which the new level begins. Rows between go to the noisier side."""
    if stop - first == 1:
        return 0.5
    before = values[max(first - 4, 0) : first + 1].std()
    after = values[stop : stop + 5].std()
    return 0.1 + 0.8 * (before + 1e-12) / (before + after + 2e-12)


def _outlying_moves(
    moves: np.ndarray,
    times: np.ndarray,
    min_size: int,
    grain: float,
    is_held: bool,
) -> list[tuple[int, int]]:
    """Runs of lasting, outlying moves, the largest first, each as a start and a stop."""
    level = np.zeros(len(times))
    moves.cumsum(out=level[1:])
    sizes = np.abs(moves) / np.maximum(times[1:] - times[:-1], 1)
    most, lasting = len(level) // max(min_size, 4), partial(_lasting, level, min_size)
    if is_held:
        (read,) = (sizes > grain).nonzero()
        firsts, logs = outlying(sizes[read], most, grain, lambda k: lasting(read[k]))
        firsts = read[firsts]
    else:
        firsts, logs = outlying(sizes, most, grain, lasting)
    firsts = np.sort(firsts[logs < math.log(_LEVEL)])
    if not len(firsts):
        return []
    is_first = np.append(True, firsts[1:] - firsts[:-1] >= min(min_size, 3))
    (starts,) = is_first.nonzero()
    runs = sorted(
        zip(
            (-np.maximum.reduceat(sizes[firsts], starts)).tolist(),
            firsts[starts].tolist(),
            (np.maximum.reduceat(firsts, starts) + 1).tolist(),
            np.logical_or.reduceat(lasting(firsts), starts).tolist(),
            strict=True,
        )
    )
    return [(first, stop) for _, first, stop, lasts in runs if lasts]


def _lasting(level: np.ndarray, min_size: int, firsts: np.ndarray) -> np.ndarray:
    """Whether most of each move is still there between the means of the rows on its sides.

    The nearest rows of the two sides must also be half of the move apart.
    """
    distances, side = np.arange(min_size)[:, None], min(min_size, 3)
    before = level.take(firsts - distances, mode="clip")
    after = level.take(firsts + (1 + distances), mode="clip")
    moves = after[0] - before[0]
    signs, sizes = np.sign(moves), np.abs(moves)
    before, after = before * signs, after * signs
    gaps = after[:side].min(axis=0) - before[:side].max(axis=0)
    return ((after - before).sum(axis=0) > 0.65 * min_size * sizes) & (gaps > sizes / 2)


def _recurrence(
    clean: np.ndarray,
    times: np.ndarray,
    first: int,
    stop: int,
    periods: Sequence[float],
) -> float | None:
    """The shortest period at which the move is one of three alike in a row.

    Cycles in which it would fall into a gap are passed over.
    """
    periods = [p for p in periods if p > 2 * (stop - first + 1)]
    reach = 2 if times[-1] - times[0] == len(times) - 1 else _CYCLES_AROUND
    shifts = np.outer(periods, [*range(-reach, 0), *range(1, reach + 1)])
    starts = np.searchsorted(times, times[first] + shifts - 0.99, "right") - 1
    ends = np.searchsorted(times, times[stop] + shifts + 0.99)
    inside = (starts >= 0) & (ends < len(times))
    size = clean[stop] - clean[first]
    alike = inside.copy()
    for rows, end in ((starts, first), (ends, stop)):
        alike &= np.abs(clean[rows * inside] - clean[end]) < abs(size) / 3
    spans = times[ends * inside] - times[starts * inside]
    unlike = ~alike & (spans < times[stop] - times[first] + 4)
    repeats = np.zeros(len(periods))
    for side in (slice(reach - 1, None, -1), slice(reach, None)):
        repeats += (alike[:, side] & (unlike[:, side].cumsum(axis=1) == 0)).sum(axis=1)
    recurs = repeats >= 2
    return periods[recurs.argmax()] if recurs.any() else None
