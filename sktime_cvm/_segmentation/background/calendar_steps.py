"""Steps that the calendar brings round: the edges of a weekend, or of a week shut each year.

A pattern of harmonics rings at such an edge, and a calendar week moves by some days from
year to year. So these steps are found one by one, and taken out before anything else.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import median
from ..._signal.seasons import fit_season
from .contrasts import clear_peaks, contrasts

_FEWEST_CYCLES, _SHORTEST_PERIOD = 2.8, 200
_SHARP = 0.65  # of a step shows in a third of the rows; of a slope, a third does
_BRIEF = 0.1  # of the cycle


class _Edge(NamedTuple):
    rows: np.ndarray  # one in each cycle
    size: float


def calendar_steps(
    values: np.ndarray, clock: Clock, periods: Sequence[float] | None
) -> dict[float, np.ndarray]:
    """By period, what the recurring steps add to the series. Any ``periods`` limit them."""
    parts: dict[float, np.ndarray] = {}
    span = clock.times[-1] - clock.times[0] + 1
    for unit, period in pairwise(clock.calendar):
        if not _SHORTEST_PERIOD <= period <= span / _FEWEST_CYCLES:
            continue
        if periods is not None and period not in periods:
            continue
        is_year = period > 8 * unit
        width = max(round(unit * 5 / 7 if is_year else unit / 12), 3)
        if 4 * width > len(values):  # the rows come in bursts, far apart
            continue
        rest = values - fit_season(values, clock, [unit])[0]
        slack = unit if is_year else width / 4
        edges = _recurring_edges(rest, clock.readings, period, width, slack)
        if len(edges) > 1:
            parts[period] = _path(values, clock.times, edges, period, round(unit))
            values = values - parts[period]
    return parts


def _recurring_edges(
    values: np.ndarray, times: np.ndarray, period: float, width: int, slack: float
) -> list[_Edge]:
    """The sharp steps that have their like, within ``slack``, in every cycle."""
    peaks, wide = clear_peaks(values, width)
    narrow = contrasts(values, max(width // 3, 1))
    edges = []
    for first in peaks[times[peaks] < times[width] + period]:
        due = np.arange(times[first], times[-width - 1], period)
        alike = peaks[np.abs(wide[peaks] / wide[first] - 1.25) < 0.75]
        distances = np.abs(times[alike] - due[:, None])
        is_met = distances.min(axis=1) <= slack
        # The last one may fall just past the end.
        if (is_met | (due > times[-width - 1] - slack)).all() and is_met.sum() > 1:
            rows = alike[distances.argmin(axis=1)][is_met]
            if narrow[rows].mean() / wide[rows].mean() > _SHARP:
                edges.append(_Edge(rows, float(wide[rows].mean())))
    return edges if max((len(edge.rows) for edge in edges), default=0) > 2 else []


def _path(
    values: np.ndarray, times: np.ndarray, edges: list[_Edge], period: float, unit: int
) -> np.ndarray:
    """A brief spell, such as a closure, has neither the usual pattern nor the usual noise.

    So it counts as the difference from the rows some units away.
    """
    moves, n = np.zeros(len(values)), len(values)
    for rows, size in edges:
        moves[rows] += size
    path = np.zeros(n)
    for start, stop in pairwise(np.flatnonzero(moves).tolist()):
        is_spell = -2 < moves[stop] / (moves[start] or np.inf) < -0.5
        if is_spell and times[stop] - times[start] < _BRIEF * period:
            shift = -(-(stop - start) // unit) * unit * (1 if start > n / 2 else -1)
            path[start:stop] = values[start:stop] - values[start - shift : stop - shift]
            moves[start] = moves[stop] = 0
    if np.count_nonzero(moves) > 1:
        steps = moves.cumsum() - sum(edge.size for edge in edges) / period * times
        path += steps - median(steps)
    return path
