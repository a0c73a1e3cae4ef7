"""A series as one statistic sees it. Everything else in a test is common code."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.chunks import chunks
from ..._kernels.profile import mass_table, new_tree
from ..._kernels.scores import add_block_scores
from ..._kernels.shuffle import Plan, score_rank_orders, summaries
from ..._kernels.threads import run_jobs
from ..._laws.null_law import NullLaw
from ..._laws.one_split import RankedColumn
from ..._laws.permutation import OrderScorer
from ..._laws.quadratic_form import QuadraticForm
from ..._laws.spectra import (
    PrincipalScores,
    debiased_spectrum,
    principal_scores,
    tie_spectrum,
)
from ..._signal.mean_profile import difference_variance, split_gains
from ..._signal.within_phases import orders_within, phase_widening
from .. import paper

# The limit law is trusted from this length on, given this many effective observations
# away from the commonest value.
MIN_LENGTH_FOR_LIMIT = 100
MIN_VARYING = 15
_MIN_LENGTH_FOR_DIFFERENCES = 400
_SCORES_AT_ONCE = 1 << 16  # columns are filled one by one, so a chunk must stay cached


class Derivation(NamedTuple):
    """How a sample's columns were made from those of the input."""

    period: float | None = None
    phase: np.ndarray | None = None  # of each row, if it was ranked within its phase
    held_for: int = 1  # rows that its long-run variance is to take as one
    origins: np.ndarray | None = None  # as `tested_columns` gives them
    drifts: bool = False  # whether the phases' ranks differ enough to bend the law

    @property
    def phase_count(self) -> int:
        return (
            1 if self.phase is None else int(np.count_nonzero(np.bincount(self.phase)))
        )


@dataclass(frozen=True, eq=False)
class RankSample:
    """Columns of dense ranks, for the Cramér-von Mises statistic.

    What it shares with `MeanSample` is what a statistic supplies in order to be tested,
    calibrated and located.
    """

    series: Sequence[np.ndarray]
    cumulative: Sequence[np.ndarray]
    tail_weighted: bool
    n_jobs: int | None
    derivation: Derivation = Derivation()

    # The length from which the limit law is accurate.
    shortest_for_limit = MIN_LENGTH_FOR_LIMIT

    @property
    def n(self) -> int:
        return len(self.series[0])

    @property
    def settings(self) -> tuple:
        """All but `series` that the statistic depends on."""
        return "ranks", self.tail_weighted

    @cached_property
    def varying(self) -> list[int]:
        """The columns that are not constant."""
        return [j for j, sizes in enumerate(self.cumulative) if len(sizes) > 1]

    @property
    def is_constant(self) -> bool:
        return not self.varying

    def profiles(self) -> list[np.ndarray]:
        """One profile a column."""
        return run_jobs(
            lambda column: paper.w_profile(*column, self.tail_weighted),
            list(zip(self.series, self.cumulative, strict=True)),
            self.n_jobs,
        )

    @property
    def is_sparse(self) -> bool:
        """Whether a few observations hold all the variation, so that no sum is normal."""
        return not any(
            len(sizes) > MIN_VARYING
            or self.n - np.diff(sizes, prepend=0).max() >= MIN_VARYING
            for sizes in self.cumulative
        )

    @property
    def is_continuous(self) -> bool:
        """Whether this is the paper's case: one column, and no ties."""
        return [len(self.cumulative[j]) for j in self.varying] == [self.n]

    def limit_law(self) -> NullLaw:
        """The limit law of the profile's mean, for independent rows."""
        widening = phase_widening(self.n, self.derivation.phase_count)
        if (
            self.is_continuous and widening == 1
        ):  # the same law as below, worked out once
            return paper.limit_law(self.tail_weighted)
        return paper.averaged_law(self.spectrum().scaled(widening))

    def spectrum(self) -> QuadraticForm:
        """The limit law at one split, for independent rows."""
        if self.is_continuous:
            return paper.one_split_law(self.tail_weighted)
        if len(self.varying) == 1:
            return tie_spectrum(self.cumulative[self.varying[0]], self.tail_weighted)
        width = sum(len(scores.variances) for scores in self._principal_scores)
        parts = (
            self.block_scores(np.arange(chunk.start, chunk.stop + 1))
            for chunk in chunks(self.n, max(_SCORES_AT_ONCE // width, width))
        )
        if self.n <= width:
            rows = next(parts)
            gram = rows @ rows.T
        else:
            gram = sum(rows.T @ rows for rows in parts)
        scale = 1 / (self.n - 1)  # as in the exact mean over all permutations
        left_out = scale * self.n * sum(s.left_out for s in self._principal_scores)
        return debiased_spectrum(gram * scale, width, self.n - 1, left_out)

    @cached_property
    def _principal_scores(self) -> list[PrincipalScores]:
        count = min(max(300 // len(self.varying), 3), 6)
        return [
            principal_scores(self.cumulative[j], self.tail_weighted, count)
            for j in self.varying
        ]

    def score_variances(self) -> list[tuple[np.ndarray, float]]:
        """For each varying column: its leading scores' variances, and the rest's sum."""
        return [(s.variances, s.left_out) for s in self._principal_scores]

    def block_scores(self, bounds: np.ndarray) -> np.ndarray:
        """Sums of those scores between consecutive ``bounds``, one column a score."""
        width = sum(len(scores.variances) for scores in self._principal_scores)
        sums, first = np.zeros((len(bounds) - 1, width)), 0
        for j, scores in zip(self.varying, self._principal_scores, strict=True):
            add_block_scores(
                self.series[j], scores.bins, scores.table, bounds, first, sums
            )
            first += len(scores.variances)
        return sums

    def ranked_columns(self) -> list[RankedColumn]:
        """The varying ones, for what need not visit every row of a resample."""
        return [
            RankedColumn.of(self.series[j], self.cumulative[j], self.tail_weighted)
            for j in self.varying
        ]

    def sorted(self) -> "RankSample":
        """The rows in ascending order within each phase, as for all their permutations."""
        order, phase = np.lexsort(self.series), self.derivation.phase
        order = order if phase is None else orders_within(phase, order)
        return replace(self, series=[column[order] for column in self.series])

    def order_scorer(self) -> OrderScorer:
        ranks = np.stack([self.series[j] for j in self.varying])
        tables, units = zip(
            *(mass_table(self.cumulative[j], self.tail_weighted) for j in self.varying),
            strict=True,
        )
        bounds = np.cumsum([0, *map(len, tables)])
        data = ranks, np.concatenate(tables), bounds, np.array(units)
        n, weighted = self.n, self.tail_weighted
        return lambda *job: score_rank_orders(
            *job, *data, new_tree(n, weighted), np.empty(n, np.int32), np.empty(n)
        )


@dataclass(frozen=True, eq=False)
class MeanSample:
    """One centred and scaled column, for the statistic T_c²."""

    centred: np.ndarray
    variance: float  # 0 asks for the difference estimate, made anew for each order
    derivation: Derivation = Derivation()

    @property
    def n(self) -> int:
        return len(self.centred)

    @property
    def series(self) -> list[np.ndarray]:
        return [self.centred]

    @property
    def settings(self) -> tuple:
        return "mean", self.variance

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.centred.min() == self.centred.max())

    def profiles(self) -> list[np.ndarray]:
        return [split_gains(self.centred) / (self._variance_in_use or 1.0)]

    @property
    def shortest_for_limit(self) -> int:
        return MIN_LENGTH_FOR_LIMIT if self.variance else _MIN_LENGTH_FOR_DIFFERENCES

    @property
    def is_sparse(self) -> bool:
        squares = self.centred**2
        # The ratio counts the observations that share the variance.
        return bool(squares.sum() ** 2 < MIN_VARYING * np.sum(squares**2))

    def limit_law(self) -> NullLaw:
        return paper.one_split_law(tail_weighted=True)  # the Anderson-Darling law

    @cached_property
    def _variance_in_use(self) -> float:
        return self.variance or float(difference_variance(self.centred))

    def score_variances(self) -> list[tuple[np.ndarray, float]]:
        return [(np.array([self.centred.var() / self._variance_in_use]), 0.0)]

    def block_scores(self, bounds: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(self.centred, bounds[:-1])
        return sums[:, None] / math.sqrt(self._variance_in_use)

    def sorted(self) -> "MeanSample":
        return MeanSample(np.sort(self.centred), self.variance)

    def order_scorer(self) -> OrderScorer:
        def score(orders: np.ndarray, plan: Plan, scores: np.ndarray) -> None:
            rows = self.centred[orders]
            scores[:] = summaries(split_gains(rows), plan.min_size, plan.split)
            scores /= self.variance or difference_variance(rows)[:, None]

        return score


Sample = RankSample | MeanSample
