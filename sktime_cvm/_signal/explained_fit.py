"""A column, or its rate, fitted on covariates and a season, with one noise for all rows."""

from typing import NamedTuple

import numpy as np

from .._input.magnitudes import (
    OUTLYING,
    Standardised,
    resolution,
    standardise,
    typical_size,
)
from .rates import fit_rates
from .regression import robust_fit
from .seasons import phase_means, phase_medians

# A rate is an outlier from this many deviations and this many events on. Clipping any
# sooner would lower the rate where counts are few, and so make it follow the exposure.
WILD_DEVIATIONS, WILD_EVENTS = 5.0, 3.0
_STEPS = 6
# The chi-square, for each covariate, from which the noise's size follows them.
_CLEAR_GROWTH = 8.0
_LEAST_SCALE = 0.03  # of the mean one


class ExplainedFit(NamedTuple):
    """``values`` (as rates) are ``intercept + design @ coefficients + season + residuals``.

    Times ``weights``, the residuals have one variance. ``clipped`` are those products with
    the outliers pulled in. ``design`` is less its mean in each phase, if there are phases.
    """

    intercept: float
    coefficients: np.ndarray
    season: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    clipped: np.ndarray
    design: np.ndarray


def standard_response(column: np.ndarray, exposure: np.ndarray | None) -> Standardised:
    """With an exposure it keeps its true zero, and the origin and unit are those of its rate.

    Of a share, the rarer outcome is counted, so that successes and failures give one answer.
    """
    values, origin, unit = standardise(column)
    if exposure is None:
        return Standardised(values, origin, unit)
    if (
        column.min() >= 0
        and (column <= exposure).all()
        and np.mean(column / exposure) > 0.5
    ):
        values, origin, unit = standardise(exposure - column.astype(float))
        return Standardised(values + float(origin / unit), 1.0, -unit)
    return Standardised(values + float(origin / unit), 0.0, unit)


def standard_covariates(
    covariates: np.ndarray | None, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Centred and of moderate size, whatever their offsets; and their units."""
    design = np.empty((n, 0)) if covariates is None else covariates / 2
    design = design - np.sort(design, axis=0)[n // 2]
    sizes = np.abs(design).max(axis=0)
    design = design / np.where(sizes > 0, sizes, 1)
    return design - design.mean(axis=0), 2 * sizes


def less_phase_means(
    table: np.ndarray, phase: np.ndarray | None, weights: np.ndarray
) -> np.ndarray:
    """A column that the season holds altogether becomes 0."""
    if phase is None:
        return table
    centred = table.copy()
    for column in centred.T:
        size = np.abs(column).max()
        column -= phase_means(column, phase, weights**2)
        column *= np.abs(column).max() > 1e-12 * size
    return centred


def tie_width(values: np.ndarray) -> float:
    """How far apart equal values are from the next: 1 for counts, and 0 with no ties."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) in (1, len(values)):
        return 0.0
    around_mode = typical_size(values - distinct[counts.argmax()])
    return max(resolution(distinct), around_mode * counts.max() / len(values))


def explained_fit(
    values: np.ndarray,
    design: np.ndarray,
    exposure: np.ndarray | None = None,
    phase: np.ndarray | None = None,
) -> ExplainedFit:
    """Huber's regression, with a bound so wide that levels are means. All must be finite."""
    n, level = len(values), values if exposure is None else values / exposure
    weights, season = np.ones(n), np.zeros(n)
    if exposure is not None:
        weights = 1 / fit_rates(values, exposure).relative_deviations(exposure)
    squares, centred = weights**2, less_phase_means(design, phase, weights)
    if phase is not None:
        within = robust_fit(
            centred, level - phase_means(level, phase, squares), squares
        )
        season = level - design @ within.coefficients
        if exposure is None:
            season = phase_medians(season, phase)
        else:
            season = phase_means(season, phase, squares)
        season -= np.average(season, weights=squares)
    start = robust_fit(design, level - season, squares)
    residuals = start.residuals
    if exposure is None:
        reach = np.full(
            n, OUTLYING * typical_size(residuals) + WILD_EVENTS * tie_width(values)
        )
    else:
        model = fit_rates(residuals * exposure, exposure)
        rate = np.abs(values).sum() / exposure.sum() or 1.0
        if not values.all():
            # Rows with no event look free of noise, yet events vary as Poisson's at least.
            least = rate * resolution(np.sort(values))
            model = model._replace(sampling=max(model.sampling, least))
        weights, event = 1 / model.relative_deviations(exposure), model.sampling / rate
        reach = WILD_DEVIATIONS * model.deviations(exposure)
        reach += WILD_EVENTS * event / exposure

    centre = design.mean(axis=0)
    rows = np.column_stack([np.ones(n), design - centre])
    inverse, moved = (
        influence(rows * weights[:, None]) * weights,
        np.zeros(rows.shape[1]),
    )
    for _ in range(_STEPS):
        move = inverse @ residuals.clip(-reach, reach)
        moved, residuals = moved + move, residuals - rows @ move
    return ExplainedFit(
        start.intercept + float(moved[0] - centre @ moved[1:]),
        start.coefficients + moved[1:],
        season,
        residuals,
        weights,
        residuals.clip(-reach, reach) * weights,
        centred,
    )


def influence(rows: np.ndarray) -> np.ndarray:
    """The matrix that turns values into least-squares coefficients, whatever the units."""
    sizes = np.abs(rows).max(axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(rows / sizes, 1e-10) / sizes[:, None]


def orthonormal_basis(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the weighted level, which comes first, and the weighted columns."""
    centred = (design - np.average(design, 0, weights**2)) * weights[:, None]
    sizes = np.abs(centred).max(axis=0, initial=0)
    axes, lengths, _ = np.linalg.svd(centred / np.where(sizes > 0, sizes, 1), False)
    level = weights / np.linalg.norm(weights)
    return np.column_stack([level, axes[:, lengths > 1e-8]])


def noise_growth(residuals: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each row's scale, of mean 1: linear in the covariates if it clearly follows them."""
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
