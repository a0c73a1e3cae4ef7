"""One criterion for a series' background and its steps and bends together.

It is -2 log of the posterior probability, nearly: the exact likelihood with the sizes of
the interventions integrated out, plus a penalty for each one's place and for each part
that the model has. So autocorrelation and changes are weighed against each other.
"""

import math
from collections.abc import Callable, Collection, Sequence
from copy import copy
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from .interventions import Intervention
from .least_squares import fitted_levels
from .state_space import (
    BEND,
    MODELS_AT_ONCE,
    NOISE,
    STEP,
    Model,
    Series,
    deviances,
    shock_scores,
    whiten,
)
from .whittle import Periodogram

_SHORTEST_FOR_TRENDS = 8
_EACH_MODEL = np.arange(MODELS_AT_ONCE)
# Penalties: -2 log of the prior odds against each part of a model, set by simulation. With
# less, small steps pass for that part; with more, the part passes for steps. A faint walk
# would hide a small step, and is rarer than a plain one.
_AUTOREGRESSION, _WALK, _FAINT_WALK, _CURVE = 4.0, 4.0, 17.0, 6.0
# A slope is more usual beside autocorrelation, and far more so beside a season.
_SLOPE, _SLOPE_IN_SERIAL_NOISE, _SLOPE_UNDER_SEASON = 10.5, 7.0, 3.0
# Each change after the first pays more, since two can mimic a wave of the noise. But where
# more than a few steps in stationary noise explain a series, a further one is a better bet.
SECOND_CHANGE, FEW_CHANGES, MANY_CHANGES, _MANY_IN_SERIAL_NOISE = 4.0, 4, 6.0, 5.0


class Family(NamedTuple):
    """The backgrounds and interventions that the options allow."""

    dependence: str
    trend: bool
    bends: bool
    min_size: int
    seasonal: bool = False
    sloped: bool = False  # whether a slope is taken for granted
    walks: bool = True
    curves: bool = True
    columns: int = 1  # of the table, any of which a change might be in
    is_held: bool = False  # if so, the series' floor is no white noise


def no_wandering() -> float:
    return 0.0


class Fit(NamedTuple):
    """A background with its interventions."""

    criterion: float
    model: Model
    interventions: list[Intervention]
    deviance: float  # -2 log likelihood
    margin: float = 0.0  # by which it beats the best background with no further change
    # Gives `wandering_chi_square` if that is clear, or else 0. It is dear, and seldom needed.
    wandering: Callable[[], float] = no_wandering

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
    forms = np.array(sorted(listed, key=lambda form: sum(form[:3])), float)
    phi, walk, curve, line = forms.T
    penalties = _AUTOREGRESSION * phi * (family.dependence != "serial")
    faint = penalties + _FAINT_WALK * walk
    slope = np.where(phi + walk, _SLOPE_IN_SERIAL_NOISE, _SLOPE)
    penalties += line * (_SLOPE_UNDER_SEASON if family.seasonal else slope)
    penalties += _WALK * walk + _CURVE * curve + _WALK * walk * curve
    return forms, penalties, np.maximum(penalties, faint)


def path(series: Series, interventions: Sequence[Intervention]) -> np.ndarray | float:
    """What the interventions add to the series."""
    if not interventions:
        return 0.0
    sizes, out = (
        [size for found in interventions for size in found[:3]],
        np.zeros(len(series.times)),
    )
    _fill_path(series.times, np.array(sizes, float), out)
    return out


@kernel
def _fill_path(times: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """``sizes`` holds the row, the step and the bend of each intervention in turn."""
    offset = slope = 0.0
    for i in range(0, len(sizes), 3):
        row, bend = np.int64(sizes[i]), sizes[i + 2]
        offset, slope = offset + sizes[i + 1] - bend * times[row - 1], slope + bend
        stop = np.int64(sizes[i + 3]) if i + 3 < len(sizes) else len(times)
        for t in range(np.uint64(row), np.uint64(stop)):
            out[t] = offset + slope * times[t]


def irregularity(interventions: Sequence[Intervention]) -> float:
    """Near 1 if steps go up and down at random, and near 0 if they climb a slope or a wave.

    Of steps with random signs, half reverse the one before. A few steps say little.
    """
    signs = [(found.step > 0, found.step < 0) for found in interventions]
    reversals = sum(first != second for first, second in pairwise(signs)) + 2
    return min(2 * reversals / len(signs), 1) ** 2


def _priors(
    series: Series, line: np.ndarray, interventions: Sequence[Intervention]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The prior variances for `deviances`; what is left about its line; and the slope.

    Each size has its own square for its prior variance, and so has the starting slope.
    """
    n, spread = len(line), line @ line
    priors = np.zeros((2, n))
    for row, step, bend, _, _ in interventions:
        priors[0, row], priors[1, row] = step**2, bend**2
    rest = series.values - path(series, interventions)
    slope = line @ rest / spread
    rest -= rest.sum() / n
    rest -= slope * line
    priors[1, 0] = slope**2 + (rest @ rest / n + n * series.floor / 1e3) / spread
    return priors, rest, slope


class Criterion:
    """For one series. The steps at the ``given`` rows carry no penalty for their place."""

    def __init__(self, series: Series, family: Family, given: Collection[int]) -> None:
        self.series, self.family, self.given = series, family, given
        self.n = len(series.times)
        self._line = series.times - series.times.sum() / self.n
        self._mean_square_scale = series.scale @ series.scale / self.n
        self._periodogram = Periodogram(
            self._line, series.floor * (1e-6 if family.is_held else 1)
        )
        self._models: dict[tuple, tuple[float, Model, float]] = {}

    def forget(self) -> None:
        """Fit again, though the rows are the same, since the sizes have been corrected."""
        self._models = {}

    def fit(self, interventions: list[Intervention]) -> Fit:
        key = tuple(
            (change.row, bool(change.step), bool(change.bend))
            for change in interventions
        )
        if key not in self._models:
            self._models[key] = self._best_model(interventions)
        criterion, model, deviance = self._models[key]
        found = [change for change in interventions if change.row not in self.given]
        criterion += sum(change.place_penalty(self.n) for change in found)
        criterion += SECOND_CHANGE * max(len(found) - 1, 0)
        criterion -= 2 * math.lgamma(len(found) + 1)  # the changes have no order
        return Fit(criterion, model, interventions, deviance)

    def further_penalty(self, count: int, model: Model) -> float:
        """What the last of ``count`` changes pays beyond `Intervention.penalty`."""
        stationary = not (model.level_variance or model.slope_variance)
        discount = self._discount(bool(model.phi)) * (
            stationary and count > FEW_CHANGES
        )
        return SECOND_CHANGE * (count > 1) - discount

    def _discount(self, is_serial: bool) -> float:
        """Where many steps in stationary noise explain a series, more are to be expected.

        That holds less in a table, where some column nearly always has waves or plateaus.
        """
        factor = 1 + (self.family.dependence == "independent")
        alone = factor * (_MANY_IN_SERIAL_NOISE if is_serial else MANY_CHANGES)
        return max(alone - (self.family.columns - 1), 0)

    def steady_deviances(
        self, interventions: list[Intervention]
    ) -> tuple[float, float]:
        """The least deviance of the backgrounds that are no change: with no curve, and with.

        A random walk counts only if its moves are as large as the noise on it.
        """
        forms = _forms(self._family_for(interventions))[0]
        phi, walk, curve, _ = forms.T
        forms = forms[phi * walk + walk * curve == 0]
        exact = self._exact_fits(*self._whittle_fits(interventions, forms, True))[0]
        return exact[forms[:, 2] == 0].min(), exact.min()

    def _family_for(self, interventions: list[Intervention]) -> Family:
        family = self.family
        if self.n < _SHORTEST_FOR_TRENDS:
            family = family._replace(dependence="independent", trend=False)
        if any(found.bend for found in interventions):
            family = family._replace(sloped=True)
        return family

    def _best_model(
        self, interventions: list[Intervention]
    ) -> tuple[float, Model, float]:
        """Of the eight that Whittle's likelihood puts first, by the exact likelihood."""
        forms, plain, faint = _forms(self._family_for(interventions))
        priors, fits = self._whittle_fits(interventions, forms, False)
        faintness = np.log1p(fits[:, 2] / (fits[:, 3] + 1e-200)) / math.log(self.n)
        penalties = plain + (faint - plain) * np.minimum(faintness, 1)
        if (many := len(interventions) - len(self.given) - FEW_CHANGES) > 0:
            stationary = forms[:, 1] + forms[:, 2] == 0
            discounts = np.where(
                forms[:, 0], self._discount(True), self._discount(False)
            )
            penalties -= many * irregularity(interventions) * stationary * discounts
        leading = (fits[:, 0] + penalties).argsort()[:MODELS_AT_ONCE]
        exact, factors, models = self._exact_fits(priors, fits[leading])
        k = (exact + penalties[leading]).argmin()
        model = Model(*models[:, k].tolist()).scaled(float(factors[k]))
        return float(exact[k] + penalties[leading[k]]), model, float(exact[k])

    def _whittle_fits(
        self, interventions: list[Intervention], forms: np.ndarray, pure_walk: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        priors, rest, slope = _priors(self.series, self._line, interventions)
        smooth, count = self.family.dependence == "independent", len(interventions)
        return priors, self._periodogram.fit(
            rest, slope, forms, count, smooth, pure_walk
        )

    def _exact_fits(
        self, priors: np.ndarray, fits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The deviances, the factors on the variances, and the models as columns."""
        series, n, count = self.series, self.n, len(fits)
        models = fits.T[1:].take(_EACH_MODEL, axis=1, mode="wrap")
        models[1:4] /= self._mean_square_scale
        if (spacing := (series.times[-1] - series.times[0]) / (n - 1)) != 1:
            phi = models[0]
            phi[phi > 0] **= 1 / spacing
            models[2:4] /= [[spacing], [spacing**3]]
        exact, factors = deviances(series, priors, models)
        return exact[:count], factors, models

    def of_polynomial(self, interventions: list[Intervention]) -> float:
        """For a smooth curve, which a wandering slope fits only at great cost."""
        series, root = self.series, 1 / self.series.scale
        powers = np.empty((6, self.n))
        unit = self._line / np.abs(self._line[[0, -1]]).max()
        powers[0] = root
        for k in range(5):
            np.multiply(powers[k], unit, out=powers[k + 1])
        rest = (series.values - path(series, interventions)) * root
        to_basis = np.linalg.inv(
            np.linalg.cholesky(powers @ powers.T + 1e-13 * (root @ root) * np.eye(6))
        )
        sizes = to_basis @ (powers @ rest)
        rest -= sizes @ to_basis @ powers
        gains = sizes[2:] ** 2 * self.n / (rest @ rest + series.floor * (root @ root))
        occam = np.cumsum(1 + np.log1p(gains) + np.arange(4))
        terms = 1 + int(np.argmax(gains.cumsum() - occam))
        curve = sizes[2 : 2 + terms] @ to_basis[2 : 2 + terms] @ powers / root
        rival = copy(self)
        rival.series = series._replace(values=series.values - curve)
        rival.family, rival._models = self.family._replace(sloped=True, walks=False), {}
        return rival.fit(interventions).criterion + occam[terms - 1]


def trend_and_innovations(series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed level, and the standardised innovations that the fit leaves."""
    (values, times, scale, _), model = series, fit.model
    if model.is_plain:  # needs no smoother
        trend = fitted_levels(values[None], 1 / (scale * scale), fit.rows)[0]
        return trend, (values - trend) / (math.sqrt(model.noise_variance) * scale)
    line = times - times.sum() / len(times)
    # The smoother only corrects the sizes, which keeps its digits for the noise.
    priors, rest, slope = _priors(series, line, fit.interventions)
    if not model.sloped:
        rest += slope * line
    priors *= 1e6  # the sizes are estimated without shrinkage
    # A prior that dwarfs the noise any further would only magnify rounding errors.
    priors[:, 1:] = np.minimum(
        priors[:, 1:], 1e9 * sum(model[1:4]) * series.scale[1:] ** 2
    )
    scores = shock_scores(series._replace(values=rest), priors, model)
    moves = priors[0] * scores[STEP]
    if model.sloped:
        moves[1:] += np.cumsum(priors[1] * scores[BEND])[1:] * (times[1:] - times[:-1])
    rest -= rest[0] - scores[NOISE, 0] + moves.cumsum()
    whiten(rest[None], series, model)
    return values - scores[NOISE], rest
