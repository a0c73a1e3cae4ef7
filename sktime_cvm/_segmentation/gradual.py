"""Stage 6: how each column's level and spread move beside the changes that were selected."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._input.magnitudes import median
from .._signal.effect_size import distance
from .._signal.levels import staircase
from .evidence.score_test import SeriesSource
from .evidence.source import Profile, Source, on_table_rows
from .fitted_column import Background, DrawnTrend
from .selection import Change
from .settings import Settings
from .trend_model.broken_line import broken_line, tempered_weights
from .trend_model.criterion import SHORTEST_FOR_TRENDS, smoothed_steps
from .trend_model.sketch import Form, Sketch, log_pvalues

# Parts of a column's share of alpha. A sketch errs mostly in a random walk, and a local
# test in stationary noise, so these are not taken from the local tests.
_SHARES = {"level": 0.5, "spread": 0.2}
# Noise is hard to see under a trend and a season of so many times its variance.
_DWARFED = 100
_CLEAR = 30.0  # a gain that makes a turn worth telling beside any other change
_WORTH_A_LOOK = 0.05  # a sketch's p-value against stationary noise


class Turns(Source):
    """A `Source` for the changes of one `Sketch`, which share its p-value."""

    def __init__(self, of: SeriesSource, splits: np.ndarray) -> None:
        series, background, columns = of.series, of.background, of.settings.n_columns
        self.kind, self.column = of.kind, of.column
        demand = 1 + 2 * math.log(columns)
        if of.kind == "level":
            steps = background.smoothed(splits).steps
            values, beside = series.values - steps, steps + background.season.values
            if reach := background.events:  # large ones come in bursts
                values = values.clip(median(values) - reach, median(values) + reach)
        else:
            beside = smoothed_steps(series, of.fit.model, splits)[1]
            values = series.values - beside
            drawn = np.var(background.trend + background.season.values)
            demand += drawn / np.mean(background.series.scale**2) / _DWARFED
        form = Form(of.kind == "level", demand=demand, beside=float(np.var(beside)))
        self.sketch = Sketch(
            series._replace(values=values), background.family.min_size, form
        )
        self.share = _SHARES[of.kind] / columns
        self.candidates = dict.fromkeys(self.sketch.changes, 1.0)
        self.log_pvalue = against_noise = 0.0
        if self.candidates:
            against_noise, against_walks = log_pvalues(self.sketch, background.family)
            self.log_pvalue = min(
                max(against_noise, against_walks) - math.log(self.share), 0
            )
        # Whether a level moves more than stationary noise does, if only as a random walk.
        is_slow = background.is_like_a_walk or of.fit.model.moves_gradually
        self.beats_stationary_noise = (
            form.bends and is_slow and against_noise < math.log(_WORTH_A_LOOK)
        )

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        turns = self.sketch.changes
        is_bend = turns[min(turns, key=lambda row: abs(row - split))]
        gains = self.sketch.gains(start, stop, is_bend)
        return Profile(gains, "slope" if is_bend else self.kind)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        """On a broken line: between the residuals from the earlier side's line."""
        values, times, *_ = self.sketch.series.between(start, stop)
        if self.kind == "level":
            left = slice(max(split - start, 2))
            values = values - times * np.polyfit(times[left], values[left], 1)[0]
        return distance(values, split - start)


def sketch_sources(
    changes: list[Change], sources: Sequence[Source], settings: Settings
) -> list[Turns]:
    """Of each level and spread that may move beside these ``changes``, the surest first."""
    sketched = []
    for source in (
        s for s in sources if isinstance(s, SeriesSource) and s.kind in _SHARES
    ):
        model = source.fit.model
        may_move = (
            model.level_variance
            or model.slope_variance
            or (model.phi and source.kind == "level")
            or len(source.fit.interventions) > len(changes)
        )
        is_long = len(source.series.values) >= SHORTEST_FOR_TRENDS
        if may_move and is_long and source.background.family.trend:
            splits = [
                c.split for c in changes if model.is_flat or c.moves_a(source.kind)
            ]
            sketched.append(
                Turns(
                    source, settings.column_split(source.column, np.array(splits, int))
                )
            )
    return sorted(sketched, key=lambda turns: turns.log_pvalue)


def with_turns(
    changes: list[Change], sketched: Sequence[Turns], settings: Settings, alpha: float
) -> list[Change]:
    changes = list(changes)
    for turns in sketched:
        source = on_table_rows(turns, settings)
        for split, kind in list(_untold(source, turns, changes, settings)):
            added = Change(
                split,
                set(),
                log_pvalue=turns.log_pvalue,
                is_significant=bool(turns.log_pvalue <= math.log(alpha)),
                placed_by=source,
                gradual_in=(turns.column, kind),
            )
            bisect.insort(changes, added, key=lambda change: change.split)
    return changes


def _untold(
    source: Source, turns: Turns, changes: list[Change], settings: Settings
) -> Iterator[tuple[int, str]]:
    """The turns that keep half their gain, or a clear one, beside the other changes."""
    bounds, side = [0, *source.candidates, len(settings.times)], settings.min_size
    for start, split, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        near = [c for c in changes if abs(c.split - split) < side]
        for change in near:
            change.bent |= {turns.column} if turns.kind == "level" else set()
        if near or min(split - start, stop - split) < side:
            continue
        alone = source.profile(start, split, stop, set())
        others = [c.split for c in changes if c.moves_a(alone.kind)]
        first = max([start, *(row for row in others if row < split)])
        last = min([stop, *(row for row in others if row > split)])
        beside = source.profile(first, split, last, set())
        if beside.values[split - first] >= min(alone.values[split - start] / 2, _CLEAR):
            yield split, alone.kind


def drawn_trend(
    background: Background,
    column: int,
    changes: list[Change],
    settings: Settings,
    sketched: Sequence[Turns],
) -> DrawnTrend:
    """The trend that tells these changes. Beside its steps it is a broken line if any of
    them lies on one, or if the fit took a short random walk for noise. Else it is the
    smoothed background.
    """

    def rows(chosen: Iterable[Change]) -> np.ndarray:
        return settings.column_split(column, np.array([c.split for c in chosen], int))

    on_line, is_flat = (
        [(column, "slope"), (column, "level")],
        background.fit.model.is_flat,
    )
    drawn = background.smoothed(
        rows(
            c
            for c in changes
            if c.gradual_in not in on_line and (is_flat or c.moves_a("level"))
        )
    )
    if not any(c.gradual_in in on_line or column in c.bent for c in changes):
        slow = [
            t.sketch
            for t in sketched
            if t.column == column and t.beats_stationary_noise
        ]
        if slow and is_flat and not any(c.moves_a("level") for c in changes):
            return drawn._replace(gradual=slow[0].fitted())
        return drawn
    values, times, scale, *_ = background.series
    levels = [c for c in changes if c.moves_a("level")]
    breaks = rows(c for c in levels if c.gradual_in == on_line[1] or column in c.bent)
    breaks = breaks[(breaks > 0) & (breaks < len(values))]
    bends = rows([*levels, *(c for c in changes if column in c.bent)])
    knots = dict.fromkeys(bends.tolist(), True) | dict.fromkeys(breaks.tolist(), False)
    line = broken_line(values - drawn.steps, times, tempered_weights(scale), knots)
    stairs = staircase(breaks, line[breaks] - line[breaks - 1], len(line))
    return DrawnTrend(line - stairs, drawn.steps + stairs)
