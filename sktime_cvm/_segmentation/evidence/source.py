"""What every source of evidence answers about a split between two neighbours."""

import math
from typing import NamedTuple, Protocol

import numpy as np


class Evidence(NamedTuple):
    """One reason to believe in a change, before the search for it is paid for."""

    kind: str
    chi_square: float  # a chi-square on one degree of freedom, if nothing changed
    share: float  # of its source's part of alpha
    searched: bool = True  # False if it allows for the choice of place already
    grain: int = 1  # rows between the splits that it can tell apart
    # By how much less the statistics of two neighbouring splits correlate than in white noise.
    roughness: float = 0.0
    least: float = -math.inf  # the log p-value that other explanations allow


class Profile(NamedTuple):
    """Twice the log likelihood ratio of a change at each row, and of what kind it is."""

    values: np.ndarray
    kind: str
    penalty: float = 0.0  # for the parameters that it has beyond a step's
    reach: float = math.inf  # rows on each side that tell of its size
    rows: np.ndarray | None = None  # if the change can show only at these


class Source(Protocol):
    """A column, or a group of derived ones."""

    share: float  # of alpha
    candidates: dict[int, float]  # rows, and how strongly each is proposed

    def test(self, start: int, split: int, stop: int) -> list[Evidence]: ...

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """For the likeliest of these kinds of evidence."""

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """The distance between the two sides, once the background is taken out."""

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        """The columns that the change is in, the clearest first."""
