"""What the parts of one search share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.clocks import Clock


class Settings(NamedTuple):
    """The options of `CvMSegmenter`, and the shape of the series."""

    clocks: Sequence[Clock]  # that a season may follow; all have the same times
    columns: int
    min_size: int
    dependence: str
    trend: str
    periods: Sequence[float] | None  # None asks for a search
    tail_weighted: bool
    kinds: Sequence[str] = ("distribution",)
    unordered: Sequence[int] = ()  # columns

    @property
    def times(self) -> np.ndarray:
        """Rising floats, of which most are 1 apart."""
        return self.clocks[0].times

    def on_all_rows(self, column: int, values: np.ndarray) -> np.ndarray:
        return values
