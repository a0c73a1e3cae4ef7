"""Jumps: lasting moves from one row to the next, which are judged by their size.

`find_large_steps` is a screen that runs before any season or trend is sought, since such
moves would distort both. `jump_log_pvalues` is the test, once the background is fitted.
Both ask `outlying` whether a size is too large for the tail of the others.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from .._input.magnitudes import ROUNDING, TINY, median, noise_scale, resolution
from .._kernels.spikes import despike_rough
from .._signal.levels import staircase
from .fitted_column import Background

_CYCLES_AROUND = 8
_ALPHA = 0.025  # a move with a smaller p-value is a large step


class LargeSteps(NamedTuple):
    """A column is ``rest`` plus these steps."""

    rest: np.ndarray
    sizes: dict[int, float]  # by the first row of the new level
    periods: set[float]  # with which other large moves recur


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
    """A move that recurs with one of ``periods``, or as a sawtooth's drop does, is left to the
    season. With no periods there is none.

    If readings are held for some rows, only the moves between readings are compared.
    """
    n, gaps = len(values), times[1:] - times[:-1]
    scale = np.full(n, noise_scale(values, resolution(values)))
    drift = uneven_drift(values, times)
    clean = despike_rough(values - drift, scale, min_size) + drift
    moves = clean[1:] - clean[:-1]
    slope = median(moves / gaps)
    moves -= slope * gaps
    grain = ROUNDING * np.abs(clean).max()
    origins = _outlying_moves(moves, times, min_size, grain, is_held)
    if periods and len(origins) > 2:
        periods = [*periods, *_sawtooth_period(moves, times, np.sort(origins))]
    sizes, recurring = dict[int, float](), set[float]()
    for origin in origins.tolist():
        row, around = origin + 1, moves[max(origin - 2, 0) : origin + 3]
        is_steep_line = np.count_nonzero(around / moves[origin] > 0.8) > 2
        is_crowded = sizes.keys() & range(row - min_size + 1, row + min_size)
        if is_steep_line or is_crowded or not min_size <= row <= n - min_size:
            continue
        if periods and (period := _recurrence(clean, times, slope, origin, periods)):
            recurring.add(period)
        else:
            sizes[row] = moves[origin]
    return LargeSteps(values - staircase(sizes, sizes.values(), n), sizes, recurring)


def _sawtooth_period(
    moves: np.ndarray, times: np.ndarray, origins: np.ndarray
) -> list[float]:
    """The commonest distance between successive large moves in one direction, if it repeats."""
    signs = np.sign(moves[origins])
    distances, counts = np.unique(
        np.diff(times[origins])[signs[1:] == signs[:-1]].round(), return_counts=True
    )
    return [float(distances[counts.argmax()])] if counts.max(initial=0) > 1 else []


def _outlying_moves(
    moves: np.ndarray,
    times: np.ndarray,
    min_size: int,
    grain: float,
    is_held: bool,
) -> np.ndarray:
    """The rows just before the lasting, outlying moves, the largest first.

    Of a run of them, as in a burst, only the two ends count.
    """
    level = np.append(0, moves.cumsum())
    sizes = np.abs(moves) / np.maximum(times[1:] - times[:-1], 1)
    read = np.flatnonzero(sizes > grain) if is_held else np.arange(len(sizes))

    def is_lasting(among_read: np.ndarray) -> np.ndarray:
        return _lasting(level, min_size, read[among_read])

    most = len(level) // max(min_size, 4)
    largest, logs = outlying(sizes[read], most, grain, is_lasting)
    if not len(largest := largest[logs < math.log(_ALPHA)]):
        return largest
    is_wild = np.zeros(len(level), bool)
    is_wild[read[largest]] = True
    origins = read[largest[is_lasting(largest)]]
    return origins[~(is_wild[origins - 1] & is_wild[origins + 1])]


def _lasting(level: np.ndarray, min_size: int, origins: np.ndarray) -> np.ndarray:
    """Whether most of each move is still there between the means of the rows on its sides.

    The nearest rows of the two sides must also be half of the move apart.
    """
    distances, side = np.arange(min_size)[:, None], min(min_size, 3)
    before = level.take(origins - distances, mode="clip")
    after = level.take(origins + (1 + distances), mode="clip")
    moves = after[0] - before[0]
    signs, sizes = np.sign(moves), np.abs(moves)
    before, after = before * signs, after * signs
    gaps = after[:side].min(axis=0) - before[:side].max(axis=0)
    return ((after - before).sum(axis=0) > 0.65 * min_size * sizes) & (gaps > sizes / 2)


def _recurrence(
    clean: np.ndarray,
    times: np.ndarray,
    slope: float,
    origin: int,
    periods: Sequence[float],
) -> float | None:
    """The shortest period at which the move after row ``origin`` is one of three alike.

    Cycles in which it would fall into a gap are passed over.
    """
    periods, stop = [p for p in periods if p > 4], origin + 1
    reach = 2 if times[-1] - times[0] == len(times) - 1 else _CYCLES_AROUND
    shifts = np.outer(periods, [*range(-reach, 0), *range(1, reach + 1)])
    starts = np.searchsorted(times, times[origin] + shifts - 0.99, "right") - 1
    ends = np.searchsorted(times, times[stop] + shifts + 0.99)
    inside = (starts >= 0) & (ends < len(times))
    size = clean[stop] - clean[origin] - slope * (times[stop] - times[origin])
    spans = times[ends * inside] - times[starts * inside]
    before, after = clean[starts * inside], clean[ends * inside]
    # A staircase keeps its steps. A season undoes them, on a trend by even more.
    kept = (before + after - clean[origin] - clean[stop]) / 2 * np.sign(shifts * size)
    is_as_large = np.abs(after - before - slope * spans - size) < abs(size) / 2
    alike = inside & is_as_large & (kept < abs(size) / 3)
    unlike = ~alike & (spans < times[stop] - times[origin] + 4)
    # Outwards each way, up to the first cycle that is unlike.
    sides = np.array([np.arange(reach)[::-1], reach + np.arange(reach)])
    recurs = (alike[:, sides] & (unlike[:, sides].cumsum(axis=2) == 0)).sum(
        axis=(1, 2)
    ) >= 2
    return periods[recurs.argmax()] if recurs.any() else None


_BRIEF = 3  # times min_size
_ALIKE = 3.3  # the largest ratio of the two ends of a dip


def jump_log_pvalues(
    background: Background, gains: dict[int, float], min_size: int
) -> dict[int, float]:
    """For the sharp changes, whose ``gains`` are given by row.

    Each is one more innovation, of the size √gain. A brief segment is hardly more than a
    spike, so its ends must stand out among the spikes too.
    """
    brief = {
        end.row
        for first, second in pairwise(background.fit.interventions)
        if second.row - first.row < _BRIEF * min_size
        and 1 / _ALIKE < -first.step / (second.step or math.inf) < _ALIKE
        for end in (first, second)
    }
    rows = np.arange(len(background.values))
    if background.hold > 1:  # a held value has no innovation but when it is read
        is_read = np.append(True, np.diff(background.values) != 0)
        is_read[list(gains)] = True
        rows = rows[is_read]
    logs = dict.fromkeys(gains, 0.0)
    for judged, innovations in (
        (gains.keys() - brief, background.innovations),
        (gains.keys() & brief, background.raw_innovations),
    ):
        if judged:
            sizes = np.abs(innovations)
            sizes[list(gains)] = np.sqrt(list(gains.values()))
            tops, found = outlying(sizes[rows], 2 * len(gains), 0.1)
            for row, log in zip(rows[tops].tolist(), found.tolist(), strict=True):
                if row in judged:
                    logs[row] = log
    return logs | {row: ramp.log_pvalue for row, ramp in background.ramps.items()}


_ROOT, _FREEDOM = 0.35, 5
# The two p-values mostly agree. This factor calibrates the smaller one under t(5).
_TWO_TRIES = 1.5
# The tail is the largest 1.3 sqrt(n) sizes, and a normal tail counts as 8 more.
_IN_TAIL, _PRIOR_SIZES = 1.3, 8
_ELIGIBLE_SHARE, _FIRST_LOOK = 0.8, 1000


def outlying(
    sizes: np.ndarray,
    most: int,
    grain: float,
    is_eligible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of up to ``most`` of the largest ``sizes``, and their log p-values.

    Each p-value allows for the number of sizes. Those within ``grain`` count as equal.
    ``is_eligible`` says which positions hold the sort of size that is sought.

    Some size is always the largest, so ranks cannot judge it, and a tail must be assumed.
    The first of two is exp(-x ** 0.35) or lighter, which is far heavier than the normal and
    the exponential tail. The roots of the largest sizes then exceed a threshold by
    exponential amounts, whose mean is estimated from them (Weissman 1978). The second is
    Student's t(5) or lighter, and gives the chance that a size is so many times the next,
    if that one is as large as the second largest usually is. The smaller p-value counts. As
    in Rosner's (1983) test, each size is judged among the smaller ones alone, and is an
    outlier if any smaller one is.
    """
    n = len(sizes)
    most = min(most, n // 3)
    k = min(math.ceil(_IN_TAIL * math.sqrt(n)), n - most - 1)
    if most < 1 or k < 2:
        return np.zeros(0, int), np.zeros(0)
    for count in sorted({min(most, _FIRST_LOOK), most}):
        order = _largest(sizes, count + k + 1)
        eligible = is_eligible(order[:count]) if is_eligible else np.ones(count)
        if (
            eligible.sum() < _ELIGIBLE_SHARE / 2 * count
        ):  # the smaller ones need no look
            break
    # Most sizes down to an outlier must be eligible. Else its gap is a trait of the noise.
    is_counted = eligible.cumsum() / np.arange(1, count + 1) >= _ELIGIBLE_SHARE
    most = np.flatnonzero(is_counted).max(initial=-1) + 1
    logs = _log_pvalues(sizes[order[: most + k + 1]], n, k, grain)
    return order[:most], rosner(logs, is_counted[:most])


def _largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """The positions of that many, the largest first."""
    order = (-sizes).argpartition(count - 1)[:count]
    return order[(-sizes[order]).argsort()]


def _log_pvalues(largest: np.ndarray, n: int, k: int, grain: float) -> np.ndarray:
    """For all but the last k + 1 of the ``largest`` of n, each among the smaller ones."""
    roots = np.maximum(largest, grain + TINY) ** _ROOT
    beyond, excess = excesses(roots, k)
    # Few or tied sizes say little, so the mean excess is drawn towards that of normal noise.
    normal = roots[k + 1 :] * (_ROOT / (special.ndtri(k / 2 / n) ** 2 + 2.5))
    weight = k + _PRIOR_SIZES
    total = np.maximum(excess + _PRIOR_SIZES * normal, weight * normal) + TINY
    logs = math.log(k + 1) - weight * np.log1p(beyond / total)
    ratios = np.minimum(roots[: -k - 1] / roots[1:-k], 1e9) ** (1 / _ROOT)
    second = special.stdtrit(_FREEDOM, 1 / n)  # minus the usual second largest size
    chances = n * special.stdtr(_FREEDOM, second * ratios)
    return np.minimum(logs, np.log(chances)) + math.log(_TWO_TRIES)


def excesses(falling: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each value exceeds the (k + 1)-th after it, and how far the k between do."""
    thresholds, sums, tested = falling[k + 1 :], falling.cumsum(), slice(-k - 1)
    return falling[tested] - thresholds, sums[k:-1] - sums[tested] - k * thresholds


def rosner(logs: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Of falling sizes, each is as outlying as any smaller one that ``is_counted``."""
    return np.minimum.accumulate((np.minimum(logs, 0) * is_counted)[::-1])[::-1]
