"""Signs that a series has a background which a test for one change does not model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from .._input.clocks import Clock
from .derived_columns import exact_normal_scores
from .period_search import FEWEST_CYCLES, find_periods, on_steps

# n (1 - ρ), on either side of a fitted step, is below this in 95% of random walks.
_LIKE_A_WALK = 32.0
_ROWS_SEARCHED, _COLUMNS_SEARCHED = 1024, 4
# As twice a log likelihood ratio, and as a spectral peak over the mean.
_CLEAR_TREND, _CLEAR_PEAK = 8.0, 10.0


def like_a_walk(memory: Any, n: int) -> Any:
    """Whether n rows with this lag-1 autocorrelation could be a random walk."""
    return (memory > 0.5) & (n * (1 - memory) < _LIKE_A_WALK)


def _line_fit(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's sum of squares about its mean, and about its least-squares line."""
    n = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    total = np.einsum("ij,ij->i", centred, centred)
    along = np.einsum("ij,j", centred, np.arange(n) - (n - 1) / 2)
    return total, np.maximum(total - along**2 / (n * (n * n - 1) / 12), 1e-300)


def line_rivals_step(column: np.ndarray, split: int) -> bool:
    """Whether the column has a clear slope, which fits it as well as a step at ``split``.

    A change of spread or shape has no such slope, though a step fits its level no better.
    """
    # Ranks flatten a line's ends, which a short series cannot do without.
    if len(column) <= _ROWS_SEARCHED:
        column = exact_normal_scores(column)
    (total,), (about_line,) = _line_fit(column[None])
    has_slope = total > about_line * np.exp(_CLEAR_TREND / len(column))
    n, jump = len(column), column[split:].mean() - column[:split].mean()
    # With Akaike's penalty for the step's second parameter, its place.
    about_step = (total - jump**2 * split * (n - split) / n) * np.exp(2 / n)
    return bool(has_slope and about_line < about_step)


def wandering_rows(rows: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which look like a walk, and which like a trend, given their `lag_one_sums`."""
    n, squares = rows.shape[1], sums[0] + 1e-300
    memory = sums[1] / squares
    gain = n * (np.log(squares) - np.log(_line_fit(rows)[1]))
    return like_a_walk(memory, n), gain * (1 - memory) > _CLEAR_TREND * (1 + memory)


def clear_period(
    columns: Sequence[np.ndarray], clock: Clock | None = None
) -> float | None:
    """A period that shows plainly in the first rows. Most series cost one small FFT."""
    clock = clock and clock.take(slice(_ROWS_SEARCHED))
    for column in columns[:_COLUMNS_SEARCHED]:
        head = column[:_ROWS_SEARCHED].astype(float)
        spaced = (
            on_steps(head - head.mean(), clock.readings)
            if clock and clock.has_gaps
            else head
        )
        if min(len(head), len(spaced)) < 8 * FEWEST_CYCLES:
            break
        sizes = np.abs(fft.rfft(spaced)[1:])
        peak = FEWEST_CYCLES - 1 + int(sizes[FEWEST_CYCLES - 1 :].argmax())
        power = sizes[peak] ** 2
        # A step or a memory makes a slope in the spectrum, and a season a line.
        if (
            power > _CLEAR_PEAK * (sizes @ sizes) / len(sizes)
            and power > 6 * sizes[max(peak - 4, 0) : peak - 1].max() ** 2
        ):
            periods = find_periods(head, clock or Clock.of_rows(len(head)))
            if periods:
                return max(periods)
    return None
