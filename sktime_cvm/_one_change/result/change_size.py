"""The size of one change in the data's units, with its standard error.

Levels are means and spreads are standard deviations, both with the outliers pulled in. The
errors allow for AR(1) noise, and take the change's place as known.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ..._signal.autoregression import lag_one_correlation
from ..._signal.curved_effects import curved_terms, rival_change
from ..._signal.explained_fit import (
    ExplainedFit,
    explained_fit,
    influence,
    standard_covariates,
)
from ..._signal.seasons import phase_means
from .side_moments import side_moments

KINDS = ("level", "spread", "coefficient", "slope", "season", "correlation")
# `kind` indexes KINDS, and `covariate` the covariates. `freedom` is that of `error`.
SIZE = np.dtype(
    [
        ("kind", np.int8),
        ("covariate", np.int32),
        *((name, float) for name in ("before", "size", "error", "freedom", "noise")),
    ]
)
_SEASON_STEPS = 2
# A change of level often brings one of spread, as in counts, so the spread needs this lead.
_SPREAD_LEAD = 1.3


def no_sizes(count: int) -> np.ndarray:
    return np.array([(-1, -1, *[math.nan] * 5)], SIZE).repeat(count)


def size_columns(sizes: np.ndarray, confidence_level: float) -> dict[str, np.ndarray]:
    """As `describe` and `screen` show them."""
    before, size = sizes["before"], sizes["size"]
    reach = sizes["error"] * special.stdtrit(
        sizes["freedom"], (1 + confidence_level) / 2
    )
    with np.errstate(all="ignore"):
        # A spread's log is nearer to normal, so each side's limits are factors. They combine
        # as errors do, and none takes away more than there was.
        after, is_spread = before + size, sizes["kind"] == KINDS.index("spread")
        factor = np.exp(np.minimum(reach / (np.hypot(before, after) + 1e-300), 10))
        down = np.hypot(after * (1 - 1 / factor), before * (factor - 1))
        up = np.hypot(after * (factor - 1), before * (1 - 1 / factor))
        low = np.maximum(size - down, after / factor**2 - before)
        return {
            "before": before,
            "after": after,
            "size": size,
            "size_low": np.where(is_spread, low, size - reach),
            "size_high": size + np.where(is_spread, up, reach),
            "relative_size": np.where(before != 0, size / np.abs(before), np.nan),
        }


def _unbiased(phi: Any, fitted: int, n: int) -> np.ndarray:
    """A lag-1 autocorrelation of residuals, less the bias from ``fitted`` levels."""
    return np.clip(phi + (fitted + (fitted + 2) * phi) / n, 0, 0.98)


def _freedom(rows: np.ndarray | int, n: int, phi: np.ndarray) -> np.ndarray:
    """Of a variance from ``rows`` rows, times (1 + φ) / (1 - φ) with φ estimated from n."""
    return np.maximum(1 / (1 / np.maximum(rows - 1, 1) + 2 / (n * (1 - phi**2))), 1)


def _without_season(
    matrix: np.ndarray, splits: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    """Fit the two levels and the phases' means in turn."""
    later = np.arange(len(phase)) >= splits[:, None]
    places = (phase + (phase.max() + 1) * np.arange(len(matrix))[:, None]).ravel()
    for _ in range(_SEASON_STEPS):
        (before, after), reaches, *_ = side_moments(matrix, splits)[..., None]
        rest, reach = matrix - np.where(later, after, before), 2 * reaches.max(axis=0)
        season = phase_means(rest.clip(-reach, reach).ravel(), places)
        matrix = matrix - season.reshape(matrix.shape)
    return matrix


def plain_sizes(
    matrix: np.ndarray, splits: np.ndarray, phase: np.ndarray | None = None
) -> np.ndarray:
    """The SIZE of each row's change of level or of spread. The rows share their phases."""
    count, n = matrix.shape
    lengths, free = np.array([splits, n - splits]), 1.0
    with np.errstate(all="ignore"):
        if phase is not None:
            matrix = _without_season(matrix, splits, phase)
            free = max(1 - (len(np.unique(phase)) - 1) / n, 0.5)
        levels, reach, variances, fourth, lag_one, unclipped = side_moments(
            matrix, splits
        )
        kurtosis = np.fmax(fourth / variances**2, 3)
        unit = np.where(reach.any(axis=0), reach.max(axis=0), 1.0)
        variances, lag_one = (
            variances * (reach / unit) ** 2,
            lag_one * (reach / unit) ** 2,
        )
        phi = np.sum(lag_one * lengths, axis=0) / (
            np.sum(variances * lengths, axis=0) + 1e-300
        )
        variances *= lengths / np.maximum(lengths - 1, 1) / free
        # A short side cannot show its own variance.
        pooled = np.sum(variances * lengths, axis=0) / n
        variances = np.where(lengths < 10, np.maximum(variances, pooled), variances)
        phi, spreads = _unbiased(phi, 2, n), np.sqrt(variances)

        step = (levels[1] - levels[0]) / unit
        parts = variances / lengths / unclipped**2
        error = np.sqrt(parts.sum(axis=0) * (1 + phi) / (1 - phi))
        welch = np.nan_to_num(
            parts.sum(axis=0) ** 2 / np.sum(parts**2 / lengths, axis=0)
        )
        relative = (kurtosis - 1) / (4 * lengths) * (1 + phi**2) / (1 - phi**2)
        growth = spreads[1] - spreads[0]
        spread_error = np.sqrt(np.sum(variances * relative, axis=0))
        spread_score = np.abs(np.log(spreads[1] / spreads[0])) / np.sqrt(
            relative.sum(0)
        )
        is_spread = (np.abs(growth) > np.abs(step)) & (
            spread_score > _SPREAD_LEAD * np.abs(step) / error
        )
        sizes = no_sizes(count)
        sizes["kind"], sizes["noise"] = (
            is_spread,
            np.where(is_spread, 0, spreads[0] * unit),
        )
        sizes["before"] = np.where(is_spread, spreads[0] * unit, levels[0])
        sizes["size"] = np.where(is_spread, growth, step) * unit
        sizes["error"] = np.where(is_spread, spread_error, error) * unit
        sizes["freedom"] = _freedom(welch, n, phi)
    return sizes


def explained_size(
    values: np.ndarray,
    split: int,
    covariates: np.ndarray | None,
    exposure: np.ndarray | None,
    phase: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """One SIZE, and the values or rates as they would be at the covariates' means."""
    n, later = len(values), 1.0 * (np.arange(len(values)) >= split)[:, None]
    design, units = standard_covariates(covariates, n)
    count, size, straight = design.shape[1], no_sizes(1), design
    fit = explained_fit(values, np.hstack([design, later]), exposure, phase)
    rivals = np.hstack([later, rival_change(values, design, split)])
    with_step = fit.clipped + fit.coefficients[-1] * fit.design[:, -1] * fit.weights
    if (curves := curved_terms(with_step, design, fit.weights, rivals, phase)).size:
        design = np.hstack([design, curves])
        fit = explained_fit(values, np.hstack([design, later]), exposure, phase)
    adjusted = fit.intercept + fit.coefficients[-1] * later[:, 0] + fit.residuals
    errors, freedom = _standard_errors(fit, phase)
    noise = fit.clipped.std()
    size[0] = 0, -1, fit.intercept, fit.coefficients[-1], errors[-1], freedom, noise
    if count:
        full = explained_fit(
            values, np.hstack([design, later, straight * later]), exposure, phase
        )
        errors, freedom = _standard_errors(full, phase)
        moves = full.coefficients[-count:]
        # The least that an error can be, in an exact fit.
        least = np.maximum(1e-12 * np.abs(moves), 1e-300)
        scores = (moves / np.maximum(errors[-count:], least)) ** 2
        j = int(scores.argmax())
        # Schwarz's penalty for the coefficient, and more for its choice among several.
        if scores[j] > math.log(n) + 2 + 2 * math.log(count):
            with np.errstate(over="ignore"):  # a covariate may be as small as floats go
                before, move, error, noise = (
                    np.array(
                        [full.coefficients[j], moves[j], errors[j - count], errors[j]]
                    )
                    / units[j]
                )
            size[0] = 2, j, before, move, error, freedom, noise
            return size, adjusted + fit.season
    if exposure is None:  # the spread of a rate follows its exposure
        plain = plain_sizes(adjusted[None], np.array([split]))
        if plain["kind"][0]:
            size = plain
    return size, adjusted + fit.season


def _standard_errors(
    fit: ExplainedFit, phase: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Of the coefficients, and their degrees of freedom.

    White's errors are too small for a short side, so they serve only where they are the
    larger. A coefficient that the rows do not determine has an infinite one.
    """
    n, noise = len(fit.clipped), fit.clipped
    rows = np.column_stack([np.ones(n), fit.design - fit.design.mean(axis=0)])
    rows *= fit.weights[:, None]
    weights = influence(rows)
    is_determined = np.einsum("ij,ji->i", weights, rows) > 1 - 1e-6
    free = max(
        n - rows.shape[1] - (0 if phase is None else len(np.unique(phase)) - 1), 1
    )
    squares = np.sum(weights**2, axis=1)
    variances = (
        np.maximum(weights**2 @ noise**2, squares * np.mean(noise**2)) * n / free
    )
    phi = _unbiased(lag_one_correlation(noise), rows.shape[1], n)
    lag_one = (
        phi * np.sum(weights[:, 1:] * weights[:, :-1], axis=1) / (squares + 1e-300)
    )
    unclipped = max(
        np.mean(np.isclose(noise, fit.residuals * fit.weights, atol=0)), 0.5
    )
    errors = np.sqrt(variances * (1 + lag_one) / (1 - lag_one)) / unclipped
    return np.where(is_determined, errors, np.inf)[1:], float(_freedom(free, n, phi))
