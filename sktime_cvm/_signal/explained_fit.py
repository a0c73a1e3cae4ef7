"""A column, or its rate, fitted on covariates and a season, with one noise for all rows."""

from typing import NamedTuple

import numpy as np

from .._input.magnitudes import OUTLYING, typical_size
from .rates import fit_rates
from .regression import robust_fit
from .seasons import phase_means, phase_medians

# A rate is an outlier from this many deviations and this many events on. Clipping any
# sooner would lower the rate where counts are few, and so make it follow the exposure.
WILD_DEVIATIONS, WILD_EVENTS = 5.0, 3.0
_STEPS = 6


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


def tie_width(values: np.ndarray) -> float:
    """How far apart equal values are from the next: 1 for counts, and 0 with no ties."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) in (1, len(values)):
        return 0.0
    around_mode = typical_size(values - distinct[counts.argmax()])
    return max(float(np.diff(distinct).min()), around_mode * counts.max() / len(values))


def explained_fit(
    values: np.ndarray,
    design: np.ndarray,
    exposure: np.ndarray | None = None,
    phase: np.ndarray | None = None,
) -> ExplainedFit:
    """Huber's regression, with a bound so wide that levels are means. All must be finite."""
    n, level = len(values), values if exposure is None else values / exposure
    weights, season, centred = np.ones(n), np.zeros(n), design
    if exposure is not None:
        weights = 1 / fit_rates(values, exposure).relative_deviations(exposure)
    squares = weights**2
    if phase is not None:
        centred = design.copy()
        for column in centred.T:
            size = np.abs(column).max()
            column -= phase_means(column, phase, squares)
            column *= (
                np.abs(column).max() > 1e-12 * size
            )  # else the season holds it all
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
        weights = 1 / model.relative_deviations(exposure)
        event = model.sampling / (np.abs(values).sum() / exposure.sum() or 1.0)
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
