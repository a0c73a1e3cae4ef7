"""What the parts of one search share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.clocks import Clock


class RateNoise(NamedTuple):
    """What an exposure, or the covariates, say of the noise of one column, row by row."""

    relative: np.ndarray  # standard deviation
    one_count: np.ndarray  # as a rate, in the unit of the standardised column
    has_few_counts: bool


class Settings(NamedTuple):
    """The options of `CvMSegmenter`, and the shape of the series."""

    clocks: Sequence[Clock]  # that a season may follow; all have the same times
    n_columns: int  # during the search, only those that vary
    min_size: int
    dependence: str
    trend: str
    periods: Sequence[float] | None  # None asks for a search
    tail_weighted: bool
    kinds: Sequence[str] = ("distribution",)
    unordered: Sequence[int] = ()  # columns
    # With the times of an uneven index of numbers, and that index's units in one of theirs.
    numeric: tuple[Clock, float] | None = None
    covariates: np.ndarray | None = None  # one row each, with mean 0 and variance 1
    exposure: np.ndarray | None = None
    rate_noise: RateNoise | None = None  # only in the settings of one column
    # Of each column that lacks some rows: those that it has, and its settings on them.
    gapped: Mapping[int, tuple[np.ndarray, "Settings"]] = {}
    # In the settings of a held column's readings: the table's time in one unit of theirs.
    reading_step: float | None = None

    @property
    def times(self) -> np.ndarray:
        """Rising floats, of which most are 1 apart."""
        return self.clocks[0].times

    def of_column(self, column: int) -> "Settings":
        if column not in self.gapped:
            return self
        return self.gapped[column][1]._replace(n_columns=self.n_columns)

    def is_held(self, column: int) -> bool:
        return column in self.gapped and bool(self.gapped[column][1].reading_step)

    def rows_of(self, column: int) -> np.ndarray | slice:
        return self.gapped[column][0] if column in self.gapped else slice(None)

    def column_split(self, column: int, split: Any) -> Any:
        """How many of a column's rows precede a row of the table, or each of several."""
        if column not in self.gapped:
            return split
        return self.gapped[column][0].searchsorted(split)

    def on_all_rows(self, column: int, values: np.ndarray, fill: float) -> np.ndarray:
        """A column's values on the table's rows, with ``fill`` in its gaps."""
        filled = np.full(len(self.times), fill)
        filled[self.rows_of(column)] = values
        return filled
