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
from .prewhitening import ROUNDING

# A column's *fit* is a row of `Stream.explanation`. It starts with a `RateModel`, which is
# all 0 with no exposure. _COUNTED and _EXPOSED are the regime's weighted totals, and _ERROR
# its mean absolute residual. `_Regression` follows.
_USUAL_EXPOSURE, _COUNTED, _EXPOSED, _ERROR, _REGRESSION = 3, 5, 6, 7, 8
# Variances, in units of the noise's: of an unknown term, and of a row that tells nothing.
_UNKNOWN, _UNPREDICTED = 1e6, 1e3
_LARGEST_PULL = 4.0  # in mean errors
# No row is expected to have less than this share of the usual rate.
_LEAST_SHARE = 0.02


class _Regression(NamedTuple):
    """Views of a fit, with one entry for the intercept and one for each covariate."""

    usual: np.ndarray  # the covariates' means in the reference
    variances: np.ndarray  # and their variances
    first: np.ndarray  # the reference's coefficients
    coefficients: np.ndarray  # the regime's
    covariance: np.ndarray


def _regression(fit: np.ndarray) -> _Regression:
    size = round(math.sqrt(len(fit) - _REGRESSION + 4)) - 2
    table = fit[_REGRESSION:].reshape(4 + size, size)
    return _Regression(table[0], table[1], table[2], table[3], table[4:])


def _design(fit: np.ndarray, rows: np.ndarray) -> np.ndarray:
    usual = _regression(fit).usual
    design = np.ones((len(rows), len(usual)))
    design[:, 1:] = rows[:, -len(usual) : -1] - usual[1:]
    return design


def _effects(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Not a matrix product, whose rounding would depend on the number of rows."""
    return (design * coefficients).sum(axis=1)


def is_rate(fit: np.ndarray) -> bool:
    return bool(len(fit) and fit[_USUAL_EXPOSURE])


def fit_explanation(
    rows: np.ndarray, column: int, covariates: int, exposed: bool, groups: np.ndarray
) -> np.ndarray:
    """A column's fit to ``rows``. Each of the ``groups`` of rows has a level to itself."""
    size = covariates + 1
    fit = np.zeros(_REGRESSION + size * (4 + size))
    usual, variances, first, *_ = _regression(fit)
    given, exposure = rows[:, -size:-1], rows[:, -1]
    usual[1:], variances[:] = given.mean(axis=0), np.append(1, given.var(axis=0))
    values, sizes = rows[:, column] / exposure, np.bincount(groups)[groups]
    centred = np.transpose(
        [v - np.bincount(groups, v)[groups] / sizes for v in (*given.T, values)]
    )
    if not exposed:
        first[1:] = robust_fit(centred[:, :-1], centred[:, -1]).coefficients
        return fit
    # By least squares, since a robust fit would miss the mean of skewed counts.
    root = 1 / fit_rates(rows[:, column], exposure).relative_deviations(exposure)
    weighted = np.column_stack([np.ones(len(root)), centred]) * root[:, None]
    first[1:] = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=None)[0][1:]
    first[0] = np.average(values - _effects(_design(fit, rows), first), weights=root**2)
    fit[:_COUNTED] = fit_rates(rows[:, column], effective_exposure(fit, rows))
    return fit


def refit_dispersion(fit: np.ndarray, column: int, rows: np.ndarray) -> None:
    """Of a rate, from later ``rows``. The reference's exposure may have hidden or faked it."""
    fit[:_COUNTED] = fit_rates(rows[:, column], effective_exposure(fit, rows))


def effective_exposure(fit: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """That which would give the same counts at the covariates' usual values."""
    first = _regression(fit).first
    if len(first) == 1 or first[0] <= 0:
        return rows[:, -1]
    shares = _effects(_design(fit, rows), first) / first[0]
    return rows[:, -1] * np.maximum(shares, _LEAST_SHARE)


def net_values(fit: np.ndarray, column: int, rows: np.ndarray) -> np.ndarray:
    """The values or rates at the covariates' usual values, by the reference's fit."""
    if is_rate(fit):
        return rows[:, column] / effective_exposure(fit, rows)
    return rows[:, column] - _effects(_design(fit, rows), _regression(fit).first)


def plain_residuals(fit: np.ndarray, column: int, rows: np.ndarray) -> np.ndarray:
    """From the regime's fit as it stands. For rates they are Pearson's."""
    if is_rate(fit):
        model = _rate_model(fit)._replace(rate=fit[_COUNTED] / fit[_EXPOSED])
        return model.residuals(rows[:, column], effective_exposure(fit, rows))
    return rows[:, column] - _effects(_design(fit, rows), _regression(fit).coefficients)


@kernel
def _recursive_least_squares(
    values: np.ndarray,
    design: np.ndarray,
    draws: np.ndarray,
    fit: np.ndarray,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    gain: np.ndarray,
) -> None:
    """Replace ``values`` with their recursive residuals. ``gain`` is room to work in.

    A row that cannot be predicted yet gets noise from the normal ``draws``.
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
        root, reach = math.sqrt(variance), _LARGEST_PULL * fit[_ERROR]
        if 0 < reach * root < abs(error) and variance < _UNPREDICTED:
            pull = math.copysign(reach * root, error)
        for i in range(size):
            coefficients[i] += pull * gain[i] / variance
            for j in range(size):
                covariance[i, j] -= gain[i] * gain[j] / variance
        values[row] = draws[row] * fit[_ERROR] * math.sqrt(math.pi / 2)
        if variance < _UNPREDICTED:
            fit[_ERROR] += (abs(pull) / root - fit[_ERROR]) / 16
            values[row] = error / root


def _rate_model(fit: np.ndarray) -> RateModel:
    rate, sampling, between, usual, are_counts = fit[:_COUNTED].tolist()
    if are_counts and not (rate and sampling + between):  # no count has come yet
        return RateModel(1 / usual, 1 / usual, 0.0, usual, True)
    return RateModel(rate, sampling, between, usual, bool(are_counts))


def _rate_residuals(
    fit: np.ndarray, column: int, rows: np.ndarray, uniforms: np.ndarray, is_first: bool
) -> np.ndarray:
    """Quantile residuals from the rate of the regime's earlier rows.

    Its first rows are set against their pooled rate.
    """
    model, counts = _rate_model(fit), rows[:, column]
    exposure = effective_exposure(fit, rows)
    weights = 1 / (exposure * model.relative_deviations(exposure) ** 2)
    counted = np.append(fit[_COUNTED], weights * counts).cumsum()
    exposed = np.append(fit[_EXPOSED], weights * exposure).cumsum()
    fit[_COUNTED], fit[_EXPOSED] = counted[-1], exposed[-1]
    known = slice(-1, None) if is_first else slice(-1)
    if not model.are_counts:
        expected = exposure * counted[known] / exposed[known]
        return model._replace(rate=0.0).residuals(counts - expected, exposure)
    # Half a count keeps the rate above 0 (Jeffreys' prior).
    rates = (counted[known] + 0.5 / model.usual_exposure) / exposed[known]
    # At another rate, counts vary as they would at a proportionally larger exposure.
    return model.quantile_residuals(counts, exposure * rates / model.rate, uniforms)


def draw_uniforms(seed: int, column: int, first: int, count: int) -> np.ndarray:
    """In (0, 1), for the usable rows from ``first`` on, however they are cut into chunks."""
    generator = np.random.PCG64([int(seed) % 2**63, int(column)]).advance(int(first))
    return np.random.Generator(generator).random(count).clip(1e-16)


def explain(
    fit: np.ndarray,
    column: int,
    rows: np.ndarray,
    season: np.ndarray,
    uniforms: np.ndarray,
    is_first: bool = False,
) -> np.ndarray:
    """What ``rows`` leave unexplained, with their ``season`` still in. ``fit`` takes them in.

    If ``is_first`` they begin a regime, whose level and coefficients are unknown.
    """
    if is_rate(fit):
        if is_first:
            fit[_COUNTED] = fit[_EXPOSED] = 0
        return _rate_residuals(fit, column, rows, uniforms, is_first)
    _, variances, first, coefficients, covariance = _regression(fit)
    season = np.nan_to_num(season)
    if is_first:
        net = net_values(fit, column, rows) - season
        coefficients[:] = np.append(np.median(net), first[1:])
        covariance[:] = np.diag(_UNKNOWN / variances)
        fit[_ERROR] = fit[_ERROR] or np.abs(net - coefficients[0]).mean()
    values, design = rows[:, column] - season, _design(fit, rows)
    draws, gain = special.ndtri(uniforms), np.empty(len(first))
    _recursive_least_squares(values, design, draws, fit, coefficients, covariance, gain)
    return values + season
