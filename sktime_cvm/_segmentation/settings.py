"""What the parts of one search share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Settings(NamedTuple):
    """The options of `CvMSegmenter`, and the shape of the series."""

    times: np.ndarray  # the rows' positions in the input, as floats
    columns: int
    min_size: int
    dependence: str
    trend: str
    periods: Sequence[float] | None  # None asks for a search
    tail_weighted: bool
    seed: int
    kinds: Sequence[str] = ("distribution",)
    unordered: Sequence[int] = ()  # columns
    n_jobs: int | None = 1
    caution: float = 1.0  # multiplies the price of a long list of changes
