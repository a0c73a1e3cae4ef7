"""The size of a change in its column's units, net of trend, season and covariates.

A step and a slope are read from the trend that is drawn. Every error comes from a
regression on the rows between the change's neighbours, and takes its place as known.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._input.magnitudes import OUTLYING, TINY, typical_size
from ..._one_change.result.change_size import KINDS, SIZE, no_sizes
from ..._signal.autoregression import ARRegression, Estimate, long_run_variance_ratio
from ..evidence.group_evidence import innovation_scores
from ..fitted_column import Background, DrawnTrend
from ..gradual import drawn_trend
from ..search import Segmentation
from ..settings import Settings
from ..trend_model.criterion import FEW_CHANGES
from ..trend_model.interventions import StepFinder
from ..trend_model.state_space import whiten
from .description import Description

_CALM = 30.0  # rows' worth of belief that the squares of the noise are uncorrelated
# A glitch lies so many times as far out as the farthest fortieth of the rows begins.
_BEYOND_THE_TAIL, _ROWS_A_TAIL = 4.0, 40
_FAINT_LINE = 4.0  # the chi-square at which a slope is as likely as none
_DECILES = np.arange(0.1, 0.95, 0.2)


class Window:
    """One column's rows around a split, and regressions on them."""

    def __init__(
        self,
        background: Background,
        drawn: DrawnTrend,
        bounds: list[int],
        is_on_a_line: bool,
    ) -> None:
        self.background = background
        start, split, stop = self.bounds = bounds
        self.rows, self.left = slice(start, stop), split - start
        self.series = background.series.between(start, stop)
        self.values, times, self.scale, *_ = self.series
        self.gradual = drawn.gradual[self.rows]
        self._steps = drawn.steps[self.rows] + background.season.mean[self.rows]
        self.is_on_a_line = is_on_a_line  # which replaces any wandering background
        self.later = np.arange(stop - start) >= self.left
        # Since the last row before the change.
        self.times = times - times[self.left - 1]
        self.values = self.values + background.regression.switching[self.rows]
        self.covariates = background.regression.centred(start, stop)

    def regress(
        self,
        terms: list[np.ndarray],
        sloped: bool,
        values: np.ndarray | None = None,
        pooled: bool = True,
    ) -> ARRegression:
        """On ``terms``, a level at the split, perhaps a line, and the covariates.

        If ``pooled``, the rows outside the window tell of the autocorrelation too. A
        background that wanders counts as noise, unless the window ``is_on_a_line``.
        """
        model, length = self.background.fit.model, len(self.times)
        values = self.values if values is None else values
        line = [self.times**power for power in range(1 + sloped)]
        rows = np.array([values, *terms, *line, *self.covariates], float)
        prior = model.phi, pooled * float(len(self.background.values) - length)
        if not self.is_on_a_line and (model.level_variance or model.slope_variance):
            whiten(rows, self.series, model)
            return ARRegression(rows[1:], rows[0], (0.0, math.inf))
        if self.background.family.dependence == "independent":
            prior = 0.0, math.inf
        return ARRegression(rows[1:] / self.scale, rows[0] / self.scale, prior)

    def inflation(self, fit: ARRegression) -> float:
        """Of a variance, by the season's terms and by leftover autocorrelation."""
        n, left_over = len(self.background.values), 1.0
        if self.background.family.dependence != "independent":
            left_over = long_run_variance_ratio(
                fit.innovations / (fit.innovations.std() + 1e-150)
            )
        return left_over * n / max(n - self.background.season.terms, n / 2)

    def explained(self) -> float:
        """By the covariates, at their means in the window."""
        regression = self.background.regression
        return float(
            np.mean(regression.effect[self.rows] - regression.switching[self.rows])
        )

    def widened(
        self, estimate: Estimate, fit: ARRegression, inflation: float = 1.0
    ) -> Estimate:
        return estimate._replace(
            error=estimate.error * math.sqrt(inflation * self.inflation(fit))
        )

    def level(self) -> float:
        """The trend just before the split."""
        return float(self.gradual[self.left - 1] + self._steps[self.left - 1])

    def step(self) -> float:
        return float(self._steps[self.left] - self._steps[self.left - 1])

    def slopes(self) -> tuple[float, float]:
        """The trend's, on the two sides."""
        first, knot, last = self.gradual[[0, self.left - 1, -1]]
        return (first - knot) / (self.times[0] or 1), (last - knot) / self.times[-1]

    def noise(self) -> np.ndarray:
        """The innovations, scaled to the size of the noise, or of a random walk's moves."""
        size = math.sqrt(self.background.fit.model.variance)
        return self.background.raw_innovations[self.rows] * self.scale * size


def _with_own_tails(background: Background) -> Background:
    """The search set all wild rows aside. Those that skewed noise often has are part of its
    mean, so only the ones far beyond the others stay out of a size.
    """
    series, values = background.series, background.values
    distances = np.abs(values - background.trend) / series.scale
    in_tail = min(len(values) // _ROWS_A_TAIL + background.family.min_size, len(values))
    is_glitch = distances > _BEYOND_THE_TAIL * np.sort(distances)[-in_tail]
    kept = series._replace(values=np.where(is_glitch, series.values, values))
    return replace(background, series=kept)


class Sizer:
    """Measures the changes of one search."""

    def __init__(self, found: Segmentation, settings: Settings) -> None:
        backgrounds = {j: _with_own_tails(b) for j, b in found.backgrounds.items()}
        self.found, self.settings = found._replace(backgrounds=backgrounds), settings
        self._drawn: dict[int, DrawnTrend] = {}

    def drawn_trend(self, column: int) -> DrawnTrend:
        if column not in self._drawn:
            found = self.found
            self._drawn[column] = drawn_trend(
                found.backgrounds[column],
                column,
                found.in_order,
                self.settings,
                found.turns,
            )
        return self._drawn[column]

    def window(
        self, rows: tuple[int, ...], column: int, is_on_a_line: bool = False
    ) -> Window | None:
        """None if the column has no background, or too few of the table's ``rows``."""
        settings, background = self.settings, self.found.backgrounds.get(column)
        start, split, stop = (int(settings.column_split(column, row)) for row in rows)
        if background is None or not start < split < stop:
            return None
        return Window(
            background, self.drawn_trend(column), [start, split, stop], is_on_a_line
        )

    def measure(self, change: Description) -> np.void:
        """Its SIZE. A shape and dynamics have none."""
        if change.kind == "correlation":
            return _correlation(change, self.found.backgrounds, self.settings)
        window = self.window(change.measured, change.columns[0], change.is_gradual)
        if window and change.kind == "coefficient":
            return _coefficient(window, change.covariate)
        if window is None or change.kind not in MEASURES:
            return no_sizes(1)[0]
        return in_units(change.kind, *MEASURES[change.kind](window), window)

    def visible_size(self, change: Description, size: np.void) -> float:
        """How far it moves its column, in typical deviations; with no size, its effect."""
        window = self.window(change.measured, change.columns[0])
        if window is None or change.kind not in MEASURES or np.isnan(size["size"]):
            return change.effect
        return abs(departure(change, size, window) / float(window.background.unit))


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
    series, fit = window.background.series, window.background.fit
    values, terms, inflation = window.values, [window.later], 1.0
    if window.is_on_a_line:  # the line may turn where it breaks
        terms, sloped = [window.later, window.later * window.times], True
    else:
        finder = StepFinder(series, fit.model, fit.rows)
        values, sloped = values - finder.slope * window.times, bool(finder.model.sloped)
        inflation = finder.inflation(*window.bounds)
    regression = window.regress(terms, sloped, values)
    step = regression.estimate(0)._replace(value=window.step())
    if (
        fit.model.is_flat
        and 1 < len(fit.interventions) <= FEW_CHANGES
        and window.background.family.trend
    ):
        # A few steps may stand in for a faint line, whose rise is then part of their sizes.
        rival = window.regress(terms[:1], True)
        slope, bias = rival.estimate(2), rival.estimate(0).value - step.value
        chance = special.expit(
            (slope.value**2 / (slope.error**2 + TINY) - _FAINT_LINE) / 2
        )
        step = step._replace(error=math.sqrt(step.error**2 + chance * bias**2))
    return window.level() + window.explained(), window.widened(
        step, regression, inflation
    )


def _slope(window: Window) -> tuple[float, Estimate]:
    bend, (before, after) = window.later * window.times, window.slopes()
    fit = window.regress([bend], True, pooled=False)
    return before, window.widened(fit.estimate(0)._replace(value=after - before), fit)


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
        mean = ARRegression(np.ones((1, len(side))), squares, (0.0, _CALM)).estimate(0)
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
    size, before = window.widened(fit.estimate(0), fit), fit.estimate(1).value
    before, after = max(before, 0), max(before + size.value, 0)  # no range is negative
    return before, size._replace(value=after - before)


def _coefficient(window: Window, covariate: int) -> np.void:
    """For a covariate of variance 1."""
    background = window.background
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
    columns = change.columns[:2]
    scores = innovation_scores({j: backgrounds[j] for j in columns}, settings, math.nan)
    sign = math.prod(math.copysign(1, backgrounds[j].unit) for j in columns)
    correlations, variance = [], 0.0
    for side in np.split(
        scores[:, change.start : change.stop], [change.split - change.start], axis=1
    ):
        side = side[:, ~np.isnan(side).any(axis=0)]
        if side.shape[1] < 4 or not np.ptp(side, axis=1).all():
            return no_sizes(1)[0]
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
        before, after = window.slopes()
        bend = float(window.background.unit) * (after - before) * window.times[-1]
        return float(max(size["size"], size["size"] + bend, key=abs))
    if change.kind == "shape":
        before, after = (
            np.quantile(side, _DECILES)
            for side in np.split(window.values, [window.left])
        )
        return unit * float(np.abs(after - before).max())
    return float(size["size"])


MEASURES = {"level": _level, "slope": _slope, "spread": _spread, "season": _season}
