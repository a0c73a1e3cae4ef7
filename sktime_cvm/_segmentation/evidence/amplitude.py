"""A change in the season's amplitude, by Student's test on the amplitudes of its cycles."""

import numpy as np

from ..._signal.effect_size import distance
from ..background.seasonal_component import SeasonChange
from ..candidates.column_fit import Background
from .source import Evidence, Profile

_STRENGTH = 1e9  # among the candidates: below a large step, and above any other


class SeasonSource:
    """A `Source`. The tests were made when the season was fitted."""

    def __init__(self, background: Background, share: float, column: int) -> None:
        self.background, self.share, self.column = background, share, column
        self._rows = np.array([change.row for change in background.season.changes])
        self.candidates = dict.fromkeys(self._rows.tolist(), _STRENGTH)

    def _change(self, start: int, split: int, stop: int) -> SeasonChange | None:
        """The one within a cycle of ``split``, unless a neighbour is nearer to it."""
        season = self.background.season
        change = season.changes[np.abs(self._rows - split).argmin()]
        low = (start + split) / 2 if start else 0
        high = (split + stop) / 2 if stop < len(season.values) else stop
        near = low < change.row <= high and abs(change.row - split) <= season.block
        return change if near else None

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        change, grain = self._change(start, split, stop), self.background.season.block
        if change is None:
            return [Evidence("season", 0.0, 1.0)]
        return [
            Evidence("season", change.chi_square, 1.0, grain=grain, least=change.doubt)
        ]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        change = self._change(start, split, stop)
        if change is None:
            return Profile(np.zeros(stop - start), "season")
        rows = change.first + np.arange(len(change.ratios))
        gains = np.interp(
            np.arange(start, stop), rows, change.chi_square + change.ratios, 0, 0
        )
        return Profile(np.maximum(gains, 0), "season")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """Between the swings about the trend, each signed as the pattern is."""
        background = self.background
        season = self.background.season
        rows = slice(start, stop)
        swings = background.values[rows] - background.trend[rows] + season.values[rows]
        return distance(swings * np.sign(season.pattern[rows]), split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self.column,)
