"""A change in a covariate's effect: the score test of its product with a step."""

import numpy as np

from ..._signal.effect_size import distance
from ..._signal.placement import orthonormal, without
from ..._signal.tied_scores import score_chi_square
from ..candidates.switches import chow_gains, likeliest_switches
from .level import LevelSource
from .score_test import Stretch
from .source import Evidence, Profile

_NOTABLE = 6.0  # a gain


class CoefficientSource:
    """A `Source`. The level, which depends on the covariate's zero, may step there too."""

    def __init__(self, level: LevelSource, covariate: int, share: float) -> None:
        self._level, self.covariate, self.share = level, covariate, share
        background = level.background
        assert background.regression is not None
        rows = [
            found.row
            for found in likeliest_switches(background, covariate)
            if found.gain > _NOTABLE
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
        level = self._level
        return level.stretch(
            start, split, stop, level.background.values, self.covariate
        )

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        stretch = self._stretch(start, split, stop)
        return Profile(
            chow_gains(stretch.covariate, stretch.innovations, 2)[0], "coefficient"
        )

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """Between the residuals from one coefficient, each signed as its covariate is."""
        stretch = self._stretch(start, split, stop)
        beside = orthonormal(stretch.shapes[:1])
        signs = np.sign(without(stretch.covariate, beside))
        return distance(signs * without(stretch.innovations, beside), split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self._level.column,)
