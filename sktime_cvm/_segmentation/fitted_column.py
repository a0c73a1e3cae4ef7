"""What is known of a column once its background is fitted. The later stages only read it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._input.clocks import Clock
from .._input.magnitudes import ROUNDING, median
from .ramps import Ramp
from .settings import RateNoise
from .trend_model.criterion import Family, Fit, smoothed_steps
from .trend_model.sketch import MEMORIES
from .trend_model.state_space import Series

INVISIBLE = 1e-6  # the share of a variance that a fit's own error leaves


class SeasonChange(NamedTuple):
    """A step in the amplitude."""

    row: int
    chi_square: float
    doubt: float  # as in `Fit`
    first: int  # the row at which ``ratios`` starts
    ratios: np.ndarray  # twice the log likelihood ratio of each row against ``row``


class Season(NamedTuple):
    """``values`` is the pattern, scaled by the amplitude.

    Scaled about its trough, say, it has a ``mean``, which is shown as part of the trend.
    """

    values: np.ndarray
    mean: np.ndarray
    pattern: np.ndarray
    periods: Sequence[float] = ()
    terms: int = 0
    changes: Sequence[SeasonChange] = ()
    block: int = 1


class RowScales(NamedTuple):
    """The noise's deviation is ``slow * by_phase``. Rates have their exposure for a phase."""

    slow: np.ndarray  # grows at one rate, and steps at ``firsts``
    by_phase: np.ndarray | float
    firsts: np.ndarray
    growth: np.ndarray  # the steady part of ``slow``


class Regression(NamedTuple):
    """What covariates explain. It was subtracted before anything else was fitted."""

    effect: np.ndarray
    sizes: np.ndarray  # the coefficients of ``regressors`` at the start
    # Without their seasons: the covariates, and then the noise of those that step.
    regressors: np.ndarray
    # The part of ``effect`` that is due to changes in the coefficients, and their rows.
    switching: np.ndarray
    switches: Sequence[tuple[int, int]] = ()  # a covariate, and a row
    dummies: Sequence[int] = ()  # the covariates that have two values

    def centred(self, start: int, stop: int) -> np.ndarray:
        """The regressors in a stretch. One that is constant there becomes exactly 0."""
        rows = self.regressors[:, start:stop]
        varies = np.ptp(rows, axis=1, keepdims=True) > ROUNDING
        return (rows - rows.mean(axis=1, keepdims=True)) * varies


class Rival(NamedTuple):
    """Another fit, and the least log p-value that it leaves to a change that it lacks."""

    rows: Sequence[int] = ()  # of its own changes
    doubt: float = -math.inf


class DrawnTrend(NamedTuple):
    """The two parts of the trend that is shown, and from which sizes are read."""

    gradual: np.ndarray
    steps: np.ndarray  # each in one row

    def with_ramps(self, ramps: dict[int, Ramp]) -> np.ndarray:
        trend, rows = self.gradual + self.steps, np.arange(len(self.steps))
        for row, ramp in ramps.items():
            size = self.steps[row] - self.steps[row - 1]
            trend += ramp._replace(size=size).path(rows) - size * (rows >= row)
        return trend


@dataclass(frozen=True)
class PreparedColumn:
    """The standardised column is ``values + season.values``, but for the rows inside a ramp."""

    values: np.ndarray
    series: Series  # the same, despiked
    season: Season
    clock: Clock  # that the season follows
    large_steps: dict[int, float]  # their sizes, by row
    scales: RowScales
    events: float  # `event_size`
    hold: float  # for how many rows a reading is repeated
    rate_noise: RateNoise | None
    family: Family  # of the trends that suit it
    ramps: dict[int, Ramp]  # by middle row; each is in ``large_steps`` too


@dataclass(frozen=True)
class Background(PreparedColumn):
    """A column's whole fit, whose steps are only candidates for changes.

    The column is ``origin + unit * (values + season.values)``, beside covariates.
    """

    fit: Fit
    trend: np.ndarray
    innovations: np.ndarray  # of ``series``
    raw_innovations: np.ndarray  # of ``values``
    origin: Any
    unit: Any
    regression: Regression
    rival: Rival = Rival()  # with curved effects of the covariates
    row_step: float = 1.0  # the table's time in one unit of time, if values are held
    index_step: float = (
        1.0  # the same in units of a numeric index, if it is the time axis
    )

    @property
    def periods(self) -> list[float]:
        """In the table's time."""
        periods = sorted(period * self.row_step for period in self.season.periods)
        return [float(period) if period % 1 else int(period) for period in periods]

    @property
    def switch_rows(self) -> list[int]:
        """Where a covariate gets a new coefficient."""
        return [row for _, row in self.regression.switches]

    @property
    def is_plain(self) -> bool:
        return self.fit.model.is_flat and not self.season.periods

    @property
    def is_like_a_walk(self) -> bool:
        model = self.fit.model
        return model.level_variance > 0 or len(self.values) * (1 - model.phi) < MEMORIES

    @property
    def has_noise(self) -> bool:
        """Beyond the fit's own error, which grows with the moves of a steep trend."""
        model = self.fit.model
        variance = model.noise_variance + model.level_variance
        values, _, scale, *_ = self.series
        moves = median(np.abs(values[1:] - values[:-1]) / scale[1:])
        return bool(variance > 10 * INVISIBLE * max(moves**2, 1))

    def smoothed(self, steps: np.ndarray) -> DrawnTrend:
        """The trend with steps at these rows.

        One that follows the data must follow their unreported jumps and ramps too. A new
        coefficient comes with a new intercept, whether or not it is reported.
        """
        model = self.fit.model
        if self.events:  # the edges of a burst do not tell the levels beside it
            model = model._replace(phi=0.0)
        followed = (
            self.large_steps if model.level_variance or model.slope_variance else ()
        )
        rows = np.array([*steps, *followed, *self.switch_rows], int)
        trend, stairs = smoothed_steps(self.series, model, rows)
        return DrawnTrend(trend - stairs, stairs)

    def in_units(self, values: Any) -> Any:
        return float(self.origin) + float(self.unit) * values
