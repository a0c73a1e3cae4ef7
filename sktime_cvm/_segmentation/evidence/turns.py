"""The main turns of a series, as changes.

They stand for a wandering level or a turning trend, and share the p-value of its test.
"""

import numpy as np

from ..._signal.effect_size import distance
from ..candidates.main_turns import Partition
from .source import Evidence, Profile

_SHARE = 0.2  # of the alpha of the series' local test
# A change that a local test confirms has a place and a kind of its own, and must outrank this.
_SUREST = 30.0
_STRENGTH = 0.5  # among the candidates: below any fitted change


class TurnSource:
    """A `Source`. A smooth ``trend`` places a peak or a trough better than two lines do."""

    def __init__(
        self,
        partition: Partition,
        values: np.ndarray,
        columns: list[int],
        kind: str,
        chi_square: float,
        share: float,
        trend: np.ndarray | None = None,
    ) -> None:
        self.partition, self.share = partition, share
        self._values, self._columns, self._trend = values, columns, trend
        self._kind, self._chi_square = kind, min(chi_square, _SUREST)
        turns = partition.turns(partition.price)
        self.variance = partition.long_run_variance(turns)
        self.candidates = dict.fromkeys(turns, _STRENGTH)

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        """A turn whose work a neighbouring change has taken over has no evidence."""
        gains = self.partition.gains(start, stop)
        likeliest = self.profile(start, split, stop, set()).values
        is_main = gains.max() > self.partition.price / 2
        is_main &= likeliest[split - start] > likeliest.max() / 2
        return [Evidence("turn", self._chi_square * is_main, _SHARE, False)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        gains = self.partition.gains(start, stop) / self.variance
        if not gains.any():
            return Profile(gains, self._kind, is_turn=True)
        _, is_bend, peak = self.partition.shape(
            start, start + int(gains.argmax()), stop
        )
        if is_bend and peak and self._trend is not None:
            height = peak * self._trend[start:stop]
            gains = gains.max() * ((height - height.min()) / np.ptp(height)) ** 2
        return Profile(
            gains,
            "slope" if is_bend and self._kind == "level" else self._kind,
            is_turn=True,
        )

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """For a bend, between the residuals from the earlier side's line."""
        values = self._values[self.partition.shape(start, split, stop)[0], start:stop]
        if kind == "slope":
            rows, left = np.arange(stop - start), split - start
            values = (
                values
                - rows * np.polyfit(rows[: max(left, 2)], values[: max(left, 2)], 1)[0]
            )
        return distance(values, split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self._columns[self.partition.shape(start, split, stop)[0]],)
