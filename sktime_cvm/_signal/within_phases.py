"""A test on a seasonal series: each value is ranked among those of its own phase.

With no change, the values of one phase are exchangeable whatever the season is.
"""

from collections.abc import Sequence

import numpy as np

from .._input.magnitudes import standardise
from .._kernels.ranks import dense_ranks, middle_places
from .._kernels.row_profiles import row_profiles
from .seasons import find_periods

FEWEST_CYCLES_FOR_LIMIT = 10
_VALUES_AT_ONCE = 500_000


def main_period(columns: Sequence[np.ndarray], times: np.ndarray) -> float:
    """The longest period that any column shows, or 1."""
    return max(
        (p for c in columns for p in find_periods(standardise(c).values, times)),
        default=1,
    )


def rank_within(column: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Each value's midrank among those of its phase, in (0, 1)."""
    ranks, _ = dense_ranks(column)
    places = middle_places(phase * len(column) + ranks)
    sizes = np.bincount(phase)
    return (places - (sizes.cumsum() - sizes)[phase]) / sizes[phase]


def rank_rows_within(matrix: np.ndarray, period: int) -> np.ndarray:
    """`rank_within` for each row, where a value's phase is its place in the ``period``."""
    count, n = matrix.shape
    places = np.arange(n) % period + period * np.arange(count)[:, None]
    return rank_within(matrix.ravel(), places.ravel()).reshape(count, n)


def phase_widening(n: int, period: int) -> float:
    """Ranks that are centred in each phase vary more over the long run, by this factor."""
    return (1 - 1 / n) / max(1 - period / n, 0.5)


def shuffle_within(
    columns: Sequence[np.ndarray],
    phase: np.ndarray,
    weight: str,
    min_size: int,
    count: int,
    seed: int,
) -> np.ndarray:
    """The profile's mean and maximum, as two rows, for ``count`` shuffles of each phase."""
    n, rng, places = (
        len(phase),
        np.random.default_rng(seed),
        np.argsort(phase, kind="stable"),
    )
    step, parts = max(_VALUES_AT_ONCE // n, 1), []
    for first in range(0, count, step):
        orders = np.empty((min(step, count - first), n), np.int64)
        orders[:, places] = np.argsort(phase + rng.random(orders.shape), axis=1)
        profiles = np.zeros(orders.shape)
        for column in columns:
            profiles += row_profiles(column[orders], weight).profiles
        parts.append(
            [
                profiles[:, 1:].mean(axis=1),
                profiles[:, min_size : n - min_size + 1].max(axis=1),
            ]
        )
    return np.hstack(parts)
