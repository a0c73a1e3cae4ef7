"""Changes of level that take several rows.

The largest moves over 2, 4, 8, ... rows are each fitted as a straight ramp. One is kept if
it tells the rows around it better than steps do, and better than any background.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import ROUNDING, median, typical_size
from .._laws.chi_square import log_tail, studentised
from .._signal.autoregression import walk_share
from .._signal.placement import peak_rows
from .trend_model.criterion import Criterion, Family, trend_and_innovations
from .trend_model.interventions import Intervention
from .trend_model.joint_search import best_fit
from .trend_model.state_space import Series

_WIDTHS = 2 ** np.arange(1, 6)
_LONGEST = 40  # rows. A slower move is told by two bends
_APART = 1.3  # the least ratio of a candidate to the next smaller move
_SIDE, _AROUND = (
    6,
    150,
)  # rows on each side, which tell of its ends and of the background
_MEMORY = 0.6  # the autocorrelation that is assumed when a ramp is placed in a walk
_DURATION = 4.0  # the deviance by which a ramp must beat a step
_TAIL = 5  # the degrees of freedom of Student's law for the innovations
# The likelihood ratio has Student's tail with so many degrees of freedom, as it had on random
# walks with skewed moves.
_FREEDOM = 36
_ALPHA = 0.02


class Ramp(NamedTuple):
    """The level moves by ``size`` in the rows from ``start`` to just before ``stop``."""

    start: int
    stop: int
    size: float
    log_pvalue: float = 0.0

    @property
    def duration(self) -> int:
        return self.stop - self.start

    @property
    def middle(self) -> int:
        """The first row that is at least half of the way."""
        return (self.start + self.stop - 1) // 2

    def is_apart(self, other: "Ramp", rows: int) -> bool:
        return other.stop + rows <= self.start or self.stop + rows <= other.start

    def path(self, rows: np.ndarray) -> np.ndarray:
        return np.interp(rows, [self.start - 1, self.stop - 1], [0, self.size])


def find_ramps(
    series: Series, family: Family, steps: Mapping[int, float]
) -> dict[int, Ramp]:
    """By their middle rows. One of the large ``steps`` may prove to be part of a ramp."""
    values, n = series.values, len(series.values)
    lag = min(2 * _SIDE, n // 4)  # a step must spoil fewer than half of these moves
    level = values - median(values[lag:] - values[:-lag]) / lag * np.arange(n)
    side, moves = family.min_size, level[1:] - level[:-1]
    # In the screen, a large step counts as the largest other move.
    largest = np.abs(np.delete(moves, [row - 1 for row in steps])).max()
    candidates = _candidates(np.append(0, moves.clip(-largest, largest).cumsum()))
    # Unclipped, the even moves of a few bursts would make any noise look like a walk.
    usual = 2 * typical_size(moves)
    phi = _MEMORY * walk_share(moves.clip(-usual, usual).cumsum())
    sharp = [Ramp(row, row + 1, size) for row, size in steps.items()]
    fits = (_fitted(level, sharp, rough, phi) for rough in candidates)
    ramps: list[Ramp] = []
    # Of those that overlap, the one that a random walk would least often make is tried.
    for ramp in sorted(
        fits, key=lambda r: (r.duration == 1, -(r.size**2) / r.duration)
    ):
        is_inside = min(ramp.start, n - ramp.stop + 1) >= max(side, ramp.duration)
        if (
            ramp.size
            and is_inside
            and _has_two_ends(level, ramp)
            and ramp.duration <= _longest(n)
            and all(ramp.is_apart(other, side - 1) for other in ramps)
        ):
            ramps.append(ramp)

    @cache
    def log_pvalue(*event: Ramp) -> float:
        others = [
            step for step in sharp if all(step.is_apart(ramp, 2) for ramp in event)
        ]
        # Steps alone are left to the joint fit.
        return (
            _log_pvalue(series, family, event, others)
            if any(ramp.duration > 1 for ramp in event)
            else 0.0
        )

    logs = {ramp: log_pvalue(ramp) for ramp in ramps}
    # The two ends of a dip support each other. Each gets what it adds to the other's evidence.
    for dip in filter(_is_dip, pairwise(sorted(ramps))):
        for end, other in dip, dip[::-1]:
            logs[end] = min(logs[end], log_pvalue(*dip) - log_pvalue(other))
    return {
        ramp.middle: ramp._replace(log_pvalue=log)
        for ramp, log in logs.items()
        if log <= math.log(_ALPHA)
    }


def _longest(n: int) -> float:
    return min(max(n / 8, _SIDE), _LONGEST)


def _has_two_ends(level: np.ndarray, ramp: Ramp) -> bool:
    """A piece of a longer slope has not: the rows beside it move half as far or more."""
    rows = ramp.start - 1 + ramp.duration * np.arange(-1, 3)
    before, _, after = np.diff(level.take(rows, mode="clip")) / ramp.size
    return bool(ramp.duration == 1 or max(before, after) < 0.5)


def _is_dip(ends: tuple[Ramp, Ramp]) -> bool:
    first, second = ends
    return 0.5 < -second.size / first.size < 2 and not first.is_apart(
        second, _WIDTHS[-1]
    )


def _candidates(level: np.ndarray) -> Iterator[Ramp]:
    """The moves that stand apart from the others of their width."""
    for width in _WIDTHS[len(level) >= _SIDE * _WIDTHS].tolist():
        moves = level[width:] - level[:-width]
        sizes = np.abs(moves - median(moves))
        peaks = peak_rows(sizes, width)
        peaks = peaks[(-sizes[peaks]).argsort()[: len(peaks) // 4 + 2]]
        (gaps,) = (sizes[peaks[:-1]] > _APART * sizes[peaks[1:]]).nonzero()
        for peak in peaks[: gaps.max(initial=-1) + 1].tolist():
            yield Ramp(peak + 1, peak + 1 + width, moves[peak])


def _fitted(level: np.ndarray, steps: list[Ramp], rough: Ramp, phi: float) -> Ramp:
    """The best ramp near a ``rough`` one in AR(1) noise, or a step if that does as well."""
    reach = max(rough.duration, _SIDE)
    rows = np.arange(max(rough.start - reach, 0), min(rough.stop + reach, len(level)))
    beside = (s for s in steps if s.is_apart(rough, 2) and not s.is_apart(rough, reach))
    values, corners = level[rows] - sum(step.path(rows) for step in beside), rows[1:-1]
    terms = np.concatenate([values[None], np.maximum(rows - corners[:, None], 0.0)])
    terms = terms[:, 1:] - phi * terms[:, :-1]
    terms -= terms.sum(axis=1, keepdims=True) / terms.shape[1]
    # A ramp is the difference of two hinges.
    rest, hinges = terms[0], terms[1:]
    scores, products = hinges @ rest, hinges @ hinges.T
    moved, squares = scores[:, None] - scores, products.diagonal()
    slopes = moved / (squares[:, None] + squares - 2 * products + ROUNDING)
    gains = slopes * moved
    i, j = sorted(divmod(int(gains.argmax()), len(gains)))
    noise = (rest @ rest - gains[i, j]) / len(rows)
    if gains[i, j] - gains.diagonal(1).max() <= _DURATION * noise:
        j = (i := int(gains.diagonal(1).argmax())) + 1
    return Ramp(int(corners[i]) + 1, int(corners[j]) + 1, float(slopes[i, j] * (j - i)))


def _log_pvalue(
    series: Series, family: Family, event: Sequence[Ramp], steps: list[Ramp]
) -> float:
    """By the likelihood ratio in the rows around, which are cleared of large ``steps``.

    It is above that of `_ALPHA` if the event is faint, or if steps or a curve tell it as well.
    """
    n, family = len(series.values), family._replace(bends=False)
    rows = np.arange(max(event[0].start - _AROUND, 0), min(event[-1].stop + _AROUND, n))
    around = series.between(rows[0], rows[-1] + 1)
    scale, values = (
        around.scale,
        around.values
        - sum(s.path(rows) for s in steps if not s.is_apart(event[0], 2 * _AROUND)),
    )
    # The event's own moves must not pass for a loud spell of noise.
    during = (event[0].start - 2 <= rows) & (rows < event[-1].stop + 2)
    scale = np.where(during, scale.clip(max=np.quantile(scale[~during], 0.9)), scale)
    kept = around._replace(values=values, scale=scale)
    without = kept._replace(values=values - sum(ramp.path(rows) for ramp in event))
    gain = max(_deviance(kept, family) - _deviance(without, family), 0)
    # Each row is a try, with each duration.
    log = log_tail(studentised(gain, 2 / _FREEDOM)) + math.log(
        n * _longest(n) ** len(event)
    )
    if log > math.log(_ALPHA):
        return 0.0
    price = len(event) * Intervention(0, gain=gain).penalty(len(rows))
    rival = best_fit(kept, family)
    lead = rival.criterion - best_fit(without, family).criterion - price
    # One that barely beats a curve is barely significant. Beside steps the change is sure.
    return (
        log
        if rival.interventions and lead > 0
        else max(log, min(math.log(_ALPHA) - lead / 2, 0))
    )


def _deviance(series: Series, family: Family) -> float:
    """Of the best background. A curve is a rival of a ramp, but no background.

    Its innovations have heavy tails, so that one wild move counts for less than several
    large ones in a row.
    """
    fit = Criterion(series, family._replace(curves=False), ()).fit([])
    squares = trend_and_innovations(series, fit)[1] ** 2
    return (
        fit.criterion
        + (_TAIL + 1) * np.log1p(squares / (_TAIL * squares.mean() or 1)).sum()
    )
