"""Score the windows of one series: the seeded ones, and any others."""

from functools import partial
from itertools import pairwise

import numpy as np

from .._kernels.components import PROFILE, SKEW, SPREAD, raise_component_scores
from .._kernels.ranks import argsort_keys, order_keys
from .._kernels.threads import run_jobs, thread_count
from .._kernels.tiles import (
    EXTREME,
    GROUPS,
    SQUARES,
    TRACE,
    add_tile_profiles,
    tile_maximisers,
    tile_order,
)
from .._kernels.tree import new_tree
from .._laws.spectra import tie_spectrum
from .._one_change.samples import RankSample
from .search_law import SearchLaw, Windows

# No shorter window of continuous data can hold enough evidence.
_SHORTEST_WINDOW = 16


def seeded_tilings(n: int, min_size: int) -> list[np.ndarray]:
    """Bounds of the whole, its halves, quarters and so on, each also shifted by a half.

    Every position lies in the middle half of a window of each length, ends aside.
    """
    tilings, parts = [np.array([0, n])], 2
    while n // parts >= max(_SHORTEST_WINDOW, 2 * min_size):
        # Windows of exactly one length share their tables; only the last is shorter.
        half = -(-n // (2 * parts))
        tilings += [
            np.r_[0, np.arange(first, n, 2 * half), n] for first in (2 * half, half)
        ]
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

    def windows(self, bounds: np.ndarray, n_jobs: int | None = 1) -> list[Windows]:
        """The tiles between ``bounds``, by each kind of score; 0 if too short to split."""
        return self._score(bounds, n_jobs)[1]

    def _score(
        self, bounds: np.ndarray, n_jobs: int | None
    ) -> tuple[np.ndarray, list[Windows]]:
        starts, count = bounds[:-1], len(bounds) - 1
        profile, midranks = np.zeros(self.n), np.empty(self.n)
        moments = np.zeros((count, 4))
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

        def score_tiles(column: int, tiled: np.ndarray, tiles: slice) -> None:
            edges, weight = bounds[tiles.start : tiles.stop + 1], self.weights[column]
            inputs = (
                tiled,
                self._columns[column][1],
                edges,
                weight,
                self.sample.tail_weighted,
            )
            add_tile_profiles(*inputs, *new_tree(), profile, midranks, moments[tiles])
            for kind, own in zip((SPREAD, SKEW), components, strict=True):
                best = own.split[tiles], own.score[tiles], own.extreme[tiles]
                raise_component_scores(
                    midranks, kind, weight, edges, self.min_size, *best
                )

        cuts = np.searchsorted(bounds, np.linspace(0, self.n, thread_count(n_jobs) + 1))
        shares = [slice(*pair) for pair in pairwise(np.unique(cuts).tolist())]
        for column, (order, _) in enumerate(self._columns):
            run_jobs(
                partial(score_tiles, column, tile_order(order, bounds)), shares, n_jobs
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
        even, odd = (
            self._score(self._alternate_bounds(changes, p), self.sample.n_jobs)[0]
            for p in (0, 1)
        )
        return np.maximum(even, odd)

    def between_neighbours(self, changes: np.ndarray, parity: int) -> Windows:
        """For ``changes[parity::2]``, the windows from the one before to the one after.

        They come once for each kind of score, kind after kind.
        """
        own = parity + np.arange(len(changes[parity::2]))
        kinds = self.windows(
            self._alternate_bounds(changes, parity), self.sample.n_jobs
        )
        return Windows.join([windows.take(own) for windows in kinds])

    def residuals(self, bounds: np.ndarray) -> list[np.ndarray]:
        """Each column's centred ranks within the segments between ``bounds``."""
        residuals = [np.empty(self.n) for _ in self._columns]
        for (order, ranks), midranks in zip(self._columns, residuals, strict=True):
            outputs = np.zeros(self.n), midranks, np.zeros((len(bounds) - 1, 4))
            tiled = tile_order(order, bounds)
            add_tile_profiles(tiled, ranks, bounds, 1.0, False, *new_tree(), *outputs)
        return residuals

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
