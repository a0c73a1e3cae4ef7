"""A change in level or slope: a test on normal scores, and for a jump a test of the tail."""

import math

import numpy as np
from scipy import ndimage, special

from ..._laws.chi_square import chi_square_with
from ..._signal.effect_size import distance
from ..._signal.placement import orthonormal
from ..._signal.tied_scores import score_chi_square, smoothed_ranks, standard
from ..candidates.column_fit import Background
from ..extreme_values import outlying
from ..settings import Settings
from ..trend_model.interventions import BEND_ONLY, BOTH, STEP_ONLY, profiles
from .score_test import SeriesSource
from .source import Evidence, Profile

# Ranks among the rows around see size, which ranks in a short stretch cannot.
_ROWS_AROUND = 150
_CLEAR_GAIN = 25.0
_BRIEF = 3  # times min_size
_NEARBY = 10  # rows on each side
# Of the autocorrelation left in the ranks: showers of rain depend on more than one lag.
_LEFT_OVER = 2.5
_LARGE_STEP = 1e12  # the strength of one, among the candidates


class LevelSource(SeriesSource):
    """A `Source`."""

    def __init__(
        self, background: Background, settings: Settings, share: float, column: int
    ) -> None:
        series, fit = background.series, background.fit
        fitted = background.trend, background.innovations
        super().__init__(background, series, fit, *fitted, settings, share, column)
        self._jumps = dict(background.jumps)
        for row, log in (self._sharp_steps() if self._hold == 1 else {}).items():
            self._jumps[row] = min(log, self._jumps.get(row, 0))
        self.candidates |= {
            row: _LARGE_STEP - log for row, log in background.jumps.items()
        }
        # Despiking hides a part of the autocorrelation of skewed noise, which ranks show.
        groups, scores, _ = _normal_scores(background.raw_innovations)
        n, scores = len(groups), scores[groups]
        left = min(
            _LEFT_OVER * max(scores[1:] @ scores[:-1] - math.sqrt(n), 0) / n, 0.9
        )
        self._inflation *= (1 + left) / (1 - left)

    def _sharp_steps(self) -> dict[int, float]:
        """Log p-values of the fitted steps that stand out among the innovations.

        A brief segment is hardly more than a spike, so its ends must stand out among the
        spikes too.
        """
        background, rows = self.background, self.fit.rows
        sharp, bounds = {}, [0, *rows.tolist(), len(background.values)]
        for i, (row, step, _, gain, width) in enumerate(self.fit.interventions):
            if row in background.jumps:  # the fit took it for granted
                start, stop = bounds[i], bounds[i + 2]
                stretch = self._stretch(start, row, stop, False, background.values)
                gain = sum(stretch.gains(d)[0] for d in orthonormal(stretch.shapes))
            if step and width < 2:
                sharp[row] = math.sqrt(max(gain, 0) / self._inflation)
        close = np.diff(rows) < _BRIEF * self.settings.min_size
        brief = {*rows[1:][close], *rows[:-1][close]}
        found: dict[int, float] = {}
        for judged, innovations in (
            (sharp.keys() - brief, background.innovations),
            (sharp.keys() & brief, background.raw_innovations),
        ):
            if judged:
                sizes = np.abs(innovations)
                local = _local_scale(sizes)
                sizes[list(sharp)] = list(sharp.values())
                sizes /= local
                tops, logs = outlying(sizes, 2 * len(sharp), 0.1)
                found |= {
                    row: log
                    for row, log in zip(tops.tolist(), logs.tolist(), strict=True)
                    if row in judged and log < math.log(0.1)
                }
        return found

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        background, raw = self.background, self.background.raw_innovations
        stretch = self._stretch(
            start,
            split,
            stop,
            bool(self.fit.model.sloped) and not self._shared,
            background.values,
        )
        groups, scores, sizes = _normal_scores(
            stretch.innovations + stretch.spikes,
            raw[max(start - _ROWS_AROUND, 0) : start],
            raw[stop : stop + _ROWS_AROUND],
        )
        found, gain, share = [], 0.0, 1 / len(stretch.shapes)
        for kind, shape in zip(("level", "slope"), stretch.shapes, strict=False):
            for direction in orthonormal([shape]):
                chi_square = score_chi_square(direction, groups, scores, sizes)
                found.append(
                    self._evidence(kind, stretch, direction, chi_square, share)
                )
                gain = gain or min(stretch.gains(direction))
        # One end of a burst is no jump once the other end has been dropped.
        if split in background.jumps or (
            split in self._jumps and gain > min(self.candidates[split] / 3, _CLEAR_GAIN)
        ):
            found.append(
                Evidence("jump", chi_square_with(self._jumps[split]), 1.0, False)
            )
        return found or [Evidence("level", 0.0, 1.0)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """That of a step, a bend or both, whichever is likeliest."""
        model, side = self.fit.model, self.settings.min_size
        series = self.series
        if self._shared:
            series, model = self._shared.series, self._shared.model
        last = BOTH if model.sloped and "jump" not in kinds else STEP_ONLY
        gains, _ = profiles(series, model, side, start, stop, last)
        if "jump" in kinds and split in self.background.jumps:
            alone = np.zeros(stop - start)
            alone[split - start] = max(gains[STEP_ONLY, split - start], 100)
            return Profile(alone, "level")
        if last == STEP_ONLY:
            return Profile(gains[STEP_ONLY].copy(), "level")
        tops = gains.max(axis=1)
        kind = "slope" if tops[BEND_ONLY] > tops[STEP_ONLY] else "level"
        tops[BOTH] -= 2 * math.log(stop - start)
        return Profile(gains[tops.argmax()].copy(), kind)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """On a trend: between the residuals, with the change left in the later ones."""
        background, rows, left = self.background, slice(start, stop), split - start
        if self.fit.model.is_flat:
            return distance(background.values[rows], left)
        stretch = self._stretch(start, split, stop, kind == "slope", background.values)
        size = np.linalg.lstsq(np.transpose(stretch.shapes), stretch.innovations)[0][-1]
        values = background.values[rows] - background.trend[rows]
        times = self.series.times[rows]
        values[left:] += size * (
            times[left:] - times[left - 1] if kind == "slope" else 1
        )
        return distance(values, left)


def _local_scale(sizes: np.ndarray) -> np.ndarray:
    """The mean size around each row over that of all rows, shrunk by a third towards 1.

    A jump is judged by the volatility of its time (after Lee and Mykland 2008).
    """
    sizes, width = np.minimum(sizes, 5) + 0.01, 2 * _NEARBY + 1
    sizes /= sizes.mean()
    around = ndimage.uniform_filter1d(sizes, width) * width - sizes
    return (around + _NEARBY) / (3 * _NEARBY)


def _normal_scores(
    values: np.ndarray, *others: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The groups of ``values``, and the scores and sizes of all groups."""
    groups, sizes, ranks = smoothed_ranks(values, others)
    return groups, standard(special.ndtri(ranks), sizes, 0.25), sizes
