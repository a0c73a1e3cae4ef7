"""Weighted least squares with a level that changes at a few rows.

``y`` has one row a channel, in units of its noise. A split's *gain* is the fall in the
weighted sum of squares, summed over the channels.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._kernels.intrinsics import larger, smaller
from .._kernels.jit import inlined, kernel
from .pruning import LONG, goes_first

NO_CHANGES = np.zeros(0, np.int64)

_WINDOW, _PARTS, _MOST_SWEEPS = 16, 8, 3
# Proposals are generous: pure noise gets one or two.
_GENEROUS = 5.0
_FAINT = 4.0
# Splits, along which a change in a long series is moved first, and a gap is screened.
_GRID, _GAP_GRID = 64, 256


class Levels:
    """The running sums from which every gain follows in constant time."""

    def __init__(self, y: np.ndarray, weights: np.ndarray, min_size: int) -> None:
        self.y, self.weights, self.min_size = y, weights, min_size
        self._sums = np.zeros((len(y) + 1, len(weights) + 1))
        _fill_sums(np.ascontiguousarray(y, float), weights, self._sums)

    def propose(
        self, changes: np.ndarray, margin: float, inflation: float
    ) -> np.ndarray:
        """``changes``, and the best split of each stretch that holds none and gains enough.

        The stretches are windows that overlap by half and double in length, shortest
        first (after Kovács, Bühlmann, Li and Munk 2023), and then the gaps that are left.
        """
        taken = np.zeros(len(self.weights) + 1, np.bool_)
        taken[changes] = True
        _propose(self._sums, taken, margin, inflation)
        return taken[:-1].nonzero()[0]

    def faint(self, changes: np.ndarray, columns: int, more: float = 0.0) -> np.ndarray:
        """`propose`, for scores of variance 1: all that a rank test might still confirm."""
        margin = _FAINT + more + math.log(len(self.weights) * columns**2)
        return self.propose(changes, margin, 1.0)

    def ever_fewer(self) -> Iterator[np.ndarray]:
        """The best changes of each strength, from all that could be real down to one."""
        changes, enough = NO_CHANGES, _GENEROUS + len(self.y)
        side = max(self.min_size, 2)
        for _ in range(2):  # a strong change can hide its neighbours at first
            changes = self.propose(changes, _GENEROUS - 2, 1.0)
            gains = np.full(len(changes), np.nan)
            changes = changes[: _prune(self._sums, changes, gains, side, enough)]
            if not len(changes):
                return
        while len(changes):
            yield changes.copy()
            if len(changes) == 1:
                return
            # Each list is a tenth shorter at least, so that there are few of them.
            weak = np.sort(gains[: len(changes)])[len(changes) // 10]
            enough = 1.3 * max(enough, float(weak))
            changes = changes[: _prune(self._sums, changes, gains, side, enough)]

    def rivals(self) -> tuple[list[np.ndarray], np.ndarray]:
        """No change and each list of `ever_fewer`; and their penalties."""
        lists = [NO_CHANGES, *self.ever_fewer()]
        return lists, np.array([self.penalty(len(changes)) for changes in lists])

    def steps(self, changes: np.ndarray) -> np.ndarray:
        """For one channel: the move of its level at each of ``changes``."""
        ends = self._sums[:, np.concatenate([[0], changes, [len(self.weights)]])]
        weights, sums = ends[:, 1:] - ends[:, :-1]
        means = sums / weights
        return means[1:] - means[:-1]

    def squares(self, lists: Sequence[np.ndarray]) -> np.ndarray:
        """For one channel and each list of changes: two rows, of the sums of squares of the
        residuals and of their differences.
        """
        (y,), out = self.y, np.zeros((2, len(lists)))
        ends = np.array([len(changes) for changes in lists]).cumsum()
        _add_explained(self._sums, y, self.weights, np.concatenate(lists), ends, out)
        totals = [self.weights @ y**2], [self.weights[1:] @ (y[1:] - y[:-1]) ** 2]
        return np.maximum(totals - out, 0) + (1e-6 * len(y) + 1e-15 * totals[0][0])

    def penalty(self, count: int) -> float:
        """For that many changes, with their places and sizes (Birgé and Massart 2007)."""
        each = 2 * math.log(len(self.weights) / max(count, 1)) + _GENEROUS
        return count * (each + len(self.y) - 1)


def fitted_levels(
    y: np.ndarray, weights: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """The weighted means between ``changes``, in the shape of ``y``."""
    bounds = np.concatenate([[0], changes, [len(weights)]])
    sums = np.add.reduceat(y * weights, bounds[:-1], axis=1)
    means = sums / np.add.reduceat(weights, bounds[:-1])
    return means.repeat(bounds[1:] - bounds[:-1], axis=1)


def staircase(rows: Iterable[int], sizes: Iterable[float], n: int) -> np.ndarray:
    """The sum of steps of these ``sizes``, each from its row on."""
    firsts, moves = np.array([0, *rows, n]), np.array([0.0, *sizes, 0.0])
    order = firsts.argsort(kind="stable")
    return moves[order[:-1]].cumsum().repeat(firsts[order[1:]] - firsts[order[:-1]])


def shared_slope(
    values: np.ndarray, weights: np.ndarray, times: np.ndarray, changes: np.ndarray
) -> tuple[float, float]:
    """The slope that all segments share, and its precision."""
    centred = times - fitted_levels(times[None], weights, changes)[0]
    weighted = weights * centred
    precision = weighted @ centred + 1e-300
    return weighted @ values / precision, precision


@kernel
def _fill_sums(y: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Of the weights, and of each weighted channel. `numpy.cumsum` takes five times as long."""
    for k in range(len(y)):
        weight = total = 0.0
        for t in range(len(weights)):
            weight, total = weight + weights[t], total + weights[t] * y[k, t]
            sums[0, t + 1], sums[k + 1, t + 1] = weight, total


@kernel
def _add_explained(
    sums: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    changes: np.ndarray,
    ends: np.ndarray,
    out: np.ndarray,
) -> None:
    """What the levels explain of `Levels.squares`. Each list stops at one of ``ends``."""
    first = 0
    for k in range(len(ends)):
        start, before = 0, 0.0
        for i in range(first, ends[k] + 1):
            stop = changes[i] if i < ends[k] else len(y)
            total = sums[1, stop] - sums[1, start]
            mean = total / (sums[0, stop] - sums[0, start])
            out[0, k] += mean * total
            if start:
                step, move = mean - before, y[start] - y[start - 1]
                out[1, k] += weights[start] * step * (2 * move - step)
            start, before = stop, mean
        first = ends[k]


@inlined
def _best_split(
    sums: np.ndarray,
    start: int,
    stop: int,
    first: int,
    last: int,
    stride: int,
    least: float,
) -> tuple[int, float]:
    """Of every ``stride``-th split from ``first`` to ``last`` in a stretch; and its gain.

    Smaller gains than ``least`` count as that. The processor then rarely has to branch.
    """
    left_end, right_end, split = np.uint64(start), np.uint64(stop), first
    weight_before, sum_before = sums[0, left_end], sums[1, left_end]
    whole, total = sums[0, right_end] - weight_before, sums[1, right_end] - sum_before
    best, most = first, least
    while split <= last:
        row = np.uint64(split)
        left = sums[0, row] - weight_before
        squares = ((sums[1, row] - sum_before) * whole - total * left) ** 2
        for k in range(2, len(sums)):
            before = sums[k, left_end]
            score = (sums[k, row] - before) * whole
            squares += (score - (sums[k, right_end] - before) * left) ** 2
        divisor = whole * left * (whole - left)
        if squares > most * divisor and divisor > 0:
            best, most = split, squares / divisor
        split += stride
    return best, most


@kernel
def _propose(
    sums: np.ndarray, taken: np.ndarray, margin: float, inflation: float
) -> None:
    n, extra, length, start = len(taken) - 1, len(sums) - 2, _WINDOW, 0
    taken[n], priced, enough = True, 0, 0.0
    while start < n or length <= n:
        if start >= n:
            start, length = 0, 2 * length
        if length <= n:
            start = smaller(start, n - length)
            stop = start + length
        else:
            stop = start + 1
            while not taken[np.uint64(stop)]:
                stop += 1
        if stop - start != priced:
            # There are n / length windows of a length, and further channels gain by chance.
            priced = stop - start
            level = margin + 2 * math.log(n / priced)
            enough = inflation * (level + extra + math.sqrt(extra * level))
        # A coarse grid loses a small part of a gain, and makes all lengths together O(n).
        stride = length // _PARTS if length <= n else 1 + (stop - start) // _GAP_GRID
        side = larger(stride, 2)
        least = 0.6 * enough
        split, gain = _best_split(
            sums, start, stop, start + side, stop - side, stride, least
        )
        found = gain > least
        for row in range(start + 1, stop if found else 0):
            if taken[np.uint64(row)]:
                found = False
                break
        if found:
            reach = stride + _GRID
            first, last = (
                larger(split - reach, start + 2),
                smaller(split + reach, stop - 2),
            )
            split, gain = _best_split(sums, start, stop, first, last, 1, least)
            taken[split] = found = gain > enough
        if length <= n:
            start = n if stop == n else start + length // 2
        elif not found:
            start = stop


@kernel
def _prune(
    sums: np.ndarray, changes: np.ndarray, gains: np.ndarray, side: int, enough: float
) -> int:
    """`pruning.prune`, compiled for least squares, with each change moved to its best split.

    Works in place, and returns how many are left. A gain of NaN is yet to be found.
    """
    n, count, sweeps, rounds = sums.shape[1] - 1, len(changes), 0, 0
    while True:
        moved = False
        for i in range(count):
            if not math.isnan(gains[i]):
                continue
            start = changes[i - 1] if i else 0
            stop = changes[i + 1] if i + 1 < count else n
            if stop - start < 2 * side:
                gains[i] = -1 / (stop - start)
                continue
            first, last, split = start + side, stop - side, changes[i]
            stride = (stop - start) // _GRID + 1 if n > LONG else 1
            while True:
                first += (split - first) % stride  # the grid holds the present split
                split, gains[i] = _best_split(
                    sums, start, stop, first, last, stride, 0.0
                )
                if stride == 1:
                    break
                first = larger(split - stride, start + side)
                last, stride = smaller(split + stride, stop - side), stride // 8 + 1
            if split != changes[i] and sweeps < _MOST_SWEEPS:
                moved = True
                if i:
                    gains[i - 1] = np.nan
                if i + 1 < count:
                    gains[i + 1] = np.nan
            changes[i] = split
        sweeps += 1
        if moved:
            continue
        kept, before, dropped = 0, np.inf, False
        for i in range(count):
            gain, after = gains[i], gains[i + 1] if i + 1 < count else np.inf
            if (
                gain < enough
                and not dropped
                and goes_first(before, gain, after, rounds)
            ):
                dropped = True
                if kept:
                    gains[kept - 1] = np.nan
            else:
                changes[kept], gains[kept] = changes[i], np.nan if dropped else gain
                kept, dropped = kept + 1, False
            before = gain
        if kept == count:
            return count
        count, sweeps, rounds = kept, _MOST_SWEEPS - 1, rounds + 1
