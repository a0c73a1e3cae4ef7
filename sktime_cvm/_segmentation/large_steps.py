"""Stage 1: the lasting moves of one to three rows that dwarf all other moves.

They are found before any season or trend is sought, since they would distort both.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._input.magnitudes import median, noise_scale, resolution
from .._kernels.spikes import despike
from .extreme_values import outlying
from .knobs import K

_WIDTHS = (1, 3)


class LargeSteps(NamedTuple):
    """A column is ``rest`` plus these steps, but for the rows that lie midway in one."""

    rest: np.ndarray
    sizes: dict[int, float]  # by the first row of the new level
    log_pvalues: dict[int, float]
    periods: set[float]  # with which other large moves recur
    durations: dict[int, int]  # of the moves that take several rows

    def path(self) -> np.ndarray:
        moves = np.zeros(len(self.rest))
        moves[list(self.sizes)] = list(self.sizes.values())
        return moves.cumsum()

    def with_earlier(
        self, earlier: dict[int, float], min_size: int
    ) -> dict[int, float]:
        """``log_pvalues``, with those of an earlier search of the same column."""
        logs = dict(self.log_pvalues)
        for row, log in earlier.items():
            near = (
                r for r in range(row - min_size + 1, row + min_size) if r in self.sizes
            )
            own = next(near, row)
            logs[own] = min(logs.get(own, 0), log)
        return logs


def find_large_steps(
    values: np.ndarray, times: np.ndarray, min_size: int, periods: Sequence[float]
) -> LargeSteps:
    """A move that recurs with one of ``periods`` is left to the season."""
    n, gaps = len(values), np.diff(times)
    scale = np.full(n, noise_scale(values, resolution(values)))
    clean = despike(values, scale, max(min_size, 3) if min_size > 2 else min_size)
    moves = np.diff(clean)
    moves -= median(moves / gaps) * gaps
    found, rest, removed = (
        LargeSteps(values, {}, {}, set(), {}),
        moves.copy(),
        np.zeros(n),
    )
    grain = 1e-9 * np.abs(clean).max()
    for width in _WIDTHS[: 1 + (n > 12)]:
        running = np.append(0, rest.cumsum())
        sizes = (
            np.abs(running[width:] - running[:-width])
            * width
            / np.maximum(times[width:] - times[:-width], width)
        )
        most = n // max(min_size, 4)
        if width > 1:  # one move shows in several overlapping sums
            peaks = (sizes == ndimage.maximum_filter1d(sizes, 2 * width - 1)) & (
                sizes > np.append(-1, sizes[:-1])
            )
            sizes[ndimage.maximum_filter1d(peaks, 2 * width - 1) & ~peaks] = 0
            most = max(np.count_nonzero(sizes > grain) // 4, 1)
        lasting = _lasting(running, width, min_size)
        firsts, logs = outlying(sizes, most, grain, lasting)
        logs += math.log(len(_WIDTHS))
        taken = logs < math.log(K.lstep)
        taken[:1] |= (width > 1) & (logs[:1] < math.log(K.ramp))
        flagged = dict(zip(firsts[taken].tolist(), logs.tolist(), strict=False))
        ordered = np.array(sorted(flagged), int)
        runs = np.split(
            ordered, np.flatnonzero(np.diff(ordered) >= min(min_size, 3)) + 1
        )
        for run in sorted(runs, key=lambda run: -sizes[run].max()) if flagged else ():
            first, stop = run[0], run[-1] + width
            total = rest[first:stop].sum()
            if stop - first > 4 or not total:
                continue
            share = rest[first:stop] / total
            row = int(first + 1 + np.argmax(share.cumsum() >= 0.5))
            near = (r in found.sizes for r in range(row - min_size + 1, row + min_size))
            if (
                not min_size <= row <= n - min_size
                or any(near)
                or not lasting[run].any()
            ):
                continue
            if period := _recurrence(clean, times, first, stop, periods):
                found.periods.add(period)
                continue
            part = np.where(share > share.max() / 4, rest[first:stop], 0)
            removed[first + 1 : stop + 1] += part
            rest[first:stop] -= part
            found.sizes[row] = part.sum()
            found.durations[row] = np.count_nonzero(part)
            if (log := min(flagged[start] for start in run.tolist())) < math.log(
                K.lstep
            ):
                found.log_pvalues[row] = log
    return found._replace(rest=values - removed.cumsum())


def _lasting(level: np.ndarray, width: int, min_size: int) -> np.ndarray:
    """Whether most of each move is still there between the means of the rows on its sides."""
    padded = np.concatenate(
        [np.full(min_size, level[0]), level, np.full(min_size - 1, level[-1])]
    ).cumsum()
    sums = padded[min_size:] - padded[:-min_size]
    shifts, moves = (
        sums[min_size - 1 + width :] - sums[: 1 - min_size - width],
        level[width:] - level[:-width],
    )
    side, signs = min(min_size, 3), np.sign(moves)
    padded = np.concatenate(
        [np.full(side - 1, level[0]), level, np.full(side - 1, level[-1])]
    )
    windows = [padded[k : k + len(level) + side - 1] for k in range(side)]
    low, high = np.minimum.reduce(windows), np.maximum.reduce(windows)
    count = len(moves)
    gaps = np.where(signs > 0, low[-count:] - high[:count], low[:count] - high[-count:])
    return (shifts * moves > 0.65 * min_size * moves**2) & (
        gaps > K.rad / 2 * np.abs(moves)
    )


def _recurrence(
    clean: np.ndarray,
    times: np.ndarray,
    first: int,
    stop: int,
    periods: Sequence[float],
) -> float | None:
    """The shortest period at which the move is one of three in a row, from one level to another."""
    periods = [p for p in periods if p > 2 * (stop - first + 1)]
    shifts = np.outer(periods, [-2, -1, 1, 2])
    starts = np.searchsorted(times, times[first] + shifts - 0.99, "right") - 1
    ends = np.searchsorted(times, times[stop] + shifts + 0.99)
    inside = (starts >= 0) & (ends < len(times))
    size = clean[stop] - clean[first]
    alike = inside.copy()
    for rows, own in ((starts, first), (ends, stop)):
        alike &= np.abs(clean[rows * inside] - clean[own]) < abs(size) / 3
    recurs = (alike[:, :-1] & alike[:, 1:]).any(axis=1)
    return periods[recurs.argmax()] if recurs.any() else None
