"""What every source of evidence answers about a split between two neighbours."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..settings import Settings


class Evidence(NamedTuple):
    """One reason to believe in a change, before the search for it is paid for."""

    kind: str
    chi_square: float  # a chi-square on one degree of freedom, if nothing changed
    share: float  # of its source's part of alpha
    needs_search_correction: bool = True  # a jump has its own
    grain: int = 1  # rows between the splits that it can tell apart
    # By how much less the statistics of two neighbouring splits correlate than in white noise.
    roughness: float = 0.0
    doubt: float = -math.inf  # the least log p-value that other explanations allow


class Profile(NamedTuple):
    """Twice the log likelihood ratio of a change at each row, and of what kind it is."""

    values: np.ndarray
    kind: str
    penalty: float = 0.0  # for the parameters that it has beyond a step's
    reach: float = math.inf  # rows on each side that tell of its size
    rows: np.ndarray | None = None  # if the change can show only at these


class Source(ABC):
    """A column, or a group of derived ones."""

    column: int
    covariate = -1  # whose coefficient it tests, if any
    share = 1.0  # of alpha
    candidates: dict[int, float]  # rows, and how strongly each is proposed

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        """There is none if its changes are tested elsewhere, and only placed here."""
        return []

    @abstractmethod
    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """For the likeliest of these kinds of evidence."""

    @abstractmethod
    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """The distance between the two sides, once the background is taken out."""

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        """The columns that the change is in, the clearest first."""
        return (self.column,)


def on_table_rows(source: Source, settings: Settings) -> Source:
    """A column's source knows only the rows that this column has."""
    gapped = settings.gapped.get(source.column)
    return GappedSource(source, *gapped) if gapped else source


class GappedSource(Source):
    """A `Source` on the table's rows, for one that knows only its column's ``rows``."""

    def __init__(self, source: Source, rows: np.ndarray, settings: Settings) -> None:
        self._source, self._rows = source, rows
        self._min_size, self._is_held = (
            max(settings.min_size, 2),
            bool(settings.reading_step),
        )
        self.share, self.column = source.share, source.column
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
