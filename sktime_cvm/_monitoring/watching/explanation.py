"""What covariates and exposure leave of a column, row by row.

The fit starts from the reference, and each row refines it after it has been predicted. A
fixed fit would not do: its error grows with a covariate's trend or with the exposure, until
it looks like a change. These are recursive residuals (Brown, Durbin and Evans 1975).

``rows`` hold the watched columns, then the covariates, then the exposure or ones.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels.jit import kernel
from ..._signal.rates import RateModel, fit_rates
from ..._signal.regression import robust_fit
from ..._signal.seasons import phase_means
from .prewhitening import LARGEST_PULL, ROUNDING

# Variances, in units of the noise's: of an unknown term, and of a row that tells nothing.
_UNKNOWN, _UNPREDICTED = 1e6, 1e3
# No row is expected to have less than this share of the usual rate.
_LEAST_SHARE = 0.02
# Counts as precise as Poisson's of the first mean are normal, and their exact tails are slow
# to compute. Beyond the second mean, rounding spoils the tails of any counts.
_NORMAL_COUNT, _HUGE_COUNT = 1e9, 1e13


class Explanation(NamedTuple):
    """A column's fit. Its arrays have an entry for the intercept and one for each covariate.

    It is never changed in place.
    """

    usual: np.ndarray  # the covariates' means in the reference
    variances: np.ndarray  # and their variances
    first: np.ndarray  # the reference's coefficients
    # With no exposure: the regime's recursive least squares, and its mean absolute residual.
    coefficients: np.ndarray
    covariance: np.ndarray
    error: float = 0.0
    # With one: the rate's noise, and the regime's weighted totals of counts and of exposure.
    rates: RateModel | None = None
    totals: tuple[float, float] = (0.0, 0.0)


def _design(fit: Explanation, rows: np.ndarray) -> np.ndarray:
    """A column of ones, and the covariates less their usual values."""
    covariates = rows[:, -len(fit.usual) : -1] - fit.usual[1:]
    return np.hstack([np.ones((len(rows), 1)), covariates])


def _effects(
    fit: Explanation, rows: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Not a matrix product, whose rounding would depend on the number of rows."""
    return (_design(fit, rows) * coefficients).sum(axis=1)


def fit_explanation(
    rows: np.ndarray, column: int, covariates: int, exposed: bool, groups: np.ndarray
) -> Explanation:
    """A column's fit to ``rows``. Each of the ``groups`` of rows has a level to itself."""
    given, exposure = rows[:, -covariates - 1 : -1], rows[:, -1]
    first = np.zeros(covariates + 1)
    usual, variances = np.append(0, given.mean(axis=0)), np.append(1, given.var(axis=0))
    fit = Explanation(usual, variances, first, first.copy(), np.diag(first))
    values = rows[:, column] / exposure
    centred = np.transpose([v - phase_means(v, groups) for v in (*given.T, values)])
    if not exposed:
        first[1:] = robust_fit(centred[:, :-1], centred[:, -1]).coefficients
        return fit
    # By least squares, since a robust fit would miss the mean of skewed counts.
    root = 1 / fit_rates(rows[:, column], exposure).relative_deviations(exposure)
    weighted = np.column_stack([np.ones(len(root)), centred]) * root[:, None]
    first[1:] = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=None)[0][1:]
    first[0] = np.average(values - _effects(fit, rows, first), weights=root**2)
    return with_dispersion(fit, column, rows)


def with_dispersion(fit: Explanation, column: int, rows: np.ndarray) -> Explanation:
    """``fit`` with the noise of the rate in ``rows``."""
    model = fit_rates(rows[:, column], effective_exposure(fit, rows))
    if model.are_counts and not (model.rate and model.sampling + model.between):
        rare = 1 / model.usual_exposure  # no count has come yet
        model = model._replace(rate=rare, sampling=rare, between=0.0)
    return fit._replace(rates=model)


def effective_exposure(fit: Explanation, rows: np.ndarray) -> np.ndarray:
    """That which would give the same counts at the covariates' usual values."""
    if len(fit.first) == 1 or fit.first[0] <= 0:
        return rows[:, -1]
    shares = _effects(fit, rows, fit.first) / fit.first[0]
    return rows[:, -1] * np.maximum(shares, _LEAST_SHARE)


def net_values(fit: Explanation, column: int, rows: np.ndarray) -> np.ndarray:
    """The values or rates at the covariates' usual values, by the reference's fit."""
    if fit.rates:
        return rows[:, column] / effective_exposure(fit, rows)
    return rows[:, column] - _effects(fit, rows, fit.first)


def plain_residuals(fit: Explanation, column: int, rows: np.ndarray) -> np.ndarray:
    """From the regime's fit as it stands. For rates they are Pearson's."""
    if fit.rates:
        model = fit.rates._replace(rate=fit.totals[0] / fit.totals[1])
        return model.residuals(rows[:, column], effective_exposure(fit, rows))
    return rows[:, column] - _effects(fit, rows, fit.coefficients)


@kernel
def _recursive_least_squares(
    values: np.ndarray,
    design: np.ndarray,
    draws: np.ndarray,
    mean_error: float,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    gain: np.ndarray,
) -> float:
    """Replace ``values`` with their recursive residuals. Gives the new ``mean_error``.

    ``gain`` is room to work in. A row that cannot be predicted yet gets noise from the
    normal ``draws``.
    """
    size = len(coefficients)
    for row in range(len(values)):
        error, variance, magnitude = values[row], 1.0, abs(values[row])
        for i in range(size):
            gain[i] = 0.0
            for j in range(size):
                gain[i] += covariance[i, j] * design[row, j]
            error -= coefficients[i] * design[row, i]
            magnitude += abs(coefficients[i] * design[row, i])
            variance += gain[i] * design[row, i]
        pull = error = error if abs(error) > ROUNDING * magnitude else 0.0
        root, reach = math.sqrt(variance), LARGEST_PULL * mean_error
        if 0 < reach * root < abs(error) and variance < _UNPREDICTED:
            pull = math.copysign(reach * root, error)
        for i in range(size):
            coefficients[i] += pull * gain[i] / variance
            for j in range(size):
                covariance[i, j] -= gain[i] * gain[j] / variance
        values[row] = draws[row] * mean_error * math.sqrt(math.pi / 2)
        if variance < _UNPREDICTED:
            mean_error += (abs(pull) / root - mean_error) / 16
            values[row] = error / root
    return mean_error


def _rate_residuals(
    fit: Explanation,
    column: int,
    rows: np.ndarray,
    uniforms: np.ndarray,
    is_first: bool,
) -> tuple[np.ndarray, Explanation]:
    """Quantile residuals from the rate of the regime's earlier rows.

    Its first rows are set against their pooled rate.
    """
    model, counts, exposure = fit.rates, rows[:, column], effective_exposure(fit, rows)
    assert model
    weights = 1 / (exposure * model.relative_deviations(exposure) ** 2)
    earlier, known = ((0, 0), slice(-1, None)) if is_first else (fit.totals, slice(-1))
    counted = np.append(earlier[0], weights * counts).cumsum()
    exposed = np.append(earlier[1], weights * exposure).cumsum()
    fit = fit._replace(totals=(counted[-1], exposed[-1]))
    if not model.are_counts:
        expected = exposure * counted[known] / exposed[known]
        return model._replace(rate=0.0).residuals(counts - expected, exposure), fit
    # Half a count keeps the rate above 0 (Jeffreys' prior).
    rates = (counted[known] + 0.5 / model.usual_exposure) / exposed[known]
    # At another rate, counts vary as they would at a proportionally larger exposure.
    exposure = exposure * rates / model.rate
    residuals = model.residuals(counts, exposure)
    mean, precision = (
        model.rate * exposure,
        (model.rate / model.deviations(exposure)) ** 2,
    )
    exact = (np.minimum(mean, precision) < _NORMAL_COUNT) & (mean < _HUGE_COUNT)
    residuals[exact] = model.quantile_residuals(
        counts[exact], exposure[exact], uniforms[exact]
    )
    return residuals, fit


def explain(
    fit: Explanation,
    column: int,
    rows: np.ndarray,
    season: np.ndarray,
    seed: int,
    start: int,
    is_first: bool = False,
) -> tuple[np.ndarray, Explanation]:
    """What ``rows`` leave unexplained, with their ``season`` still in; and the fit after them.

    They are the usable rows from ``start`` on. If ``is_first`` they begin a regime, whose
    level and coefficients are unknown.
    """
    # Each row has its own draw, however the rows are cut into chunks.
    bits = np.random.PCG64([seed % 2**63, column]).advance(start)
    uniforms = np.random.Generator(bits).random(len(rows)).clip(1e-16)
    if fit.rates:
        return _rate_residuals(fit, column, rows, uniforms, is_first)
    coefficients, covariance = fit.coefficients.copy(), fit.covariance.copy()
    season, error = np.nan_to_num(season), fit.error
    if is_first:
        net = net_values(fit, column, rows) - season
        coefficients = np.append(np.median(net), fit.first[1:])
        covariance = np.diag(_UNKNOWN / fit.variances)
        error = error or float(np.abs(net - coefficients[0]).mean())
    values, design = rows[:, column] - season, _design(fit, rows)
    draws, gain = special.ndtri(uniforms), np.empty(len(coefficients))
    error = _recursive_least_squares(
        values, design, draws, error, coefficients, covariance, gain
    )
    return values + season, fit._replace(
        coefficients=coefficients, covariance=covariance, error=error
    )
