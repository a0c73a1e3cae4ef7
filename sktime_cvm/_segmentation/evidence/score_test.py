"""The score test of a step in a series with a fitted background.

The stretch between a candidate's neighbours is fitted as if nothing happened in it, by
generalised least squares. Scores of its innovations are then summed against the
innovations of the change itself.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import TINY
from ..._signal.autoregression import long_run_variance_ratio
from ..._signal.placement import orthonormal
from ..fitted_column import Background
from ..settings import Settings
from ..trend_model.criterion import Fit
from ..trend_model.interventions import StepFinder
from ..trend_model.state_space import Series, whiten
from .source import Evidence, Source

# A slope that is fitted beside a step takes up to three quarters of its variance. So
# neighbouring splits are less alike, and the search amounts to twice as many tries.
_BESIDE_A_SLOPE = 0.5


class Stretch(NamedTuple):
    """Whitened rows, without what a level or a line explains of the series."""

    start: int
    split: int
    innovations: np.ndarray
    # Of a step, and perhaps of a coefficient's change.
    shapes: list[np.ndarray]
    inflation: float  # of the variance of a step, by the error of a shared slope
    covariate: np.ndarray  # if its coefficient is tested

    def gains(self, direction: np.ndarray) -> tuple[float, float]:
        """By least squares: with the model's variance, and with that of the rows concerned."""
        score = direction @ self.innovations
        terms = direction * (self.innovations - score * direction)
        return score**2 + TINY, score**2 / max(terms @ terms, 1.0)


class SeriesSource(Source):
    """What the sources of one column share. ``series`` has the background ``fit``.

    ``scores`` are those of its innovations, which tell of any autocorrelation that is left.
    """

    kind = "level"

    def __init__(
        self,
        background: Background,
        series: Series,
        fit: Fit,
        scores: np.ndarray,
        settings: Settings,
        share: float,
        column: int,
    ) -> None:
        self.background, self.series, self.fit = background, series, fit
        self._rows = fit.rows
        self.finder = StepFinder(series, fit.model, self._rows)
        self.settings, self.share, self.column = settings, share, column
        self.candidates = {
            found.row: max(found.gain, 1.0) for found in fit.interventions
        }
        n = len(scores)
        # A value that is held for some rows is one piece of evidence.
        self._inflation = background.hold * n / max(n - background.season.terms, n / 2)
        is_serial = settings.dependence != "independent"
        ratio = long_run_variance_ratio(scores) if is_serial else 1.0
        self._left_over = (ratio - 1) / (ratio + 1)  # as the coefficient of an AR(1)

    def stretch(
        self,
        start: int,
        split: int,
        stop: int,
        covariate: int | None = None,
    ) -> Stretch:
        """A step may share the slope of the whole series.

        Covariates get coefficients of the stretch's own, so no error in theirs is a change.
        """
        values, times, *_ = series = self.finder.series.between(start, stop)
        later, level = np.zeros((2, stop - start))
        later[split - start :] = level[:] = 1
        shapes, known = [later], [level]
        if self.finder.model.sloped:
            known.append(times - times[0])
        trend_terms = len(known)
        regression = self.background.regression
        if len(regression.sizes):  # which may explain a spread too
            if self.kind == "level":
                values = values + regression.switching[start:stop]
            known += list(regression.centred(start, stop))
            if covariate is not None:
                shapes.append(later * known[trend_terms + covariate])
        rows = np.array([values - values[0], *shapes, *known])
        whiten(rows, series, self.fit.model)
        tested, known = rows[: 1 + len(shapes)], list(rows[1 + len(shapes) :])
        shapes = list(tested[1:])
        wholes = [shape @ shape for shape in shapes]
        for direction in orthonormal(known):
            tested -= (tested @ direction)[:, None] * direction
        for shape, whole in zip(shapes, wholes, strict=True):
            if shape @ shape < 1e-12 * whole:  # a covariate has this very step
                shape[:] = 0
        return Stretch(
            start,
            split,
            rows[0],
            shapes,
            self.finder.inflation(start, split, stop),
            rows[0] if covariate is None else known[trend_terms + covariate],
        )

    def evidence(
        self,
        kind: str,
        stretch: Stretch,
        direction: np.ndarray,
        chi_square: float,
    ) -> Evidence:
        """``chi_square``, held to what the least squares gain allows.

        A change must not rest on a few noisy rows, nor be surer than the joint fit is that
        there is any change at all.
        """
        (gain, allowed), smoothness = (
            stretch.gains(direction),
            direction[1:] @ direction[:-1],
        )
        chi_square = min(chi_square, allowed * max(chi_square / gain, 1))
        # Leftover autocorrelation adds up along a smooth direction, and not in a spike.
        phi = self._left_over * max(smoothness, 0)
        inflation = self._inflation * stretch.inflation * (1 + phi) / (1 - phi)
        roughness, left = 0.0, stretch.split - stretch.start
        if not self.fit.model.is_white:  # whitening turns a step into a spike
            moves = 2 - 2 * smoothness - direction[0] ** 2 - direction[-1] ** 2
            roughness = max(moves - 1 / left - 1 / (len(direction) - left), 0) / 2
        doubt = -math.inf if kind == "coefficient" else self.doubt(stretch.split)
        rival, right = self.background.rival, len(direction) - left
        is_shared = any(-left < 2 * (row - stretch.split) < right for row in rival.rows)
        if self.kind == "level" and not is_shared:
            doubt = max(doubt, rival.doubt)
        return Evidence(
            kind,
            chi_square / inflation,
            _BESIDE_A_SLOPE if self.finder.model.sloped else 1.0,
            roughness=roughness,
            doubt=doubt,
        )

    def doubt(self, split: int) -> float:
        """A change is no surer than the joint fit is of its step, against other backgrounds."""
        if split in self.background.large_steps or not len(self._rows):
            ramp = self.background.ramps.get(split)
            return ramp.log_pvalue if ramp else -math.inf
        return float(self.fit.doubts[np.abs(self._rows - split).argmin()])
