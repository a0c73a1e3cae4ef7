"""A change in a covariate's effect: the score test of its product with a step."""

import numpy as np

from ..._signal.effect_size import distance
from ..._signal.placement import orthonormal, without
from ..._signal.tied_scores import score_chi_square
from ..candidates.best_background import coefficient_scores
from ..trend_model.least_squares import NO_CHANGES, Levels
from .level import LevelSource
from .source import Evidence, Profile


class CoefficientSource:
    """A `Source`. The level, which depends on the covariate's zero, may step there too."""

    def __init__(self, level: LevelSource, covariate: int, share: float) -> None:
        self._level, self.covariate, self.share = level, covariate, share
        background = level.background
        assert background.regression is not None
        estimates, precisions = coefficient_scores(background, covariate)
        levels = Levels(estimates[None], precisions, level.settings.min_size)
        rows = levels.faint(NO_CHANGES, level.settings.columns).tolist()
        rows += [row for k, row in background.regression.switches if k == covariate]
        self.candidates = dict.fromkeys(rows, 1.0)

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        level = self._level
        stretch = level.stretch(
            start, split, stop, False, level.background.values, self.covariate
        )
        step, product = stretch.shapes
        beside = orthonormal([step])
        stretch = stretch._replace(
            innovations=without(stretch.innovations, beside), inflation=1.0
        )
        scores = level.scores(stretch, stop)
        for direction in orthonormal([step, product])[len(beside) :]:
            chi_square = score_chi_square(direction, *scores)
            return [level.evidence("coefficient", stretch, direction, chi_square, 1.0)]
        return [Evidence("coefficient", 0.0, 1.0)]

    def _products(
        self, start: int, split: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The whitened covariate, and the innovations, with a level for each side."""
        level = self._level
        stretch = level.stretch(
            start, split, stop, False, level.background.values, self.covariate
        )
        beside = orthonormal(stretch.shapes[:1])
        return without(stretch.covariate, beside), without(stretch.innovations, beside)

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        x, innovations = self._products(start, split, stop)
        sums, weights = (np.cumsum(part) - part for part in (x * innovations, x * x))
        total = x @ x + 1e-300
        sums -= weights / total * (x @ innovations)
        gains = sums**2 / (weights * (1 - weights / total) + 1e-9 * total)
        return Profile(gains, "coefficient")

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """Between the residuals from one coefficient, each signed as its covariate is."""
        x, innovations = self._products(start, split, stop)
        return distance(np.sign(x) * innovations, split - start)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self._level.column,)
