"""A series with covariates or an exposure, as the test sees it.

The Cramér-von Mises statistic of a split is a sum of squared two-sample statistics, one for
each principal score of the ranks (Durbin and Knott 1972). Here the leading scores of the
residuals are regressed on the covariates, and each split is scored by the Lagrange
multiplier statistic for a change in that regression (Andrews 1993). It sees a change of
level or of a coefficient, and allows for the fit however the covariates move in time.

Rates and small counts are scored by their clipped Pearson residuals alone. The shape of a
count's distribution follows its mean, and ranks would take that for a change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from ..._input.magnitudes import OUTLYING, typical_size
from ..._kernels.chunks import VALUES_AT_ONCE
from ..._kernels.ranks import midranks
from ..._signal.curved_effects import curved_terms, rival_change
from ..._signal.explained_fit import (
    WILD_DEVIATIONS,
    WILD_EVENTS,
    explained_fit,
    influence,
    less_phase_means,
    noise_growth,
    orthonormal_basis,
    standard_covariates,
    standard_response,
    tie_width,
)
from .samples import Derivation

_SCORES = np.arange(1, 4)  # level, spread and skewness: 83% of the statistic's mean
_COARSE = 0.2  # values this many typical residuals apart are counts
RIDGE = 1e-9  # for a side on which a covariate is constant


@dataclass(frozen=True, eq=False)
class ExplainedSample:
    """``basis`` is orthonormal, and spans the level, first, and the covariates.

    ``scores`` has the shape (rows, columns, scores) and ``residuals`` (rows, columns). Both
    are orthogonal to the basis, and have ``freedom`` degrees of freedom.
    """

    basis: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    freedom: int
    derivation: Derivation

    is_sparse = False  # the law allows for single large scores

    @classmethod
    def of(
        cls,
        columns: Sequence[np.ndarray],
        covariates: np.ndarray | None,
        exposure: np.ndarray | None,
        tail_weighted: bool,
        derivation: Derivation,
    ) -> "ExplainedSample":
        """With curved effects for a column that needs them beside its likeliest change."""
        design = standard_covariates(covariates, len(columns[0]))[0]
        responses = [standard_response(column, exposure).values for column in columns]
        fitted = partial(
            cls._of, responses, design, exposure, tail_weighted, derivation
        )
        straight = fitted([design[:, :0]] * len(columns))
        weights = straight.basis[:, 0]
        curves = [
            curved_terms(
                residuals,
                design,
                weights / weights.mean(),
                rival_change(values, design, straight._likeliest_split),
                derivation.phase,
            )
            for values, residuals in zip(responses, straight.residuals.T, strict=True)
        ]
        return fitted(curves) if any(terms.size for terms in curves) else straight

    @classmethod
    def _of(
        cls,
        columns: Sequence[np.ndarray],
        design: np.ndarray,
        exposure: np.ndarray | None,
        tail_weighted: bool,
        derivation: Derivation,
        curves: Sequence[np.ndarray],
    ) -> "ExplainedSample":
        """The ``curves`` of each column are fitted, and not tested for a change."""
        n, phase = len(design), derivation.phase
        scores, residuals, log_weights = [], [], np.zeros(n)
        for values, terms in zip(columns, curves, strict=True):
            fit = explained_fit(values, np.hstack([design, terms]), exposure, phase)
            rest = fit.residuals * fit.weights
            if np.abs(rest).max() < 1e-9 * np.abs(values).max() / (
                1 if exposure is None else exposure.max()
            ):
                rest = np.zeros(n)  # the rounding errors of an exact fit
            scale = noise_growth(rest, design)
            rest /= scale
            typical, width = typical_size(rest), tie_width(values)
            if exposure is not None:
                clipped = fit.clipped / scale * rest.any()
            elif width > _COARSE * typical:
                reach = WILD_DEVIATIONS * 1.5 * typical + WILD_EVENTS * width / scale
                clipped = rest.clip(-reach, reach)
            else:
                clipped = rest.clip(-OUTLYING * typical, OUTLYING * typical)
            if exposure is None and width <= _COARSE * typical and rest.any():
                scores.append(_rank_scores(rest, tail_weighted))
            else:
                scores.append(
                    np.outer(clipped, _SCORES == 1)
                    / (np.sqrt(6) * clipped.std() or 1.0)
                )
            residuals.append(clipped)
            log_weights += np.log(fit.weights / scale) / len(columns)

        weights = np.exp(log_weights)
        basis = orthonormal_basis(fit.design[:, : design.shape[1]], weights)
        table = np.column_stack([*residuals, *scores])
        table = weights[:, None] * less_phase_means(
            table / weights[:, None], phase, weights
        )
        table -= basis @ (basis.T @ table)
        table[:, np.abs(table).max(axis=0) < 1e-12] = 0
        return cls(
            basis,
            table[:, len(columns) :].reshape(n, len(columns), -1),
            table[:, : len(columns)],
            max(n - basis.shape[1] - derivation.phase_count + 1, 1),
            derivation,
        )

    @property
    def n(self) -> int:
        return len(self.basis)

    @property
    def is_constant(self) -> bool:
        return not self.scores.any()

    @property
    def varying_scores(self) -> np.ndarray:
        """The scores that are not 0 throughout, one column each."""
        return self.scores[:, self.scores.any(axis=0)]

    @cached_property
    def _forecasting(self) -> tuple[np.ndarray, np.ndarray]:
        return _forecast_weights(self.basis), _forecast_weights(self.basis[::-1])[::-1]

    def gains(self, table: np.ndarray) -> np.ndarray:
        """The sum of squares that a fit on each side of each split saves, for each column.

        The columns must be orthogonal to the basis. What a side's fit leaves is the sum of
        its squared recursive residuals (Brown, Durbin and Evans 1975).
        """
        forward, backward = self._forecasting
        sums = np.cumsum(self.basis[:, :, None] * table[:, None], axis=0)
        saved = []
        # All the rows sum to 0, so the later ones sum to minus the others.
        for weights, others in (forward, np.roll(sums, 1, axis=0)), (backward, -sums):
            errors = table - np.einsum("ij,ijk->ik", weights, others)
            variances = 1 + np.einsum("ij,ij->i", weights, self.basis)
            saved.append(table**2 - errors**2 / variances[:, None])
        gains = np.zeros(table.shape)
        gains[1:] = saved[0].cumsum(axis=0)[:-1] + saved[1][::-1].cumsum(axis=0)[-2::-1]
        return np.maximum(gains, 0)

    def profiles(self) -> list[np.ndarray]:
        gains = self.gains(self.scores.reshape(self.n, -1))
        return list(gains.reshape(self.scores.shape).sum(axis=2).T)

    @cached_property
    def likelihood(self) -> np.ndarray:
        """Twice the log likelihood ratio of each split: of the regression, and the spread."""
        table = np.column_stack(
            [self.residuals, *self.scores[:, :, 1:2].T.swapaxes(1, 2)]
        )
        gains, totals = self.gains(table), np.sum(table**2, axis=0)
        left = np.maximum(totals - gains.max(axis=0), 1e-9 * totals + 1e-300)
        kinds = (gains * self.freedom / left).reshape(
            self.n, -1, self.residuals.shape[1]
        )
        likeliest = kinds.max(axis=0).argmax(axis=0)
        return np.take_along_axis(kinds, likeliest[None, None], 1).sum(axis=(1, 2))

    def noise_scores(self, split: int) -> np.ndarray:
        """What a fit on each side of ``split`` leaves of each column's first score."""
        return _apart_from(self.scores[:, :, 0], self.basis, split)

    @cached_property
    def _likeliest_split(self) -> int:
        return 1 + int(self.likelihood[1:].argmax())

    @cached_property
    def series(self) -> list[np.ndarray]:
        """The residuals with only the level's step left in, for the checks of the noise."""
        split = self._likeliest_split
        # A large step is clipped, and then follows the rows' weights only in part.
        level, later = np.abs(self.basis[:, :1]), np.arange(self.n)[:, None] >= split
        shapes = np.column_stack([self.basis, np.ones(self.n), level**-1, level**2])
        noise = _apart_from(self.residuals, shapes, split)
        noise[:, noise.std(axis=0) < 1e-9 * self.residuals.std(axis=0)] = 0
        sides = np.split(self.residuals, [split])
        step = later * (sides[1].mean(axis=0) - sides[0].mean(axis=0))
        return list(np.ascontiguousarray((noise + step).T))

    def score_variances(self) -> list[tuple[np.ndarray, float]]:
        variances = np.sum(self.scores**2, axis=0) / self.n
        return [
            (of_column[of_column > 0], 0.0)
            for of_column in variances
            if of_column.any()
        ]

    def block_scores(self, bounds: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self.varying_scores, bounds[:-1])


def _forecast_weights(basis: np.ndarray) -> np.ndarray:
    """For each row, what turns the earlier rows' sums with the basis into its forecast."""
    (n, width), weights = basis.shape, basis / RIDGE
    moments, step = RIDGE * np.eye(width)[None], max(VALUES_AT_ONCE // width**2, 1)
    for first in range(0, n - 1, step):
        rows = basis[first : first + step + 1, :, None]
        moments = moments[-1] + np.cumsum(rows[:-1] * rows[:-1].swapaxes(1, 2), axis=0)
        weights[first + 1 : first + len(rows)] = np.linalg.solve(moments, rows[1:])[
            ..., 0
        ]
    return weights


def _apart_from(table: np.ndarray, shapes: np.ndarray, split: int) -> np.ndarray:
    sides = zip(np.split(table, [split]), np.split(shapes, [split]), strict=True)
    return np.vstack(
        [
            side_scores - rows @ (influence(rows) @ side_scores)
            for side_scores, rows in sides
        ]
    )


def _rank_scores(residuals: np.ndarray, tail_weighted: bool) -> np.ndarray:
    """The leading principal scores, one column each."""
    ranks = midranks(residuals)
    if tail_weighted:
        sizes = np.sqrt((2 * _SCORES + 1) / (_SCORES * (_SCORES + 1)))
        scores = legendre.legvander(2 * ranks - 1, len(_SCORES))[:, 1:] * sizes
    else:
        scores = (
            np.sqrt(2) * np.cos(np.pi * np.outer(ranks, _SCORES)) / (np.pi * _SCORES)
        )
    return scores - scores.mean(axis=0)
