"""The rows at which a covariate's coefficient may have changed, by Chow's (1960) statistic."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._signal.autoregression import arma_long_run_variance, best_arma
from ..._signal.levels import fitted_levels
from ..trend_model.criterion import path
from ..trend_model.state_space import whiten
from .column_fit import Background


class Switch(NamedTuple):
    """``gain`` is the coefficient's part, in long-run variances of what the switch leaves."""

    gain: float
    covariate: int
    row: int


def chow_gains(
    x: np.ndarray, y: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each row, what two lines in ``x`` explain of ``y``; and the part due to two slopes."""
    n, x, y = len(x), x - x.mean(), y - y.mean()
    before = np.cumsum([np.ones(n), x, y, x * x, x * y], axis=1)
    sides = np.array([before[:, :-1], before[:, -1:] - before[:, :-1]])
    rows, sx, sy, sxx, sxy = sides.transpose(1, 0, 2)
    sxx, sxy = (
        np.maximum(sxx - sx * sx / rows, 0) + 1e-9 * (x @ x) + 1e-300,
        sxy - sx * sy / rows,
    )
    by_slopes = np.sum(sxy**2 / sxx, axis=0)
    gains = np.zeros((2, n))
    gains[0, 1:] = (
        by_slopes + np.sum(sy**2 / rows, axis=0) - (x @ y) ** 2 / (x @ x + 1e-300)
    )
    gains[1, 1:] = by_slopes - sxy.sum(axis=0) ** 2 / sxx.sum(axis=0)
    gains[:, :side] = gains[:, n - side + 1 :] = 0
    return gains[0].clip(0), gains[1].clip(0)


def likeliest_switches(background: Background, covariate: int) -> list[Switch]:
    """One between each two known switches, with the fitted steps and without.

    Steps and autocorrelation can mimic a new coefficient of a smooth covariate, so the
    search does not rely on either.
    """
    regression, series, fit = background.regression, background.series, background.fit
    assert regression is not None
    n, side = len(series.values), max(background.family.min_size, 3)
    bounds, found = sorted({0, n, *(row for _, row in regression.switches)}), []
    large = [step for step in fit.interventions if step.row in background.jumps]
    for steps in [large, fit.interventions][
        : 1 + (len(large) < len(fit.interventions))
    ]:
        values = series.values - path(series, steps)
        if fit.model.level_variance > fit.model.noise_variance or len(steps) > len(
            large
        ):
            values = background.innovations
        elif fit.model.sloped:
            values = values - np.polyfit(series.times, values, 1)[0] * series.times
        covariates = regression.regressors[[covariate]]
        if values is background.innovations:
            covariates = whitened_within(background, covariates, fit.rows)
        for start, stop in pairwise(bounds):
            x, y = covariates[0, start:stop], values[start:stop]
            if stop - start < max(2 * side, 12) or not np.ptp(x):
                continue
            total, by_slopes = chow_gains(x, y, side)
            if not (row := int(total.argmax())):
                continue
            later = np.arange(len(x)) >= row
            design = np.column_stack([np.ones(len(x)), later, x, x * later])
            rest = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
            unit = max(rest.std(), 1e-6 * y.std(), 1e-150)
            variance = arma_long_run_variance(best_arma(rest / unit, 0, 1, 0.0)[None])[
                0
            ]
            found.append(
                Switch(by_slopes[row] / unit**2 / variance, covariate, start + row)
            )
    return found


def whitened_within(
    background: Background, rows: np.ndarray, splits: np.ndarray
) -> np.ndarray:
    """``rows`` less their means between ``splits``, as the background's innovations."""
    series = background.series
    within = rows - fitted_levels(rows, 1 / series.scale**2, splits)
    whiten(within, series, background.fit.model)
    return within
