"""What the parts of one search share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.clocks import Clock


class Settings(NamedTuple):
    """The options of `CvMSegmenter`, and the shape of the series."""

    times: np.ndarray  # rising floats, of which most are 1 apart
    columns: int
    min_size: int
    dependence: str
    trend: str
    periods: Sequence[float] | None  # None asks for a search
    tail_weighted: bool
    kinds: Sequence[str] = ("distribution",)
    unordered: Sequence[int] = ()  # columns
    clocks: Sequence[Clock] = ()  # that a season may follow; both have these times
