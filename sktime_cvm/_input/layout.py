"""What the statistics need to know of a series beside its columns' values."""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """Which rows of the input are usable, and which columns have no order."""

    kept: np.ndarray | None = None
    unordered: tuple[int, ...] = ()

    def times(self, n: int) -> np.ndarray:
        """The usable rows' positions in the input, as floats."""
        return np.arange(float(n)) if self.kept is None else self.kept.astype(float)


PLAIN = Layout()
