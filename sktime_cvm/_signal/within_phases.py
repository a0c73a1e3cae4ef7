"""A test on a seasonal series: each value is ranked among those of its own phase.

With no change, the values of one phase are exchangeable whatever the season is.
"""

from collections.abc import Sequence

import numpy as np

from .._input.clocks import Clock
from .._input.magnitudes import standardise
from .._kernels.ranks import dense_ranks, middle_places
from .clock_choice import CLEARLY_BETTER, choose_clock, other_clock_lead
from .period_search import find_periods
from .seasons import phase_means

FEWEST_CYCLES_FOR_LIMIT = 10
# From this `phase_drift` on, the plain limit law is off by about 3% of its mean.
HARMFUL_DRIFT = 0.05


def main_period(columns: Sequence[np.ndarray], clocks: Sequence[Clock]) -> float | None:
    """The longest period that any column shows."""
    day = min(clocks[0].calendar, default=1)
    found = (
        find_periods(standardise(column).values, choose_clock(column, clocks, day))
        for column in columns
    )
    return max((period for periods in found for period in periods), default=None)


def shared_phases(
    columns: Sequence[np.ndarray], clocks: Sequence[Clock], period: float
) -> np.ndarray:
    """The rows' phases, on the clock that the columns follow.

    If they follow different ones, rows share a phase only if they do so on both.
    """
    leads = [other_clock_lead(column, clocks, period) for column in columns]
    if max(leads, default=0) <= CLEARLY_BETTER:
        return clocks[0].phases(period)
    if min(leads) >= -CLEARLY_BETTER:
        return clocks[1].phases(period)
    by_grid, other = (clock.phases(period) for clock in clocks)
    return np.unique(by_grid * (other.max() + 1) + other, return_inverse=True)[1]


def rank_within(column: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Each value's midrank among those of its phase, in (0, 1)."""
    ranks, _ = dense_ranks(column)
    places = middle_places(phase * len(column) + ranks)
    sizes = np.bincount(phase)
    return (places - (sizes.cumsum() - sizes)[phase]) / sizes[phase]


def rank_rows_within(matrix: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """`rank_within` for each row. The rows share their phases, or have a row each."""
    places = phase + (phase.max() + 1) * np.arange(len(matrix))[:, None]
    return rank_within(matrix.ravel(), places.ravel()).reshape(matrix.shape)


def phase_widening(n: int, period: int) -> float:
    """Ranks that are centred in each phase vary more over the long run, by this factor."""
    return (1 - 1 / n) / max(1 - period / n, 0.5)


def phase_drift(ranks: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """How much W̄ can owe to phases whose ranks differ, by their ties or their number.

    ``ranks`` is from `rank_rows_within`. Their variance falls short of 1/12 by the squared
    distance of their distribution from the uniform, and a cycle sums such distances.
    """
    (count, n), phases = ranks.shape, np.count_nonzero(np.bincount(phase.ravel()))
    if phases**2 / n / 12 <= HARMFUL_DRIFT:  # the most that it could be
        return np.zeros(count)
    places = (phase + (phase.max() + 1) * np.arange(count)[:, None]).ravel()
    variances = phase_means((ranks.ravel() - 0.5) ** 2, places)
    shortfall = 1 / 12 - variances.reshape(count, n)
    return shortfall.mean(axis=1) * (np.ptp(shortfall, axis=1) > 1e-12) * phases**2 / n


def orders_within(phase: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Permutations that keep each row in its phase, from ``orders`` of all the rows."""
    phase, within = phase.astype(np.min_scalar_type(phase.max())), np.empty_like(orders)
    by_phase = np.argsort(phase[orders], kind="stable")
    within[..., np.argsort(phase, kind="stable")] = np.take_along_axis(
        orders, by_phase, -1
    )
    return within
