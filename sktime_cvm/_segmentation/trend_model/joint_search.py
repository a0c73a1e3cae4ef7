"""Search for the steps, the bends and the background of least `Criterion`.

It starts from no change and from the steps that least squares finds. It then adds, moves
and drops interventions, and fits the model again, for as long as the criterion falls.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..pruning import LONG, prune
from .criterion import (
    FEW_CHANGES,
    MANY_CHANGES,
    SECOND_CHANGE,
    Criterion,
    Family,
    Fit,
    irregularity,
    no_wandering,
    path,
    trend_and_innovations,
)
from .interventions import (
    BEND_ONLY,
    BOTH,
    STEP_ONLY,
    Intervention,
    SharedSlope,
    profiles,
)
from .least_squares import NO_CHANGES, Levels, shared_slope
from .state_space import Model, Series
from .wandering import WanderingTest, stationary_lead

_MOST_ROUNDS, _ROUNDS_IF_LONG = 5, 2
# A step's margin over a line counts as this much, and a third of itself.
_AGAINST_A_LINE = 1.0
_BEND_SHARE = 0.02  # of the variance of the slopes
# Steps may trail a wandering level by this much, and by this much more for each step.
_TIE, _TIE_EACH = 4.0, 1.0
_SURE = 15.0  # a margin
_NOTABLE = 6.0  # a gain
_IRREGULAR, _MANY_STEPS = 0.7, 20  # for `_is_plainly_steps`
# The rest only saves time. No pruning makes up for a criterion that is this far behind.
_HOPELESS = 200.0
# What fitting the model again can add to a step's gain: usually, and if it had absorbed a part.
_FROM_REFITTING, _IF_ABSORBED = 2.0, 6.0
_MORE_FOR_A_BEND = 2.0  # which changes the form of the model too
# The model cannot absorb a peak if the series is this many times as wide, nor can
# autoregressive noise with this many independent rows.
_NARROW, _MANY_ROWS = 500, 2000
# n times the deviation of a walk's moves over the noise's. A tenth as many steps match it.
_RESTLESS = 20_000


def best_fit(series: Series, family: Family, given: Sequence[int] = ()) -> Fit:
    """The ``given`` rows hold a step in any case."""
    fit, lead = _Search(series, family, given).best()
    wandering = no_wandering if lead else fit.wandering
    model, n = fit.model, len(series.values)
    is_restless = n**2 * model.level_variance > _RESTLESS**2 * model.noise_variance
    if not model.is_steady and not is_restless and fit.wandering():
        # If steps and bends tell the wandering about as well, they are the better answer.
        bends = any(found.bend for found in fit.interventions)
        steady_only = family._replace(walks=False, curves=False, bends=bends)
        steady, _ = _Search(series, steady_only, given).best()
        if (more := len(steady.interventions) - len(fit.interventions)) > 0:
            each = (
                _TIE_EACH * irregularity(steady.interventions)
                - math.log(family.columns) / 2
            )
            if steady.criterion < fit.criterion - lead + _TIE + more * each:
                fit = steady._replace(margin=max(steady.margin, wandering()))
    return fit._replace(wandering=wandering)


class _Search:
    def __init__(self, series: Series, family: Family, given: Sequence[int]) -> None:
        self.series, self.family, self.n = series, family, len(series.values)
        self.given = set(self._spaced((), given))
        self.criterion = Criterion(series, family, self.given)
        self._least, values = math.inf, series.values
        self._known: dict[tuple, list[Intervention | None]] = {}
        self._sizes = {row: float(values[row] - values[row - 1]) for row in self.given}

    def best(self) -> tuple[Fit, float]:
        """The fit, and the `stationary_lead` over the background that has no change."""
        values, _, scale, _ = self.series
        levels = Levels(values[None], 1 / scale**2, self.family.min_size)
        unchanged = self._unchanged(levels)
        starts = self._with_steps(levels)
        best = min([unchanged, *starts])
        is_settled = _is_plainly_steps(best)
        is_clear = best.criterion < unchanged.criterion - _SURE / 3
        is_no_curve = is_settled and is_clear and len(best.interventions) > 2
        may_slope = self.family.trend and (
            unchanged.model.sloped or not self.family.walks
        )
        if may_slope and not (is_settled and len(best.interventions) <= FEW_CHANGES):
            best = min([best, *self._with_steps(self._about_a_line(levels))])
        if not _is_plainly_steps(best):
            if self.family.bends:
                best = min([best, *self._with_bends(unchanged)])
            if best is not unchanged and (
                unchanged.model.sloped or not best.model.is_plain
            ):
                best = min([best, *self._extended(unchanged)])
        for _ in range(_MOST_ROUNDS if self.n <= LONG else _ROUNDS_IF_LONG):
            better = min(self._extended(best), default=best)
            if better.criterion > best.criterion - 0.5:
                break
            best = better
        return self._against(unchanged, best, is_no_curve)

    def _unchanged(self, levels: Levels) -> Fit:
        unchanged = self._fit(self._steps((), levels))
        if not self.given:
            return unchanged
        # One difference is a rough size, whose error the model would take for a slope.
        resized = self._pruned(unchanged.model, unchanged.interventions, 0)
        self.criterion.forget()
        self._sizes = {found.row: found.step for found in resized}
        return self._fit(resized)

    def _with_steps(self, levels: Levels) -> list[Fit]:
        return [
            self._settled(self._steps(rows, levels))
            for rows in _starts(levels, self.family)
        ]

    def _against(
        self, unchanged: Fit, best: Fit, is_no_curve: bool
    ) -> tuple[Fit, float]:
        """``best`` with its margin, if it also beats the backgrounds that the search lacks."""
        # Only a level may have slow waves for noise. In a spread they are changes.
        lead = stationary_lead(self.series, unchanged) if self.family.bends else 0.0
        rival = unchanged.criterion - lead * best.model.is_steady
        is_close = unchanged.model.slope_variance or rival < best.criterion + _HOPELESS
        may_curve = self.family.bends and self.n > 20 and not is_no_curve
        if best is not unchanged and is_close and may_curve:
            rival = min(rival, self.criterion.of_polynomial(unchanged.interventions))
        margin = trusted = rival - best.criterion
        # A faint line passes for a step far more often than its odds say, since the search
        # picks the step's row. Small p-values, on which a fleet is judged, must allow for it.
        if unchanged.model.sloped > best.model.sloped:
            trusted = min(margin, _AGAINST_A_LINE + margin / 3)
        best = best._replace(margin=trusted) if margin > 0 else unchanged
        # With a small margin, its changes may fail their tests.
        fits = [best, unchanged] if 0 < margin < _SURE else [best]
        return best._replace(wandering=WanderingTest(self.criterion, fits)), lead

    def _about_a_line(self, levels: Levels) -> Levels:
        """Without the slope that is left between the clearest steps."""
        values, times = self.series[:2]
        rows = np.array(sorted(self.given), np.int64)
        for last in (False, True):
            rest = values - shared_slope(values, levels.weights, times, rows)[0] * times
            tilted = Levels(rest[None], levels.weights, levels.min_size)
            if not last:
                rows = np.union1d(rows, tilted.propose(rows, _NOTABLE, 1.0))
        return tilted

    def _with_bends(self, fit: Fit) -> list[Fit]:
        """A curve smears its bends. They show as steps in the slope of its smoothed trend."""
        series, model, side = self.series, fit.model, self.family.min_size
        if not (model.level_variance or model.slope_variance or model.phi > 0.9):
            return []
        trend = trend_and_innovations(series, fit)[0] - path(series, fit.interventions)
        slopes = np.gradient(trend, series.times)
        # Scaled so that a proposal explains a small share of the slopes' variance.
        weight = _NOTABLE / (_BEND_SHARE * self.n * slopes.var() + 1e-300)
        levels = Levels((slopes - slopes.mean())[None], np.full(self.n, weight), side)
        proposed = next(levels.ever_fewer(), NO_CHANGES)
        rows = self._spaced(self.given, proposed.tolist())
        by_row = {
            row: Intervention(row, bend=bend)
            for row, bend in zip(proposed.tolist(), levels.steps(proposed), strict=True)
        } | {found.row: found for found in fit.interventions}
        if len(rows) == len(self.given):
            return []
        noise = model.noise_variance + model.level_variance
        bends = [by_row[row] for row in rows]
        for _ in range(2):  # each one's place depends on its neighbours'
            bends = self._pruned(Model(0.0, noise, 0.0, 0.0, 1.0), bends, None)
        return [self._settled(bends)]

    def _fit(self, interventions: list[Intervention]) -> Fit:
        fit = self.criterion.fit(interventions)
        self._least = min(self._least, fit.criterion)
        return fit

    def _steps(self, rows: Sequence[int], levels: Levels) -> list[Intervention]:
        spaced, least = self._spaced(self.given, rows), math.sqrt(self.series.floor)
        if not spaced:
            return []
        steps = levels.steps(np.array(spaced, np.int64)).tolist()
        for i, row in enumerate(spaced):
            if row in self.given:
                steps[i] = self._sizes[row]
        return [
            Intervention(row, step or least)
            for row, step in zip(spaced, steps, strict=True)
        ]

    def _spaced(self, kept: Collection[int], others: Sequence[int]) -> list[int]:
        """``kept``, and in their order those of ``others`` that leave room for a segment."""
        side, rows = self.family.min_size, list(kept)
        if not len(others):
            return sorted(rows)
        free = np.ones(self.n + side, bool)
        free[:side] = free[self.n - side + 1 :] = False
        for i, row in enumerate([*kept, *others]):
            if i < len(kept) or free[row]:
                free[max(row - side + 1, 0) : row + side] = False
                rows += [row] * (i >= len(kept))
        return sorted(rows)

    def _settled(self, interventions: list[Intervention]) -> Fit:
        """Fit the model to the interventions and the interventions to the model, in turn."""
        fit = self._fit(interventions)
        for slack in (2 + SECOND_CHANGE, 0):
            if not fit.interventions or fit.criterion > self._least + _HOPELESS:
                break
            count = len(fit.interventions) - len(self.given)
            further = self.criterion.further_penalty(count, fit.model)
            fit = self._fit(self._pruned(fit.model, fit.interventions, further - slack))
        return fit

    def _extended(self, fit: Fit) -> Iterator[Fit]:
        """With one more step, with one more bend, and with all of either that might pay."""
        model, fitted, side = fit.model, fit.interventions, self.family.min_size
        found: dict[int, list[Intervention]] = {STEP_ONLY: []}
        # In white noise, a bend would have shown as a line or a curve.
        if self.family.bends and not _is_nearly_plain(model):
            found[BEND_ONLY] = []
        shared = SharedSlope.of(self.series, model, fitted)
        for start, stop in pairwise([0, *fit.rows.tolist(), self.n]):
            if stop - start >= max(2 * side, 3):
                gains, likeliest = profiles(
                    self.series, model, side, start, stop, max(found)
                )
                if shared:
                    gains[STEP_ONLY], likeliest[STEP_ONLY] = shared.profile(
                        side, start, stop
                    )
                for kind, peaks in found.items():
                    if top := likeliest[kind]:
                        peaks += [top, *_peaks(gains[kind], start, top)]
        for peaks in filter(None, found.values()):
            peaks.sort(key=lambda peak: -peak.gain)
            count = len(fitted) - len(self.given) + 1
            further = self.criterion.further_penalty(count, model)
            may_absorb = self._may_absorb(model, top := peaks[0])
            hoped = _IF_ABSORBED if may_absorb else _FROM_REFITTING
            hoped += _MORE_FOR_A_BEND * bool(top.bend)
            if top.gain + hoped <= top.penalty(self.n / count) + further:
                continue
            notable = [peak.row for peak in peaks if peak.gain > _NOTABLE]
            rows = self._spaced(fit.rows.tolist(), notable)
            by_row = {peak.row: peak for peak in [*peaks, *fitted]}
            one, every = sorted([*fitted, top]), [by_row[row] for row in rows]
            if self.n > LONG and not may_absorb:  # the model will stay as it is
                yield self._fit(self._pruned(model, max(one, every, key=len), further))
                continue
            yield self._settled(one)
            if len(every) > len(one):
                yield self._settled(self._pruned(model, every, None))

    def _may_absorb(self, model: Model, peak: Intervention) -> bool:
        """A model that was fitted without a change may have taken much of it for its own."""
        is_slow = model.phi and self.n * (1 - model.phi) < _MANY_ROWS
        has_memory = bool(is_slow or model.level_variance or model.slope_variance)
        return has_memory and self.n < _NARROW * peak.width

    def _pruned(
        self, model: Model, interventions: list[Intervention], further: float | None
    ) -> list[Intervention]:
        """Move each to its likeliest row and kind; drop, weakest first, those that do not pay.

        Each must pay its penalty and ``further``. If that is None, each keeps its kind, and
        need only be notable.
        """
        shared = SharedSlope.of(self.series, model, interventions)
        judged: dict[tuple[int, int, int], float] = {}

        def surpluses(kept: list[Intervention]) -> list[float]:
            amounts, rows_each = [], self.n / max(len(kept) - len(self.given), 1)
            for i, found in enumerate(kept):
                start = kept[i - 1].row if i else 0
                stop = kept[i + 1].row if i + 1 < len(kept) else self.n
                if (start, found.row, stop) not in judged:
                    kept[i], surplus = self._moved(
                        found, model, shared, (start, stop), rows_each, further
                    )
                    judged[start, kept[i].row, stop] = surplus
                amounts.append(judged[start, kept[i].row, stop])
            return amounts

        return prune(interventions, surpluses, rows=self.n)

    def _likeliest(
        self, model: Model, start: int, stop: int, last_kind: int
    ) -> list[Intervention | None]:
        """Those of `profiles`. A model that has settled is asked for them again."""
        if (key := (model, start, stop, last_kind)) not in self._known:
            self._known[key] = profiles(
                self.series, model, self.family.min_size, start, stop, last_kind
            )[1]
        return self._known[key]

    def _moved(
        self,
        found: Intervention,
        model: Model,
        shared: SharedSlope | None,
        window: tuple[int, int],
        rows_each: float,
        further: float | None,
    ) -> tuple[Intervention, float]:
        """Its likeliest row and kind within ``window``, and by how much that pays."""
        last = BOTH if self.family.bends and model.sloped else STEP_ONLY
        if shared and found.row not in self.given:
            kinds = [shared.profile(self.family.min_size, *window)[1]]
        else:
            kinds = self._likeliest(model, *window, last)
        if found.row in self.given:
            options = [
                kind for kind in kinds if kind and kind.step and kind.row == found.row
            ]
            options.append(found._replace(gain=0.0))
            return max(options, key=lambda kind: kind.gain - kind.penalty(1)), math.inf
        if further is None:
            best = kinds[-1 if len(kinds) == 1 else int(not found.step)]
            return (best, best.gain - _NOTABLE) if best else (found, -math.inf)
        paying = [(kind.gain - kind.penalty(rows_each), kind) for kind in kinds if kind]
        surplus, best = max(paying, default=(-math.inf, found))
        return best, surplus - further


def _is_plainly_steps(fit: Fit) -> bool:
    """Whether they lie in white noise, and go up and down as no slope does.

    A few steps about a line may still be a bend, and a dozen may follow waves of the noise.
    """
    model, count = fit.model, len(fit.interventions)
    if model.is_line and count > _MANY_STEPS:
        model = model._replace(sloped=0.0)
    return (
        len({found.step > 0 for found in fit.interventions}) > 1
        and not FEW_CHANGES < count <= _MANY_STEPS
        and _is_nearly_plain(model)
        and irregularity(fit.interventions) > _IRREGULAR
    )


def _is_nearly_plain(model: Model) -> bool:
    return model.is_flat and model.phi < 0.1


def _starts(levels: Levels, family: Family) -> Iterator[list[int]]:
    """The steps that are best in AR(1) noise, and those that are best in white noise."""
    n, lists = len(levels.weights), [NO_CHANGES, *levels.ever_fewer()]
    if len(lists) == 1:
        return
    squares, moves = levels.squares(lists)
    penalties = np.array([levels.penalty(len(rows)) for rows in lists])
    penalties[0] = math.log(n)  # one change has few distinct places
    phi = np.maximum(1 - moves / squares / 2, 0)
    white = n * np.log(squares) + penalties
    serial = n * np.log(np.minimum(moves * (1 + phi) / 2, squares)) + penalties
    first, second = serial.argmin(), white.argmin()
    if first:
        yield lists[first].tolist()
    behind = white[second] - MANY_CHANGES / 2 * len(lists[second]) - serial[first]
    if second not in (0, first) and (
        behind < _HOPELESS or family.dependence == "independent"
    ):
        yield lists[second].tolist()


def _peaks(gains: np.ndarray, start: int, top: Intervention) -> list[Intervention]:
    """The highest row of each run of notable gains, with the sizes still to be found."""
    if top.gain <= _NOTABLE:
        return []
    rows = np.flatnonzero(gains > _NOTABLE / 2)
    firsts = np.append(0, np.flatnonzero(rows[1:] - rows[:-1] > 1) + 1)
    heights = np.maximum.reduceat(gains[rows], firsts)
    tops = rows[
        gains[rows] == heights.repeat(np.append(firsts[1:], len(rows)) - firsts)
    ]
    # Noise has peaks in proportion to its length.
    tops = tops[gains[tops] > max(_NOTABLE, 2 * math.log(len(gains) / 50))]
    return [top._replace(row=start + row, gain=gains[row]) for row in tops.tolist()]
