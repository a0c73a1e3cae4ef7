"""One criterion for a series' background and its steps and bends together.

It is -2 log of the posterior probability, nearly: the exact likelihood with the sizes of
the interventions integrated out, plus a penalty for each one's place and for each part
that the model has. So autocorrelation and changes are weighed against each other.
"""

import math
from collections.abc import Collection, Sequence
from copy import copy
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..background.state_space import (
    BEND,
    NOISE,
    STEP,
    Model,
    Series,
    deviances,
    shock_scores,
    whiten,
)
from ..background.whittle import Periodogram
from ..knobs import K
from .interventions import Intervention

_SHORTEST_FOR_TRENDS = 8


class Family(NamedTuple):
    """The backgrounds and interventions that the options allow."""

    dependence: str
    trend: bool
    bends: bool
    min_size: int
    seasonal: bool = False
    sloped: bool = False  # whether a slope is taken for granted
    walks: bool = True


class Fit(NamedTuple):
    """A background with its interventions."""

    criterion: float
    model: Model
    interventions: list[Intervention]
    margin: float = 0.0  # by which it beats the best background with no further change

    @property
    def rows(self) -> np.ndarray:
        return np.array([found.row for found in self.interventions], np.int64)


@cache
def _forms(
    dependence: str, trend: bool, seasonal: bool, bent: bool, walks: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The forms for `Periodogram.fit`, and their penalties. A bend implies a slope."""
    correlated = (0, 1)[: 1 + (dependence != "independent")]
    slopes = ((0, 0), (0, 1), (1, 1))[bent : 1 + 2 * (trend or bent)]
    forms = [
        (p, w, *s) for p, w, s in product(correlated, correlated[: 1 + walks], slopes)
    ]
    phi, walk, curve, line = np.array(forms, float).T
    penalties = K.phi * phi * (dependence != "serial") + K.curve * curve
    penalties += (
        K.sline if seasonal else K.line - K.aline * np.maximum(phi, walk)
    ) * line
    penalties += walk * np.where(line, K.two + K.wc * curve, K.walk0)
    return np.array(forms, float), penalties


def path(series: Series, interventions: Sequence[Intervention]) -> np.ndarray | float:
    """What the interventions add to the series."""
    if not interventions:
        return 0.0
    rows, steps, bends = np.array([(0, 0, 0), *(own[:3] for own in interventions)]).T
    rows = rows.astype(int)
    lengths = np.append(rows[1:], len(series.times)) - rows
    offsets = (steps - bends * series.times[rows - 1]).cumsum().repeat(lengths)
    if not bends.any():
        return offsets
    return offsets + bends.cumsum().repeat(lengths) * series.times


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
        self.n, self._line = len(series.times), series.times - series.times.mean()
        self._periodogram = Periodogram(self._line, series.floor)
        self._models: dict[tuple, tuple[float, Model]] = {}

    def fit(self, interventions: list[Intervention]) -> Fit:
        key = tuple((own.row, bool(own.step), bool(own.bend)) for own in interventions)
        if key not in self._models:
            self._models[key] = self._best_model(interventions)
        criterion, model = self._models[key]
        found = [own for own in interventions if own.row not in self.given]
        criterion += sum(own.place_penalty(self.n) for own in found)
        criterion += K.more * max(len(found) - 1, 0) - 2 * math.lgamma(len(found) + 1)
        return Fit(criterion, model, interventions)

    def further_penalty(self, count: int, plain: bool) -> float:
        """What the last of ``count`` changes pays beyond `Intervention.penalty`.

        Where many steps in white noise explain a series, further ones are to be expected.
        """
        return K.more * (count > 1) - self._discount() * (plain and count > K.free)

    def _discount(self) -> float:
        return K.dense * (1 + (self.family.dependence == "independent"))

    def _best_model(self, interventions: list[Intervention]) -> tuple[float, Model]:
        """Of the eight that Whittle's likelihood puts first, by the exact likelihood."""
        series, n, family = self.series, self.n, self.family
        long_enough = n >= _SHORTEST_FOR_TRENDS
        dependence = family.dependence if long_enough else "independent"
        bent = family.sloped or any(own.bend for own in interventions)
        forms, penalties = _forms(
            dependence,
            family.trend and long_enough,
            family.seasonal,
            bent,
            family.walks,
        )
        priors, rest, slope = _priors(series, self._line, interventions)
        fits = self._periodogram.fit(
            rest, slope, forms, len(interventions), dependence == "independent"
        )
        # A faint walk is less usual than a plain one, and would hide a small step.
        faint = np.minimum(
            np.log1p(fits[:, 2] / (fits[:, 3] + 1e-200)) / math.log(n), 1
        )
        penalties = penalties + (K.walk - K.walk0) * faint * (forms[:, 1] > forms[:, 3])
        many = max(len(interventions) - len(self.given) - K.free, 0)
        penalties[0] -= self._discount() * many * (not bent)

        leading = (fits[:, 0] + penalties).argsort()[np.arange(8) % len(forms)]
        models = fits[leading, 1:].T.copy()
        models[1:4] /= series.scale @ series.scale / n
        if (spacing := (series.times[-1] - series.times[0]) / (n - 1)) != 1:
            phi = models[0]
            phi[phi > 0] **= 1 / spacing
            models[2:4] /= [[spacing], [spacing**3]]
        exact, factors = deviances(*series, priors, models)
        exact += penalties[leading]
        k = exact.argmin()
        return float(exact[k]), Model(*models[:, k].tolist()).scaled(float(factors[k]))

    def of_polynomial(self, interventions: list[Intervention]) -> float:
        """For a smooth curve, which a wandering slope fits only at great cost."""
        series, root = self.series, 1 / self.series.scale
        powers, unit = (
            np.empty((6, self.n)),
            self._line / np.abs(self._line[[0, -1]]).max(),
        )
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
        occam = np.cumsum(1 + np.log1p(gains) + K.poly * np.arange(4))
        terms = 1 + int(np.argmax(gains.cumsum() - occam))
        curve = sizes[2 : 2 + terms] @ to_basis[2 : 2 + terms] @ powers / root
        rival = copy(self)
        rival.series = series._replace(values=series.values - curve)
        rival.family, rival._models = self.family._replace(sloped=True, walks=False), {}
        return rival.fit(interventions).criterion + occam[terms - 1]


def trend_and_innovations(series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed level, and the standardised innovations that the fit leaves."""
    values, times, scale, _ = series
    line, model = times - times.mean(), fit.model
    # The smoother only corrects the sizes, which keeps its digits for the noise.
    priors, rest, slope = _priors(series, line, fit.interventions)
    if not model.sloped:
        rest += slope * line
    priors *= 1e6  # the sizes are estimated without shrinkage
    scores = shock_scores(series._replace(values=rest), priors, model)
    moves = priors[0] * scores[STEP]
    if model.sloped:
        moves[1:] += np.cumsum(priors[1] * scores[BEND])[1:] * (times[1:] - times[:-1])
    rest -= rest[0] - scores[NOISE, 0] + moves.cumsum()
    whiten(rest[None], times, scale, np.array(model))
    return values - scores[NOISE], rest
