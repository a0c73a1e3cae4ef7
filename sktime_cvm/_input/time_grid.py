"""The grid that a series' timestamps lie on, if there is one. Times are nanoseconds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SECOND = 1e9
HOUR, DAY, WEEK = 3600 * SECOND, 86_400 * SECOND, 604_800 * SECOND
# The Gregorian means. Real months stay within a tenth of a step of this grid.
YEAR = 365.2425 * DAY
MONTH = YEAR / 12
_MONTHS = MONTH * np.array([1 / 3, 0.5, 1, 2, 3, 4, 6, 12, 24, 48, 60, 120])
_USUAL_STEPS = np.concatenate(
    [
        np.outer(10.0 ** np.arange(3, 9), [1, 2, 2.5, 4, 5]).ravel(),
        np.outer([SECOND, 60 * SECOND], [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]).ravel(),
        HOUR * np.array([1, 2, 3, 4, 6, 8, 12]),
        DAY * np.array([1, 2, 3, 7, 14, 28]),
        _MONTHS,
    ]
)
# Times are on a grid if their mean resultant length is this large, which a uniform jitter
# of 0.3 steps either way just reaches, and few of them share a step.
_CONCENTRATED, _SHARED_STEPS = 0.5, 0.1
# At least this share of a grid's neighbouring rows are one step apart.
_ADJACENT = 0.03
# A part of the day or week is closed if it has under this share of the usual rows, and if
# chance would leave it so empty this rarely. A weekend or a night needs less proof.
_STRAYS, _CHANCE, _CHANCE_OF_REST = 0.1, 1e-3, 0.1
# The open steps have a row in at least this share of the cycles that have any.
_FILLED = 0.4
_ROWS_TRIED, _MOST_PARTS = 5000, 24


class Grid(NamedTuple):
    """Steps of equal length, less those of each day, week or year that never have a row.

    ``opening`` has a mask of the open steps for each such cycle, shortest first. A mask
    counts only the steps that the masks before it leave open. If the times are on no grid,
    ``step`` is their usual gap.
    """

    step: float
    start: float = 0.0
    opening: tuple[np.ndarray, ...] = ()
    concentration: float = 1.0  # 1 with no jitter, and 0 with no grid
    year: float = YEAR  # of the timestamps' calendar

    @property
    def is_even(self) -> bool:
        return self.concentration > 0

    @property
    def feels_clock_changes(self) -> bool:
        """An hour's shift is nothing to rows that are a day or more apart."""
        return not self.is_even or self.step < DAY

    def parts_of_step(self, move: int) -> int:
        """Into how many to cut a step, so that a clock ``move`` is a whole number of them."""
        parts = round(self.step) // math.gcd(round(self.step), move)
        return parts if parts <= _MOST_PARTS else 1

    def steps(self, times: np.ndarray) -> np.ndarray:
        """Each time's step. One in a closed step belongs to the last open one."""
        steps = (times - self.start) / self.step
        return _open_steps(np.rint(steps), *self.opening) if self.is_even else steps

    def open_steps(self, times: np.ndarray, parts: int = 1) -> np.ndarray:
        """As `steps`, but to the nearest of a step's ``parts``, and NaN in a closed step."""
        steps = (times - self.start) / self.step
        if not self.is_even:
            return steps
        steps = np.floor(steps * parts + (0.5 + 1e-6)) / parts
        count = _open_steps(steps // 1, *self.opening)
        is_open = count > _open_steps(steps // 1 - 1, *self.opening)
        return np.where(is_open, count + steps % 1, np.nan)

    def without_idle_weekend(self, period: float) -> "Grid":
        """With the closed days open if they shift no phase, as with a daily season."""
        has_weekend = len(self.opening) > 1 or any(
            len(is_open) * self.step == WEEK for is_open in self.opening
        )
        if (
            has_weekend
            and period % 1 == 0
            and _skips_whole_cycles(self.opening[-1], int(period))
        ):
            return self._replace(opening=self.opening[:-1])
        return self

    def steps_in(self, duration: float) -> float | None:
        """The steps in a cycle of this length. None if closed steps make that vary."""
        in_months = self.year != YEAR and _is_whole(duration / MONTH)
        count = duration / self.step * (self.year / YEAR if in_months else 1)
        is_monthly = np.any(np.abs(self.step / _MONTHS * YEAR / self.year - 1) < 1e-12)
        if is_monthly and abs(count - round(count)) < 0.005 * count:
            count = round(count)  # as with "365D"
        for is_open in self.opening:
            cycles = count / len(is_open)
            if _is_whole(cycles) or duration > 0.99 * YEAR:
                count = cycles * int(is_open.sum())
            elif not (_is_whole(count) and _skips_whole_cycles(is_open, round(count))):
                return None
        return float(round(count) if _is_whole(count) else count)


def _is_whole(count: float) -> bool:
    return count > 0.5 and abs(count - round(count)) < 1e-6


def _open_steps(steps: np.ndarray, *opening: np.ndarray) -> np.ndarray:
    """Whole ``steps``, counted without those that each mask closes in turn."""
    for is_open in opening:
        cycles, place = np.divmod(steps.astype(np.int64), len(is_open))
        before = is_open.cumsum()
        steps = (cycles * before[-1] + before[place] - 1).astype(float)
    return steps


def _skips_whole_cycles(is_open: np.ndarray, period: int) -> bool:
    return not np.any((np.diff(np.flatnonzero(np.tile(is_open, 2))) - 1) % period)


def find_grid(times: np.ndarray, year: float = YEAR) -> Grid:
    """That of two or more strictly rising times, in a calendar with this ``year``."""
    gaps = np.diff(times)
    if year != YEAR:  # its months differ from ours, and its days do not
        scale = year / YEAR if np.median(gaps) > 27 * DAY else 1.0
        grid = find_grid(times / scale)
        return grid._replace(
            step=grid.step * scale, start=grid.start * scale, year=year
        )
    for step in _likely_steps(times, gaps):
        head = times[:: 1 + len(times) // _ROWS_TRIED]
        resultant = np.exp(2j * np.pi * (head / step % 1)).mean()
        # Rayleigh's test, since a few times fit some grid by chance.
        if abs(resultant) < min(max(_CONCENTRATED, math.sqrt(7 / len(head))), 0.95):
            continue
        start = step * float(np.angle(resultant)) / (2 * np.pi)
        grid = Grid(step, start, (), float(abs(resultant)))
        steps = grid.steps(times)
        if np.mean(steps[1:] == steps[:-1]) > _SHARED_STEPS:
            continue
        steps = _distinct(steps)
        for cycle in (YEAR,) if step in _MONTHS else (DAY, WEEK):
            is_open = _opening(steps, grid.steps_in(cycle), cycle == WEEK)
            if is_open is None:
                continue
            if cycle == DAY and _hours_move(steps, is_open):
                return _no_grid(gaps)
            grid = grid._replace(opening=(*grid.opening, is_open))
            steps = _distinct(_open_steps(steps, is_open))
        if np.mean(np.diff(steps) == 1) >= _ADJACENT:
            return grid
    return _no_grid(gaps)


def _no_grid(gaps: np.ndarray) -> Grid:
    return Grid(float(gaps[gaps <= 10 * np.median(gaps)].mean()), concentration=0.0)


def _distinct(rising: np.ndarray) -> np.ndarray:
    return rising[np.append(True, rising[1:] != rising[:-1])]


def usual_step(gap: float) -> float:
    """The gap, or the mean year if it is a calendar year."""
    return YEAR if gap in (365 * DAY, 366 * DAY) else gap


def _likely_steps(times: np.ndarray, gaps: np.ndarray) -> Iterator[float]:
    """Around the median gap, then around a short one, and last what divides them all."""
    ordered = np.sort(gaps[:: 1 + len(gaps) // _ROWS_TRIED])
    for gap in dict.fromkeys(ordered[[(len(ordered) - 1) // 2, len(ordered) // 8]]):
        misfit = np.abs(np.log(_USUAL_STEPS / gap))
        near = [float(_USUAL_STEPS[k]) for k in misfit.argsort()[:3] if misfit[k] < 0.2]
        if np.mean(ordered == gap) > 0.8:  # no jitter, and no months
            yield usual_step(float(gap))
        yield from near
        yield float(gap)
        # A step of any length: the slope of the times on their counts of steps.
        single = ordered[np.abs(ordered / gap - 1) < 0.5].mean()
        counts = np.append(0, np.rint(gaps / single).cumsum())
        counts -= counts.mean()
        if counts.any():
            yield float(counts @ times / (counts @ counts))
    short = ordered[ordered < 2**53].astype(np.int64)
    if len(short) and (divisor := float(np.gcd.reduce(short))) > ordered[0] / 100:
        yield divisor
    if ordered[0] > MONTH / 1.1:
        yield MONTH


def _opening(
    steps: np.ndarray, cycle: float | None, is_week: bool
) -> np.ndarray | None:
    """Which steps of the cycle are open. None if all are, or chance explains the others."""
    longest = min(100 * len(steps), max(4 * len(steps), DAY / SECOND))
    if cycle is None or cycle % 1 or not 2 < cycle <= longest:
        return None
    if steps[-1] - steps[0] < max(len(steps), cycle):
        return None
    cycle = int(cycle)
    cycles, place = np.divmod((steps - steps[0]).astype(np.int64), cycle)
    counts, visits = np.bincount(place, minlength=cycle), len(_distinct(cycles)) - 1
    is_open = counts > _STRAYS * np.quantile(counts[counts > 0], 0.75)
    if is_open.all() or counts[is_open].mean() < _FILLED * visits:
        return None
    absent = np.diff(_open_steps(steps - steps[0], is_open)) - 1
    absent = absent[(absent > 0) & (absent < is_open.sum())]

    # The same hours on days that follow each other, but for a weekend.
    is_unbroken = cycles[-1] <= visits + 2 and counts[is_open].mean() > 1.25
    turn = int(is_open.argmax())
    closed = np.roll(~is_open, -turn)
    edges = np.flatnonzero(np.diff(closed, append=False)) + 1
    lengths, proven = edges[1::2] - edges[::2], []
    for length in np.unique(lengths).tolist():
        # How often so many steps in a row are empty elsewhere.
        empty = (np.maximum(absent - length + 1, 0).sum() + 1) / (
            len(steps) + absent.sum() + 2
        )
        is_night = is_unbroken and 2 * length >= cycle
        is_usual = 7 * length == 2 * cycle if is_week else is_night
        if (is_usual and empty**visits < _CHANCE_OF_REST) or (
            visits > 1 and cycle * empty**visits < _CHANCE
        ):
            proven.append(length)
    closed[closed] = np.isin(lengths, proven).repeat(lengths)
    return np.roll(~closed, turn + int(steps[0]) % cycle) if proven else None


def _hours_move(steps: np.ndarray, is_open: np.ndarray) -> bool:
    """Whether days have equally many rows, but not at the same hours.

    So it is with office hours that were stamped in another time zone.
    """
    night = np.diff(np.flatnonzero(np.tile(is_open, 2))).max()
    rows = np.diff(np.flatnonzero(np.diff(steps) >= night))
    if len(rows) < 10:
        return False
    usual = np.median(rows)
    return bool(np.mean(rows == usual) > 0.9 and rows.max() == usual < is_open.sum())
