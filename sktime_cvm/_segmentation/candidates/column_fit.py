"""A column's trend and noise, fitted together with its candidate steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._input.magnitudes import Standardised, median
from ..background.adjusted_column import INVISIBLE, AdjustedColumn, adjust
from ..background.ramps import spread_over_rows
from ..settings import Settings
from ..trend_model.criterion import Fit, smoothed_steps, trend_and_innovations
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import whitened_spikes

_MEMORIES = 40  # noise that forgets its past fewer times in the series is like a walk


class Regression(NamedTuple):
    """What covariates explain. It was subtracted before anything else was fitted."""

    effect: np.ndarray
    sizes: np.ndarray  # the coefficients of ``regressors`` at the start
    # Without their seasons: the covariates, and then the noise of those that step.
    regressors: np.ndarray
    # The part of ``effect`` that is due to changes in the coefficients, and their rows.
    switching: np.ndarray | float
    switches: Sequence[tuple[int, int]]  # a covariate, and a row


class DrawnTrend(NamedTuple):
    """The two parts of the trend that is shown, and from which sizes are read."""

    gradual: np.ndarray
    steps: np.ndarray  # each in one row

    def with_ramps(self, spans: dict[int, range]) -> np.ndarray:
        sizes = np.diff(self.steps, prepend=0)
        return self.gradual + self.steps + spread_over_rows(sizes, spans, len(sizes))


@dataclass(frozen=True)
class Background(AdjustedColumn):
    """The column is ``origin + unit * (values + season.values)``, beside covariates."""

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
    def is_like_a_walk(self) -> bool:
        model = self.fit.model
        return (
            model.level_variance > 0 or len(self.values) * (1 - model.phi) < _MEMORIES
        )

    @property
    def has_noise(self) -> bool:
        """Beyond the fit's own error, which grows with the moves of a steep trend."""
        model = self.fit.model
        variance = model.noise_variance + model.level_variance
        values, _, scale, _ = self.series
        moves = median(np.abs(values[1:] - values[:-1]) / scale[1:])
        return bool(variance > 10 * INVISIBLE * max(moves**2, 1))

    def smoothed(self, steps: np.ndarray) -> DrawnTrend:
        """The trend with steps at these rows and at its ramps, and nowhere else."""
        rows = np.array([*steps, *self.spans], int)
        trend, stairs = smoothed_steps(self.series, self.fit, rows)
        return DrawnTrend(trend - stairs, stairs)

    def in_units(self, values: Any) -> Any:
        return float(self.origin) + float(self.unit) * values


def fit_column(standard: Standardised, settings: Settings) -> Background:
    column = adjust(standard.values, settings)
    series = column.series
    given = [*sorted(column.jumps), *(change.row for change in column.season.changes)]
    fit = best_fit(series, column.family, given)
    trend, innovations = trend_and_innovations(series, fit)
    spikes = whitened_spikes(column.values - series.values, series, fit.model)
    step = settings.reading_step or 1.0
    return Background(
        **vars(column),
        fit=fit,
        trend=trend,
        innovations=innovations,
        raw_innovations=innovations + spikes,
        origin=standard.origin,
        unit=standard.unit,
        row_step=step,
        index_step=step,
    )
