"""The evidence of one column: for a change in level, slope, spread or shape.

Fit the stretch between a change's neighbours as if nothing happened in it, take the
memory out of the residuals, and rank them. For level and slope they are ranked among
those of the rows around as well, which is how ranks come to see size.
"""

import math

import numpy as np
from scipy import ndimage, special

from .._input.magnitudes import grain, median
from .._kernels.ranks import group_midranks
from .._kernels.scores import hold
from .._kernels.threads import run_jobs
from .._one_change.effect_size import distance
from .._one_change.noise import WHITE, Noise
from .._one_change.placement import (
    level_profiles,
    orthonormal,
    shape_price,
    shape_profile,
    spread_profile,
    steady_basis,
    without,
)
from .evidence import Evidence, Profile
from .explanation import Explanation, candidates, explain
from .jumps import find_jumps
from .piecewise import Piecewise, fitted
from .settings import Settings
from .tied_scores import (
    binned_ranks,
    score_deviate,
    size_scores,
    standard,
)
from .trends import Background

# Of alpha. A sloped column's level has the slope's share; jumps seldom meet the others.
_SHARES = {"level": 0.6, "slope": 0.3, "jump": 0.4, "spread": 0.25, "shape": 0.15}
_ROWS_AROUND = 150  # enough that the three highest ranks in a row are significant
# Long-run variances, in innovations: up to which a shape survives, and from which a
# jump outlasts an outlier.
_MILD_MEMORY, _MEMORY_FOR_JUMPS = 10, 4
_LOUD_ROWS = 31  # a short spell of high volatility
_ROWS_PER_TRY = 25  # the search's price has counted about this many tries already
# Bounded scores have a faint memory at most, so their changes come cheaper.
_CAUTIONS = {"spread": 0.85, "shape": 0.6}
# Volatility drifts in most real series, too faintly for a short one to show it.
_LEAST_SPREAD_INFLATION = 1.4


class ColumnSource:
    """A `Source`."""

    def __init__(
        self, background: Background, settings: Settings, share: float, column: int
    ) -> None:
        self.background, self.settings, self.share = background, settings, share
        self.column = column
        self._sloped = background.shape != "level"
        noise, scale = background.noise, background.scale
        # An outlier would echo through the filter, but white noise is ranked as it is.
        dither = self._dither() if background.shape == "line" else 0.0
        self._raw = background.values + dither
        self._tested = self._raw if noise.is_white else background.clean + dither
        innovations = noise.whiten(self._tested - background.trend)
        self._around = innovations / scale
        # A value that is held for some rows is one piece of evidence, if the user says so.
        serial = settings.dependence == "serial"
        self._hold = hold(background.values, len(scale) // 2) if serial else 1.0
        # A filter blends a distribution's shape away, so mild memory is left in for it.
        self._plain_shape = not noise.is_white and noise.gain < _MILD_MEMORY
        self._jumps = self._find_jumps() if noise.gain > _MEMORY_FOR_JUMPS else {}

        scores = self._rank_scores(innovations)
        searches = run_jobs(self._search, list(scores.items()), settings.n_jobs)
        self._explanations = {
            kind: found for kind, (found, _) in zip(scores, searches, strict=True)
        }
        self.proposals = np.concatenate(
            [
                np.array(list(self._jumps), np.int64),
                background.proposals,
                *(own for _, own in searches),
            ]
        )
        self.favourites = np.concatenate(
            [background.changes, *(found.changes for found, _ in searches)]
        )
        self._loudness, spread = None, self._explanations.get("spread")
        if spread and (len(spread.changes) or not spread.noises[0].is_white):
            squares = np.minimum(self._around**2, 16)
            self._loudness = ndimage.uniform_filter1d(squares, _LOUD_ROWS) + 1e-12

    def _find_jumps(self) -> dict[int, float]:
        background, scale = self.background, self.background.scale
        raw, trend = (
            background.noise.whiten(background.values - background.trend),
            background.trend,
        )
        if background.shape != "walk":  # put back what the fitted trend took
            raw[background.changes] += (
                trend[background.changes] - trend[background.changes - 1]
            )
        # Between whole numbers lie gaps, which would pass for the gap below a jump.
        spacing = np.minimum(grain(self._column), 4 * scale)
        spacing[np.abs(raw - median(raw)) < spacing / 2] = 0
        raw = raw + spacing * self._rng().normal(0, 0.5, len(raw))
        steps = np.diff(background.clean, prepend=background.clean[0])
        return find_jumps(raw / scale, np.cumsum(steps / scale), self.settings.min_size)

    def _rank_scores(self, innovations: np.ndarray) -> dict[str, np.ndarray]:
        """Series whose level changes when the spread or the shape does, where either shows."""
        background, scale, scores = self.background, self.background.scale, {}
        # The innovations of a smooth series are too small for anyone to see.
        if not background.is_smooth:
            scores["spread"] = size_scores(
                innovations - median(innovations), 1e-3 * scale.min()
            )
        if background.noise.gain < _MILD_MEMORY:
            plain = (background.values - background.trend) / scale
            groups, sizes = binned_ranks(
                plain if self._plain_shape else self._around, len(plain)
            )
            scores["shape"] = standard(_skew_score(group_midranks(sizes) - 0.5), sizes)[
                groups
            ]
        return scores

    def _search(
        self, channel: tuple[str, np.ndarray]
    ) -> tuple[Explanation, np.ndarray]:
        (kind, scores), settings = channel, self.settings
        fit = Piecewise(
            scores[None], np.ones(len(scores)), settings.times, False, settings.min_size
        )
        explanation = explain(fit, settings.dependence, _CAUTIONS[kind])
        return explanation, candidates(fit, explanation, 2 * settings.columns)

    def _discounted(self, kind: str, deviate: float) -> float:
        """For the memory of that kind's scores."""
        found, cautious = (
            self._explanations[kind],
            self.settings.dependence != "independent",
        )
        least = _LEAST_SPREAD_INFLATION if kind == "spread" and cautious else 1.0
        return found.noises[0].discount(deviate / max(found.inflations[0], least))

    def _dither(self) -> np.ndarray | float:
        """Taking a line from rounded values would rank each tie group by time."""
        levels, group = np.unique(self._column.round(9), return_inverse=True)
        tied = 1 < len(levels) <= len(group) / 2
        spacing = np.gradient(levels)[group] if tied else grain(self._column)
        width = np.minimum(spacing, 4 * self.background.scale)
        return width * self._rng().uniform(-0.5, 0.5, len(group))

    def _rng(self) -> np.random.Generator:
        """Not the seed's plain stream, from which simulated data may have been drawn."""
        return np.random.default_rng([self.settings.seed, 1 + self.column])

    @property
    def _column(self) -> np.ndarray:
        return self.background.values + self.background.curve + self.background.season

    def _plain(self, start: int, stop: int) -> np.ndarray:
        return self._unchanged(start, stop, WHITE)[0]

    def _unchanged(
        self, start: int, stop: int, noise: Noise
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The innovations of a stretch if nothing happened in it, in units of noise."""
        background, rows = self.background, slice(start, stop)
        origin = background.clean[start]
        tested = self._raw if noise.is_white else self._tested
        basis = steady_basis(self.settings.times[rows], self._sloped, noise)
        clean = noise.whiten(background.clean[rows] - origin)
        residual = noise.whiten(tested[rows] - origin) - (clean - without(clean, basis))
        scale = background.scale[rows]
        return residual / math.sqrt(scale @ scale / len(scale)), basis

    def weigh(self, start: int, split: int, stop: int) -> list[Evidence]:
        noise, n, left = self.background.noise, stop - start, split - start
        residual, basis = self._unchanged(start, stop, noise)
        around = (
            self._around[max(start - _ROWS_AROUND, 0) : start],
            self._around[stop : stop + _ROWS_AROUND],
        )
        groups, sizes = binned_ranks(np.concatenate([residual, *around]), n)
        scores = standard(special.ndtri(group_midranks(sizes)), sizes)
        step = np.zeros(n)
        step[left:] = 1
        shapes = {"level": step}
        if self._sloped:
            times = self.settings.times[start:stop]
            shapes["slope"] = step * (times - times[left - 1])
        found = []
        for kind, shape in shapes.items():
            for direction in orthonormal([without(noise.whiten(shape), basis)]):
                # A negative memory gets no credit: it is too easily an artefact.
                deviate = score_deviate(direction, groups, scores, sizes) * min(
                    noise.gain, 1
                )
                if self._loudness is not None:  # a few rows may lie in a loud spell
                    loudness = self._loudness[start:stop]
                    deviate /= max(direction**2 @ loudness / loudness.mean(), 1)
                deviate = noise.discount(deviate)
                share = _SHARES["slope" if self._sloped else kind]
                if not noise.is_white:
                    # A strong memory turns a step into a spike, for which each row is a try.
                    spike = (direction**2) @ (direction**2) - 1 / min(left, n - left)
                    share /= max(n * spike / _ROWS_PER_TRY, 1)
                found.append(Evidence(kind, deviate, share))
        if split in self._jumps:
            found.append(Evidence("jump", self._jumps[split], _SHARES["jump"], False))

        direction = (step - (n - left) / n) / math.sqrt(left * (n - left) / n)
        for kind in self._explanations:
            if kind == "spread" or self._plain_shape:
                groups, sizes = binned_ranks(
                    residual if kind == "spread" else self._plain(start, stop), n
                )
                ranks = group_midranks(sizes)
            if kind == "shape":
                scores = _skew_score(ranks - 0.5)
            else:
                scores = (
                    special.ndtri(ranks) if self.settings.tail_weighted else ranks - 0.5
                ) ** 2
            deviate = score_deviate(direction, groups, standard(scores, sizes), sizes)
            found.append(Evidence(kind, self._discounted(kind, deviate), _SHARES[kind]))
        return [e._replace(deviate=e.deviate / self._hold) for e in found]

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        """That of the likeliest kind of change, each charged for its parameters."""
        background, rows, n = self.background, slice(start, stop), stop - start
        rivals: list[tuple[Profile, float]] = []
        if kinds & {"level", "slope", "jump"}:
            step, bend, both = level_profiles(
                background.clean[rows] / background.scale[rows].max(),
                self.settings.times[rows],
                self._sloped,
                background.noise,
                self.settings.min_size,
            )
            if "jump" in kinds:
                step[: split - start] = step[split - start + 1 :] = 0
                return Profile(step, "level")
            rivals.append((Profile(step, "level"), 0))
            if bend is not None and both is not None:
                rivals += [
                    (Profile(bend, "slope"), 0),
                    (
                        Profile(both, "slope" if bend.max() > step.max() else "level"),
                        2 * math.log(n),
                    ),
                ]
        if kinds & {"spread", "shape"}:
            residual = self._unchanged(start, stop, background.noise)[0]
            groups, sizes = binned_ranks(
                self._plain(start, stop) if self._plain_shape else residual, n
            )
            if "shape" in self._explanations:
                shape = shape_profile(group_midranks(sizes)[groups])
                rivals.append((Profile(shape, "shape"), shape_price(shape)))
            if "spread" in kinds:
                spread = spread_profile(residual, split - start, "level" in kinds)
                moved = (
                    "level" in kinds and 2 * rivals[0][0].values.max() > spread.max()
                )
                rivals.append((Profile(spread, "level" if moved else "spread"), 0))
        return max(rivals, key=lambda rival: rival[0].values.max() - rival[1])[0]

    def concerned(self, start: int, split: int, stop: int) -> tuple[int, ...]:
        return (self.column,)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        background, left = self.background, split - start
        values, times = background.values[start:stop], self.settings.times[start:stop]
        if background.shape == "walk" and kind != "level":
            return distance(np.diff(values), left - 1)
        if background.shape != "level":
            # Carry the earlier side's slope on, if the slope is what changed.
            fit = Piecewise(
                background.clean[None, start:stop], np.ones(len(times)), times, True, 1
            )
            slopes = (np.diff(fitted(fit, np.array([left]))[0]) / np.diff(times))[
                [0, -1]
            ]
            sizes = np.array([left, 0 if kind == "slope" else stop - split], float) ** 3
            values = values - (times - times[0]) * np.average(slopes, weights=sizes)
        if background.noise.gain > _MILD_MEMORY and kind == "level":
            # Far from a jump, the series has wandered off.
            near = 2 * max(self.settings.min_size, 5)
            return distance(values[max(left - near, 0) : left + near], min(left, near))
        return distance(values, left)


def _skew_score(centred: np.ndarray) -> np.ndarray:
    """Legendre's third polynomial on (-1/2, 1/2)."""
    return centred * (centred * centred - 0.15)
