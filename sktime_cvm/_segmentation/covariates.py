"""Covariates: a column's fit net of their effect, and changes in their coefficients."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._input.magnitudes import (
    Standardised,
    noise_scale,
    resolution,
    standardise,
)
from .._signal.autoregression import arma_long_run_variance, best_arma
from .._signal.curved_effects import curved_terms
from .._signal.effect_size import distance
from .._signal.explained_fit import explained_fit, noise_growth
from .._signal.levels import fitted_levels
from .._signal.placement import orthonormal, without
from .._signal.regression import robust_fit
from .._signal.seasons import CLEAR_POWER, fit_season
from .._signal.tied_scores import score_chi_square
from .evidence.level import LevelSource
from .evidence.score_test import Stretch
from .evidence.source import Evidence, Profile, Source
from .fitted_column import Background, Regression, Rival
from .preparation import fit_column
from .settings import RateNoise, Settings
from .trend_model.broken_line import chow_gains
from .trend_model.criterion import path
from .trend_model.state_space import whiten

# Twice the log likelihood ratio by which an index's spacing must beat even spacing.
_SPACING_LEAD = 2.0
_MOST_ROUNDS = 8
_SETTLED = 0.05  # deviations of the noise
_SWITCH_MARGIN = 8.0  # beyond 2 log n
# A curve can mimic any change beside a covariate that trends, so it must lead by this much.
# A change that it explains as well as the straight fit does has this p-value at least.
_CURVE_LEAD, _AT_A_TIE = 8.0, 0.002


def find_background(standard: Standardised, settings: Settings) -> Background:
    """With no covariates and an even index, this is `preparation.fit_column`.

    An uneven index of numbers may be a time axis, or labels left over from a filter.
    """
    even = _net_of_covariates(standard, settings)
    if settings.numeric is None or settings.trend == "none":
        return even
    clock, step = settings.numeric
    spaced = _net_of_covariates(standard, settings._replace(clocks=[clock]))
    if _cost(spaced) + _SPACING_LEAD < _cost(even):
        return replace(spaced, index_step=step * spaced.row_step)
    return even


def _cost(background: Background) -> float:
    """The fit took its large steps and its regressors for granted. Here they are paid for."""
    sizes, switches = len(background.regression.sizes), len(background.switch_rows)
    terms = CLEAR_POWER * background.season.terms + 2 * (sizes + switches)
    changes = len(background.large_steps) + switches
    return (
        background.fit.criterion
        + terms
        + 2 * changes * math.log(len(background.values))
    )


def _net_of_covariates(standard: Standardised, settings: Settings) -> Background:
    """With curved effects, if they are clear and explain more than changes would."""
    if settings.covariates is None:
        return fit_column(standard, settings)
    design = settings.covariates.T
    regressors = np.vstack([design.T, *_noises_beside_steps(settings)])
    # Through two values, a line would follow the rows that vary most.
    if len(np.unique(standard.values)) == 2:
        settings = settings._replace(trend="none")
    noises = slice(design.shape[1], len(regressors))
    straight = _regressed(standard, settings, regressors, noises)
    noise = straight.rate_noise
    weights = 1 / noise.relative if noise else np.ones(len(design))
    rest = explained_fit(standard.values, design).clipped * weights
    curves = curved_terms(rest, design, weights, settings.times[:, None])
    if not curves.size:
        return straight
    curved = _regressed(standard, settings, np.vstack([regressors, curves.T]), noises)
    lead = _cost(straight) - _cost(curved)
    # The chance of a rare outcome cannot be straight, so there a curve has no rival.
    if lead > _CURVE_LEAD or (noise and noise.has_few_counts):
        return curved
    rows = [*curved.fit.rows, *curved.switch_rows]
    return replace(straight, rival=Rival(rows, math.log(_AT_A_TIE) + lead / 2))


def _regressed(
    standard: Standardised, settings: Settings, regressors: np.ndarray, noises: slice
) -> Background:
    """Coefficients and background are fitted in turn (Cochrane and Orcutt 1949).

    A fit to the levels is misled by the column's steps, and one to the differences knows
    little of a smooth or a stepping covariate. Both serve as starts.
    """
    values, line = standard.values, [settings.times] * (settings.trend == "auto")
    step = resolution(values)  # with a smaller scale, rare events would be outliers
    by_levels = robust_fit(np.vstack([regressors, *line]).T, values, least=step)
    # Moves cannot tell a covariate from its noise, which therefore starts with no effect.
    moves = np.diff(regressors)
    moves[noises] = 0
    by_moves = robust_fit(moves.T, np.diff(values), least=step)
    starts = [by_levels.coefficients[: len(regressors)], by_moves.coefficients]
    if (
        np.std((starts[0] - starts[1]) @ regressors)
        < noise_scale(by_levels.residuals, 0.0) / 5
    ):
        del starts[1]

    def fitted(noise: RateNoise | None) -> Background:
        noisy = settings._replace(rate_noise=noise)
        return min(
            (_alternated(standard, noisy, regressors, s) for s in starts), key=_cost
        )

    # A response whose least step exceeds its noise is like a few counts.
    ones, is_coarse = (
        np.ones(len(values)),
        0 < by_moves.residuals.std() < step * math.sqrt(2),
    )
    coarse = RateNoise(ones, step * ones, True) if is_coarse else None
    if (found := fitted(settings.rate_noise or coarse)).rate_noise:
        return found
    # Covariates may set the size of the noise, as an exposure does.
    scale = noise_growth(found.raw_innovations * found.series.scale, regressors.T)
    return fitted(RateNoise(scale, 0 * ones, False)) if np.ptp(scale) else found


def _noises_beside_steps(settings: Settings) -> list[np.ndarray]:
    """Of each covariate that has both: what is left without its steps.

    A control that is measured with noise explains little from row to row, but all of a
    step that it shares. This regressor lets the two have different coefficients.
    """
    noises = []
    for covariate in () if settings.covariates is None else settings.covariates:
        fitted = fit_column(standardise(covariate), settings._replace(rate_noise=None))
        steps = fitted.fit.interventions
        noise = covariate - float(fitted.unit) * path(fitted.series, steps)
        if steps and fitted.hold == 1 and fitted.has_noise and noise.std() > 1e-4:
            noises.append(noise - noise.mean())
    return noises


def _alternated(
    standard: Standardised,
    settings: Settings,
    regressors: np.ndarray,
    sizes: np.ndarray,
) -> Background:
    count, design, switches = len(regressors), regressors, list[tuple[int, int]]()
    covariates = 0 if settings.covariates is None else len(settings.covariates)
    for _ in range(_MOST_ROUNDS):
        effect = sizes @ design
        rest = np.round((standard.values - effect) * 2.0**30) / 2.0**30
        if not np.ptp(rest):  # an exact fit
            rest[0] += 2.0**-30
        found = fit_column(standard._replace(values=rest), settings)
        adjusted = design
        if periods := found.season.periods:
            adjusted = design - [
                fit_season(row, found.clock, periods)[0] for row in design
            ]
        found = replace(
            found,
            regression=Regression(
                effect,
                sizes[:count],
                adjusted[:count],
                sizes[count:] @ adjusted[count:],
                tuple(switches),
                [k for k in range(covariates) if len(np.unique(regressors[k])) == 2],
            ),
        )

        options = (
            (gain, k, row)
            for k in range(covariates)
            for gain, row in likeliest_switches(found, k)
        )
        gain, k, row = max(options, default=(0.0, 0, 0))
        if is_clear := gain > 2 * math.log(len(rest)) + _SWITCH_MARGIN:
            switches.append((k, row))
            later = np.arange(len(rest)) >= row
            design = np.vstack([design, regressors[k] * later, later])
            adjusted = np.vstack([adjusted, adjusted[k] * later, later])
            sizes = np.append(sizes, [0.0, 0.0])
        moves = _corrections(found, adjusted, is_clear)
        if np.std(moves @ adjusted) < _SETTLED * found.series.scale.mean():
            break
        sizes = sizes + moves
    return found


def _corrections(
    background: Background, regressors: np.ndarray, has_new_switch: bool
) -> np.ndarray:
    """To the coefficients, by robust generalised least squares within the segments.

    Moderate steps may only have stood in for a new switch, and are then left out.
    """
    series, fit = background.series, background.fit
    steps = [
        found
        for found in fit.interventions
        if found.row in background.large_steps or not has_new_switch
    ]
    line = [series.times] * bool(fit.model.sloped)
    rows = np.vstack([background.values - path(series, steps), regressors, *line])
    splits = np.array([found.row for found in steps], int)
    return _coefficients_within(background, rows, splits)[: len(regressors)]


# Chow's (1960) statistic proposes the rows at which a coefficient may have changed.


def likeliest_switches(
    background: Background, covariate: int
) -> list[tuple[float, int]]:
    """One between each two known switches, with the fitted steps and without.

    Each is the coefficient's gain, in long-run variances of what is left, and a row.
    Steps and autocorrelation can mimic a new coefficient of a smooth covariate, so the
    search does not rely on either.
    """
    regression, series, fit = background.regression, background.series, background.fit
    n, side = len(series.values), max(background.family.min_size, 3)
    bounds, found = sorted({0, n, *background.switch_rows}), []
    large = [step for step in fit.interventions if step.row in background.large_steps]
    for steps in [large, fit.interventions][
        : 1 + (len(large) < len(fit.interventions))
    ]:
        values = series.values - path(series, steps)
        if fit.model.level_variance > fit.model.noise_variance or len(steps) > len(
            large
        ):
            values = background.innovations
        elif fit.model.sloped:
            values = values - np.polyfit(series.times, values, 1)[0] * series.times
        covariates = regression.regressors[[covariate]]
        if values is background.innovations:
            covariates = _whitened_within(background, covariates, fit.rows)
        for start, stop in pairwise(bounds):
            x, y = covariates[0, start:stop], values[start:stop]
            if stop - start < max(2 * side, 12) or not np.ptp(x):
                continue
            total, by_slopes = chow_gains(x, y, np.ones(len(x)), side)
            if not (row := int(total.argmax())):
                continue
            later = np.arange(len(x)) >= row
            design = np.column_stack([np.ones(len(x)), later, x, x * later])
            rest = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
            unit = max(rest.std(), 1e-6 * y.std(), 1e-150)
            variance = arma_long_run_variance(best_arma(rest / unit, 0, 1, 0.0)[None])[
                0
            ]
            found.append((by_slopes[row] / unit**2 / variance, start + row))
    return found


def _whitened_within(
    background: Background,
    rows: np.ndarray,
    splits: np.ndarray,
) -> np.ndarray:
    """``rows`` less their means between ``splits``, as the background's innovations."""
    series = background.series
    within = rows - fitted_levels(rows, 1 / series.scale**2, splits)
    whiten(within, series, background.fit.model)
    return within


def _coefficients_within(
    background: Background, rows: np.ndarray, splits: np.ndarray
) -> np.ndarray:
    """Of the first of ``rows`` on the others, with a level for each segment."""
    values, *design = _whitened_within(background, rows, splits)
    least = float(bool(background.rate_noise))  # the deviation of innovations
    return robust_fit(
        np.transpose(design), values, None, least, background.regression.dummies
    ).coefficients


_NOTABLE = 6.0  # a gain


class CoefficientSource(Source):
    """The score test of a covariate's product with a step.

    The level, which depends on the covariate's zero, may step there too.
    """

    def __init__(self, level: LevelSource, covariate: int, share: float) -> None:
        self._level, self.covariate, self.share = level, covariate, share
        background, self.column = level.background, level.column
        rows = [
            row
            for gain, row in likeliest_switches(background, covariate)
            if gain > _NOTABLE
        ]
        rows += [row for k, row in background.regression.switches if k == covariate]
        self.candidates = dict.fromkeys(rows, 1.0)

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        level, stretch = self._level, self._stretch(start, split, stop)
        step, product = stretch.shapes
        beside = orthonormal([step])
        stretch = stretch._replace(
            innovations=without(stretch.innovations, beside), inflation=1.0
        )
        scores = level.scores(stretch, stop)
        for direction in orthonormal([step, product])[len(beside) :]:
            chi_square = score_chi_square(direction, *scores)
            return [level.evidence("coefficient", stretch, direction, chi_square)]
        return [Evidence("coefficient", 0.0, 1.0)]

    def _stretch(self, start: int, split: int, stop: int) -> Stretch:
        return self._level.stretch(start, split, stop, self.covariate)

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        stretch, weights = self._stretch(start, split, stop), np.ones(stop - start)
        gains = chow_gains(stretch.covariate, stretch.innovations, weights, 2)[0]
        return Profile(gains, "coefficient")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """Between the residuals from one coefficient, each signed as its covariate is."""
        stretch = self._stretch(start, split, stop)
        beside = orthonormal(stretch.shapes[:1])
        signs = np.sign(without(stretch.covariate, beside))
        return distance(signs * without(stretch.innovations, beside), split - start)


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
    values = (
        background.values
        + regression.switching
        + regression.sizes @ regression.regressors
    )
    rows, covariates = np.arange(len(values)), regression.regressors[:count]
    changed = [covariates[k] * (rows >= row) for k, row in switches]
    line = [series.times] * bool(background.fit.model.sloped)
    stacked = np.vstack([values, covariates, *changed, *line])
    sizes = _coefficients_within(background, stacked, splits) * float(background.unit)
    table = np.tile(sizes[:count], (len(splits) + 1, 1))
    for (k, row), size in zip(switches, sizes[count:], strict=False):
        table[np.append(0, splits) >= row, k] += size
    return table
