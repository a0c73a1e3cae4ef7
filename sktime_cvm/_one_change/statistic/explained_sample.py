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
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..._input.magnitudes import OUTLYING, standardise, typical_size
from ..._kernels.ranks import midranks
from ..._signal.explained_fit import (
    WILD_DEVIATIONS,
    WILD_EVENTS,
    explained_fit,
    influence,
    tie_width,
)
from ..._signal.seasons import phase_means
from .samples import Derivation

_SCORES = np.arange(1, 4)  # level, spread and skewness: 83% of the statistic's mean
_COARSE = 0.2  # values this many typical residuals apart are counts
_RIDGE = 1e-9  # for a side on which a covariate is constant
# The chi-square, for each covariate, from which the noise's size follows them.
_CLEAR_GROWTH = 8.0
_LEAST_SCALE = 0.03  # of the mean one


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

    @classmethod
    def of(
        cls,
        columns: Sequence[np.ndarray],
        covariates: np.ndarray | None,
        exposure: np.ndarray | None,
        tail_weighted: bool,
        derivation: Derivation,
    ) -> "ExplainedSample":
        n, phase = len(columns[0]), derivation.phase
        design = np.empty((n, 0)) if covariates is None else covariates
        scores, residuals, log_weights = [], [], np.zeros(n)
        for column in columns:
            values, origin, unit = standardise(column)
            if exposure is not None:  # a count has a true zero
                values = values + float(origin / unit)
            fit = explained_fit(values, design, exposure, phase)
            rest = fit.residuals * fit.weights
            if np.abs(rest).max() < 1e-9 * np.abs(values).max() / (
                1 if exposure is None else exposure.max()
            ):
                rest = np.zeros(n)  # the rounding errors of an exact fit
            scale = _noise_scale(rest, design)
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
        basis = _orthonormal(fit.design, weights)
        table = np.column_stack([*residuals, *scores])
        if phase is not None:
            for score in table.T:
                score -= weights * phase_means(score / weights, phase, weights**2)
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

    @cached_property
    def moments(self) -> np.ndarray:
        """For the splits 1 to n - 1, the basis' cross products over the earlier rows."""
        return np.cumsum(self.basis[:-1, :, None] * self.basis[:-1, None], axis=0)

    @cached_property
    def whitening(self) -> np.ndarray:
        """For the same splits, what makes the earlier rows' sums uncorrelated."""
        ridge = _RIDGE * np.eye(self.basis.shape[1])
        variance = self.moments - self.moments @ self.moments + ridge
        return np.linalg.inv(np.linalg.cholesky(variance))

    def gains(self, table: np.ndarray) -> np.ndarray:
        """The sum of squares that a fit on each side of each split saves, for each column.

        The columns must be orthogonal to the basis.
        """
        sums = np.cumsum(self.basis[:-1, :, None] * table[:-1, None], axis=0)
        sums = self.whitening @ sums
        gains = np.zeros(table.shape)
        np.einsum("ijk,ijk->ik", sums, sums, out=gains[1:])
        return gains

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.gains(self.scores.reshape(self.n, -1)).reshape(self.scores.shape)

    def profiles(self) -> list[np.ndarray]:
        return list(self._gains.sum(axis=2).T)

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
    def series(self) -> list[np.ndarray]:
        """The residuals with only the level's step left in, for the checks of the noise."""
        split = 1 + int(self.likelihood()[1:].argmax())
        # A large step is clipped, and then follows the rows' weights only in part.
        level, later = np.abs(self.basis[:, :1]), np.arange(self.n)[:, None] >= split
        shapes = np.column_stack([self.basis, np.ones(self.n), level**-1, level**2])
        noise = _apart_from(self.residuals, shapes, split)
        noise[:, noise.std(axis=0) < 1e-9 * self.residuals.std(axis=0)] = 0
        sides = np.split(self.residuals, [split])
        step = later * (sides[1].mean(axis=0) - sides[0].mean(axis=0))
        return list(np.ascontiguousarray((noise + step).T))

    @property
    def is_sparse(self) -> bool:
        return False  # the law allows for single large scores

    def score_variances(self) -> list[tuple[np.ndarray, float]]:
        variances = np.sum(self.scores**2, axis=0) / self.n
        return [
            (of_column[of_column > 0], 0.0)
            for of_column in variances
            if of_column.any()
        ]

    def block_scores(self, bounds: np.ndarray) -> np.ndarray:
        table = self.scores.reshape(self.n, -1)
        return np.add.reduceat(table[:, table.any(axis=0)], bounds[:-1])


def _apart_from(table: np.ndarray, shapes: np.ndarray, split: int) -> np.ndarray:
    sides = zip(np.split(table, [split]), np.split(shapes, [split]), strict=True)
    return np.vstack(
        [
            side_scores - rows @ (influence(rows) @ side_scores)
            for side_scores, rows in sides
        ]
    )


def _orthonormal(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = (design - np.average(design, 0, weights**2)) * weights[:, None]
    sizes = np.abs(centred).max(axis=0, initial=0)
    axes, lengths, _ = np.linalg.svd(centred / np.where(sizes > 0, sizes, 1), False)
    level = weights / np.linalg.norm(weights)
    return np.column_stack([level, axes[:, lengths > 1e-8]])


def _noise_scale(residuals: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Linear in the covariates if it clearly follows them, as in a ratio. Its mean is 1."""
    n, sizes = len(residuals), np.abs(residuals)
    scale, rows = (
        np.ones(n),
        np.column_stack([np.ones(n), design - design.mean(axis=0)]),
    )
    for step in range(3 if design.size and sizes.any() else 0):
        relative = np.minimum(sizes / scale, OUTLYING * typical_size(sizes / scale))
        fitted = rows @ (influence(rows / scale[:, None]) @ relative)
        is_clear = n * fitted.var() > _CLEAR_GROWTH * design.shape[1] * relative.var()
        if not (step or is_clear) or fitted.mean() <= 0:
            break
        slope = fitted / fitted.mean() - 1
        scale = 1 + slope * min(1, (1 - _LEAST_SCALE) / max(-slope.min(), 1e-9))
    return scale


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
