"""The times that a season's phases follow."""

from typing import NamedTuple

import numpy as np

_ROWS_A_PHASE, _FINE_PHASES, _FEW_PHASES = 10, 48, 2016


class Clock(NamedTuple):
    """``times`` rise strictly. ``readings`` are the same, but jump when the clocks move.

    There are ``resolution`` possible readings in a unit. If ``is_sparse``, few of them have
    a row. ``calendar`` holds the day, the week and the year, if the rows can show them.
    """

    times: np.ndarray
    readings: np.ndarray
    resolution: float = 1.0
    is_sparse: bool = False
    calendar: tuple[float, ...] = ()
    moved: np.ndarray | None = None  # against the grid's own clock, in nanoseconds

    @classmethod
    def of_rows(cls, n: int) -> "Clock":
        times = np.arange(float(n))
        return cls(times, times)

    @property
    def has_gaps(self) -> bool:
        """Whether the rows cover a cycle unevenly."""
        span = self.times[-1] - self.times[0]
        return self.resolution != 1 or bool(span != len(self.times) - 1)

    def take(self, rows: np.ndarray | slice) -> "Clock":
        return self._replace(
            times=self.times[rows],
            readings=self.readings[rows],
            moved=None if self.moved is None else self.moved[rows],
        )

    def whole_count(self, period: float) -> int | None:
        """The possible readings in a cycle, if every cycle has the same ones.

        None also if they outnumber the rows, so that no cost follows the grid's fineness.
        """
        possible = period * self.resolution
        is_whole = (
            not self._is_too_fine(possible) and abs(possible - round(possible)) < 1e-6
        )
        return round(possible) if is_whole else None

    def phase_count(self, period: float) -> int:
        """Into how many parts to cut the cycle, so that each holds like values."""
        n, possible = len(self.times), period * self.resolution
        if not (self.is_sparse or self._is_too_fine(possible)):
            return round(possible)
        if possible <= min(n / 2, _FINE_PHASES):
            return max(round(possible), 2)
        return max(
            round(min(possible, n / _ROWS_A_PHASE, max(period, _FINE_PHASES))), 2
        )

    def _is_too_fine(self, possible: float) -> bool:
        return possible > max(len(self.times), _FEW_PHASES)

    def phases(self, period: float, count: int | None = None) -> np.ndarray:
        return phases(self.readings, period, count or self.phase_count(period))


def phases(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Which of ``count`` equal parts of the cycle each row lies in."""
    steps = np.floor(times * (count / period) + 0.5).astype(np.int64)
    return steps - steps // count * count  # NumPy divides far faster than it takes %


def coverage(times: np.ndarray, period: float) -> float:
    """The time that the rows span, with no gap counted as more than half a period."""
    return float(np.minimum(np.diff(times), max(period / 2, 1)).sum()) + 1
