"""Weighted least squares with levels, or lines, that change at a few rows.

``y`` has one row a channel, in units of its noise. A split's *gain* is the fall in the
weighted sum of squares, summed over the channels.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inlined, kernel

_COARSE_SPLITS = 48
_WINDOW = 16
# A coarse search loses up to this part of a gain.
_NEARLY = 0.7
_MOST_SWEEPS = 3
# Changes in order of strength would go one a round. After these, every other one goes.
CAREFUL_ROUNDS = 40


class Piecewise(NamedTuple):
    """A fitting problem."""

    y: np.ndarray
    weights: np.ndarray
    times: np.ndarray
    lines: bool
    min_size: int


@inlined
def _explained(
    w: float, y: float, t: float, tt: float, ty: float, floor: float
) -> float:
    return y * y / w + (ty - t * y / w) ** 2 / (abs(tt - t * t / w) + floor)


@inlined
def _chord(fit: Piecewise, channel: int, start: int, stop: int) -> float:
    """The slope from end to end. Left in, a steep one would round the noise away."""
    if not fit.lines or stop - start < 2:
        return 0.0
    rise = fit.y[channel, stop - 1] - fit.y[channel, start]
    return rise / (fit.times[stop - 1] - fit.times[start])


@kernel
def _best_on_grid(
    fit: Piecewise,
    start: int,
    stop: int,
    first: int,
    last: int,
    step: int,
    work: np.ndarray,
) -> tuple[int, float]:
    """The best of the splits first, first + step, ... up to last, and its gain."""
    count = (last - first) // step + 1
    for i in range(count):
        work[i, 5] = 0.0
    middle = fit.times[(start + stop) // 2]
    for channel in range(len(fit.y)):
        chord, row = _chord(fit, channel, start, stop), start
        origin = fit.y[channel, start] + chord * (middle - fit.times[start])
        w = y = t = tt = ty = 0.0
        for i in range(count + 1):
            end = first + i * step if i < count else stop
            for j in range(np.uint64(row), np.uint64(end)):
                weight = fit.weights[j]
                value = weight * (fit.y[channel, j] - origin)
                if fit.lines:
                    time = fit.times[j] - middle
                    value -= weight * chord * time
                    t, tt, ty = (
                        t + weight * time,
                        tt + weight * time * time,
                        ty + value * time,
                    )
                w, y = w + weight, y + value
            row = end
            work[i, 0], work[i, 1], work[i, 2], work[i, 3], work[i, 4] = w, y, t, tt, ty
        floor = 1e-12 * tt + 1e-300
        whole = _explained(w, y, t, tt, ty, floor)
        for i in range(count):
            lw, ly, lt, ltt, lty = (
                work[i, 0],
                work[i, 1],
                work[i, 2],
                work[i, 3],
                work[i, 4],
            )
            right = max(w - lw, 1e-15 * w)  # rounding may leave it nothing
            if fit.lines:
                work[i, 5] += (
                    _explained(lw, ly, lt, ltt, lty, floor)
                    + _explained(right, y - ly, t - lt, tt - ltt, ty - lty, floor)
                    - whole
                )
            else:
                work[i, 5] += (ly * w - y * lw) ** 2 / (w * lw * right)
    best = 0
    for i in range(count):
        best = i if work[i, 5] > work[best, 5] else best
    return first + best * step, work[best, 5]


@kernel
def _best_split(
    fit: Piecewise, start: int, stop: int, side: int, enough: float, work: np.ndarray
) -> tuple[int, float]:
    """On a coarse grid, and then row by row if the gain is near ``enough``."""
    first, last = start + side, stop - side
    step = (last - first) // _COARSE_SPLITS + 1
    while True:
        split, gain = _best_on_grid(fit, start, stop, first, last, step, work)
        if step == 1 or gain < _NEARLY * enough:
            return split, gain
        first, last = max(split - step, start + side), min(split + step, stop - side)
        step = (last - first) // (len(work) - 2) + 1


@inlined
def _work_space() -> np.ndarray:
    return np.empty((1024, 6))


@inlined
def _enough(fit: Piecewise, length: int, margin: float) -> float:
    """There are n / length windows of a length, and further parameters gain by chance."""
    level = margin + 2 * math.log(len(fit.times) / length)
    extra = len(fit.y) * (1 + fit.lines) - 1
    return level + extra + math.sqrt(extra * level)


@kernel
def _halved(fit: Piecewise) -> Piecewise:
    """Each pair of rows as one."""
    n = len(fit.times) // 2
    y, weights, times = np.empty((len(fit.y), n)), np.empty(n), np.empty(n)
    for i in range(n):
        weights[i] = fit.weights[2 * i] + fit.weights[2 * i + 1]
        share = fit.weights[2 * i] / weights[i]
        times[i] = share * fit.times[2 * i] + (1 - share) * fit.times[2 * i + 1]
        for k in range(len(y)):
            y[k, i] = share * fit.y[k, 2 * i] + (1 - share) * fit.y[k, 2 * i + 1]
    return Piecewise(y, weights, times, fit.lines, fit.min_size)


@kernel
def propose(
    fit: Piecewise, changes: np.ndarray, margin: float, inflation: float, windows: bool
) -> np.ndarray:
    """``changes``, and the best split of each stretch that holds none and gains enough.

    The stretches are ``windows`` that overlap by half and double in length, shortest
    first, and then the gaps that are left. Each length is searched on rows merged to
    suit it, so that all lengths together cost O(n).
    """
    n, work = len(fit.times), _work_space()
    taken = np.zeros(n + 1, np.uint8)
    for change in changes:
        taken[change] = 1
    merged, size = fit, 1
    while windows and len(merged.times) >= _WINDOW:
        count, enough = (
            len(merged.times),
            inflation * _enough(fit, _WINDOW * size, margin),
        )
        for first in range(0, count - _WINDOW // 2, _WINDOW // 2):
            first = min(first, count - _WINDOW)
            last, side = first + _WINDOW, 1 + fit.lines
            gain = _best_on_grid(
                merged, first, last, first + side, last - side, 1, work
            )[1]
            if gain < _NEARLY * enough:
                continue
            start, stop, inside = first * size, last * size if last < count else n, 0
            for j in range(np.uint64(start + 1), np.uint64(stop)):
                inside |= taken[j]
            if not inside:
                split, gain = _best_split(fit, start, stop, 2, enough, work)
                taken[split] = gain > enough
        merged, size = _halved(merged), 2 * size

    found, count, start = np.empty(n, np.int64), 0, 0
    taken[n] = 1
    while start < n:
        stop = start + 1
        while not taken[stop]:
            stop += 1
        if stop - start >= 4:
            enough = inflation * _enough(fit, stop - start, margin)
            split, gain = _best_split(fit, start, stop, 2, enough, work)
            if gain > enough:
                taken[split] = 1
                continue
        found[count], count, start = stop, count + 1, stop
    return found[: count - 1].copy()


@kernel
def prune(fit: Piecewise, changes: np.ndarray, gains: np.ndarray, enough: float) -> int:
    """Move each change to its best split; drop, weakest first, those that gain too little.

    Works in place, and returns how many are left. A gain of NaN is yet to be found.
    """
    n, count, sweeps, work = len(fit.times), len(changes), 0, _work_space()
    side, rounds = max(fit.min_size, 2), 0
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
            split, gains[i] = _best_split(fit, start, stop, side, 0.0, work)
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
            weakest = (gain < before and gain <= after) or rounds > CAREFUL_ROUNDS
            if gain < enough and weakest and not dropped:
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


@kernel
def fitted(fit: Piecewise, changes: np.ndarray) -> np.ndarray:
    """The levels or lines between ``changes``, in the shape of ``fit.y``."""
    n, out = len(fit.times), np.empty(fit.y.shape)
    for channel in range(len(fit.y)):
        start = 0
        for segment in range(len(changes) + 1):
            stop = changes[segment] if segment < len(changes) else n
            middle = fit.times[(start + stop) // 2]
            chord = _chord(fit, channel, start, stop)
            origin = fit.y[channel, start] + chord * (middle - fit.times[start])
            w = y = t = tt = ty = 0.0
            for j in range(np.uint64(start), np.uint64(stop)):
                weight, time = fit.weights[j], fit.times[j] - middle
                value = weight * (fit.y[channel, j] - origin - chord * time)
                w, y = w + weight, y + value
                t, tt, ty = (
                    t + weight * time,
                    tt + weight * time * time,
                    ty + value * time,
                )
            slope = (ty - t * y / w) / (tt - t * t / w + 1e-300) if fit.lines else 0.0
            level = origin + (y - slope * t) / w
            for j in range(np.uint64(start), np.uint64(stop)):
                out[channel, j] = level + (chord + slope) * (fit.times[j] - middle)
            start = stop
    return out
