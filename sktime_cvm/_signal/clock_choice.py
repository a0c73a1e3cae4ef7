"""Which clock a season follows: people keep the local one, and the sun does not.

This needs rows on both sides of a clock change. A live stream has `clock_trial` instead.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._input.clocks import Clock
from .._input.magnitudes import OUTLYING, standardise, typical_size
from .autoregression import lag_one_correlation
from .seasons import phase_means, winsorised

# Twice the log likelihood ratio by which one clock must beat the other.
CLEARLY_BETTER = 4.0
_ROWS_COMPARED, _CYCLES_COMPARED = 500, 4
_HOURS_A_WEEK, _ROWS_A_PHASE, _NARROW_LEVEL = 168, 8, 12


def choose_clock(column: np.ndarray, clocks: Sequence[Clock], period: float) -> Clock:
    """The clock of the grid, unless a pattern of this period clearly follows the other."""
    return clocks[other_clock_lead(column, clocks, period) > CLEARLY_BETTER]


def other_clock_lead(
    column: np.ndarray, clocks: Sequence[Clock], period: float
) -> float:
    """Twice the log likelihood ratio of the second clock, around one clock change."""
    moved = clocks[-1].moved
    if moved is None or not len(moves := np.flatnonzero(moved[1:] != moved[:-1])):
        return 0.0
    reach = max(_ROWS_COMPARED, round(_CYCLES_COMPARED * period))
    middle = int(moves[np.abs(moves - len(column) // 2).argmin()])
    rows = slice(max(middle - reach, 0), middle + reach)
    values = winsorised(standardise(column[rows]).values, 0)
    near = [clock.take(rows) for clock in clocks]
    lead = _lead(values, near, period, _NARROW_LEVEL)
    if abs(lead) < 3 * CLEARLY_BETTER and near[1].resolution > 1:
        # Over a few hours a day, a shifted season looks like a step, which a moving level
        # follows. A steady level tells whether it has just the size that the shift gives.
        return _lead(values, near, period, len(values))
    return lead


def _lead(
    values: np.ndarray, clocks: Sequence[Clock], period: float, width: int
) -> float:
    width = round(period * math.ceil(width / period))
    first, second = (_misfit(values, clock, period, width) for clock in clocks)
    # A misplaced season passes for autocorrelation, so the lesser one is the noise's.
    phi = min(map(lag_one_correlation, (first, second)))
    first, second = (e[1:] - max(phi, 0) * e[:-1] for e in (first, second))
    limit = 2 * OUTLYING * max(typical_size(first), first.std() / 2, second.std() / 2)
    first, second = (np.minimum(e**2, limit**2).sum() + 1e-12 for e in (first, second))
    return len(values) * math.log(first / second)


def _misfit(values: np.ndarray, clock: Clock, period: float, width: int) -> np.ndarray:
    """Residuals from a moving level and the phases' means, scaled for the means' number."""
    n = len(values)
    count = min(clock.phase_count(period), max(n // _ROWS_A_PHASE, _HOURS_A_WEEK))
    phase = clock.phases(period, count)
    season = phase_means(values, phase)
    for _ in range(2):
        rest = values - ndimage.uniform_filter1d(values - season, width)
        season = phase_means(rest, phase)
    free = max(n - int(np.count_nonzero(np.bincount(phase))), 1)
    return (rest - season) * math.sqrt(n / free)
