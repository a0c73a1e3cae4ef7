"""The size of a change in its column's units, net of trend, season and covariates.

Each comes from the rows between the change's neighbours, and takes its place as known.
"""

import math

import numpy as np
from scipy import special

from ..._input.magnitudes import OUTLYING, typical_size
from ..._one_change.result.change_size import KINDS, SIZE, no_sizes
from ..._signal.ar_regression import ARRegression, Estimate, long_run_variance_ratio
from ..._signal.tied_scores import normal_scores
from ..candidates.column_fit import Background
from ..settings import Settings
from ..trend_model.interventions import SharedSlope
from .description import Description

_LINE_PENALTY = 3.0  # -2 log of the prior odds against a line that was not fitted
_CLEAR_BEND = 3.5  # standard errors
_RANDOM_WALK = 0.9999  # as an autocorrelation
_DECILES = np.arange(0.1, 0.95, 0.2)


class Window:
    """One column's rows around a split, and regressions on them."""

    def __init__(
        self,
        background: Background,
        settings: Settings,
        start: int,
        split: int,
        stop: int,
    ) -> None:
        self.background, self._settings = background, settings
        self.rows, self.left = slice(start, stop), split - start
        self.values, times, self.scale, _ = background.series.between(start, stop)
        self.is_turn = False  # if so, its sides are compared by plain least squares
        self.later = np.arange(stop - start) >= self.left
        # Since the last row before the change.
        self.times = times - times[self.left - 1]
        self.covariates = np.empty((0, stop - start))
        if regression := background.regression:
            self.values = (
                self.values
                + np.broadcast_to(regression.switching, background.values.shape)[
                    self.rows
                ]
            )
            regressors = regression.regressors[:, self.rows]
            self.covariates = regressors - regressors.mean(axis=1, keepdims=True)
            is_constant = np.ptp(regressors, axis=1) < 1e-9
            self.covariates[is_constant] = 0

    def regress(
        self,
        terms: list[np.ndarray],
        sloped: bool,
        values: np.ndarray | None = None,
        pooled: bool = True,
    ) -> ARRegression:
        """On ``terms``, a level at the split, perhaps a line or a curve, and the covariates.

        If ``pooled``, the rows outside the window tell of the autocorrelation too.
        """
        model, length = self.background.fit.model, len(self.times)
        is_curve = sloped and model.slope_variance and length > 20 and not self.is_turn
        powers = range(4 if is_curve else 1 + sloped)
        design = np.array([*terms, *(self.times**p for p in powers), *self.covariates])
        prior = 0.0, 0.0
        if self._settings.dependence == "independent" or self.is_turn:
            prior = 0.0, math.inf
        elif model.level_variance > model.noise_variance:
            prior = _RANDOM_WALK, math.inf
        elif pooled and not model.level_variance:
            prior = model.phi, float(len(self.background.values) - length)
        values = self.values if values is None else values
        return ARRegression(design / self.scale, values / self.scale, prior)

    def inflation(self, fit: ARRegression) -> float:
        """Of a variance, by the season's terms and by leftover autocorrelation."""
        n, left_over = len(self.background.values), 1.0
        if self._settings.dependence != "independent":
            left_over = long_run_variance_ratio(
                fit.innovations / (fit.innovations.std() + 1e-150)
            )
        if self.is_turn:  # but n rows tell at least as much as two
            left_over = min(left_over, len(self.times) / 2)
        return left_over * n / max(n - self.background.season.terms, n / 2)

    def step(
        self, fit: ARRegression, terms: int, inflation: float = 1.0
    ) -> tuple[float, Estimate]:
        """The level before, and the first of so many ``terms``."""
        step, background = fit.estimate(0), self.background
        before = fit.estimate(terms).value
        # At the covariates' means in the window.
        if regression := background.regression:
            steady = regression.effect - regression.switching
            before += float(np.mean(steady[self.rows]))
        return before, self.widened(step, fit, inflation)

    def widened(
        self, estimate: Estimate, fit: ARRegression, inflation: float = 1.0
    ) -> Estimate:
        return estimate._replace(
            error=estimate.error * math.sqrt(inflation * self.inflation(fit))
        )

    def level(self) -> float:
        """The trend just before the split, in the column's units."""
        background = self.background
        trend = background.trend[self.rows][self.left - 1]
        return float(background.origin) + float(background.unit) * trend

    def clear_bend(self) -> float:
        """The change of slope that comes with a step, or 0 if there is no clear one."""
        if (
            not self.background.fit.model.sloped
            or min(self.left, len(self.times) - self.left) < 3
        ):
            return 0.0
        bend = self.regress([self.later * self.times, self.later], True).estimate(0)
        return bend.value * (abs(bend.value) > _CLEAR_BEND * bend.error)

    def noise(self) -> np.ndarray:
        """What the trend leaves; of a random walk, its moves."""
        background, model = self.background, self.background.fit.model
        if model.level_variance > model.noise_variance:
            size = math.sqrt(model.level_variance + model.noise_variance)
            return background.raw_innovations[self.rows] * self.scale * size
        return background.values[self.rows] - background.trend[self.rows]


def measure(
    change: Description, backgrounds: dict[int, Background], settings: Settings
) -> np.void:
    """The SIZE of a change. A shape and dynamics have none."""
    j, size = change.columns[0], no_sizes(1)[0]
    if change.kind == "correlation":
        return _correlation(change, backgrounds, settings)
    window = column_window(change[:3], j, backgrounds, settings)
    if window and change.kind == "coefficient":
        return _coefficient(window, change.covariate)
    if window is None or change.kind not in _MEASURES:
        return size
    window.is_turn = change.is_turn
    return in_units(change.kind, *_MEASURES[change.kind](window), window)


def column_window(
    rows: tuple[int, ...],
    column: int,
    backgrounds: dict[int, Background],
    settings: Settings,
) -> Window | None:
    """None if the column has no background, or too few of the table's ``rows``."""
    start, split, stop = (int(settings.column_split(column, row)) for row in rows)
    if column not in backgrounds or not start < split < stop:
        return None
    return Window(backgrounds[column], settings, start, split, stop)


def in_units(kind: str, before: float, estimate: Estimate, window: Window) -> np.void:
    """From the unit of the standardised column."""
    background, size = window.background, no_sizes(1)[0]
    unit = float(background.unit) / (background.index_step if kind == "slope" else 1)
    if kind in ("spread", "season"):
        unit = abs(unit)
    size["kind"], size["freedom"] = KINDS.index(kind), estimate.freedom
    size["before"] = unit * before + float(background.origin) * (kind == "level")
    size["size"], size["error"] = unit * estimate.value, abs(unit) * estimate.error
    # A percentage means nothing of what cannot be told from 0.
    if kind == "level":
        size["noise"] = abs(unit) * window.noise()[: window.left].std()
    else:
        size["noise"] = size["error"] * (0.5 if kind in ("spread", "season") else 3)
    return size


def _level(window: Window) -> tuple[float, Estimate]:
    if window.clear_bend():
        return window.step(
            window.regress([window.later, window.later * window.times], True), 2
        )
    background, fit = window.background, window.background.fit
    shared = SharedSlope.of(background.series, fit.model, fit.interventions)
    if (
        fit.model.is_flat
        and background.family.trend
        and not window.is_turn
        and len(window.times) > 10
    ):
        return _level_on_a_doubtful_line(window)
    if shared is None:
        return window.step(window.regress([window.later], bool(fit.model.sloped)), 1)
    start, stop = window.rows.start, window.rows.stop
    flat = window.regress(
        [window.later], False, window.values - shared.slope * window.times
    )
    return window.step(flat, 1, shared.inflation(start, start + window.left, stop))


def _level_on_a_doubtful_line(window: Window) -> tuple[float, Estimate]:
    """A line too faint for the background still adds to a step. So the estimates with and
    without one are averaged, by their odds (Buckland, Burnham and Augustin 1997).
    """
    flat, sloped = (window.regress([window.later], line) for line in (False, True))
    slope = sloped.estimate(2)
    weight = special.expit(
        ((slope.value / (slope.error + 1e-150)) ** 2 - _LINE_PENALTY) / 2
    )
    fits = [window.step(fit, 1) for fit in (flat, sloped)]
    befores, steps = [fit[0] for fit in fits], [fit[1] for fit in fits]
    weights, (values, errors, freedoms) = (
        np.array([1 - weight, weight]),
        np.transpose(steps),
    )
    value = weights @ values
    error = math.sqrt(weights @ (errors**2 + (values - value) ** 2))
    return float(weights @ befores), Estimate(value, error, weights @ freedoms)


def _slope(window: Window) -> tuple[float, Estimate]:
    """A step is allowed for too, so that an error in the place does no harm."""
    fit = window.regress([window.later * window.times, window.later], True)
    return fit.estimate(3).value, window.widened(fit.estimate(0), fit)


def pulled_in(residuals: np.ndarray, event_size: float) -> np.ndarray:
    """About their median, and clipped far out. An event is no outlier."""
    residuals = residuals - np.median(residuals)
    reach = 2 * OUTLYING * max(typical_size(residuals), event_size)
    return residuals.clip(-reach, reach)


def _spread(window: Window) -> tuple[float, Estimate]:
    """Standard deviations, whose errors follow from those of the mean squares."""
    spreads, variance, freedom = [], 0.0, math.inf
    for side in np.split(window.noise(), [window.left]):
        side = pulled_in(side, window.background.events)
        squares = (side - side.mean()) ** 2 * len(side) / max(len(side) - 1, 1)
        mean = ARRegression(np.ones((1, len(side))), squares).estimate(0)
        spreads.append(math.sqrt(squares.mean()))
        variance += mean.error**2 / (4 * squares.mean() + 1e-300)
        freedom = min(freedom, mean.freedom)
    return spreads[0], Estimate(spreads[1] - spreads[0], math.sqrt(variance), freedom)


def _season(window: Window) -> tuple[float, Estimate]:
    """From its trough to its peak."""
    season = window.background.season
    pattern = season.pattern[window.rows] / (np.ptp(season.pattern) or 1.0)
    terms = [pattern * window.later, pattern, window.later]
    fit = window.regress(terms, True, window.values + season.values[window.rows])
    return fit.estimate(1).value, window.widened(fit.estimate(0), fit)


def _coefficient(window: Window, covariate: int) -> np.void:
    """For a covariate of variance 1."""
    background = window.background
    assert background.regression is not None
    x, sloped = window.covariates[covariate], bool(background.fit.model.sloped)
    values = window.values + background.regression.sizes @ window.covariates
    window.covariates = np.delete(window.covariates, covariate, axis=0)
    fit = window.regress([x * window.later, x, window.later], sloped, values)
    size = in_units(
        "coefficient",
        fit.estimate(1).value,
        window.widened(fit.estimate(0), fit),
        window,
    )
    size["covariate"] = covariate
    return size


def _correlation(
    change: Description, backgrounds: dict[int, Background], settings: Settings
) -> np.void:
    """Of the normal scores of the two columns whose correlation moved most."""
    size, columns = no_sizes(1)[0], change.columns[:2]
    if len(columns) < 2:
        return size
    scores = np.array(
        [
            settings.on_all_rows(
                j, normal_scores(backgrounds[j].raw_innovations), math.nan
            )
            for j in columns
        ]
    )
    sign = math.prod(math.copysign(1, backgrounds[j].unit) for j in columns)
    correlations, variance = [], 0.0
    for side in np.split(
        scores[:, change.start : change.stop], [change.split - change.start], axis=1
    ):
        side = side[:, ~np.isnan(side).any(axis=0)]
        if side.shape[1] < 4 or not np.ptp(side, axis=1).all():
            return size
        correlations.append(sign * np.corrcoef(side)[0, 1])
        variance += (1 - correlations[-1] ** 2) ** 2 / (side.shape[1] - 3)
    before, after = correlations
    figures = before, after - before, math.sqrt(variance), change.stop - change.start
    return np.array([(KINDS.index("correlation"), -1, *figures, math.inf)], SIZE)[0]


def departure(change: Description, size: np.void, window: Window) -> float:
    """How far a change moves the column's values, in its units, whatever its kind."""
    unit = abs(float(window.background.unit))
    if change.kind == "slope":  # by the end of its segment
        return float(size["size"] * window.times[-1] * window.background.index_step)
    if change.kind == "level":  # at once, or with its bend by the end of its segment
        bend = float(window.background.unit) * window.clear_bend() * window.times[-1]
        return float(max(size["size"], size["size"] + bend, key=abs))
    if change.kind == "shape":
        before, after = (
            np.quantile(side, _DECILES)
            for side in np.split(window.values, [window.left])
        )
        return unit * float(np.abs(after - before).max())
    return float(size["size"])


_MEASURES = {"level": _level, "slope": _slope, "spread": _spread, "season": _season}
