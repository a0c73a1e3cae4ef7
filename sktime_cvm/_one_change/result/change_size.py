"""The size of one change in the data's units, with its standard error.

Levels are means and spreads are standard deviations, both with the outliers pulled in. The
errors allow for AR(1) noise, and take the change's place as known.
"""

import math

import numpy as np
from scipy import special

from ..._input.magnitudes import OUTLYING
from ..._signal.explained_fit import ExplainedFit, explained_fit, influence

KINDS = ("level", "spread", "coefficient", "slope", "season", "correlation")
# `kind` indexes KINDS, and `covariate` the covariates. `freedom` is that of `error`.
SIZE = np.dtype(
    [
        ("kind", np.int8),
        ("covariate", np.int32),
        *((name, float) for name in ("before", "size", "error", "freedom", "noise")),
    ]
)
_ROWS_FOR_MEDIAN = 63
# A change of level often brings one of spread, as in counts, so the spread needs this lead.
_SPREAD_LEAD = 1.3


def no_sizes(count: int) -> np.ndarray:
    return np.full(count, np.array((-1, -1, *[math.nan] * 5), SIZE))


def size_columns(sizes: np.ndarray, confidence_level: float) -> dict[str, np.ndarray]:
    """As `describe` and `screen` show them."""
    before, size, reach = sizes["before"], sizes["size"], sizes["error"].copy()
    known = ~np.isnan(reach)
    reach[known] *= special.stdtrit(sizes["freedom"][known], (1 + confidence_level) / 2)
    with np.errstate(all="ignore"):
        return {
            "before": before,
            "after": before + size,
            "size": size,
            "size_low": size - reach,
            "size_high": size + reach,
            "relative_size": np.where(before != 0, size / np.abs(before), np.nan),
        }


def _memory(noise: np.ndarray, fitted: int) -> np.ndarray:
    """The lag-1 autocorrelation along the last axis, less the bias of ``fitted`` levels."""
    products = np.einsum("...i,...i", noise[..., 1:], noise[..., :-1])
    phi = products / (np.einsum("...i,...i", noise, noise) + 1e-300)
    return np.clip(phi + (fitted + (fitted + 2) * phi) / noise.shape[-1], 0, 0.98)


def _freedom(rows: np.ndarray | int, n: int, phi: np.ndarray) -> np.ndarray:
    """Of a variance from ``rows`` rows, times (1 + φ) / (1 - φ) with φ estimated from n."""
    return np.maximum(1 / (1 / np.maximum(rows - 1, 1) + 2 / (n * (1 - phi**2))), 1)


def plain_sizes(matrix: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """The SIZE of each row's change of level or of spread. The values are floats."""
    count, n = matrix.shape
    later, lengths = np.arange(n) >= splits[:, None], np.array([splits, n - splits])

    def on_rows(sides: np.ndarray) -> np.ndarray:
        return np.where(later, sides[1, :, None], sides[0, :, None])

    def means(values: np.ndarray) -> np.ndarray:
        starts = np.arange(count)[:, None] * n + np.c_[0 * splits, splits]
        return (
            np.add.reduceat(values.ravel(), starts.ravel()).reshape(-1, 2).T / lengths
        )

    with np.errstate(all="ignore"):
        # The medians of a few rows only start the means, and bound the outliers.
        places = (
            lengths[..., None] * (np.arange(_ROWS_FOR_MEDIAN) + 0.5) / _ROWS_FOR_MEDIAN
        )
        places = places.astype(int) + (splits * [[0], [1]])[..., None]
        some = np.take_along_axis(matrix[None], places, 2)
        centres = np.sort(some)[..., _ROWS_FOR_MEDIAN // 2]
        distances = np.sort(np.abs(some - centres[..., None]))
        middle = (_ROWS_FOR_MEDIAN + np.sum(distances == 0, axis=2, keepdims=True)) // 2
        typical = np.take_along_axis(
            distances, middle.clip(max=_ROWS_FOR_MEDIAN - 1), 2
        )
        typical = typical[..., 0]
        unit = np.where(typical.any(axis=0), typical.max(axis=0), 1.0)
        reach = on_rows(np.where(typical > 0, OUTLYING * typical / unit, np.inf))
        rest = (matrix - on_rows(centres)) / unit[:, None]
        shift = means(rest.clip(-reach, reach))
        noise = (rest - on_rows(shift)).clip(-reach, reach)
        shift += (move := means(noise))
        noise -= on_rows(move)
        squares = noise * noise
        variances, fourth = means(squares), means(squares * squares)
        kurtosis = np.maximum(np.nan_to_num(fourth / variances**2), 3)
        variances *= lengths / np.maximum(lengths - 1, 1)
        # A short side cannot show its own variance.
        pooled = np.sum(variances * lengths, axis=0) / n
        variances = np.where(lengths < 10, np.maximum(variances, pooled), variances)
        phi, spreads = _memory(noise, 2), np.sqrt(variances)

        step = np.diff(centres, axis=0)[0] / unit + shift[1] - shift[0]
        unclipped = means(1.0 * (np.abs(rest) < reach)).clip(min=0.5)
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
        sizes["before"] = np.where(
            is_spread, spreads[0] * unit, centres[0] + shift[0] * unit
        )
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
    design = np.empty((n, 0)) if covariates is None else covariates - covariates.mean(0)
    count, size = design.shape[1], no_sizes(1)
    fit = explained_fit(values, np.hstack([design, later]), exposure, phase)
    adjusted = fit.intercept + fit.coefficients[-1] * later[:, 0] + fit.residuals
    errors, freedom = _standard_errors(fit, phase)
    noise = fit.clipped.std()
    size[0] = 0, -1, fit.intercept, fit.coefficients[-1], errors[-1], freedom, noise
    if count:
        full = explained_fit(
            values, np.hstack([design, later, design * later]), exposure, phase
        )
        errors, freedom = _standard_errors(full, phase)
        moves = full.coefficients[-count:]
        least = np.maximum(
            1e-12 * np.abs(moves), 1e-300
        )  # of an error, in an exact fit
        scores = (moves / np.maximum(errors[-count:], least)) ** 2
        j = int(scores.argmax())
        # Schwarz's penalty for the coefficient, and more for its choice among several.
        if scores[j] > math.log(n) + 2 + 2 * math.log(count):
            error = errors[count + 1 + j]
            size[0] = 2, j, full.coefficients[j], moves[j], error, freedom, errors[j]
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
    phi = _memory(noise, rows.shape[1])
    echo = phi * np.sum(weights[:, 1:] * weights[:, :-1], axis=1) / (squares + 1e-300)
    unclipped = max(
        np.mean(np.isclose(noise, fit.residuals * fit.weights, atol=0)), 0.5
    )
    errors = np.sqrt(variances * (1 + echo) / (1 - echo)) / unclipped
    return np.where(is_determined, errors, np.inf)[1:], float(_freedom(free, n, phi))
