"""A change in spread or in skewness: a step in a series of bounded scores.

The scores get a background of their own, so that a spread which grows with the trend
is no change.
"""

import math
from itertools import pairwise

import numpy as np

from ..._input.magnitudes import TINY, median, variance
from ..._kernels.ranks import midranks
from ..._signal.autoregression import LAG1, LAG2, MA_COEFFICIENT, best_arma, whiten
from ..._signal.effect_size import distance
from ..._signal.levels import NO_CHANGES, Levels, shared_slope
from ..._signal.placement import shape_penalty, shape_profile, spread_profile
from ..._signal.seasons import phase_means
from ..._signal.tied_scores import linear_scores, score_chi_square
from ..fitted_column import Background
from ..row_scales import coarse_phases
from ..settings import Settings
from ..trend_model.criterion import Family, trend_and_innovations
from ..trend_model.interventions import step_gains
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import Series
from .score_test import SeriesSource
from .source import Evidence, Profile

_CLIP = 4.0  # mean sizes
_SHORTEST_FOR_SHAPE = 25  # or one wave of autocorrelated noise has a shape of its own
# A spread is about constant for so many rows, or until its scores have drifted by so much.
_NEARBY, _DRIFT = 40, 0.15
_CLEAR_STEP = 40.0  # a gain
_WORTH_A_FIT = 3.0  # a gain, beyond that of a faint candidate


def spread_scores(background: Background, tail_weighted: bool) -> Series:
    """Brown and Forsythe's (1974) absolute deviations, or their squares, on a log scale.

    Each is taken over the mean of its spell, whose log is added. So the scores follow the
    log of the spread, and are as noisy in a loud spell as in a quiet one.
    """
    innovations, (scale, _, firsts, _) = background.raw_innovations, background.scales
    is_serial = background.family.dependence != "independent" and not background.events
    if is_serial and len(innovations) > _SHORTEST_FOR_SHAPE:
        # Waves that the fit has left would make the sizes come in runs.
        waves = best_arma(background.innovations, 0, 2, 0.0)
        if waves[LAG2] < 0:
            innovations = whiten(
                innovations, waves[LAG1 : LAG2 + 1], waves[MA_COEFFICIENT]
            )
    if background.fit.model.is_flat:  # ties must stay tied, whatever level was fitted
        parts = _parts(innovations, {*firsts.tolist(), *background.fit.rows.tolist()})
        innovations = np.concatenate([part - median(part) for part in parts])
    lengths, power = (
        np.concatenate([firsts[1:], [len(scale)]]) - firsts,
        1 + tail_weighted,
    )
    sizes, clip = np.abs(innovations) ** power, _CLIP**power
    means = np.add.reduceat(np.minimum(sizes, clip), firsts) / lengths
    means = np.maximum(means, 0.3**power).repeat(lengths)
    ratios = np.minimum(sizes / means, clip)
    response = max(ratios[ratios < clip].sum() / len(ratios), 0.1)
    scores = ratios + response * np.log(scale**power * means)
    for period in background.season.periods:
        scores -= phase_means(scores, coarse_phases(background.clock, period))
    return _as_series(scores, background, max(math.sqrt(variance(ratios)), 0.5))


def has_a_shape(background: Background) -> bool:
    """Two or three values, as of a coarse sensor, have only a level and a spread."""
    values, scale = background.values, background.series.scale
    is_still = np.abs(values[1:] - values[:-1]) < 0.1 * scale[1:]
    return bool(3 * np.count_nonzero(is_still) < len(is_still))


def shape_scores(background: Background) -> Series:
    """Legendre's third polynomial of the ranks, centred between the clear steps."""
    clear = {
        found.row for found in background.fit.interventions if found.gain > _CLEAR_STEP
    }
    scores = []
    for part in _parts(background.values, {*clear, *background.large_steps}):
        centred = 2 * midranks(part) - 1
        cubic = math.sqrt(7) / 2 * centred * (5 * centred**2 - 3)
        scores.append(cubic - cubic.sum() / len(part))  # ties move each part's mean
    return _as_series(np.concatenate(scores), background, 1.0)


def _parts(values: np.ndarray, rows: set[int]) -> list[np.ndarray]:
    return [values[a:b] for a, b in pairwise(sorted({0, *rows, len(values)}))]


def _as_series(scores: np.ndarray, background: Background, noise: float) -> Series:
    scale = np.full(len(scores), noise)
    return Series(scores, background.series.times, scale, (noise / 4) ** 2, scale)


def could_change(series: Series, settings: Settings) -> bool:
    """What does not stand out even from white noise needs no background."""
    levels = Levels(series.values[None], 1 / series.scale**2, settings.min_size)
    return len(levels.faint(NO_CHANGES, settings.n_columns, _WORTH_A_FIT)) > 0


class ScoreSource(SeriesSource):
    """A `Source` for the scores of one ``kind``."""

    def __init__(
        self,
        kind: str,
        background: Background,
        series: Series,
        settings: Settings,
        share: float,
        column: int,
    ) -> None:
        self.kind, sloped = kind, not background.fit.model.is_flat
        family = Family(
            settings.dependence,
            kind == "spread",
            background.family.min_size,
            sloped=sloped,
            walks=kind == "spread",
            columns=settings.n_columns,
        )
        fit = best_fit(series, family)
        _, innovations = trend_and_innovations(series, fit)
        slope = shared_slope(series.values, series.scale**-2, series.times, fit.rows)[0]
        self._reach = max(_DRIFT / (abs(slope) + TINY) * fit.model.is_line, _NEARBY)
        super().__init__(
            background,
            series,
            fit,
            innovations,
            settings,
            share,
            column,
        )

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        stretch = self.stretch(start, split, stop)
        (step,) = stretch.shapes
        is_short = min(split - start, stop - split) < _SHORTEST_FOR_SHAPE
        if (self.kind == "shape" and is_short) or not step.any():
            return [Evidence(self.kind, 0.0, 1.0)]
        direction = step / math.sqrt(step @ step + TINY)
        chi_square = score_chi_square(direction, *linear_scores(stretch.innovations))
        return [self.evidence(self.kind, stretch, direction, chi_square)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        if not self.fit.model.is_flat:
            side = self.settings.min_size
            gains, _ = step_gains(self.series, self.fit.model, side, start, stop)
            return Profile(gains, self.kind, reach=self._reach)
        if self.kind == "shape":
            values = shape_profile(midranks(self.background.values[start:stop]))
            return Profile(values, self.kind, shape_penalty(values))
        return Profile(
            spread_profile(self._noise(start, stop), split - start), self.kind
        )

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        flat = self.background.fit.model.is_flat
        values = (
            self.background.values[start:stop] if flat else self._noise(start, stop)
        )
        return distance(values, split - start)

    def _noise(self, start: int, stop: int) -> np.ndarray:
        background = self.background
        return (
            background.raw_innovations[start:stop] * background.scales.slow[start:stop]
        )
