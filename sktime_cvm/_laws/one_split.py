"""The law of the two-sample statistic W_n(c) at one split that was fixed beforehand.

With k rows on the shorter side, of which A_g are at or below tie group g,
W = n / (k (n - k)) Σ_g m_g (A_g - k H_g)², where H is the pooled distribution function
and m the mass that it gives the group. So a resample need not visit all n rows.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels.chunks import VALUES_AT_ONCE, chunks
from .._kernels.jit import kernel
from .permutation import PermutationLaw
from .quadratic_form import QuadraticForm
from .spectra import group_masses

# Given some rows and a slice of the resamples: where each resample sends each of those rows.
Moves = Callable[[np.ndarray, slice], np.ndarray]


@lru_cache(maxsize=16)
def exact_law(n: int, k: int) -> PermutationLaw:
    """For short samples without ties, by counting the ways to interleave the two sides."""
    # By the number of the k that are placed: the sums of squares so far, and their counts.
    paths: dict[int, tuple[np.ndarray, np.ndarray]] = {
        0: (np.zeros(1, np.int64), np.ones(1))
    }
    for placed in range(1, n + 1):
        before, paths = paths, {}
        for on_the_left in range(max(placed - (n - k), 0), min(placed, k) + 1):
            ways = [before[j] for j in (on_the_left - 1, on_the_left) if j in before]
            sums, counts = map(np.concatenate, zip(*ways, strict=True))
            sums, same = np.unique(sums, return_inverse=True)
            paths[on_the_left] = (
                sums + (n * on_the_left - k * placed) ** 2,
                np.bincount(same, counts),
            )
    sums, counts = paths[k]
    reaching = np.append(counts[::-1].cumsum()[::-1], 0)
    return PermutationLaw(sums / (n * n * k * (n - k)), True, reaching)


def moment_matched_limit(limit: QuadraticForm, n: int, k: int) -> QuadraticForm:
    """The ``limit`` without ties, given W's exact mean and variance (Anderson 1962)."""
    product = k * (n - k)
    spread = 4 * product * n - 3 * (k**2 + (n - k) ** 2) - 2 * product
    scale = math.sqrt(max((n + 1) * spread / (4 * n * n * product), 1e-12))
    shift = (1 + 1 / n) / 6 - scale * (limit.mean - limit.shift)
    return replace(limit, weights=limit.weights * scale, shift=shift)


class RankedColumn(NamedTuple):
    """Each row's tie group, and each group's H and m."""

    ranks: np.ndarray
    heights: np.ndarray
    mass: np.ndarray

    @classmethod
    def of(
        cls, ranks: np.ndarray, cumulative: np.ndarray, tail_weighted: bool
    ) -> "RankedColumn":
        heights = cumulative / len(ranks)
        return cls(ranks, heights, group_masses(heights, tail_weighted))

    @property
    def commonest(self) -> int:
        return int(np.diff(self.heights, prepend=0).argmax())

    def squares_of_counts(self, counts: np.ndarray, k: int) -> np.ndarray:
        """Σ m (A - k H)², from the side's count in each group, one row a resample."""
        return (counts.cumsum(axis=1) - k * self.heights) ** 2 @ self.mass

    def squares_of_sides(self, sides: np.ndarray) -> np.ndarray:
        """The same from the side's rows."""
        k, groups, ranks = sides.shape[1], len(self.mass), self.ranks[sides]
        if groups <= k:  # the expansion below would lose digits when most values tie
            return self.squares_of_counts(_tally(ranks, groups), k)
        above, moment = (
            terms[::-1].cumsum()[::-1]
            for terms in (self.mass, self.mass * self.heights)
        )
        ranks.sort(axis=1)
        return (
            above[ranks] @ (2 * np.arange(k) + 1.0)
            - 2 * k * moment[ranks].sum(axis=1)
            + k * k * (self.mass @ self.heights**2)
        )

    def squares_of_events(
        self, events: np.ndarray, on_side: np.ndarray, k: int
    ) -> np.ndarray:
        """The same from the ``events`` on the side. Other rows have the commonest value."""
        common = self.commonest
        counts = _tally(np.where(on_side, self.ranks[events], common), len(self.mass))
        counts[:, common] += k - len(events)
        return self.squares_of_counts(counts, k)


def unusual_rows(columns: Sequence[RankedColumn]) -> np.ndarray:
    """The *events*: the rows in which any column departs from its commonest value."""
    return np.flatnonzero(np.any([c.ranks != c.commonest for c in columns], axis=0))


def _tally(ranks: np.ndarray, groups: int) -> np.ndarray:
    cells = ranks + groups * np.arange(len(ranks))[:, None]
    return np.bincount(cells.ravel(), minlength=len(ranks) * groups).reshape(-1, groups)


def resampled_statistics(
    columns: Sequence[RankedColumn], side: np.ndarray, moves: Moves, count: int
) -> np.ndarray:
    """W for ``count`` resamples, ascending. Follows the side or the unusual rows, if fewer."""
    n, k = len(columns[0].ranks), len(side)
    events = unusual_rows(columns)
    squares = np.zeros(count)
    for resamples in chunks(count, max(VALUES_AT_ONCE, n) // min(k, len(events))):
        if k <= len(events):
            sides = moves(side, resamples)
            squares[resamples] = sum(c.squares_of_sides(sides) for c in columns)
        else:
            places = moves(events, resamples)
            on_side = (side[0] <= places) & (places <= side[-1])
            squares[resamples] = sum(
                c.squares_of_events(events, on_side, k) for c in columns
            )
    return np.sort(squares) * n / (k * (n - k))


def all_statistics(columns: Sequence[RankedColumn], k: int) -> np.ndarray:
    """W for every choice of k rows, ascending."""
    n = len(columns[0].ranks)
    sides = np.array(list(itertools.combinations(range(n), k)))
    return np.sort(sum(c.squares_of_sides(sides) for c in columns)) * n / (k * (n - k))


def shuffles(phase: np.ndarray, seed: int) -> Moves:
    """Random permutations that keep each row in its phase."""
    rng, pool = np.random.default_rng(seed), np.argsort(phase, kind="stable")
    stops = np.bincount(phase).cumsum()

    def moves(rows: np.ndarray, resamples: slice) -> np.ndarray:
        uniforms = rng.random((resamples.stop - resamples.start, len(rows)))
        places = np.empty(uniforms.shape, np.int64)
        _draw_from_pool(pool, stops, phase[rows], uniforms, places)
        return places

    return moves


@kernel
def _draw_from_pool(
    pool: np.ndarray,
    stops: np.ndarray,
    phases: np.ndarray,
    uniforms: np.ndarray,
    places: np.ndarray,
) -> None:
    """The first steps of a Fisher-Yates shuffle of each phase's stretch of ``pool``."""
    free = np.zeros(len(stops), np.int64)
    for b in range(len(places)):
        for phase in phases:
            free[phase] = stops[phase - 1] if phase else 0
        for i in range(len(phases)):
            first = free[phases[i]]
            other = first + int(uniforms[b, i] * (stops[phases[i]] - first))
            pool[first], pool[other] = pool[other], pool[first]
            places[b, i] = pool[first]
            free[phases[i]] += 1
