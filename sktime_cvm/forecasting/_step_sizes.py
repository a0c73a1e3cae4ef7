"""How far the level moved at given rows, by regression with autoregressive errors.

The difference of two segments' means would count a trend or a part of a season as a step,
and the jump between two rows would count their noise. Generalised least squares gives the
first for independent noise, the second for a random walk, and what is right in between.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.clocks import Clock
from .._signal.within_phases import main_period, shared_phases

_SHORT_LAGS, _ROWS_PER_LAG, _CYCLES_FOR_LAGS, _ITERATIONS = 3, 15, 5, 8
_REACH = 3


class _Fit(NamedTuple):
    coefficients: np.ndarray
    errors: np.ndarray
    variance: float


def at_their_jumps(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Move each change to a jump nearby that is over twice as large as any other there.

    Detectors can miss a clear step by a row or two, and the regression would find none.
    """
    moves, placed = np.abs(np.diff(values, prepend=values[:1])), []
    for change in changes:
        first = max(change - _REACH, 0)
        near = moves[first : change + _REACH + 1]
        second, largest = np.sort(near)[-2:]
        placed.append(first + near.argmax() if largest > 2 * second else change)
    return np.unique(placed).astype(int)


def step_sizes(
    values: np.ndarray, changes: np.ndarray, clocks: Sequence[Clock] = ()
) -> np.ndarray:
    """The step at each change, or 0 where the level did not clearly move.

    A change may be one of spread or slope alone. So a step stays only if it earns Schwarz's
    penalty for two parameters, its size and its place: t² ≥ 2 log n.
    """
    sizes, spread = np.zeros(len(changes)), np.ptp(values)
    if not len(changes) or not spread:
        return sizes
    y, rows = (values - values[0]) / spread, np.arange(len(values))
    steps = 1.0 * (rows[:, None] >= changes)
    jumps = y[changes] - y[changes - 1]
    clocks = clocks or [Clock.of_rows(len(y))]
    rest, times = [y - steps @ jumps], clocks[0].times
    period = main_period(rest, clocks)
    phase = shared_phases(rest, clocks, period) if period else np.zeros(len(y), int)
    table = _without_phase_means(np.c_[y, steps, times / (times[-1] + 1)], phase)
    lags = _lags(len(y), round(period or 1))

    kept = np.arange(len(changes))
    while len(kept):
        design = table[:, [*(kept + 1), -1]]
        fit = _best_fit(table[:, 0], design, lags, np.append(jumps[kept], 0))
        scores = np.abs(fit.coefficients[:-1]) / fit.errors[:-1]
        if scores.min() >= np.sqrt(2 * np.log(len(y))):
            sizes[kept] = fit.coefficients[:-1] * spread
            break
        kept = np.delete(kept, scores.argmin())
    return sizes


def _without_phase_means(table: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """The same as giving the regression a constant for each phase."""
    counts = np.maximum(np.bincount(phase), 1)
    means = np.array([np.bincount(phase, column) / counts for column in table.T])
    return table - means.T[phase]


def _lags(n: int, period: int) -> np.ndarray:
    """The seasonal lags follow a season whose size or shape drifts."""
    short = range(1, min(n // _ROWS_PER_LAG, _SHORT_LAGS) + 1)
    has_cycles = period > 1 and n >= _CYCLES_FOR_LAGS * period
    return np.unique([*short, *(period, period + 1) * has_cycles]).astype(int)


def _best_fit(
    y: np.ndarray, design: np.ndarray, lags: np.ndarray, jumps: np.ndarray
) -> _Fit:
    """From both extremes, since a step left in the errors passes for autocorrelation."""
    starts = jumps, np.linalg.lstsq(design, y, rcond=None)[0]
    fits = (_cochrane_orcutt(y, design, lags, start) for start in starts)
    return min(fits, key=lambda fit: fit.variance)


def _cochrane_orcutt(
    y: np.ndarray, design: np.ndarray, lags: np.ndarray, coefficients: np.ndarray
) -> _Fit:
    """Fit the errors' autoregression and the filtered regression in turn."""
    first, n = lags.max(initial=0), len(y)
    table = np.c_[y, design]
    for _ in range(_ITERATIONS):
        errors = y - design @ coefficients
        past = errors[np.arange(first, n)[:, None] - lags]
        weights = np.linalg.lstsq(past - past.mean(axis=0), errors[first:], rcond=None)[
            0
        ]
        filtered = table[first:].copy()
        for lag, weight in zip(lags, weights, strict=True):
            filtered -= weight * table[first - lag : n - lag]
        filtered -= filtered.mean(axis=0)
        target, regressors = filtered[:, 0], filtered[:, 1:]
        # The ridge leaves what the filter has erased at 0, with an error beyond any size.
        ridge = 1e-12 * np.eye(design.shape[1])
        inverse = np.linalg.inv(regressors.T @ regressors + ridge)
        coefficients = inverse @ (regressors.T @ target)
    residuals = target - regressors @ coefficients
    freedom = max(len(target) - design.shape[1] - len(lags) - 1, 1)
    variance = max(residuals @ residuals / freedom, 1e-20)
    return _Fit(coefficients, np.sqrt(variance * np.abs(np.diag(inverse))), variance)
