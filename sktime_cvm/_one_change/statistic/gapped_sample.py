"""Columns that lack different rows. Each is ranked and scored on the rows that it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from ..._kernels.row_profiles import row_profiles
from ..._kernels.shuffle import MEAN, Plan, summaries
from ..._laws.permutation import OrderScorer
from ..._laws.phase_limit import time_components
from ..._laws.quadratic_form import QuadraticForm
from ..._laws.spectra import debiased_spectrum
from ..._signal.within_phases import phase_widening
from ..paper import averaged_law
from .samples import Derivation, RankSample
from .two_sample import WEIGHTS

_LEADING = 3  # scores, and polynomials in time
_EM_STEPS = 10


@dataclass(frozen=True, eq=False)
class GappedSample:
    """One sample for each column of the input, and which of the n rows each has.

    A column's profile at a split is that of its own rows before and after it. The mean
    statistic is the sum of the columns' own, so each term has the usual law.
    """

    parts: Sequence[RankSample]
    rows: Sequence[np.ndarray]
    n: int
    derivation: Derivation

    @cached_property
    def varying(self) -> list[tuple[RankSample, np.ndarray]]:
        pairs = zip(self.parts, self.rows, strict=True)
        return [(part, rows) for part, rows in pairs if not part.is_constant]

    @property
    def series(self) -> list[np.ndarray]:
        return [column for part in self.parts for column in part.series]

    @property
    def series_rows(self) -> list[np.ndarray]:
        """The rows that each of `series` has."""
        pairs = zip(self.parts, self.rows, strict=True)
        return [rows for part, rows in pairs for _ in part.series]

    @property
    def settings(self) -> tuple:
        layout = [
            a.tobytes() for a in (*self.rows, self.derivation.phase) if a is not None
        ]
        return "gapped", self.varying[0][0].tail_weighted, *layout

    @property
    def is_constant(self) -> bool:
        return not self.varying

    @property
    def is_sparse(self) -> bool:
        return all(part.is_sparse for part in self.parts)

    @cached_property
    def _own_profiles(self) -> list[np.ndarray]:
        return [profile for part in self.parts for profile in part.profiles()]

    def profiles(self) -> list[np.ndarray]:
        return list(
            map(partial(on_all_rows, n=self.n), self._own_profiles, self.series_rows)
        )

    def mean_statistic(self) -> float:
        return sum(
            profile.sum() / max(len(profile) - 1, 1) for profile in self._own_profiles
        )

    def score_variances(self) -> list[tuple[np.ndarray, float]]:
        return [
            (variances[:_LEADING], rest + variances[_LEADING:].sum())
            for part, _ in self.varying
            for variances, rest in part.score_variances()
        ]

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The leading scores, with 0 in the gaps, and which varying part each belongs to."""
        tables, owners = [], []
        for owner, (part, rows) in enumerate(self.varying):
            places = [
                np.arange(len(variances)) for variances, _ in part.score_variances()
            ]
            leading = np.concatenate(places) < _LEADING
            table = np.zeros((self.n, leading.sum()))
            table[rows] = part.block_scores(np.arange(part.n + 1))[:, leading]
            tables.append(table)
            owners += [owner] * table.shape[1]
        return np.hstack(tables), np.array(owners)

    def block_scores(self, bounds: np.ndarray) -> np.ndarray:
        scores, owners = self._scores
        lengths = np.array([part.n for part, _ in self.varying])
        return np.add.reduceat(scores, bounds[:-1]) * np.sqrt(self.n / lengths)[owners]

    def limit_law(self) -> QuadraticForm:
        return averaged_law(self.spectrum())

    def spectrum(self, at: int | None = None) -> QuadraticForm:
        """For independent rows: of the mean statistic, or of the one at the split ``at``.

        Two columns' terms are correlated as their scores are on the rows that they share,
        times the overlap of the two contrasts in time.
        """
        count, degrees = len(self.varying), _LEADING if at is None else 1
        contrasts, present = (
            np.zeros((self.n, count, degrees)),
            np.zeros((self.n, count)),
        )
        sizes, left_out = np.zeros(count), 0.0
        for j, (part, rows) in enumerate(self.varying):
            present[rows, j] = 1
            if at is None:
                contrasts[rows, j] = time_components(part.n, degrees)
            else:
                contrasts[rows, j, 0] = (rows >= at) - np.mean(rows >= at)
            phases = part.derivation.phase_count
            sizes[j] = phase_widening(part.n, phases) * part.n / (part.n - 1)
            sizes[j] *= contrasts[:, j].any()
            for variances, rest in part.score_variances():
                left_out += sizes[j] * (rest + variances[_LEADING:].sum())
        flat = contrasts.reshape(self.n, -1)
        products = (flat.T @ flat).reshape(count, degrees, count, degrees)
        overlap = np.sqrt(np.sum(products**2, axis=(1, 3)))
        scale = np.sqrt(sizes / np.maximum(overlap.diagonal(), 1e-300))
        overlap = overlap * scale * scale[:, None]
        weights = overlap / np.maximum(present.T @ present, 1)
        scores, owners = self._scores
        gram = scores.T @ scores * weights[np.ix_(owners, owners)]
        freedom = sizes.sum() ** 2 / np.sum(overlap * weights)
        return debiased_spectrum(gram, len(gram), freedom, left_out)

    @cached_property
    def _completed(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Normal scores with the gaps drawn from a Gaussian copula; and each part's order."""
        rng = np.random.default_rng(0)
        keys, tie_breaks = (
            np.full((self.n, len(self.varying)), np.nan),
            rng.random(self.n),
        )
        orders = [np.lexsort([tie_breaks[rows], *p.series]) for p, rows in self.varying]
        for j, ((part, rows), order) in enumerate(
            zip(self.varying, orders, strict=True)
        ):
            keys[rows[order], j] = special.ndtri((np.arange(part.n) + 0.5) / part.n)
        return _imputed(keys, rng), orders

    def order_scorer(self, at: int | None = None) -> OrderScorer:
        """Whole rows cannot move while the gaps stay, so the completed rows do.

        Each column's values are then dealt out, within phases, in the order of its scores.
        That is an exact permutation of each column, and keeps them moving together.
        """
        keys, ascending = self._completed

        def score(orders: np.ndarray, plan: Plan, scores: np.ndarray) -> None:
            total, means = np.zeros(orders.shape), np.zeros(len(orders))
            for j, (part, rows) in enumerate(self.varying):
                phase = part.derivation.phase
                group = (rows >= plan.split) + (0 if phase is None else 2 * phase)
                dealt = ascending[j][np.argsort(group[ascending[j]], kind="stable")]
                places = np.argsort(100 * group + keys[orders[:, rows], j], axis=1)
                moved = np.empty_like(places)
                np.put_along_axis(moved, places, dealt[None], 1)
                for column in part.series:
                    profiles = row_profiles(column[moved], WEIGHTS[part.tail_weighted])[
                        0
                    ]
                    means += profiles[:, 1:].mean(axis=1)
                    total += on_all_rows(profiles, rows, self.n)
            scores[:] = summaries(
                total, plan.min_size, plan.split if at is None else at
            )
            scores[:, MEAN] = means

        return score


def on_all_rows(profile: np.ndarray, rows: np.ndarray, n: int) -> np.ndarray:
    """Past a column's last row the split wraps to row 0 of its profile, which holds 0."""
    return profile[..., rows.searchsorted(np.arange(n)) % len(rows)]


def _imputed(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With each NaN drawn from its normal law given the row, by stochastic EM."""
    present, known = ~np.isnan(table), np.nan_to_num(table)
    squares = (known**2).T @ present + 1e-9
    covariance = known.T @ known / np.sqrt(squares * squares.T)
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    by_pattern = np.split(
        np.argsort(which.ravel()), np.bincount(which.ravel()).cumsum()
    )
    for _ in range(_EM_STEPS):
        values, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(values, 1e-3))
        covariance, drawn = root @ root.T, rng.normal(size=table.shape) @ root.T
        for has, rows in zip(patterns, by_pattern, strict=False):
            slopes = np.linalg.solve(covariance[np.ix_(has, has)], covariance[has])
            drawn[rows] += (known[rows] - drawn[rows])[:, has] @ slopes
        # One more row of noise for each, or a few shared rows would fit perfectly.
        covariance = (drawn.T @ drawn + np.eye(len(root))) / (len(table) + 1)
        drawn = np.where(present, known, drawn.clip(-10, 10))
    return drawn
