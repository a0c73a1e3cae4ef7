"""What the statistics need to know of a series beside its columns' values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .durations import Duration
from .timeline import Timeline

Periods = Sequence[int | Duration]


class Layout(NamedTuple):
    """Which rows of the input are usable, which columns have no order, and the times.

    ``dated`` reads the usable rows' timestamps. Most tests never need to call it.
    ``own_rows`` is as in `Observations`, and the last two are as in `Explained`.
    """

    kept: np.ndarray | None = None
    unordered: tuple[int, ...] = ()
    dated: Callable[[tuple[Duration, ...], bool], Timeline | None] | None = None
    own_rows: list[np.ndarray] | None = None
    covariates: np.ndarray | None = None
    exposure: np.ndarray | None = None

    @property
    def has_roles(self) -> bool:
        return self.covariates is not None or self.exposure is not None

    def timeline(self, n: int, periods: Periods = ()) -> Timeline:
        """That of the n usable rows, fit to measure ``periods`` on.

        With no timestamps, the times are the positions in the input. So they are for a
        period in rows, if the timestamps are on no grid.
        """
        durations = tuple(p for p in periods if isinstance(p, Duration))
        found = (
            self.dated(durations, len(durations) < len(periods)) if self.dated else None
        )
        if (
            found
            and found.grid
            and (found.grid.is_even or len(durations) == len(periods))
        ):
            return found
        if found and durations:
            raise ValueError(
                "The timestamps are on no grid, so sp cannot mix durations with numbers "
                "of rows. Pass every period as a duration, such as '1D'."
            )
        return Timeline.of_positions(n, self.kept)


PLAIN = Layout()
