"""Fit a column on each time axis that it may have, and net of its covariates."""

import math
from dataclasses import replace

import numpy as np

from ..._input.magnitudes import Standardised, noise_scale, standardise
from ..._signal.regression import robust_fit
from ..._signal.seasons import CLEAR_POWER, fit_season
from ..settings import Settings
from ..trend_model.criterion import path
from .column_fit import Background, Regression, fit_column
from .switches import likeliest_switches, whitened_within

# Twice the log likelihood ratio by which an index's spacing must beat even spacing.
_SPACING_LEAD = 2.0
_MOST_ROUNDS = 8
_SETTLED = 0.05  # deviations of the noise
_SWITCH_MARGIN = 8.0  # beyond 2 log n


def find_background(standard: Standardised, settings: Settings) -> Background:
    """An uneven index of numbers may be a time axis, or labels left over from a filter."""
    even = _net_of_covariates(standard, settings)
    if settings.numeric is None or settings.trend == "none":
        return even
    clock, step = settings.numeric
    spaced = _net_of_covariates(standard, settings._replace(clocks=[clock]))
    if _cost(spaced) + _SPACING_LEAD < _cost(even):
        return replace(spaced, index_step=step * spaced.row_step)
    return even


def _cost(background: Background) -> float:
    """The large steps were taken for granted, and must be paid for in a comparison."""
    jumps = len(background.jumps) * 2 * math.log(len(background.values))
    return background.fit.criterion + CLEAR_POWER * background.season.terms + jumps


def _net_of_covariates(standard: Standardised, settings: Settings) -> Background:
    """Coefficients and background are fitted in turn (Cochrane and Orcutt 1949).

    A fit to the levels is misled by the column's steps, and one to the differences knows
    little of a smooth or a stepping covariate. Both serve as starts.
    """
    if settings.covariates is None:
        return fit_column(standard, settings)
    regressors = np.vstack([settings.covariates, *_noises_beside_steps(settings)])
    values, count = standard.values, len(regressors)
    line = [settings.times] * (settings.trend == "auto")
    starts = [
        robust_fit(np.vstack([regressors, *line]).T, values).coefficients[:count],
        robust_fit(np.diff(regressors).T, np.diff(values)).coefficients,
    ]
    if (
        np.std((starts[0] - starts[1]) @ regressors)
        < noise_scale(values - starts[0] @ regressors, 0.0) / 5
    ):
        del starts[1]
    return min(
        (_alternated(standard, settings, regressors, start) for start in starts),
        key=_cost,
    )


def _noises_beside_steps(settings: Settings) -> list[np.ndarray]:
    """Of each covariate that has both: what is left without its steps.

    A control that is measured with noise explains little from row to row, but all of a
    step that it shares. This regressor lets the two have different coefficients.
    """
    noises = []
    for covariate in () if settings.covariates is None else settings.covariates:
        fitted = fit_column(standardise(covariate), settings._replace(rate_noise=None))
        steps = fitted.fit.interventions
        noise = covariate - float(fitted.unit) * path(fitted.series, steps)
        if steps and fitted.hold == 1 and fitted.has_noise and noise.std() > 1e-4:
            noises.append(noise - noise.mean())
    return noises


def _alternated(
    standard: Standardised,
    settings: Settings,
    regressors: np.ndarray,
    sizes: np.ndarray,
) -> Background:
    count, design, switches = len(regressors), regressors, list[tuple[int, int]]()
    covariates = 0 if settings.covariates is None else len(settings.covariates)
    for _ in range(_MOST_ROUNDS):
        effect = sizes @ design
        rest = np.round((standard.values - effect) * 2.0**30) / 2.0**30
        if not np.ptp(rest):  # an exact fit
            rest[0] += 2.0**-30
        found = fit_column(standard._replace(values=rest), settings)
        adjusted = design
        if periods := found.season.periods:
            adjusted = design - [
                fit_season(row, found.clock, periods)[0] for row in design
            ]
        switching = sizes[count:] @ adjusted[count:] if switches else 0.0
        found = replace(
            found,
            regression=Regression(
                effect, sizes[:count], adjusted[:count], switching, tuple(switches)
            ),
        )

        options = (
            switch for k in range(covariates) for switch in likeliest_switches(found, k)
        )
        gain, k, row = max(options, default=(0.0, 0, 0))
        if is_clear := gain > 2 * math.log(len(rest)) + _SWITCH_MARGIN:
            switches.append((k, row))
            later = np.arange(len(rest)) >= row
            design = np.vstack([design, regressors[k] * later, later])
            adjusted = np.vstack([adjusted, adjusted[k] * later, later])
            sizes = np.append(sizes, [0.0, 0.0])
        moves = _corrections(found, adjusted, is_clear)
        if np.std(moves @ adjusted) < _SETTLED * found.series.scale.mean():
            break
        sizes = sizes + moves
    return found


def _corrections(
    background: Background, regressors: np.ndarray, has_new_switch: bool
) -> np.ndarray:
    """To the coefficients, by robust generalised least squares within the segments.

    Moderate steps may only have stood in for a new switch, and are then left out.
    """
    series, fit = background.series, background.fit
    steps = [
        found
        for found in fit.interventions
        if found.row in background.jumps or not has_new_switch
    ]
    line = [series.times] * bool(fit.model.sloped)
    rows = np.vstack([background.values - path(series, steps), regressors, *line])
    values, *design = whitened_within(
        background, rows, np.array([found.row for found in steps], int)
    )
    return robust_fit(np.transpose(design), values).coefficients[: len(regressors)]
