"""A column's trend and noise, fitted together with its candidate steps and bends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import Standardised, median
from ..background.adjusted_column import INVISIBLE, adjust
from ..background.row_scales import RowScales
from ..background.seasonal_component import Season
from ..settings import RateNoise, Settings
from ..trend_model.criterion import Family, Fit, trend_and_innovations
from ..trend_model.interventions import Intervention
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import Series, whitened_spikes


class Regression(NamedTuple):
    """What covariates explain. It was subtracted before anything else was fitted."""

    effect: np.ndarray
    sizes: np.ndarray  # the coefficients of ``regressors`` at the start
    # Without their seasons: the covariates, and then the noise of those that step.
    regressors: np.ndarray
    # The part of ``effect`` that is due to changes in the coefficients, and their rows.
    switching: np.ndarray | float
    switches: Sequence[tuple[int, int]]  # a covariate, and a row


class Background(NamedTuple):
    """The column is ``origin + unit * (values + season.values)``, beside covariates."""

    values: np.ndarray  # this and the next nine are those of `AdjustedColumn`
    series: Series
    season: Season
    clock: Clock
    jumps: set[int]
    scales: RowScales
    events: float
    hold: float
    rate_noise: RateNoise | None
    family: Family
    fit: Fit
    trend: np.ndarray
    innovations: np.ndarray  # of ``series``
    raw_innovations: np.ndarray  # of ``values``
    origin: Any
    unit: Any
    regression: Regression | None = None
    row_step: float = 1.0  # the table's time in one unit of time, if values are held
    index_step: float = (
        1.0  # the same in units of a numeric index, if it is the time axis
    )

    @property
    def periods(self) -> list[float]:
        """In the table's time."""
        return sorted(period * self.row_step for period in self.season.periods)

    @property
    def is_plain(self) -> bool:
        return self.fit.model.is_flat and not self.season.periods

    @property
    def has_noise(self) -> bool:
        """Beyond the fit's own error, which grows with the moves of a steep trend."""
        model = self.fit.model
        variance = model.noise_variance + model.level_variance
        values, _, scale, _ = self.series
        moves = median(np.abs(values[1:] - values[:-1]) / scale[1:])
        return bool(variance > 10 * INVISIBLE * max(moves**2, 1))

    def trend_and_season(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the column's units, with interventions at ``changes`` and nowhere else."""
        fitted, rows = self.fit.interventions, self.fit.rows
        span, reported = np.ptp(self.series.values), []
        for row in changes.tolist():
            like = (
                fitted[np.abs(rows - row).argmin()]
                if fitted
                else Intervention(row, 1.0)
            )
            bend = span / len(self.trend) * bool(like.bend)
            reported.append(Intervention(row, span * bool(like.step), bend))
        trend, _ = trend_and_innovations(
            self.series, self.fit._replace(interventions=reported)
        )
        unit = float(self.unit)
        return float(self.origin) + unit * trend, unit * self.season.values


def fit_column(standard: Standardised, settings: Settings) -> Background:
    column = adjust(standard.values, settings)
    series = column.series
    given = [*sorted(column.jumps), *(change.row for change in column.season.changes)]
    fit = best_fit(series, column.family, given)
    trend, innovations = trend_and_innovations(series, fit)
    spikes = whitened_spikes(column.values - series.values, series, fit.model)
    step = settings.reading_step or 1.0
    return Background(
        **column._asdict(),
        fit=fit,
        trend=trend,
        innovations=innovations,
        raw_innovations=innovations + spikes,
        origin=standard.origin,
        unit=standard.unit,
        row_step=step,
        index_step=step,
    )
