"""When each row was observed, in a unit in which the usual gap between rows is 1."""

import math
from typing import NamedTuple

import numpy as np

from .caller_warning import warn
from .clocks import Clock, coverage
from .durations import Duration, in_words
from .odd_times import beside_the_rest, merged_bursts, without_strays
from .time_grid import DAY, WEEK, YEAR, Grid, find_grid, usual_step

# A grid whose rows are usually more steps apart than this is not the unit of time.
_SPARSE = 3
# A grid with more steps than this for each row is too fine, if the rows come in bursts.
_STEPS_A_ROW = 8
# A timestamp this many spans from the others is taken as false in its phase too.
_FAR_STRAY = 3


class Stamps(NamedTuple):
    """Timestamps as whole ticks since 1970 in UTC, and how far ahead the local clock is."""

    ticks: np.ndarray
    tick: int  # in nanoseconds, as are the offsets
    offsets: np.ndarray | None = None  # None with no time zone
    year: float = YEAR  # a climate model's calendar has another

    @property
    def first(self) -> int:
        return int(self.ticks[0]) * self.tick

    def take(self, rows: slice | np.ndarray) -> "Stamps":
        offsets = None if self.offsets is None else self.offsets[rows]
        return self._replace(ticks=self.ticks[rows], offsets=offsets)

    def since(self, origin: int) -> np.ndarray:
        """Nanoseconds. The subtraction is exact, even over more than 292 years."""
        elapsed = (self.ticks - self.ticks[0]).view(np.uint64)
        return elapsed * float(self.tick) + float(self.first - origin)

    def moved(self, offset: float | None = None) -> np.ndarray | None:
        """How far the local clock has moved since ``offset``, or the first row, if it has."""
        if self.offsets is None:
            return None
        moved = self.offsets - (self.offsets[0] if offset is None else offset)
        return moved if moved.any() else None


class Timeline(NamedTuple):
    """A unit of the times is ``unit`` steps of the grid.

    ``clocks`` are those that a season may follow: the grid's own, and if the local clock
    has moved, the other of it and the sun's. ``is_local`` says which the grid follows.
    """

    clocks: tuple[Clock, ...]
    grid: Grid | None = None  # None if the rows have no timestamps
    unit: float = 1.0
    is_local: bool = False
    # A unit of the times, if they follow a numeric index.
    index_step: float | None = None

    @classmethod
    def of_positions(cls, n: int, kept: np.ndarray | None = None) -> "Timeline":
        """Of n rows with no timestamps, which are those ``kept`` if some are missing."""
        clock, unit = _on_rows(n, kept)
        return cls((clock,), None, unit)

    def spaced_as(self, numbers: np.ndarray) -> "Timeline | None":
        """With times that follow the rows' rising ``numbers``, and the same phases.

        None if that would change nothing but the unit.
        """
        if len(numbers) < 3 or not -math.inf < numbers[0] < numbers[-1] < math.inf:
            return None
        # Unsigned differences are exact for any rising integers.
        exact = numbers.astype(float if numbers.dtype.kind == "f" else np.uint64)
        numbers = (exact - exact[0]).astype(float)
        numbers = beside_the_rest(numbers, without_strays(numbers))
        gaps = np.diff(numbers)
        step = float(np.median(gaps[gaps > 0]))
        times = _on_steps((numbers - numbers[0]) / step, False)[0].times
        elapsed = self.times - self.times[0]
        if np.abs(times * (elapsed[-1] / times[-1]) - elapsed).max() < 0.01:
            return None
        clock = self.clocks[0]._replace(times=times)
        return self._replace(clocks=(clock,), index_step=step)

    @property
    def times(self) -> np.ndarray:
        """They rise strictly, from about 0."""
        return self.clocks[0].times

    @property
    def steps(self) -> int:
        """How many rows there would be if none were absent."""
        axis = self.clocks[0].readings if self.index_step else self.times
        return round((axis[-1] - axis[0]) * max(self.unit, 1)) + 1

    def period(self, sp: int | Duration) -> float:
        """In the unit of the times. An integer counts steps, or rows that share one."""
        if not isinstance(sp, Duration):
            return sp / self.unit if self.unit > 1 else sp
        if self.grid is None:
            raise ValueError(
                f"sp={sp.text} is a duration, so the series needs an index of dates, periods "
                "or timedeltas that are not all equal. Give it one, or pass sp as a number "
                "of rows."
            )
        steps = self.grid.steps_in(sp.nanoseconds) or 0.0
        if self.grid.is_even and steps < 2:
            raise ValueError(
                f"sp={sp.text} is less than two steps of the index, whose rows are "
                f"{in_words(self.grid.step)} apart, so they cannot show that season. Pass a "
                "longer period, or sp=1."
            )
        period = _tidy(steps / self.unit)
        if (covered := coverage(self.times, period)) < 2 * period:
            raise ValueError(
                f"Too few observations: sp={sp.text} needs two cycles, and the rows cover "
                f"{math.floor(100 * covered / period) / 100:g}. Pass a longer series, or sp=1."
            )
        return period

    def as_sp(self, period: float) -> tuple[str, str]:
        """A period in words, and as the ``sp`` that asks for it."""
        steps = period * max(self.unit, 1)
        in_rows = f"{steps:.4g} rows", str(round(steps))
        if self.grid is None or (self.grid.is_even and steps % 1 == 0):
            return in_rows
        for length in (DAY, WEEK, YEAR):
            if math.isclose(self.grid.steps_in(length) or 0, steps):
                return in_words(length), repr(in_words(length))
        words = in_words(steps * self.grid.step)
        return in_rows if self.grid.is_even else (words, repr(words))

    def warn_if_miscounted(self, sp: int | Duration) -> None:
        """Of ``sp=7`` on trading days, which was surely meant to be a week."""
        if not (self.grid and self.grid.opening) or isinstance(sp, Duration):
            return
        for name, spelling, length in (("day", "1D", DAY), ("week", "7D", WEEK)):
            steps = self.grid.steps_in(length)
            if sp * self.grid.step == length and steps and sp % steps:
                warn(
                    f"Some part of each {name} never has a row, so a {name} is {steps:g} "
                    f"steps of this index, and sp={sp} is not one. For a {name}, pass "
                    f"sp={spelling!r}."
                )


def _tidy(period: float) -> float:
    return round(period) if abs(period - round(period)) < 1e-9 * period else period


def read_timeline(
    stamps: Stamps,
    kept: np.ndarray | None = None,
    durations: tuple[Duration, ...] = (),
    in_steps: bool = False,
) -> Timeline | None:
    """Of the ``kept`` rows, or of all. None if their timestamps are all equal.

    Closed steps count as absent rows if one of the ``durations`` needs that. If a
    period is given ``in_steps``, long bursts of rows keep their own fine grid.
    """
    n = len(stamps.ticks)
    if (rest := without_strays(stamps.ticks)) == slice(0, n):
        return _timeline_as_stamped(stamps, kept, durations, in_steps)
    rows = np.arange(n)
    nearest = rows.clip(rest.start, rest.stop - 1)
    mended = stamps.take(nearest)._replace(ticks=beside_the_rest(stamps.ticks, rest))
    timeline = _timeline_as_stamped(mended, kept, durations, in_steps)
    if not (timeline and (grid := timeline.grid)):
        return None
    stated, taken = stamps.since(mended.first), mended.since(mended.first)
    is_near = (rows != nearest) & (np.abs(stated - taken) < _FAR_STRAY * taken[-1])
    shift = np.where(is_near, grid.steps(stated) - grid.steps(taken), 0) / timeline.unit
    shift = shift if kept is None else shift[kept]
    return timeline._replace(
        clocks=tuple(c._replace(readings=c.readings + shift) for c in timeline.clocks),
        grid=grid._replace(start=grid.start + (mended.first - stamps.first)),
    )


def _timeline_as_stamped(
    stamps: Stamps,
    kept: np.ndarray | None,
    durations: tuple[Duration, ...],
    in_steps: bool,
) -> Timeline | None:
    ticks, n = stamps.ticks, len(stamps.ticks)
    rows = slice(None) if kept is None else kept
    if len(ticks[rows]) < 2 or ticks[rows][0] == ticks[rows][-1]:
        return None
    moved, gap = stamps.moved(), int(ticks[1]) - int(ticks[0])
    elapsed, is_local, in_bursts = None, False, False
    if (ticks[1:] - ticks[:-1] == ticks[1] - ticks[0]).all():
        step = float(gap * stamps.tick)
        grid = Grid(usual_step(step) if stamps.year == YEAR else step, year=stamps.year)
        clock, unit = _on_rows(n, kept)
    else:
        elapsed = stamps.since(stamps.first)
        grid, is_local = _grid_and_clock(elapsed, moved, stamps.year)
        span = np.ptp(grid.steps(elapsed[[0, -1]]))
        if (
            span > _STEPS_A_ROW * n
            and (merged := merged_bursts(elapsed, in_steps)) is not None
        ):
            coarse, on_local = _grid_and_clock(merged, moved, stamps.year)
            if not coarse.is_even:  # so that a unit of time still holds about one row
                coarse = coarse._replace(step=coarse.step * len(np.unique(merged)) / n)
            # A period of no more than two steps needs the bursts' own times.
            if all(duration.nanoseconds >= 2 * coarse.step for duration in durations):
                elapsed, grid, is_local, in_bursts = merged, coarse, on_local, True
        if not all(grid.steps_in(duration.nanoseconds) for duration in durations):
            grid = grid._replace(opening=())
        if is_local and moved is not None:
            elapsed, moved = elapsed + moved, -moved
        elapsed = elapsed[rows]
        steps = grid.steps(elapsed)
        if steps.max() == steps[0]:
            return None
        clock, unit = _on_steps(steps, grid.is_even)
        # A burst's rows share their phase, whatever the period.
        if in_bursts and unit < 1:
            clock = Clock(clock.times, (steps - steps[0]) / unit, math.inf, True)
    counts = map(grid.steps_in, (DAY, WEEK, YEAR))
    calendar = (_tidy(c / unit) for c in counts if c and (c >= 2 or not grid.is_even))
    clocks: tuple[Clock, ...] = (clock._replace(calendar=tuple(calendar)),)
    if moved is not None and np.ptp(moved[rows]) and grid.feels_clock_changes:
        clocks += (_other_clock(clocks[0], grid, unit, moved[rows], elapsed),)
    return Timeline(clocks, grid, unit, is_local)


def _grid_and_clock(
    elapsed: np.ndarray, moved: np.ndarray | None, year: float
) -> tuple[Grid, bool]:
    """The grid, and whether it follows the local clock, as opening hours do."""
    grid = find_grid(elapsed[np.append(True, np.diff(elapsed) > 0)], year)
    if moved is None:
        return grid, bool(grid.opening)
    if grid.concentration > 0.999 and not grid.opening:
        return grid, False
    local = find_grid(np.unique(elapsed + moved))

    def merit(candidate: Grid, times: np.ndarray) -> tuple[float, ...]:
        strays = np.isnan(candidate.open_steps(times)).sum()
        return (
            candidate.is_even,
            -(candidate.steps_in(YEAR) or 0),
            -strays,
            round(candidate.concentration, 3),
        )

    ours, theirs = merit(local, elapsed + moved), merit(grid, elapsed)
    better = local.is_even and (ours >= theirs if local.opening else ours > theirs)
    return (local, True) if better else (grid, False)


def _on_rows(n: int, kept: np.ndarray | None) -> tuple[Clock, float]:
    """`_on_steps` of n evenly spaced rows, or of the ``kept`` ones."""
    return (
        (Clock.of_rows(n), 1.0) if kept is None else _on_steps(kept.astype(float), True)
    )


def _on_steps(steps: np.ndarray, is_even: bool) -> tuple[Clock, float]:
    """The clock of rows at these steps, and the steps in its unit.

    The rows of one step are spread over it.
    """
    readings = steps - steps[0]
    steps = np.maximum.accumulate(readings)
    firsts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
    sizes, gaps = np.diff(firsts, append=len(steps)), np.diff(steps[firsts])
    unit = 1.0
    if is_even and steps[-1] > 2 * len(gaps):
        unit = float(np.median(gaps)) // 1
    if unit <= _SPARSE:
        unit = 1 / float(np.median(sizes) // 1) if is_even and sizes.max() > 1 else 1.0
    times, readings = steps / unit, readings / unit
    if len(firsts) < len(steps):
        room = np.minimum(np.minimum(np.append(gaps, 1), np.append(1, gaps)), 1)
        place = (np.arange(len(steps)) - firsts.repeat(sizes) + 0.5) / sizes.repeat(
            sizes
        )
        times += (place - 0.5) * room.repeat(sizes) / unit
    if unit < 1:
        times = readings = np.round(times + (1 / unit - 1) / 2, 9)
    resolution = max(unit, 1.0) if is_even else math.inf
    return Clock(times, readings, resolution, resolution > 1), unit


def _other_clock(
    clock: Clock, grid: Grid, unit: float, moved: np.ndarray, elapsed: np.ndarray | None
) -> Clock:
    """One that has ``moved`` against the grid's ``clock``."""
    shift, resolution = moved / grid.step, clock.resolution
    if not clock.is_sparse:
        resolution = grid.parts_of_step(int(np.abs(moved).max()))
    if elapsed is not None and grid.opening and len(grid.opening[0]) * grid.step == DAY:
        # The other clock reaches into closed hours, so its day has room for them all.
        is_open = grid.opening[0]
        opened = np.flatnonzero(np.tile(is_open, 2))
        morning = opened[np.diff(opened).argmax() + 1]
        hour = np.rint((elapsed - grid.start) / grid.step - morning) % len(is_open)
        passed = np.roll(is_open, -morning).cumsum()[hour.astype(np.int64)] - 1
        shift = (hour + shift) * is_open.mean() - passed
        shift -= shift[0]
        resolution /= is_open.mean()
    return clock._replace(
        readings=clock.readings + shift / unit, resolution=resolution, moved=moved
    )
