"""Score the windows of one series: the seeded ones, and any others."""

from collections.abc import Iterator

import numpy as np

from .._kernels.components import PROFILE, SKEW, SPREAD, raise_component_scores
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
from .._laws.spectra import tie_spectrum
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
    """A series sorted once for all the tilings to come.

    Each varying column's scores are multiplied by its entry in ``weights``, at most 1.
    """

    def __init__(self, sample: RankSample, min_size: int) -> None:
        self.sample, self.n, self.min_size = sample, sample.n, min_size
        self._columns = [
            (argsort_keys(order_keys(sample.series[j]))[0], sample.series[j])
            for j in sample.varying
        ]
        self.weights = np.ones(len(self._columns))

    def _tiled(self, bounds: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        return (
            (tile_order(order, bounds), ranks, bounds) for order, ranks in self._columns
        )

    def profile(self, bounds: np.ndarray) -> np.ndarray:
        """The tiles' own profiles, side by side."""
        return self._score(bounds)[0]

    def windows(self, bounds: np.ndarray) -> list[Windows]:
        """The tiles between ``bounds``, by each kind of score; 0 if too short to split."""
        return self._score(bounds)[1]

    def _score(self, bounds: np.ndarray) -> tuple[np.ndarray, list[Windows]]:
        starts, count = bounds[:-1], len(bounds) - 1
        profile, moments = np.zeros(self.n), np.zeros((count, 4))
        work = self.sample.tail_weighted, *new_tree(), profile, moments
        ones = np.ones(count)
        components = [
            Windows(
                start=starts,
                stop=bounds[1:],
                split=starts.copy(),
                kind=np.full(count, kind),
                score=np.zeros(count),
                trace=ones,
                squares=ones,
                extreme=ones.copy(),
                distinct=np.zeros(count),
            )
            for kind in (SPREAD, SKEW)
        ]
        for weight, tiled in zip(self.weights, self._tiled(bounds), strict=True):
            add_tile_profiles(*tiled, weight, *work)
            midranks = tile_midranks(*tiled)
            for kind, own in zip((SPREAD, SKEW), components, strict=True):
                best = own.split, own.score, own.extreme
                raise_component_scores(
                    midranks, kind, weight, bounds, self.min_size, *best
                )
        splits = tile_maximisers(profile, bounds, self.min_size)
        by_profile = components[0]._replace(
            split=splits,
            kind=np.full(count, PROFILE),
            score=profile[splits],
            trace=moments[:, TRACE],
            squares=moments[:, SQUARES],
            extreme=moments[:, EXTREME],
            distinct=moments[:, GROUPS] / np.diff(bounds) / max(len(self._columns), 1),
        )
        return profile, [by_profile, *components]

    def _alternate_bounds(self, changes: np.ndarray, parity: int) -> np.ndarray:
        return np.concatenate([[0], changes[1 - parity :: 2], [self.n]])

    def local_profile(self, changes: np.ndarray) -> np.ndarray:
        """The higher of the two between-neighbours profiles over each position."""
        even, odd = (self.profile(self._alternate_bounds(changes, p)) for p in (0, 1))
        return np.maximum(even, odd)

    def between_neighbours(self, changes: np.ndarray, parity: int) -> Windows:
        """For ``changes[parity::2]``, the windows from the one before to the one after.

        They come once for each kind of score, kind after kind.
        """
        own = parity + np.arange(len(changes[parity::2]))
        kinds = self.windows(self._alternate_bounds(changes, parity))
        return Windows.join([windows.take(own) for windows in kinds])

    def residuals(self, bounds: np.ndarray) -> list[np.ndarray]:
        """Each column's centred ranks within the segments between ``bounds``."""
        return [tile_midranks(*tiled) for tiled in self._tiled(bounds)]

    def search(self, level: float) -> tuple[SearchLaw, Windows]:
        """The law of the seeded search, and the windows with p ≤ level if independent."""
        tilings = seeded_tilings(self.n, self.min_size)
        scales, columns = len(tilings) // 2 + 1, len(self._columns)
        law = SearchLaw(self.n, scales, self.min_size, columns, *self._joint_shape())

        def promising(bounds: np.ndarray) -> Windows:
            # A bound that spares nearly all short windows the full formula.
            enough = -1.2 * np.log(level * np.diff(bounds) / self.n) - 1
            kinds = self.windows(bounds)
            return Windows.join([w.take(law.excess(w) > enough) for w in kinds])

        windows = Windows.join(run_jobs(promising, tilings, self.sample.n_jobs))
        return law, windows.take(law.log_pvalue(windows) <= np.log(level))

    def _joint_shape(self) -> tuple[float, float]:
        if len(self._columns) == 1:
            return 1.0, 1.0
        spectrum = self.sample.spectrum()
        squares = spectrum.variance / 2
        sample = self.sample
        separate = sum(
            tie_spectrum(sample.cumulative[j], sample.tail_weighted).variance / 2
            for j in sample.varying
        )
        dof = min(squares / spectrum.weights.max() ** 2, self.weights @ self.weights)
        return float(dof), max(squares / separate, 1.0)
