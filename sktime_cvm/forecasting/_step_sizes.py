"""How far the level moved at given rows, by regression with autoregressive errors.

The difference of two segments' means would count a trend or a part of a season as a step,
and the jump between two rows would count their noise. Generalised least squares gives the
first for independent noise, the second for a random walk, and what is right in between.

The unknowns are the segments' levels. Each touches only its own rows, so the equations are
sparse, and the cost is linear in the rows and in the changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import linalg

from .._input.clocks import Clock
from .._input.magnitudes import typical_size
from .._signal.seasons import phase_means
from .._signal.within_phases import main_period, shared_phases

_SHORT_LAGS, _ROWS_PER_LAG, _CYCLES_FOR_LAGS, _ITERATIONS = 3, 15, 5, 8
_REACH = 3
# A glitch lies this many typical distances from the median of the rows within reach.
_WILD = 12.0
# It leaves what the filter has erased at 0, with an error beyond any size.
_RIDGE = 1e-10
# Steps at regular times can mimic a season. Of such equal fits, this takes the least season.
_SHRINKAGE = 1e-4
# Steps this many apart are nearly uncorrelated, so one solution gives all their errors.
_PROBES = 16
_FEW_AT_ONCE = 20  # one in so many weak steps


def glitches(values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Which rows are wild beside their neighbours. A segment of several rows is not."""
    window = min(2 * _REACH + 1, len(values) - 1 | 1)
    distances = np.abs(values - ndimage.median_filter(values, window, mode="mirror"))
    # Without the largest few, which in a series with no noise are the only ones.
    moves = np.sort(np.abs(np.diff(values)))[: -2 * _REACH - len(changes)]
    is_wild = distances > _WILD * typical_size(moves)
    segment = changes.searchsorted(np.arange(len(values)), "right")
    lengths, wild = np.bincount(segment), np.bincount(segment, is_wild)
    return is_wild & ((wild < lengths) | (lengths == 1))[segment]


def at_their_jumps(
    values: np.ndarray, times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """Move each change to a jump nearby that is over twice as large as any other there.

    Detectors can miss a clear step by a row or two, and the regression would find none.
    """
    moves, placed = (
        np.append(0, np.abs(_jumps(values, times)) / np.diff(times) ** 0.5),
        [],
    )
    for change in changes:
        first = max(change - _REACH, 0)
        near = moves[first : change + _REACH + 1]
        second, largest = np.sort(near)[-2:]
        placed.append(first + near.argmax() if largest > 2 * second else change)
    return np.unique(placed).astype(int)


def _jumps(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The moves between rows, less the usual drift over any time that is skipped."""
    moves, gaps = np.diff(values), np.diff(times)
    return moves - np.median(moves / gaps) * np.maximum(gaps - 1, 0)


class _Problem(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    phase: np.ndarray
    lags: np.ndarray


class _Equations:
    """The normal equations of the levels, after a filter, with a line and a season free.

    The first segment's level is 0.
    """

    def __init__(
        self, problem: _Problem, changes: np.ndarray, weights: np.ndarray
    ) -> None:
        values, times, phase, lags = problem
        n, first, self.problem = len(values), lags.max(initial=0), problem
        self.segment = changes.searchsorted(np.arange(n), "right")
        self.filter = sparse.diags(
            [1.0, *-weights], [first, *first - lags], (n - first, n)
        ).tocsr()
        self.design = self.filter @ _indicators(self.segment)[:, 1:]
        sizes = np.maximum(np.bincount(phase[first:]), 1)
        season = _indicators(phase[first:]) @ sparse.diags(
            np.sqrt((1 - _SHRINKAGE) / sizes)
        )
        mean = np.full((n - first, 1), np.sqrt(_SHRINKAGE / (n - first)))
        self.season = sparse.hstack([season, mean]).tocsr()
        filtered = self.filter @ times
        filtered -= filtered.mean()
        line = filtered - self.season @ (self.season.T @ filtered)
        self.line_length = np.sqrt(abs(line @ filtered) + _RIDGE)
        self.line = line / self.line_length
        count = len(changes)
        products = (self.design.T @ self.design + _RIDGE * sparse.eye(count)).tocsc()
        on_line = sparse.csr_matrix(self.design.T @ self.line)  # SciPy 1.13 needs a row
        shared = sparse.vstack([self.season.T @ self.design, on_line]).tocsr()
        transposed = shared.T.tocsr()
        self.matrix = linalg.LinearOperator(
            (count, count),
            lambda x: products @ x - transposed @ (shared @ x),
            dtype=float,
        )
        self.rough = linalg.LinearOperator(
            (count, count), linalg.splu(products).solve, dtype=float
        )

    def solve(self, target: np.ndarray) -> np.ndarray:
        return linalg.cg(self.matrix, target, rtol=1e-9, maxiter=50, M=self.rough)[0]

    def _free_of_background(self, rows: np.ndarray) -> np.ndarray:
        return (
            rows - self.season @ (self.season.T @ rows) - self.line * (self.line @ rows)
        )

    def fit(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The levels, what they and the line leave of the values, and the noise's variance."""
        values, times, _, lags = self.problem
        target = self.filter @ values
        levels = self.solve(self.design.T @ self._free_of_background(target))
        target -= self.design @ levels
        noise = self._free_of_background(target)
        rest = values - np.append(0, levels)[self.segment]
        rest -= times * (self.line @ target) / self.line_length
        freedom = max(len(target) - len(levels) - len(lags) - 2, 1)
        return levels, rest, max(noise @ noise / freedom, 1e-20)

    def step_errors(self, background_known: bool = False) -> np.ndarray:
        """For noise of variance 1. Alternating signs cancel what distant steps share."""
        solve = self.rough.matvec if background_known else self.solve
        count = self.design.shape[1]
        variances = np.zeros(count)
        for first in range(min(_PROBES, count)):
            steps, signs = slice(first, None, _PROBES), np.zeros(count + 1)
            signs[:-1][steps] = (-1) ** np.arange(len(variances[steps]))
            moves = np.diff(solve(-np.diff(signs)), prepend=0)
            variances[steps] = np.abs(moves[steps])
        return np.sqrt(np.maximum(variances, 1e-300))


def _indicators(codes: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


class _Fit(NamedTuple):
    steps: np.ndarray
    variance: float
    equations: _Equations


def step_sizes(
    values: np.ndarray, changes: np.ndarray, *timings: Sequence[Clock]
) -> np.ndarray:
    """The step at each change, or 0 where the level did not clearly move.

    A change may be one of spread or slope alone. So a step stays only if it earns Schwarz's
    penalty for two parameters, its size and its place: t² ≥ 2 log n. Each of ``timings``
    is the clocks of one reading of the rows' times. The first is used, unless another fits
    clearly better.
    """
    n, sizes, spread = len(values), np.zeros(len(changes)), np.ptp(values)
    if not len(changes) or not spread:
        return sizes
    y, fits = (values - values[0]) / spread, []
    for clocks in timings or [[Clock.of_rows(n)]]:
        times = clocks[0].times
        rest = [_without_jumps(y, times, changes)]
        period = main_period(rest, clocks)
        phase = shared_phases(rest, clocks, period) if period else np.zeros(n, int)
        fits.append(
            _best_fit(
                _Problem(
                    y, times, phase, _lags(n, round(period or 1), int(changes[0]))
                ),
                changes,
            )
        )
    fit = min(
        fits,
        key=lambda candidate: (
            n * np.log(candidate.variance) + np.log(n) * (candidate is not fits[0])
        ),
    )
    kept = np.arange(len(changes))
    while True:
        moves = np.abs(fit.steps) / np.sqrt(fit.variance * 2 * np.log(n))
        scores = moves / fit.equations.step_errors()
        if scores.min() >= 1:
            sizes[kept] = fit.steps * spread
            return sizes
        # Dropping a step strengthens its neighbours, so only the weakest of them goes. One
        # that is weak only through the line or the season strengthens all the others.
        alone = moves / fit.equations.step_errors(background_known=True)
        padded = np.pad(alone, 1, constant_values=np.inf)
        weak = np.flatnonzero(
            (alone < 1) & (alone < padded[:-2]) & (alone <= padded[2:])
        )
        if not len(weak):
            weak = np.argsort(scores)[: 1 + np.sum(scores < 1) // _FEW_AT_ONCE]
        kept = np.delete(kept, weak)
        if not len(kept):
            return sizes
        fit = _best_fit(fit.equations.problem, changes[kept])


def _without_jumps(
    values: np.ndarray, times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    jumps = np.zeros(len(values))
    jumps[changes] = _jumps(values, times)[changes - 1]
    return values - jumps.cumsum()


def _lags(n: int, period: int, first_change: int) -> np.ndarray:
    """The seasonal lags follow a season whose size or shape drifts.

    The filter uses up the first rows, and must leave enough of the first segment.
    """
    longest = max(first_change // 2, 1)
    short = range(1, min(n // _ROWS_PER_LAG, _SHORT_LAGS, longest) + 1)
    has_cycles = 1 < period < longest and n >= _CYCLES_FOR_LAGS * period
    return np.unique([*short, *(period, period + 1) * has_cycles]).astype(int)


def _best_fit(problem: _Problem, changes: np.ndarray) -> _Fit:
    """From both extremes, since a step left in the errors passes for autocorrelation."""
    unfiltered = _Equations(
        problem._replace(lags=problem.lags[:0]), changes, np.zeros(0)
    )
    starts = _without_jumps(problem.values, problem.times, changes), unfiltered.fit()[1]
    fits = (_cochrane_orcutt(problem, changes, errors) for errors in starts)
    return min(fits, key=lambda fit: fit.variance)


def _cochrane_orcutt(
    problem: _Problem, changes: np.ndarray, errors: np.ndarray
) -> _Fit:
    """Fit the errors' autoregression and the filtered regression in turn."""
    phase, lags, n = problem.phase, problem.lags, len(errors)
    first, best = lags.max(initial=0), np.inf
    for _ in range(_ITERATIONS):
        errors = errors - phase_means(errors, phase)
        past = errors[np.arange(first, n)[:, None] - lags]
        weights = np.linalg.lstsq(past - past.mean(axis=0), errors[first:], rcond=None)[
            0
        ]
        equations = _Equations(problem, changes, weights)
        levels, errors, variance = equations.fit()
        if abs(variance / best - 1) < 0.01 / n:
            break
        best = variance
    return _Fit(np.diff(levels, prepend=0), variance, equations)
