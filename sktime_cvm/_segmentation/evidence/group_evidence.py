"""The evidence of many scores together, each too weak alone: Hotelling's statistic."""

import math

import numpy as np

from ..._input.magnitudes import ROUNDING
from ..._laws.chi_square import as_one_degree, studentised
from ..._signal.autoregression import (
    COST,
    LOG_VARIANCE_ERROR,
    PLAIN_VARIANCE,
    arma_long_run_variance,
    best_arma,
)
from ..._signal.components import principal_components
from ..._signal.derived_columns import factors, few_categories, indicators, products
from ..._signal.effect_size import distance, mix_distance
from ..._signal.levels import NO_CHANGES, Levels, fitted_levels
from ..._signal.mean_profile import split_gains
from ..._signal.placement import mix_profile, two_law_profile
from ..._signal.tied_scores import normal_scores, score_chi_square
from ..fitted_column import Background
from ..settings import Settings
from .source import Evidence, Profile, Source

# Keeps a direction in which a short stretch happens not to vary from counting for much.
_RIDGE = 0.05
_MOST_COMPONENTS = 66
_LAGS = {"independent": (0, -1), "auto": (0, 2), "serial": (1, 2)}
_MANY_ROWS, _BLOCK = 200_000, 8


class _GroupSource(Source):
    """A `Source` for the means of ``channels``: rows that are uncorrelated, with variance 1."""

    def __init__(
        self,
        channels: np.ndarray,
        kind: str,
        settings: Settings,
        share: float,
        block: int = 1,
    ) -> None:
        """Changes are proposed between blocks of ``block`` rows, and placed to the row."""
        self.channels, self.kind, self.share = channels, kind, share
        count = channels.shape[1] // block
        sums = channels[:, : count * block].reshape(len(channels), count, block)
        levels = Levels(
            sums @ np.full(block, block**-0.5) if block > 1 else channels,
            np.ones(count),
            math.ceil(settings.min_size / block),
        )
        lags = _LAGS[settings.dependence if count >= 12 else "independent"]

        def models(changes: np.ndarray) -> np.ndarray:
            residuals = levels.y - fitted_levels(levels.y, levels.weights, changes)
            return np.array([best_arma(channel, *lags, 0.0) for channel in residuals])

        changes, fits = min(
            ((rows, models(rows)) for rows in [*levels.ever_fewer(), NO_CHANGES]),
            key=lambda option: (
                option[1][:, COST].sum() + levels.penalty(len(option[0]))
            ),
        )
        long_run = arma_long_run_variance(fits)
        weaker = levels.propose(changes, 8.0, max(long_run.mean(), 1e-6))
        self.candidates = {
            block * row: float(row in changes) for row in weaker.tolist()
        }
        # The autocorrelation inside a block shows as its variance.
        inflations = long_run if block > 1 else long_run / fits[:, PLAIN_VARIANCE]
        self._deflation = np.maximum(inflations, 1) ** -0.5
        self._log_variance_error = float(fits[:, LOG_VARIANCE_ERROR].mean())

    def _contrast(
        self, start: int, split: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centred channels, their covariance, and the unit vector of the split."""
        n, left = stop - start, split - start
        centred = self.channels[:, start:stop] - self.channels[:, start:stop].mean(
            axis=1, keepdims=True
        )
        covariance = centred @ centred.T / (n - 1)
        covariance += (
            _RIDGE
            * (covariance.trace() / len(centred) + ROUNDING)
            * np.eye(len(centred))
        )
        direction = ((np.arange(n) >= left) - (n - left) / n) / math.sqrt(
            left * (n - left) / n
        )
        return centred, covariance, direction

    def test(self, start: int, split: int, stop: int) -> list[Evidence]:
        centred, covariance, direction = self._contrast(start, split, stop)
        gap = centred @ direction * self._deflation
        best = np.linalg.solve(covariance, gap)
        statistic, dof = float(best @ gap), len(gap)
        if statistic > dof:
            # The best combination is a score like any other, and may have a heavy tail.
            scores = best @ centred
            scores /= scores.std(ddof=1)
            rows = np.arange(len(scores))
            kept = (
                score_chi_square(direction, rows, scores, np.ones_like(rows))
                / (scores @ direction) ** 2
            )
            statistic = dof + studentised(
                (statistic - dof) * kept, self._log_variance_error
            )
        return [Evidence(self.kind, as_one_degree(statistic, dof), 1.0)]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """That of a change in the mean of normal rows."""
        centred, covariance, _ = self._contrast(start, split, stop)
        n = stop - start
        whitened = np.linalg.solve(
            np.linalg.cholesky(covariance), centred * self._deflation[:, None]
        )
        explained = np.minimum(split_gains(whitened).sum(axis=0) / n, 0.999)
        # The covariance holds the change itself, which this takes out again.
        return Profile(-n * np.log1p(-explained), self.kind)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        centred, covariance, direction = self._contrast(start, split, stop)
        best = np.linalg.solve(covariance, centred @ direction)
        return distance(best @ centred, split - start)


class JointLevelSource(_GroupSource):
    """A shift in many columns at once, given their whitened normal scores."""

    def __init__(
        self, scores: np.ndarray, columns: list[int], settings: Settings, share: float
    ) -> None:
        self._scores, self._columns = scores, columns
        super().__init__(_components(scores), "level", settings, share, _block(scores))

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        gaps = self._scores[:, start:split].mean(axis=1) - self._scores[
            :, split:stop
        ].mean(axis=1)
        return (self._columns[np.abs(gaps).argmax()],)


class CategorySource(_GroupSource):
    """The mix of one column's unordered categories."""

    def __init__(
        self, codes: np.ndarray, column: int, settings: Settings, share: float
    ) -> None:
        self._groups, self.column = few_categories(codes), column
        super().__init__(
            _components(indicators(self._groups)), "shape", settings, share
        )

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        return Profile(
            mix_profile(self._groups[start:stop]) * self._deflation.min() ** 2,
            self.kind,
        )

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        return mix_distance(self._groups[start:stop], split - start)


def innovation_scores(
    backgrounds: dict[int, Background], settings: Settings, fill: float
) -> np.ndarray:
    """The normal scores of each column's innovations, with ``fill`` in its gaps."""
    return np.array(
        [
            settings.on_all_rows(j, normal_scores(background.raw_innovations), fill)
            for j, background in backgrounds.items()
        ]
    )


class CorrelationSource(_GroupSource):
    """How columns move together."""

    def __init__(
        self, backgrounds: dict[int, Background], settings: Settings, share: float
    ) -> None:
        self._columns = list(backgrounds)
        self._scores = scores = innovation_scores(backgrounds, settings, 0.0)
        self._factors, pairs, _ = factors(scores)
        super().__init__(
            _components(products(self._factors, pairs)),
            "correlation",
            settings,
            share,
            _block(scores),
        )

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """By a normal law for each side, which places far better than the products' means."""
        rows = self._factors[:, start:stop]
        whole = rows @ rows.T / (stop - start) + _RIDGE * np.eye(len(rows)) / 10

        def losses(side: np.ndarray) -> np.ndarray:
            # As many rows of the whole as there are columns keep a short side in check.
            covariance = (side @ side.T + len(rows) * whole) / (
                side.shape[1] + len(rows)
            )
            distances = np.sum(rows * np.linalg.solve(covariance, rows), axis=0)
            return distances + np.linalg.slogdet(covariance)[1]

        gains = two_law_profile(losses, rows, split - start)
        return Profile(gains * self._deflation.min() ** 2, self.kind)

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        """Those with a correlation that moved nearly as much as any did."""
        sides = self._scores[:, start:split], self._scores[:, split:stop]
        before, after = (side @ side.T / side.shape[1] for side in sides)
        largest = np.max(np.abs(after - before) * (1 - np.eye(len(before))), axis=1)
        leading = np.argsort(-largest, kind="stable")
        return tuple(
            self._columns[j] for j in leading if largest[j] >= 0.6 * largest.max()
        )


def _block(scores: np.ndarray) -> int:
    """Among this many rows, a change that no single column shows needs several blocks."""
    return _BLOCK if scores.shape[1] > _MANY_ROWS else 1


def _components(channels: np.ndarray) -> np.ndarray:
    centred = channels - channels.mean(axis=1, keepdims=True)
    most = min(_MOST_COMPONENTS, max(channels.shape[1] // 5, 1))
    components = principal_components(centred, most)[0]
    return components if len(components) else centred[:1]
