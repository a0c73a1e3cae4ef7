"""Search for the steps and the background of least `Criterion`.

It starts from no change and from the steps that least squares finds. It then adds, moves
and drops interventions, and fits the model again, for as long as the criterion falls.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..._signal.levels import Levels, shared_slope
from ..._signal.pruning import LONG, prune, spaced
from .criterion import (
    FEW_CHANGES,
    MANY_CHANGES,
    SECOND_CHANGE,
    Criterion,
    Family,
    Fit,
    irregularity,
    path,
)
from .interventions import Intervention, StepFinder
from .sketch import Form, Sketch
from .state_space import Model, Series

_MOST_ROUNDS, _ROUNDS_IF_LONG = 5, 2
# The p-value of a step that ties with no change, and with gradual movement.
_AT_A_TIE, _AT_A_TIE_OF_CHANGES = 0.1, 0.03
_KNOT = 17.0  # -2 log of the prior odds against one, with Occam's factor
_BENT = Model(0.0, 0.0, 0.0, 1.0, 1.0)  # stands for a broken line
_NOTABLE = 6.0  # a gain
_IRREGULAR, _MANY_STEPS = 0.7, 20  # for `_is_plainly_steps`
# The rest only saves time. No pruning makes up for a criterion that is this far behind.
_HOPELESS = 200.0
_FROM_REFITTING = 6.0  # what fitting the model again can add to a step's gain
# n times the deviation of a walk's moves over the noise's. A tenth as many steps match it.
_RESTLESS = 20_000


def best_fit(series: Series, family: Family, given: Sequence[int] = ()) -> Fit:
    """The ``given`` rows hold a step in any case."""
    search = _Search(series, family, given)
    unchanged, best, fits = search.unchanged, search.best(), search.fits
    n, model = len(series.values), best.model
    is_restless = n**2 * model.level_variance > _RESTLESS**2 * model.noise_variance
    if model.moves_gradually and not is_restless:
        # A wandering level absorbs many steps, so that none of them pays by itself.
        steady = _Search(series, family._replace(walks=False, curves=False), given)
        best, fits = min(best, steady.best()), fits + steady.fits
    has_steps = len(best.interventions) > len(unchanged.interventions)
    if family.bends and has_steps and not _is_plainly_steps(best):
        # Steps can climb a curve, so a broken line is their rival.
        rest = series._replace(
            values=series.values - path(series, unchanged.interventions)
        )
        sketch = Sketch(rest, family.min_size, Form(True, breaks=False))
        if knots := sketch.changes:
            straightened = series._replace(values=series.values - sketch.fitted())
            bent = Criterion(
                straightened, family._replace(sloped=True), search.given
            ).fit(unchanged.interventions)
            fits.append(
                bent._replace(
                    criterion=bent.criterion + _KNOT * len(knots), model=_BENT
                )
            )
            if fits[-1].criterion < best.criterion:
                best = unchanged  # the broken line wins, and stage 6 will find it again
    return best._replace(doubts=_doubts(best, fits, n, family.columns))


def _doubts(best: Fit, fits: list[Fit], n: int, columns: int) -> np.ndarray:
    """For each step, the log of the odds on the best fit that lacks it and has another
    background, times the p-value of a tie. Against its own background it has a test.
    """
    rows, logs = best.rows, np.full(len(best.interventions), -np.inf)
    reach = np.minimum(rows - [0, *rows][:-1], [*rows, n][1:] - rows) / 2
    for rival in fits if len(rows) else ():
        model, lead = rival.model, rival.criterion - best.criterion
        if list(map(bool, model)) == list(map(bool, best.model)):
            continue
        tie = _AT_A_TIE_OF_CHANGES if model.moves_gradually else _AT_A_TIE * columns
        lacks = rival.rows.searchsorted(rows - reach) == rival.rows.searchsorted(
            rows + reach
        )
        logs[lacks] = np.maximum(logs[lacks], math.log(tie) - lead / 2)
    return logs


class _Search:
    def __init__(self, series: Series, family: Family, given: Sequence[int]) -> None:
        self.series, self.family, self.n = series, family, len(series.values)
        self.given = set(spaced(given, family.min_size, self.n))
        self.criterion = Criterion(series, family, self.given)
        self.fits: list[Fit] = []  # all that were tried
        # The best step of each stretch, since a settled model is asked again.
        self._known: dict[tuple, Intervention | None] = {}
        self._levels = Levels(series.values[None], 1 / series.scale**2, family.min_size)
        # It has the given steps, and no others.
        self.unchanged = self._fit(self._steps((), self._levels))

    def best(self) -> Fit:
        levels, unchanged = self._levels, self.unchanged
        best = min([unchanged, *self._with_steps(levels)])
        is_settled = _is_plainly_steps(best)
        may_slope = self.family.trend and (
            unchanged.model.sloped or not self.family.walks
        )
        if may_slope and not (is_settled and len(best.interventions) <= FEW_CHANGES):
            best = min([best, *self._with_steps(self._about_a_line(levels))])
        is_doubtful = unchanged.model.sloped or not best.model.is_plain
        if best is not unchanged and is_doubtful and not _is_plainly_steps(best):
            best = min([best, *self._extended(unchanged)])
        for _ in range(_MOST_ROUNDS if self.n <= LONG else _ROUNDS_IF_LONG):
            better = min(self._extended(best), default=best)
            if better.criterion > best.criterion - 0.5:
                break
            best = better
        return best

    def _with_steps(self, levels: Levels) -> list[Fit]:
        return [
            self._settled(self._steps(rows, levels))
            for rows in _starts(levels, self.family)
        ]

    def _about_a_line(self, levels: Levels) -> Levels:
        """Without the slope that is left between the clearest steps."""
        values, times = self.series[:2]
        given = np.array(sorted(self.given), np.int64)

        def tilted(steps: np.ndarray) -> Levels:
            rest = (
                values - shared_slope(values, levels.weights, times, steps)[0] * times
            )
            return Levels(rest[None], levels.weights, levels.min_size)

        return tilted(tilted(given).propose(given, _NOTABLE, 1.0))

    def _fit(self, interventions: list[Intervention]) -> Fit:
        """It keeps all steps in stationary noise, and in a pure walk the 2√n largest.

        A step in a walk is a single move, which must stand out from the walk's tail. Far more
        moves of a heavy tail would pay as steps, and no test could confirm them.
        """
        fit = self.criterion.fit(interventions)
        share = fit.model.noise_variance / fit.model.variance
        most = len(self.given) + int(2 * self.n ** ((1 + share) / 2))
        if len(interventions) > most:
            return self._fit(sorted(heapq.nlargest(most, interventions, self._move)))
        self.fits.append(fit)
        return fit

    def _move(self, step: Intervention) -> tuple[bool, float]:
        (values, _, scale, *_), row = self.series, step.row
        return row in self.given, abs(values[row] - values[row - 1]) / scale[row]

    def _steps(self, rows: Sequence[int], levels: Levels) -> list[Intervention]:
        kept = np.array(
            spaced([*self.given, *rows], self.family.min_size, self.n), np.int64
        )
        values, least = self.series.values, math.sqrt(self.series.floor)
        is_given = [row in self.given for row in kept]
        steps = np.where(is_given, values[kept] - values[kept - 1], levels.steps(kept))
        return [
            Intervention(row, step or least)
            for row, step in zip(kept.tolist(), steps.tolist(), strict=True)
        ]

    def _settled(self, interventions: list[Intervention]) -> Fit:
        """Fit the model to the interventions and the interventions to the model, in turn."""
        fit = self._fit(interventions)
        for slack in (2 + SECOND_CHANGE, 0):
            if (
                not fit.interventions
                or fit.criterion > min(self.fits).criterion + _HOPELESS
            ):
                break
            count = len(fit.interventions) - len(self.given)
            further = self.criterion.further_penalty(count, fit)
            fit = self._fit(self._pruned(fit, further - slack))
        return fit

    def _extended(self, fit: Fit) -> Iterator[Fit]:
        """With the best further step, and with the best of each segment that might pay."""
        fitted, finder = fit.interventions, StepFinder(self.series, fit.model, fit.rows)
        windows = pairwise([0, *fit.rows.tolist(), self.n])
        peaks = list(filter(None, (self._best_step(finder, *w) for w in windows)))
        if not peaks:
            return
        top = max(peaks, key=lambda peak: peak.gain)
        count = len(fitted) - len(self.given) + 1
        further = self.criterion.further_penalty(count, fit)
        # In white noise only the variance is fitted again.
        more = top.gain**2 / self.n if fit.model.is_plain else _FROM_REFITTING
        if top.gain + more <= top.penalty(self.n / count) + further:
            return
        yield self._settled(sorted([*fitted, top]))
        if len(notable := [peak for peak in peaks if peak.gain > _NOTABLE]) > 1:
            extended = fit._replace(interventions=sorted(fitted + notable))
            yield self._settled(self._pruned(extended, None))

    def _pruned(self, fit: Fit, further: float | None) -> list[Intervention]:
        """Move each to its likeliest row; drop, weakest first, those that do not pay.

        Each must pay its penalty and ``further``. If that is None, it need only be
        notable.
        """
        finder = StepFinder(self.series, fit.model, fit.rows)

        def surpluses(kept: list[Intervention]) -> Iterator[float]:
            rows_each = self.n / max(len(kept) - len(self.given), 1)
            for i, found in enumerate(kept):
                start = kept[i - 1].row if i else 0
                stop = kept[i + 1].row if i + 1 < len(kept) else self.n
                best = self._best_step(finder, start, stop)
                if found.row in self.given:
                    stays = best and best.row == found.row
                    kept[i] = best if best and stays else found._replace(gain=0.0)
                    yield math.inf
                elif best:
                    kept[i] = best
                    yield best.gain - (
                        _NOTABLE
                        if further is None
                        else best.penalty(rows_each) + further
                    )
                else:
                    yield -math.inf

        return prune(fit.interventions, surpluses, rows=self.n)

    def _best_step(
        self, finder: StepFinder, start: int, stop: int
    ) -> Intervention | None:
        key, side = (finder.model, finder.slope, start, stop), self.family.min_size
        if key not in self._known and stop - start >= 2 * side:
            self._known[key] = finder.best_step(side, start, stop)
        return self._known.get(key)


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
        and model.is_flat
        and model.phi < 0.1
        and irregularity(fit.interventions) > _IRREGULAR
    )


def _starts(levels: Levels, family: Family) -> Iterator[list[int]]:
    """The steps that are best in AR(1) noise, and those that are best in white noise."""
    n, (lists, penalties) = len(levels.weights), levels.rivals()
    squares, moves = levels.squares(lists)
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
