"""Score the windows of one series: the seeded ones, and any others."""

import numpy as np

from .._kernels.ranks import argsort_keys, order_keys
from .._kernels.threads import run_jobs
from .._kernels.tiles import (
    EXTREME,
    GROUPS,
    SQUARES,
    TRACE,
    add_tile_profiles,
    tile_maximisers,
    tile_midranks,
    tile_order,
)
from .._kernels.tree import new_tree
from .._laws.search import SearchLaw, Windows
from .samples import RankSample

# No shorter window of continuous data can hold enough evidence.
_SHORTEST_WINDOW = 16


def seeded_tilings(n: int, min_size: int) -> list[np.ndarray]:
    """Bounds of the whole, its halves, quarters and so on, each also shifted by a half.

    Every position lies in the middle half of a window of each length, ends aside.
    """
    tilings, parts = [np.array([0, n])], 2
    while n // parts >= max(_SHORTEST_WINDOW, 2 * min_size):
        marks = np.arange(2 * parts + 1) * n // (2 * parts)
        tilings += [marks[::2].copy(), np.concatenate([[0], marks[1::2], [n]])]
        parts *= 2
    return tilings


class WindowScorer:
    """A series that is not constant, sorted once for all the tilings to come."""

    def __init__(self, sample: RankSample, min_size: int) -> None:
        self.sample, self.n, self.min_size = sample, sample.n, min_size
        self._columns = [
            (argsort_keys(order_keys(sample.series[j]))[0], sample.series[j])
            for j in sample.varying
        ]

    def profile(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tiles' own profiles side by side, and their moments."""
        profile, moments = np.zeros(self.n), np.zeros((len(bounds) - 1, 4))
        work = self.sample.tail_weighted, *new_tree(), profile, moments
        for order, ranks in self._columns:
            add_tile_profiles(tile_order(order, bounds), ranks, bounds, *work)
        return profile, moments

    def windows(self, bounds: np.ndarray) -> Windows:
        """The tiles between ``bounds``. One too short to split scores 0."""
        profile, moments = self.profile(bounds)
        splits = tile_maximisers(profile, bounds, self.min_size)
        return Windows(
            bounds[:-1],
            bounds[1:],
            splits,
            profile[splits],
            moments[:, TRACE],
            moments[:, SQUARES],
            moments[:, EXTREME],
            moments[:, GROUPS] / np.diff(bounds) / len(self._columns),
        )

    def _alternate_bounds(self, changes: np.ndarray, parity: int) -> np.ndarray:
        return np.concatenate([[0], changes[1 - parity :: 2], [self.n]])

    def local_profile(self, changes: np.ndarray) -> np.ndarray:
        """The higher of the two between-neighbours profiles over each position."""
        even, odd = (
            self.profile(self._alternate_bounds(changes, p))[0] for p in (0, 1)
        )
        return np.maximum(even, odd)

    def between_neighbours(self, changes: np.ndarray, parity: int) -> Windows:
        """For ``changes[parity::2]``, the windows from the one before to the one after."""
        windows = self.windows(self._alternate_bounds(changes, parity))
        return windows.take(parity + np.arange(len(changes[parity::2])))

    def residuals(self, bounds: np.ndarray) -> list[np.ndarray]:
        """Each column's centred ranks within the segments between ``bounds``."""
        return [
            tile_midranks(tile_order(order, bounds), ranks, bounds)
            for order, ranks in self._columns
        ]

    def search(self, level: float) -> tuple[SearchLaw, Windows]:
        """The law of the seeded search, and the windows with p ≤ level if independent."""
        tilings = seeded_tilings(self.n, self.min_size)
        law = SearchLaw(
            self.n, len(tilings) // 2 + 1, self.min_size, *self._joint_shape()
        )

        def promising(bounds: np.ndarray) -> Windows:
            windows = self.windows(bounds)
            # A bound that spares nearly all short windows the full formula.
            own_level = level * (windows.stop - windows.start) / self.n
            return windows.take(law.deviate(windows) > -1.5 * np.log(own_level) - 3)

        windows = Windows.join(run_jobs(promising, tilings, self.sample.n_jobs))
        return law, windows.take(law.log_pvalue(windows) <= np.log(level))

    def _joint_shape(self) -> tuple[float, float]:
        if len(self._columns) == 1:
            return 1.0, 1.0
        spectrum = self.sample.spectrum()
        squares = spectrum.variance / 2
        separate = self.profile(np.array([0, self.n]))[1][0, SQUARES]
        return squares / spectrum.weights.max() ** 2, max(squares / separate, 1.0)
