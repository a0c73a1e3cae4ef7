"""Fit a series' background and its steps and bends together, by one criterion.

The criterion is -2 log of the posterior probability, nearly: the exact likelihood with the
sizes of the interventions integrated out, plus a penalty for each one's place and for each
part that the model has. So autocorrelation and changes are weighed against each other.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise, product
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
from ..background.whittle import fit_forms
from ..knobs import K
from .interventions import BEND_ONLY, STEP_ONLY, Intervention, profiles
from .least_squares import CAREFUL_ROUNDS, Levels

_SHORTEST_FOR_TRENDS = 8
_MOST_ROUNDS = 5


class Family(NamedTuple):
    """The backgrounds and interventions that the options allow."""

    dependence: str
    trend: bool
    bends: bool
    min_size: int
    seasonal: bool = False
    sloped: bool = False  # whether a slope is taken for granted


@cache
def _forms(
    dependence: str, trend: bool, seasonal: bool, bent: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The forms for `fit_forms`, and -2 log of each one's prior odds. A bend implies a slope."""
    correlated = (0, 1)[: 1 + (dependence != "independent")]
    slopes = ((0, 0), (0, 1), (1, 1))[bent : 1 + 2 * (trend or bent)]
    forms = [(p, w, *s) for p, w, s in product(correlated, correlated, slopes)]
    phi, walk, curve, line = np.array(forms, float).T
    penalties = (
        K.phi * phi * (dependence != "serial")
        + (K.sline if seasonal else K.line) * line
        + K.curve * curve
    )
    penalties += walk * np.where(line, K.two + K.wc * curve, K.walk0)
    return np.array(forms, float), penalties


class Fit(NamedTuple):
    """A background with its interventions."""

    criterion: float
    model: Model
    interventions: list[Intervention]
    margin: float = 0.0  # by which it beats the best background with no further change

    @property
    def rows(self) -> np.ndarray:
        return np.array([found.row for found in self.interventions], np.int64)


def _path(series: Series, interventions: Sequence[Intervention]) -> np.ndarray | float:
    """What the interventions add to the series."""
    if not interventions:
        return 0.0
    rows, steps, bends = np.array([found[:3] for found in interventions]).T
    rows = rows.astype(int)
    lengths = np.diff([0, *rows, len(series.times)])
    offsets = np.append(0, np.cumsum(steps - bends * series.times[rows - 1])).repeat(
        lengths
    )
    if not bends.any():
        return offsets
    return offsets + np.append(0, bends.cumsum()).repeat(lengths) * series.times


def _priors(
    series: Series, interventions: Sequence[Intervention]
) -> tuple[np.ndarray, np.ndarray]:
    """The prior variances for `deviances`; and what is left about its mean and its line.

    Each size has its own square for its prior variance, and so has the starting slope.
    """
    n = len(series.times)
    priors, rest = np.zeros((2, n)), np.empty((2, n))
    for row, step, bend, _, _ in interventions:
        priors[0, row], priors[1, row] = step**2, bend**2
    rest[0] = series.values - _path(series, interventions)
    rest[0] -= rest[0].sum() / n
    centred = series.times - series.times.sum() / n
    spread = centred @ centred
    rest[1] = rest[0] - centred * (centred @ rest[0] / spread)
    priors[1, 0] = (
        rest[0] @ rest[0] + n * series.floor / 1e3 - rest[1] @ rest[1] * (1 - 1 / n)
    ) / spread
    return priors, rest


def trend_and_innovations(series: Series, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed level, and the standardised innovations that the fit leaves."""
    values, times, scale, _ = series
    priors = _priors(series, fit.interventions)[0]
    priors *= 1e6  # the sizes are estimated without shrinkage
    model = np.array(fit.model)
    scores = shock_scores(values, times, scale, priors, model)
    trend = values - scores[NOISE]
    priors[1, 0] *= fit.model.sloped
    moves = priors[0] * scores[STEP]
    moves[1:] += np.cumsum(priors[1] * scores[BEND])[1:] * np.diff(times)
    innovations = values - trend[0] - moves.cumsum()
    whiten(innovations[None], times, scale, model)
    return trend, innovations


class JointSearch:
    """The search for the `Fit` of least criterion. ``given`` rows hold a step in any case."""

    def __init__(
        self, series: Series, family: Family, given: Sequence[int] = ()
    ) -> None:
        self.series, self.family, self.n = series, family, len(series.values)
        self.given = set(self._with((), given))
        self._fits: dict[tuple, Fit] = {}

    def best(self) -> Fit:
        values, _, scale, _ = self.series
        levels = Levels(values[None], scale**-2, self.family.min_size)
        unchanged = self._fit(self._steps((), levels))
        lists = list(levels.ever_fewer())
        starts = [unchanged]
        for rows in {
            tuple(levels.best(lists, deviance))
            for deviance in (_white_deviance, _ar1_deviance)
            if lists
        }:
            starts.append(self._settled(self._steps(rows, levels)))
        best = min(starts)
        if best is not unchanged and not (best.model.is_flat and best.model.is_white):
            best = min([best, *self._extended(unchanged)])
        for _ in range(_MOST_ROUNDS):
            better = min(self._extended(best), default=best)
            if better.criterion > best.criterion - 0.5:
                break
            best = better
        rival = unchanged.criterion
        if best is not unchanged and self.family.bends and self.n > 20:
            rival = min(rival, self._polynomial(unchanged))
        return (
            best._replace(margin=rival - best.criterion)
            if best.criterion < rival
            else unchanged
        )

    def _polynomial(self, unchanged: Fit) -> float:
        """The criterion of a smooth curve, which a wandering slope fits only at great cost."""
        series, own = self.series, unchanged.interventions
        times, root = series.times, 1 / series.scale
        powers = (
            np.polynomial.legendre.legvander(
                2 * (times - times[0]) / (times[-1] - times[0]) - 1, 5
            ).T
            * root
        )
        rest = (series.values - _path(series, own)) * root
        basis = np.linalg.inv(np.linalg.cholesky(powers @ powers.T)) @ powers
        sizes = basis @ rest
        gains = (
            sizes[2:] ** 2
            * self.n
            / (np.sum((rest - sizes @ basis) ** 2) + series.floor * (root @ root))
        )
        occam = np.cumsum(1 + np.log1p(gains) + K.poly)
        terms = 1 + int(np.argmax(gains.cumsum() - occam))
        curve = sizes[2 : 2 + terms] @ basis[2 : 2 + terms] / root
        search = JointSearch(
            series._replace(values=series.values - curve),
            self.family._replace(sloped=True),
            self.given,
        )
        return search._fit(own).criterion + occam[terms - 1]

    def _steps(self, rows: Sequence[int], levels: Levels) -> list[Intervention]:
        values, own = self.series.values, self._with(self.given, rows)
        means = levels.fitted(np.array(own, np.int64))[0]
        least = math.sqrt(self.series.floor)
        return [
            Intervention(row, float(path[row] - path[row - 1]) or least)
            for row in own
            for path in [values if row in self.given else means]
        ]

    def _with(self, kept: Sequence[int] | set[int], others: Sequence[int]) -> list[int]:
        """``kept``, and in their order those of ``others`` that leave room for a segment."""
        side, rows = self.family.min_size, list(kept)
        free = np.ones(self.n + side, bool)
        free[:side] = free[self.n - side + 1 :] = False
        for i, row in enumerate([*kept, *others]):
            if i < len(kept) or free[row]:
                free[max(row - side + 1, 0) : row + side] = False
                rows += [row] * (i >= len(kept))
        return sorted(rows)

    def _fit(self, interventions: list[Intervention]) -> Fit:
        """The best model for these, of the eight that Whittle's likelihood puts first."""
        key = tuple((f.row, bool(f.step), bool(f.bend)) for f in interventions)
        if key not in self._fits:
            series, n, (dependence, trend, *_) = self.series, self.n, self.family
            if n < _SHORTEST_FOR_TRENDS:
                dependence, trend = "independent", False
            forms, penalties = _forms(
                dependence,
                trend,
                self.family.seasonal,
                self.family.sloped or any(f.bend for f in interventions),
            )
            priors, rest = _priors(series, interventions)
            fits = fit_forms(
                rest,
                series.floor,
                forms,
                len(interventions),
                dependence == "independent",
            )
            # A faint walk is less usual than a plain one, and would hide a small step.
            with np.errstate(divide="ignore"):
                faint = np.minimum(np.log1p(fits[:, 2] / fits[:, 3]) / math.log(n), 1)
            penalties = penalties + (K.walk - K.walk0) * faint * forms[:, 1] * (
                1 - forms[:, 3]
            )
            # Where changes explain all the slow waves, further ones are to be expected.
            penalties -= (
                ~forms.any(axis=1)
                * self._discount()
                * max(len(interventions) - len(self.given) - K.free, 0)
            )
            leading = np.resize((fits[:, 0] + penalties).argsort(), 8)
            models = fits[leading, 1:].T.copy()
            models[1:4] /= series.scale @ series.scale / n
            if (spacing := (series.times[-1] - series.times[0]) / (n - 1)) != 1:
                models[0] = np.where(
                    models[0] > 0, abs(models[0]) ** (1 / spacing), models[0]
                )
                models[2:4] /= [[spacing], [spacing**3]]
            exact, factors = deviances(*series, priors, models)
            exact += penalties[leading]
            k = exact.argmin()
            model = Model(*models[:, k].tolist()).scaled(float(factors[k]))
            self._fits[key] = Fit(float(exact[k]), model, [])
        criterion, model, *_ = self._fits[key]
        count = len(interventions) - len(self.given)
        criterion += sum(
            f.place_penalty(self.n) for f in interventions if f.row not in self.given
        )
        criterion += K.more * max(count - 1, 0)
        return Fit(criterion - 2 * math.lgamma(count + 1), model, interventions)

    def _discount(self) -> float:
        return K.dense * (1 + (self.family.dependence == "independent"))

    def _settled(self, interventions: list[Intervention]) -> Fit:
        """Fit the model to the interventions and the interventions to the model, in turn."""
        fit = self._fit(interventions)
        for slack in (K.side + K.more, 0):
            count = len(fit.interventions)
            fit = self._fit(
                self._pruned(
                    fit.model,
                    fit.interventions,
                    slack
                    - K.more * (count > len(self.given) + 1)
                    + self._discount()
                    * (count > K.free and fit.model.is_flat and fit.model.is_white),
                )
            )
            if not fit.interventions:
                break
        return fit

    def _extended(self, fit: Fit) -> Iterator[Fit]:
        """With one more step, one more bend, and all that might pay.

        A model that was fitted without a change has taken much of it for its own. So these
        are tried though they gain little, and judged once the model is fitted again.
        """
        series, model, own = self.series, fit.model, fit.interventions
        side, kinds = (
            self.family.min_size,
            (STEP_ONLY, BEND_ONLY)[: 1 + self.family.bends],
        )
        found: list[list[Intervention]] = [[] for _ in kinds]
        for start, stop in pairwise([0, *fit.rows.tolist(), self.n]):
            if stop - start >= max(2 * side, 3):
                gains, likeliest = profiles(series, model, start, stop, side)
                for kind in kinds:
                    if likeliest[kind]:
                        found[kind] += [likeliest[kind]]
                        found[kind] += _peaks(gains[kind], start, likeliest[kind], side)
        for kind, peaks in enumerate(found):
            peaks.sort(key=lambda peak: -peak.gain)
            if not peaks or (
                peaks[0].gain < K.lenient
                and model.is_white
                and (kind or not model.sloped)
            ):
                continue
            yield self._settled(sorted([*own, peaks[0]]))
            rows = self._with(
                fit.rows.tolist(), [p.row for p in peaks if p.gain > K.lenient]
            )
            if len(rows) > len(own) + 1:
                by_row = {p.row: p for p in [*peaks, *own]}
                many = self._pruned(model, [by_row[row] for row in rows], None, kind)
                yield self._settled(many)

    def _pruned(
        self,
        model: Model,
        interventions: list[Intervention],
        slack: float | None,
        only: int | None = None,
    ) -> list[Intervention]:
        """Move each to its likeliest row and kind, and drop those that fall short by ``slack``."""
        own, side = list(interventions), self.family.min_size
        windows: list[tuple[int, int] | None] = [None] * len(own)
        surplus = [0.0] * len(own)
        for rounds in range(self.n):
            rows_each = self.n / max(len(own) - len(self.given), 1)
            for i, found in enumerate(own):
                window = (
                    own[i - 1].row if i else 0,
                    own[i + 1].row if i + 1 < len(own) else self.n,
                )
                if window == windows[i]:
                    continue
                windows[i] = window
                options = profiles(self.series, model, *window, side)[1][
                    : 3 if self.family.bends and model.sloped else 1
                ]
                if found.row in self.given:
                    surplus[i] = math.inf
                    own[i] = max(
                        [
                            found._replace(gain=0.0),
                            *(
                                o
                                for o in options
                                if o and o.step and o.row == found.row
                            ),
                        ],
                        key=lambda o: o.gain - o.penalty(1),
                    )
                    continue
                if only is not None:
                    options = options[int(not found.step) :][:1] or options
                own[i] = max(
                    filter(None, options),
                    key=lambda o: o.gain - o.penalty(rows_each),
                    default=found._replace(gain=-99.0),
                )
                surplus[i] = own[i].gain - (
                    K.lenient
                    if slack is None
                    else max(own[i].gain, 0) and own[i].penalty(rows_each) - slack
                )
            kept, dropped = [], False
            for i, amount in enumerate(surplus):
                weakest = (
                    amount <= min(surplus[max(i - 1, 0) : i + 2])
                    or rounds > CAREFUL_ROUNDS
                )
                dropped = amount < 0 and weakest and not dropped
                kept += [i] * (not dropped)
            if len(kept) == len(own):
                break
            own, windows, surplus = (
                [part[i] for i in kept] for part in (own, windows, surplus)
            )
        return own


def _peaks(
    gains: np.ndarray, start: int, top: Intervention, side: int
) -> list[Intervention]:
    """The highest row of each run of notable gains, with the sizes still to be found."""
    rows = np.flatnonzero(gains > K.lenient / 2)
    if not len(rows):
        return []
    firsts = np.flatnonzero(np.diff(rows, prepend=-side - 1) > 1)
    heights = np.maximum.reduceat(gains[rows], firsts)
    tops = rows[gains[rows] == heights.repeat(np.diff(firsts, append=len(rows)))]
    # Noise has peaks in proportion to its length.
    tops = tops[gains[tops] > max(K.lenient, 2 * math.log(len(gains) / 50))]
    return [top._replace(row=start + row, gain=gains[row]) for row in tops.tolist()]


def _white_deviance(residuals: np.ndarray) -> float:
    own = residuals[0]
    return len(own) * math.log(own @ own + 1e-6 * len(own))


def _ar1_deviance(residuals: np.ndarray) -> float:
    own = residuals[0]
    squares = own @ own + 1e-6 * len(own)
    phi = max(own[1:] @ own[:-1] / squares, 0)
    return len(own) * math.log(squares * (1 - phi * phi))
