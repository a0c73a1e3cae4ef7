"""How far the level moved at the rows that a detector names.

The difference of two segments' means would count a trend or a part of a season as a step,
and the jump between two rows would count their noise. `ARRegression` gives the first for
independent noise, the second for a random walk, and what is right in between.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import ndimage

from .._input.clocks import Clock
from .._input.magnitudes import standardise, typical_size
from .._input.observations import Observations
from .._kernels.spikes import despike
from .._signal.autoregression import ARRegression
from .._signal.clock_choice import choose_clock
from .._signal.levels import shared_slope
from .._signal.seasons import fit_season
from .._signal.within_phases import main_period

_REACH = 3  # rows by which a detector may miss a clear step, and that a glitch may last
_WILD = 5.0  # typical moves, as the scale for `despike`
_STEPS_AT_ONCE = 16  # which keeps the cost linear in their number


def level_shifts(y: pd.Series, changes: np.ndarray) -> pd.Series:
    """The clear steps among these ``changes``, under the labels of their first rows."""
    values = y.to_numpy(float, na_value=np.nan)
    rows = np.flatnonzero(np.isfinite(values))
    if len(changes) and len(rows):
        rows = rows[~_glitches(values[rows], rows.searchsorted(changes))]
    # A change inside a gap shows at the next value that is present.
    changes = np.setdiff1d(rows.searchsorted(changes), [0, len(rows)])
    if not len(changes):
        return pd.Series(0.0, y.index[:0], name="shift")
    values, _, unit = standardise(values[rows])
    kept = rows if len(rows) < len(y) else None
    usable = Observations([values], [y.name], [None], y.index, True, kept)
    timeline = usable.numeric_timeline() or usable.timeline()
    changes, sizes = _steps(values, changes, timeline.clocks)
    shifts = pd.Series(float(unit) * sizes, y.index[rows[changes]], name="shift")
    return shifts[sizes != 0]


def _glitches(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Which rows are wild beside their neighbours. A segment of several rows is not."""
    # Without the largest few, which in a series with no noise are the only ones.
    moves = np.sort(np.abs(np.diff(values)))[: -2 * _REACH - len(changes)]
    scale = np.full(len(values), _WILD * typical_size(moves))
    is_wild = despike(values, scale, _REACH + 1) != values
    segment = changes.searchsorted(np.arange(len(values)), "right")
    lengths, wild = np.bincount(segment), np.bincount(segment, is_wild)
    return is_wild & ((wild < lengths) | (lengths == 1))[segment]


def _steps(
    values: np.ndarray, changes: np.ndarray, clocks: Sequence[Clock]
) -> tuple[np.ndarray, np.ndarray]:
    """The changes at their exact rows, and their sizes, fitted in turn with any season."""
    times = clocks[0].times
    # The moves between rows, less the usual drift over any time that is skipped.
    moves, gaps = np.diff(values), np.diff(times)
    moves -= np.median(moves / gaps) * np.maximum(gaps - 1, 0)
    changes = _at_their_jumps(np.append(0, np.abs(moves) / np.sqrt(gaps)), changes)
    # Less a cubic through the moves around them, or the season would lose its own move there.
    sizes = ndimage.convolve1d(moves, np.array([1, -4, 6, -4, 1]) / 6)[changes - 1]
    rest = values - np.bincount(changes, sizes, len(values)).cumsum()
    if not (period := main_period([rest], clocks)):
        return changes, _clear_sizes(values, times, changes)
    for _ in range(2):
        season = fit_season(rest, choose_clock(rest, clocks, period), [period])[0]
        sizes = _clear_sizes(values - season, times, changes)
        rest = values - np.bincount(changes, sizes, len(values)).cumsum()
    return changes, sizes


def _at_their_jumps(jumps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Move each change to a jump nearby that is over twice as large as any other there."""
    placed = []
    for change in changes:
        first = max(change - _REACH, 0)
        near = jumps[first : change + _REACH + 1]
        second, largest = np.sort(near)[-2:]
        placed.append(first + near.argmax() if largest > 2 * second else change)
    return np.unique(placed).astype(int)


def _clear_sizes(
    values: np.ndarray, times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """The step at each change, or 0 where the level did not clearly move.

    A change may be one of spread or slope alone. So a step stays only if it earns Schwarz's
    penalty for two parameters, its size and its place: t² ≥ 2 log n. A line must do the
    same, since a needless one doubles the error of a step.
    """
    if (
        len(changes) >= _STEPS_AT_ONCE
    ):  # a slope may be clear only in all the rows together
        values = values - times * shared_slope(values, times**0, times, changes)[0]
    bounds, sizes = np.array([0, *changes, len(values)]), list[float]()
    for some in np.array_split(bounds[1:-1], 1 + len(changes) // _STEPS_AT_ONCE):
        rows = np.arange(bounds[len(sizes)], bounds[len(sizes) + len(some) + 1])
        terms = np.vstack([rows >= some[:, None], times[rows] - times[rows[0]]])
        kept, fitted = list(range(len(terms))), np.zeros(len(terms))
        while kept:
            fit = ARRegression(np.vstack([terms[kept], rows**0]), values[rows])
            found, errors, _ = np.transpose([fit.estimate(k) for k in range(len(kept))])
            scores = (found / errors) ** 2
            if scores.min() >= 2 * math.log(len(values)):
                fitted[kept] = found
                break
            del kept[scores.argmin()]
        sizes += fitted[:-1].tolist()
    return np.array(sizes)
