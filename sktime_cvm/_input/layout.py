"""What the statistics need to know of a series beside its columns' values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .durations import Duration
from .timeline import Timeline

Periods = Sequence[int | Duration]


class Layout(NamedTuple):
    """Which rows of the input are usable, which columns have no order, and the times.

    ``dated`` is `Observations.timeline`, if the rows have labels. Most tests never call it.
    ``own_rows`` is as in `Observations`, and the last two are as in `Explained`.
    """

    kept: np.ndarray | None = None
    unordered: tuple[int, ...] = ()
    dated: Callable[[Periods], Timeline] | None = None
    own_rows: list[np.ndarray] | None = None
    covariates: np.ndarray | None = None
    exposure: np.ndarray | None = None

    @property
    def has_roles(self) -> bool:
        return self.covariates is not None or self.exposure is not None

    def timeline(self, n: int, periods: Periods = ()) -> Timeline:
        """That of the n usable rows, fit to measure ``periods`` on."""
        return (
            self.dated(periods) if self.dated else Timeline.of_positions(n, self.kept)
        )


PLAIN = Layout()
