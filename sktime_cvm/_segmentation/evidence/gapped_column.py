"""A column that lacks some of the table's rows is tested on those that it has."""

import numpy as np

from ..settings import Settings
from .source import Evidence, Profile, Source


class GappedSource:
    """A `Source` on the table's rows, for one that knows only its column's ``rows``."""

    def __init__(self, source: Source, rows: np.ndarray, settings: Settings) -> None:
        self._source, self._rows = source, rows
        self._min_size, self._is_held = (
            max(settings.min_size, 2),
            bool(settings.reading_step),
        )
        self.share = source.share
        self.candidates = {
            int(rows[row]): strength for row, strength in source.candidates.items()
        }

    def _window(self, start: int, split: int, stop: int) -> list[int] | None:
        """In the column's rows, if it has enough of them on both sides."""
        window = self._rows.searchsorted([start, split, stop])
        return window.tolist() if np.diff(window).min() >= self._min_size else None

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        window = self._window(start, split, stop)
        return self._source.test(*window) if window else [Evidence("level", 0.0, 1.0)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """A split in a gap is as good as one just after it."""
        if not (window := self._window(start, split, stop)):
            return Profile(np.zeros(stop - start), "level")
        profile = self._source.profile(window[0], window[1], window[2], kinds)
        rows = self._rows[window[0] : window[2]] - start
        repeats = np.diff(rows, prepend=-1, append=stop - start - 1)
        values = np.append(profile.values, 0).repeat(repeats)
        return profile._replace(values=values, rows=rows if self._is_held else None)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        if not (window := self._window(start, split, stop)):
            return 0.0
        return self._source.effect(window[0], window[1], window[2], kind)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        n = len(self._rows)
        return self._source.concerned(
            *self._window(start, split, stop) or (0, n // 2, n)
        )
