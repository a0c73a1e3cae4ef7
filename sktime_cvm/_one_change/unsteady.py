"""Signs that a series has a background which a test for one change does not model."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._input.seasons import FEWEST_CYCLES, find_periods
from .._kernels.scores import lag_one_sums

# n (1 - ρ), on either side of a fitted step, is below this in 95% of random walks.
_LIKE_A_WALK = 32.0
_ROWS_SEARCHED, _COLUMNS_SEARCHED = 2048, 4
# As twice a log likelihood ratio, and as a spectral peak over the mean.
_CLEAR_TREND, _CLEAR_PEAK = 8.0, 10.0


def like_a_walk(memory: float, n: int) -> bool:
    """Whether n rows with this lag-1 autocorrelation could be a random walk."""
    return memory > 0.5 and n * (1 - memory) < _LIKE_A_WALK


def wandering(
    columns: Sequence[np.ndarray], shares: np.ndarray, split: int
) -> str | None:
    """How the column that shows the change most might have faked it."""
    column = columns[int(shares.argmax())]
    n, (squares, products, _) = len(column), lag_one_sums(column, split)
    memory = products / squares if squares else 0.0
    if like_a_walk(memory, n):
        return "wanders like a random walk or a trend"
    times = np.arange(n) - (n - 1) / 2
    centred = column - column.mean()
    about_line = max(
        centred @ centred - (centred @ times) ** 2 / (times @ times), 1e-300
    )
    if squares > about_line and n * math.log(squares / about_line) > _CLEAR_TREND * (
        1 + memory
    ) / (1 - memory):
        return "follows a steady trend better than a step"
    return None


def clear_period(columns: Sequence[np.ndarray]) -> float | None:
    """A period that shows plainly in the first rows. Most series cost one small FFT."""
    for column in columns[:_COLUMNS_SEARCHED]:
        head = column[:_ROWS_SEARCHED].astype(float)
        if len(head) < 8 * FEWEST_CYCLES:
            break
        sizes = np.abs(fft.rfft(head)[FEWEST_CYCLES:])
        if sizes.max() ** 2 > _CLEAR_PEAK * (sizes @ sizes) / len(sizes):
            periods = find_periods(head, np.arange(float(len(head))))
            if periods:
                return max(periods)
    return None
