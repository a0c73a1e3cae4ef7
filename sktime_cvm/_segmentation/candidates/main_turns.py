"""A series' main turns: its least-squares partition into levels and lines.

Optimal partitioning (Jackson and others 2005) runs over at most a few hundred blocks of
rows, and each turn is then placed to the row. So the time is linear in the rows.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.arma import arma_long_run_variance, best_arma

_MOST_BLOCKS = 240
# A turn must explain this part of the variance, and a segment's slope this part of that.
_TURN_SHARE, _SLOPE_PRICE = 0.04, 0.75
# But it must explain this part of trend and season, and 2 log n and these long-run variances.
_VISIBLE_SHARE, _NOISE_MARGIN = 0.005, 4.0


class Partition:
    """``columns`` has one row a variable. Each segment is a level or, if allowed, a line."""

    def __init__(
        self, columns: np.ndarray, times: np.ndarray, min_size: int, lines: bool
    ) -> None:
        self.n, self._min_size, self._lines = len(times), min_size, lines
        self._times = t = (times - times.mean()) / (times[-1] - times[0])
        centred = columns - columns.mean(axis=1, keepdims=True)
        self._y = y = centred / (centred.std(axis=1, keepdims=True) + 1e-300)
        self._sums = np.zeros((2 + 2 * len(y), self.n + 1))
        np.cumsum(np.vstack([t, t * t, y, y * t]), axis=1, out=self._sums[:, 1:])
        self.price = _TURN_SHARE * self.n * math.sqrt(len(y))
        self._variance = float(centred.var()) + 1e-300
        self._last_gains = (0, 0), np.empty(0)

    def price_by(
        self, trend: np.ndarray, long_run_variance: float, season_variance: float
    ) -> None:
        """Let a turn explain less where one column's variance is mostly noise or a line."""
        t = self._times
        wander = trend.var() - (t @ trend) ** 2 / (t @ t) / self.n * self._lines
        by_noise = (2 * math.log(self.n) + _NOISE_MARGIN) * long_run_variance
        visible = _VISIBLE_SHARE * self.n * (trend.var() + season_variance)
        least = max(_TURN_SHARE * self.n * wander, by_noise) / self._variance
        self.price = max(min(self.price, least), visible / self._variance)

    def _parts(self, start: Any, stop: Any) -> tuple[Any, Any, Any, Any]:
        """Of each segment: the means, the mean time, the slopes, and the times' squares."""
        start, stop = np.broadcast_arrays(start, stop)
        sums = self._sums.take(stop, axis=1) - self._sums.take(start, axis=1)
        rows, width = np.maximum(stop - start, 1), len(self._y)
        totals, middle = sums[2 : 2 + width], sums[0] / rows
        spread = np.maximum(sums[1] - sums[0] * middle, 0) + 1e-13 * self.n
        slopes = (sums[2 + width :] - totals * middle) / spread * self._lines
        return totals / rows, middle, slopes, spread

    def _merit(self, start: Any, stop: Any) -> Any:
        """The sum of squares that each segment explains, less the price of its slope."""
        means, _, slopes, spread = self._parts(start, stop)
        by_slope = (slopes**2).sum(axis=0) * spread - _SLOPE_PRICE * self.price
        return (means**2).sum(axis=0) * (stop - start) + np.maximum(by_slope, 0)

    def gains(self, start: int, stop: int) -> np.ndarray:
        """What a turn just before each row of a stretch adds to the merit."""
        if self._last_gains[0] != (start, stop):  # a test asks for them several times
            side, gains = self._min_size, np.zeros(stop - start)
            splits = np.arange(start + side, stop - side + 1)
            both = self._merit(start, splits) + self._merit(splits, stop)
            gains[splits - start] = np.maximum(both - self._merit(start, stop), 0)
            self._last_gains = (start, stop), gains
        return self._last_gains[1]

    def gain(self, start: int, split: int, stop: int) -> float:
        """What a turn just before ``split`` adds to the merit of a stretch."""
        merits = self._merit(
            np.array([start, split, start]), np.array([split, stop, stop])
        )
        return float(merits @ [1, 1, -1])

    def turns(self, price: float) -> list[int]:
        """Those of the partition with the most merit, when each costs ``price``."""
        edges = (
            np.linspace(0, self.n, min(self.n, _MOST_BLOCKS) + 1).round().astype(int)
        )
        stops, starts = edges[:, None], edges[None]
        merits = np.where(
            stops - starts >= self._min_size,
            self._merit(starts, stops) - price,
            -np.inf,
        )
        best, previous = np.zeros(len(edges)), [0]
        for j in range(1, len(edges)):
            options = best[:j] + merits[j, :j]
            previous.append(int(options.argmax()))
            best[j] = options[previous[-1]]
        bounds, j = [self.n], len(edges) - 1
        while j:
            j = previous[j]
            bounds.insert(0, int(edges[j]))
        for i in range(1, len(bounds) - 1) if self.n > _MOST_BLOCKS else ():
            gains = self.gains(bounds[i - 1], bounds[i + 1])
            if gains.any():
                bounds[i] = bounds[i - 1] + int(gains.argmax())
        return bounds[1:-1]

    def _fitted(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and each segment's slopes; 0 if they are not worth their price."""
        means, middle, slopes, spread = self._parts(bounds[:-1], bounds[1:])
        slopes *= (slopes**2).sum(axis=0) * spread > _SLOPE_PRICE * self.price
        lengths, times = np.diff(bounds), self._times[bounds[0] : bounds[-1]]
        values = (means - slopes * middle).repeat(lengths, axis=1)
        return values + slopes.repeat(lengths, axis=1) * times, slopes

    def long_run_variance(self, turns: list[int]) -> float:
        """Of the residuals, by an ARMA model, which sees slow waves under much noise."""
        residuals = self._y - self._fitted(np.array([0, *turns, self.n]))[0]
        fits = np.array(
            [best_arma(row, 0, 2 if self.n >= 12 else -1, 0.0) for row in residuals]
        )
        return float(arma_long_run_variance(fits).mean()) + 1e-9

    def shape(self, start: int, split: int, stop: int) -> tuple[int, bool, float]:
        """The variable that turns most; whether its slope changes more than its level steps;
        and 1 at a peak, -1 at a trough, or else 0.
        """
        values, slopes = self._fitted(np.array([start, split, stop]))
        ends = self._times[[start, split - 1, split, stop - 1]]
        row = split - start
        steps = np.abs(values[:, row] - values[:, row - 1])
        bends = np.abs(slopes[:, 1] - slopes[:, 0]) * np.diff(ends)[::2].mean()
        j = int(np.maximum(steps, bends).argmax())
        before, after = np.sign(slopes[j])
        return j, bool(bends[j] > 2 * steps[j]), float(before * (before == -after))
