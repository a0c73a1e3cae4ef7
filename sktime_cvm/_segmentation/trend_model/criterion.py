"""One criterion for a series' background and its steps together.

It is -2 log of the posterior probability, nearly: the exact likelihood with the sizes of
the interventions integrated out, plus a penalty for each one's place and for each part
that the model has. So autocorrelation and changes are weighed against each other.
"""

import math
from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ..._input.magnitudes import TINY, variance
from ..._signal.levels import fitted_levels, staircase
from .interventions import Intervention
from .state_space import (
    BEND,
    LEVEL_VARIANCE,
    MODELS_AT_ONCE,
    NOISE,
    NOISE_VARIANCE,
    PHI,
    SLOPE_VARIANCE,
    STEP,
    VARIANCES,
    Model,
    Series,
    deviances,
    shock_scores,
    whiten,
)
from .whittle import CURVE, LINE, WALK, Periodogram

SHORTEST_FOR_TRENDS = 8
_PURE = 0.3  # the variance of the noise on a pure random walk, over that of its moves
_EACH_MODEL = np.arange(MODELS_AT_ONCE)
# Penalties: -2 log of the prior odds against each part of a model, set by simulation. With
# less, small steps pass for that part; with more, the part passes for steps. A faint walk
# would hide a small step, and is rarer than a plain one.
_AUTOREGRESSION, _WALK, _FAINT_WALK, _CURVE = 4.0, 5.0, 30.0, 6.0
# A slope is more usual beside autocorrelation, and far more so beside a season.
_SLOPE, _SLOPE_IN_SERIAL_NOISE, _SLOPE_UNDER_SEASON = 10.5, 7.0, 3.0
# Each change after the first pays more, since two can mimic a wave of the noise. But where
# more than a few steps in stationary noise explain a series, a further one is a better bet.
SECOND_CHANGE, FEW_CHANGES, MANY_CHANGES, _MANY_IN_WAVES = 4.0, 4, 7.0, 4.5
_WAVY = 0.02  # the share of a segment from which the memory of the noise makes waves


class Family(NamedTuple):
    """The backgrounds and interventions that the options allow."""

    dependence: str
    trend: bool
    min_size: int
    seasonal: bool = False
    sloped: bool = False  # whether a slope is taken for granted
    walks: bool = True
    curves: bool = True
    columns: int = 1  # of the table, any of which a change might be in
    bends: bool = False  # whether a broken line is a rival of the steps
    is_held: bool = False  # if so, the series' floor is no white noise


class Fit(NamedTuple):
    """A background with its interventions."""

    criterion: float
    model: Model
    interventions: list[Intervention]
    # For each step, the least log p-value that other backgrounds allow.
    doubts: Sequence[float] | np.ndarray = ()

    @property
    def rows(self) -> np.ndarray:
        return np.array([found.row for found in self.interventions], np.int64)


@lru_cache(maxsize=64)
def _forms(family: Family) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The forms for `Periodogram.fit`, their penalties, and those with a faint walk."""
    correlated = (0, 1)[: 1 + (family.dependence != "independent")]
    slopes = ((0, 0), (0, 1), (1, 1))[
        family.sloped : 1 + (1 + family.curves) * (family.trend or family.sloped)
    ]
    parts = product(
        correlated, correlated[: 1 + (family.walks and family.trend)], slopes
    )
    listed = [(phi, walk, *slope) for phi, walk, slope in parts]
    forms = np.array(sorted(listed, key=lambda form: sum(form[:LINE])), float)
    phi, walk, curve, line = forms.T
    penalties = _AUTOREGRESSION * phi * (family.dependence != "serial")
    faint = penalties + _FAINT_WALK * walk
    slope = np.where(phi + walk, _SLOPE_IN_SERIAL_NOISE, _SLOPE)
    penalties += line * (_SLOPE_UNDER_SEASON if family.seasonal else slope)
    penalties += _WALK * walk + _CURVE * curve + _WALK * walk * curve
    return forms, penalties, np.maximum(penalties, faint)


def path(series: Series, interventions: Sequence[Intervention]) -> np.ndarray:
    """What the interventions add to the series."""
    sizes = {found.row: found.step for found in interventions}
    return staircase(sizes, sizes.values(), len(series.times))


def irregularity(interventions: Sequence[Intervention]) -> float:
    """Near 1 if steps go up and down at random, and near 0 if they climb a slope or a wave.

    Of steps with random signs, half reverse the one before. A far smaller step reverses
    only a part, and two standard errors of the count are allowed for.
    """
    reversals = math.sqrt(len(interventions)) + sum(
        min(2 * min(-first / second, -second / first) ** 2, 1)
        for first, second in pairwise(found.step for found in interventions)
        if first * second < 0
    )
    return min(2 * reversals / len(interventions), 1) ** 2


def _priors(
    series: Series, line: np.ndarray, interventions: Sequence[Intervention]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The prior variances for `deviances`; what is left about its line; and the slope.

    Each size has its own square for its prior variance, and so has the starting slope.
    """
    n, spread = len(line), line @ line
    priors = np.zeros(n)
    for found in interventions:
        priors[found.row] = found.step**2
    rest = series.values - path(series, interventions)
    slope = line @ rest / spread
    rest -= rest.sum() / n
    rest -= slope * line
    priors[0] = slope**2 + (rest @ rest / n + n * series.floor / 1e3) / spread
    return priors, rest, slope


class Criterion:
    """For one series. The steps at the ``given`` rows carry no penalty for their place."""

    def __init__(self, series: Series, family: Family, given: Collection[int]) -> None:
        self.n = len(series.times)
        if self.n < SHORTEST_FOR_TRENDS:
            family = family._replace(dependence="independent", trend=False)
        self.series, self.family, self.given = series, family, given
        self._line = series.times - series.times.sum() / self.n
        self._mean_square_scale = series.scale @ series.scale / self.n
        self._models: dict[tuple, tuple[float, Model]] = {}

    @cached_property
    def _periodogram(self) -> Periodogram:
        floor = self.series.floor * (1e-6 if self.family.is_held else 1)
        return Periodogram(self._line, floor, self.family.dependence == "independent")

    def fit(self, interventions: list[Intervention]) -> Fit:
        key = tuple(change.row for change in interventions)
        if key not in self._models:
            self._models[key] = self._best_model(interventions)
        criterion, model = self._models[key]
        found = [change for change in interventions if change.row not in self.given]
        criterion += sum(change.place_penalty(self.n) for change in found)
        criterion += SECOND_CHANGE * max(len(found) - 1, 0)
        criterion -= 2 * math.lgamma(len(found) + 1)  # the changes have no order
        return Fit(criterion, model, interventions)

    def further_penalty(self, count: int, fit: Fit) -> float:
        """What the last of ``count`` changes pays beyond `Intervention.penalty`."""
        model = fit.model
        if model.level_variance or model.slope_variance or count <= FEW_CHANGES:
            return SECOND_CHANGE * (count > 1)
        discount = self._discount(model.phi, count)
        return SECOND_CHANGE - discount * irregularity(fit.interventions)

    def _discount(self, phi: Any, count: int) -> Any:
        """Where many steps in stationary noise explain a series, more are to be expected.

        That holds less if the noise's memory is long enough to make waves of a segment's
        length. It holds less in a table too, where some column nearly always has waves.
        """
        memory = np.abs(phi) / (1 - phi) * count / self.n  # in segments
        alone = np.interp(memory, [0, _WAVY], [MANY_CHANGES, _MANY_IN_WAVES])
        factor = 1 + (self.family.dependence == "independent")
        return np.maximum(factor * alone - (self.family.columns - 1), 0)

    def _best_model(self, interventions: list[Intervention]) -> tuple[float, Model]:
        """Of the eight that Whittle's likelihood puts first, by the exact likelihood."""
        forms, plain, faint = _forms(self.family)
        priors, rest, slope = _priors(self.series, self._line, interventions)
        if forms.any():
            rough, models = self._periodogram.fit(
                rest, slope, forms, len(interventions)
            )
        else:  # the options leave white noise alone, which needs no periodogram
            white = Model(0.0, variance(rest) + self.series.floor, 0.0, 0.0, 0.0)
            rough, models = np.zeros(1), np.transpose([white])
        faintness = np.log1p(
            models[NOISE_VARIANCE] / (models[LEVEL_VARIANCE] + 1e-200)
        ) / math.log(self.n)
        penalties = plain + (faint - plain) * np.minimum(faintness, 1)
        if (many := len(interventions) - len(self.given) - FEW_CHANGES) > 0:
            stationary = forms[:, WALK] + forms[:, CURVE] == 0
            discounts = self._discount(models[PHI], many + FEW_CHANGES)
            penalties -= many * irregularity(interventions) * stationary * discounts
        leading = (rough + penalties).argsort()[:MODELS_AT_ONCE]
        exact, models = self._exact_fits(priors, models[:, leading])
        k = (exact + penalties[leading]).argmin()
        return float(exact[k] + penalties[leading[k]]), Model(*models[:, k].tolist())

    def wandering_ratio(self) -> float:
        """Twice the log likelihood ratio of a level or a slope that wanders under noise,
        against a line in stationary noise and a pure random walk.

        Each further part of the model costs 2, as in Akaike's criterion.
        """
        forms = _forms(self.family._replace(sloped=True))[0]
        priors, rest, slope = _priors(self.series, self._line, [])
        _, models = self._periodogram.fit(rest, slope, forms, 0)
        phi, walk, curve, _ = forms.T
        if walk.any():  # the last has most parts, and makes room for the pure walk
            pure = Model(*models[:, (walk > phi + curve).argmax()])
            noise = min(pure.noise_variance, _PURE * pure.level_variance + TINY)
            models[:, -1] = pure._replace(noise_variance=noise)
        exact = self._exact_fits(priors, models)[0]
        wanders = (walk + curve > 0) & (np.arange(len(forms)) < len(forms) - walk.any())
        return float(
            exact[~wanders].min()
            - (exact + 2 * (phi + walk + curve - 1))[wanders].min(initial=np.inf)
        )

    def _exact_fits(
        self, priors: np.ndarray, models: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The deviances, and the models with their variances corrected."""
        series, n, count = self.series, self.n, models.shape[1]
        models = models.take(_EACH_MODEL, axis=1, mode="wrap")
        models[VARIANCES] /= self._mean_square_scale
        if (spacing := (series.times[-1] - series.times[0]) / (n - 1)) != 1:
            phi = models[PHI]
            phi[phi > 0] **= 1 / spacing
            models[LEVEL_VARIANCE] /= spacing
            models[SLOPE_VARIANCE] /= spacing**3
        exact, factors = deviances(series, priors, models)
        models[VARIANCES] *= factors
        return exact[:count], models


def _smoothed(series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smoothed level, the part of it that is steps, and what steps and a line leave."""
    (values, times, scale, *_), model = series, fit.model
    if model.is_plain:  # needs no smoother
        trend = fitted_levels(values[None], 1 / (scale * scale), fit.rows)[0]
        return trend, trend - trend[0], values - trend
    line = times - times.sum() / len(times)
    # The smoother only corrects the sizes, which keeps its digits for the noise.
    priors, rest, slope = _priors(series, line, fit.interventions)
    if not model.sloped:
        rest += slope * line
    priors *= 1e6  # the sizes are estimated without shrinkage
    # A prior that dwarfs the noise any further would only magnify rounding errors.
    priors[1:] = np.minimum(priors[1:], 1e9 * model.variance * scale[1:] ** 2)
    scores = shock_scores(series._replace(values=rest), priors, model)
    corrections = np.append(0, priors[1:] * scores[STEP, 1:]).cumsum()
    tilt = model.sloped * priors[0] * scores[BEND, 0] * (times - times[0])
    rest -= rest[0] - scores[NOISE, 0] + corrections + tilt
    return values - scores[NOISE], path(series, fit.interventions) + corrections, rest


def trend_and_innovations(series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed level, and the standardised innovations that the fit leaves."""
    trend, _, rest = _smoothed(series, fit)
    whiten(rest[None], series, fit.model)
    return trend, rest


def smoothed_steps(
    series: Series, model: Model, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With steps at ``rows`` and nowhere else: the smoothed level, and its steps alone."""
    span = np.ptp(series.values)
    steps = [
        Intervention(row, span)
        for row in np.setdiff1d(rows, [0, len(series.values)]).tolist()
    ]
    return _smoothed(series, Fit(0.0, model, steps))[:2]
