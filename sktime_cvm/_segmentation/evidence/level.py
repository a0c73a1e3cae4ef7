"""A change in level: a test on normal scores, and for a jump a test of the tail."""

import math

import numpy as np

from ..._input.magnitudes import ROUNDING, TINY
from ..._laws.chi_square import chi_square_with
from ..._signal.effect_size import distance
from ..._signal.levels import Levels
from ..._signal.placement import orthonormal
from ..._signal.tied_scores import (
    linear_scores,
    score_chi_square,
    smoothed_normal_scores,
)
from ..fitted_column import Background
from ..jumps import jump_log_pvalues
from ..settings import Settings
from ..trend_model.interventions import step_gains
from .score_test import SeriesSource, Stretch
from .source import Evidence, Profile

# Ranks among the rows around see size, which ranks in a short stretch cannot.
_ROWS_AROUND = 150
_CLEAR_GAIN = 25.0
_CLIP = 2.5  # deviations of the noise, or one usual event if that is more
_LARGE_STEP = 1e12  # the strength of one, among the candidates


class LevelSource(SeriesSource):
    """Of one column."""

    def __init__(
        self, background: Background, settings: Settings, share: float, column: int
    ) -> None:
        series, fit = background.series, background.fit
        # Whitening, or an exposure, parts equal values, and ranks would magnify that.
        self._uses_ranks = not (background.events or background.rate_noise)
        scores = background.innovations
        if self._uses_ranks:
            groups, by_group, _ = smoothed_normal_scores(background.raw_innovations)
            scores = by_group[groups]
        super().__init__(background, series, fit, scores, settings, share, column)
        gains = self._sharp_gains()
        self._jumps = jump_log_pvalues(background, gains, settings.min_size)
        self._reach = math.inf
        if background.events and not background.rate_noise:
            noise = series.scale.mean() * math.sqrt(fit.model.noise_variance)
            self._reach = max(_CLIP, background.events / noise)
        # Ranks, or a large alpha, may confirm what the fit did not find worth its penalty.
        if background.is_plain:
            levels = Levels(
                background.innovations[None],
                np.ones(len(series.times)),
                settings.min_size,
            )
            rows = levels.faint(fit.rows, settings.n_columns).tolist()
            self.candidates = dict.fromkeys(rows, 0.0) | self.candidates
        self.candidates |= {
            row: _LARGE_STEP + gains.get(row, 0) for row in background.large_steps
        }

    def _sharp_gains(self) -> dict[int, float]:
        """Of the fitted changes that have one likely row."""
        background = self.background
        gains, bounds = {}, [0, *self.fit.rows.tolist(), len(background.values)]
        for i, (row, _, gain, width) in enumerate(self.fit.interventions):
            is_sharp = width < 2 - ROUNDING  # two rows that tie have the width 2
            # The fit took a large step for granted, and its covariates' coefficients too.
            if row in background.large_steps or (
                background.regression.sizes.size and is_sharp
            ):
                stretch = self.stretch(bounds[i], row, bounds[i + 2])
                gain = sum(stretch.gains(d)[0] for d in orthonormal(stretch.shapes))
            if is_sharp or row in background.large_steps:
                gains[row] = max(gain, 0) * background.hold / self._inflation
        return gains

    def scores(
        self, stretch: Stretch, stop: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `score_chi_square`."""
        if not self._uses_ranks:
            return linear_scores(stretch.innovations.clip(-self._reach, self._reach))
        raw, start = self.background.raw_innovations, stretch.start
        spikes = raw[start:stop] - self.background.innovations[start:stop]
        return smoothed_normal_scores(
            stretch.innovations + spikes,
            raw[max(start - _ROWS_AROUND, 0) : start],
            raw[stop : stop + _ROWS_AROUND],
        )

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        stretch = self.stretch(start, split, stop)
        found, gain = [Evidence("level", 0.0, 1.0)], 0.0
        for direction in orthonormal(stretch.shapes):
            chi_square = score_chi_square(direction, *self.scores(stretch, stop))
            found = [self.evidence("level", stretch, direction, chi_square)]
            gain = min(stretch.gains(direction))
        # One end of a burst is no jump once the other end has been dropped.
        if self._jumps.get(split) and (
            split in self.background.large_steps
            or gain > min(self.candidates[split] / 3, _CLEAR_GAIN)
        ):
            found.append(
                Evidence(
                    "jump",
                    chi_square_with(self._jumps[split]),
                    1.0,
                    False,
                    doubt=self.doubt(split),
                )
            )
        return found

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        series, model = self.finder.series, self.finder.model
        gains, _ = step_gains(series, model, self.settings.min_size, start, stop)
        if "jump" in kinds and split in self.background.large_steps:
            gains = (np.arange(start, stop) == split) * max(gains[split - start], 100.0)
        return Profile(gains, "level")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """On a trend: between the residuals, with the step left in the later ones."""
        background, rows, left = self.background, slice(start, stop), split - start
        if self.fit.model.is_flat:
            return distance(background.values[rows], left)
        stretch = self.stretch(start, split, stop)
        (shape,), values = (
            stretch.shapes,
            background.values[rows] - background.trend[rows],
        )
        values[left:] += shape @ stretch.innovations / (shape @ shape + TINY)
        return distance(values, left)
