"""The level, slope, spread and coefficients of each segment of a column."""

from itertools import pairwise

import numpy as np

from ..._signal.regression import robust_fit
from ..covariates import whitened_within
from ..fitted_column import Background, DrawnTrend
from .sizes import pulled_in


def segment_figures(
    background: Background, drawn: DrawnTrend, splits: np.ndarray
) -> np.ndarray:
    """One row a segment, in the column's units: the mean of its trend, and that trend's
    mean slope; and the standard deviation of what it leaves. NaN if it has no row.
    """
    trend = background.in_units(drawn.gradual + drawn.steps)
    times = background.series.times * background.index_step
    unit = float(background.unit)
    noise = background.values - drawn.gradual - drawn.steps
    figures = np.full((len(splits) + 1, 3), np.nan)
    for row, (start, stop) in zip(
        figures, pairwise([0, *splits, len(trend)]), strict=True
    ):
        if start < stop:
            slope = (trend[stop - 1] - trend[start]) / (
                (times[stop - 1] - times[start]) or 1
            )
            spread = abs(unit) * pulled_in(noise[start:stop], background.events).std()
            row[:] = (
                trend[start:stop].mean(),
                slope,
                spread,
            )
    return figures


def segment_coefficients(
    background: Background,
    splits: np.ndarray,
    switches: list[tuple[int, int]],
    count: int,
) -> np.ndarray:
    """One row a segment, for ``count`` covariates of variance 1.

    Segments share a coefficient but across its ``switches``: pairs of a covariate and a row.
    """
    regression, series = background.regression, background.series
    assert regression is not None
    values = (
        background.values
        + regression.switching
        + regression.sizes @ regression.regressors
    )
    rows, covariates = np.arange(len(values)), regression.regressors[:count]
    changed = [covariates[k] * (rows >= row) for k, row in switches]
    line = [series.times] * bool(background.fit.model.sloped)
    values, *design = whitened_within(
        background, np.vstack([values, covariates, *changed, *line]), splits
    )
    sizes = robust_fit(np.transpose(design), values).coefficients * float(
        background.unit
    )
    table = np.tile(sizes[:count], (len(splits) + 1, 1))
    for (k, row), size in zip(switches, sizes[count:], strict=False):
        table[np.append(0, splits) >= row, k] += size
    return table
