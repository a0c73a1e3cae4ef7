"""The whole search, stage by stage.

1. `jumps` and `ramps`: moves that dwarf all others are set aside.
2. `season` and `row_scales`: the season, and the scale of the noise.
3. `trend_model`: the trend is fitted together with candidate steps.
4. `evidence`: each column, and each group of them, can test a candidate.
5. `selection`: the weakest candidates go until all are significant.
6. `gradual`: a broken line tells how the level moves beside them.

Each column enters at `covariates.find_background`, which without covariates only calls
`preparation.fit_column` for stages 1 to 3. The first two alternate there, since a step
distorts a season and a season hides a step.
"""

import math
import zlib
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import Standardised, standardise
from .._kernels.threads import MIN_LENGTH_FOR_THREADS, run_jobs
from .._signal.autoregression import lag_one_correlation
from .._signal.rates import fit_rates
from .._signal.tied_scores import normal_scores
from .covariates import CoefficientSource, find_background
from .evidence.dynamics import DynamicsSource
from .evidence.group_evidence import CategorySource, CorrelationSource, JointLevelSource
from .evidence.level import LevelSource
from .evidence.source import Source, on_table_rows
from .evidence.spread_and_shape import (
    ScoreSource,
    could_change,
    has_a_shape,
    shape_scores,
    spread_scores,
)
from .fitted_column import Background
from .gradual import Turns, sketch_sources, with_turns
from .season import SeasonSource
from .selection import Change, Selection
from .settings import RateNoise, Settings
from .trend_model.broken_line import straight_line
from .trend_model.state_space import whiten

# Parts of a column's share of alpha. A column with a season has no test of shape.
_LEVEL_SHARE, _SPREAD_SHARE, _SHAPE_OR_SEASON_SHARE = 0.6, 0.25, 0.15
# Parts of alpha, beside 1 for the columns' own distributions.
_JOINT_SHARE, _CORRELATION_SHARE, _DYNAMICS_SHARE = 0.3, 0.2, 0.5
_COEFFICIENT_SHARE = 0.25  # of a column's share, for all its covariates
_FEW_COUNTS = 20  # expected in a row
_CLEAR = 2.33  # standard errors


class Segmentation(NamedTuple):
    """The selected changes, and all that it takes to describe them."""

    changes: list[Change]
    selection: Selection
    # By column; none where only dynamics were asked for.
    backgrounds: dict[int, Background]
    turns: list[Turns]  # significant or not
    hidden: Sequence[Change] = ()  # significant, but under ``min_change``
    # If there was an earlier search: the splits that no longer hold, by line of its table.
    withdrawn: dict[int, int] | None = None

    @property
    def in_order(self) -> list[Change]:
        """The reported and the hidden changes."""
        return sorted([*self.changes, *self.hidden], key=lambda change: change.split)


def segment(
    columns: Sequence[np.ndarray], settings: Settings, alpha: float, n_jobs: int | None
) -> Segmentation:
    n, kinds = len(settings.times), settings.kinds
    n_jobs = n_jobs if n >= MIN_LENGTH_FOR_THREADS else 1
    columns = [column[settings.rows_of(j)] for j, column in enumerate(columns)]
    varying = [j for j, x in enumerate(columns) if len(x) > 3 and (x != x[0]).any()]
    settings = settings._replace(n_columns=max(len(varying), 1))
    standard = {
        j: _canonical(columns[j]) for j in varying if j not in settings.unordered
    }
    # Ties between columns are broken by their values, not by their order.
    ordered = sorted(
        standard, key=lambda j: zlib.crc32(standard[j].values.astype("f4").data)
    )

    def fitted(j: int) -> Background:
        noise = _rate_noise(columns[j], standard[j], settings.exposure)
        return find_background(
            standard[j], settings.of_column(j)._replace(rate_noise=noise)
        )

    backgrounds: dict[int, Background] = {}
    if kinds != ("dynamics",):  # stages 1 to 3
        backgrounds = dict(zip(ordered, run_jobs(fitted, ordered, n_jobs), strict=True))

    local: list[Source] = []  # stage 4
    shared: list[Source] = []
    if "distribution" in kinds:
        by_column = run_jobs(
            lambda j: _column_sources(backgrounds[j], j, settings.of_column(j)),
            ordered,
            n_jobs,
        )
        local += chain.from_iterable(by_column)
        local += [
            CategorySource(columns[j], j, settings, 1 / settings.n_columns)
            for j in varying
            if j in settings.unordered
        ]
        shared += _joint_level(backgrounds, settings)
    if "correlation" in kinds and len(ordered) > 1:
        shared.append(CorrelationSource(backgrounds, settings, _CORRELATION_SHARE))
    if "dynamics" in kinds:
        share = _DYNAMICS_SHARE / max(len(ordered), 1)
        dynamics = run_jobs(
            lambda j: DynamicsSource(standard[j].values, j, share), ordered, n_jobs
        )
        shared += [on_table_rows(source, settings) for source in dynamics]
    total = ("distribution" in kinds) + sum(source.share for source in shared)
    sources = [on_table_rows(source, settings) for source in local] + shared
    for source in sources:
        source.share /= total

    selection = Selection(sources, n, settings.min_size)  # stages 5 and 6
    changes = selection.select(alpha)
    sketched = sketch_sources(changes, local, settings)
    sure = [turns for turns in sketched if turns.log_pvalue <= math.log(alpha)]
    changes = with_turns(changes, sure, settings, alpha)
    return Segmentation(changes, selection, backgrounds, sketched)


def _rate_noise(
    rates: np.ndarray, standard: Standardised, exposure: np.ndarray | None
) -> RateNoise | None:
    if exposure is None:
        return None
    if not np.isfinite(rates).all():  # standardising has brought them in
        rates = float(standard.origin) + float(standard.unit) * standard.values
    counts = rates * exposure
    largest = np.abs(counts).max()
    # Only whole counts need their unit. The squares of other values could overflow in it.
    unit = 1.0 if 1 <= largest < 2**53 else 2 * largest
    model = fit_rates(counts.round(6) if unit == 1 else counts / unit, exposure)
    # A sum of amounts, such as revenue, varies as a count of events of this size would.
    event = (
        1.0
        if model.are_counts
        else model.sampling / (model.rate or 1) * (rates.min() >= 0)
    )
    # Of a share near one, it is the failures that are few.
    is_share = model.are_counts and rates.max() <= 1
    rarer = min(model.rate, 1 - model.rate) if is_share else abs(model.rate)
    return RateNoise(
        model.relative_deviations(exposure),
        event * unit / exposure / abs(float(standard.unit)),
        rarer * np.quantile(exposure, 0.05) < _FEW_COUNTS * event,
    )


def _canonical(column: np.ndarray) -> Standardised:
    """The same numbers for a column in any unit, with any zero and of either sign."""
    values, origin, unit = standardise(column)
    if values[(values != values[0]).argmax()] < values[0]:
        values, centre, factor = standardise(-values)
        origin, unit = origin - unit * centre, -unit * factor
    return Standardised(np.rint(values * 2.0**36) / 2.0**36 + 0.0, origin, unit)


def _column_sources(
    background: Background, column: int, settings: Settings
) -> list[Source]:
    share, rates = 1 / settings.n_columns, background.rate_noise
    level = LevelSource(background, settings, _LEVEL_SHARE * share, column)
    sources: list[Source] = [level]
    scores = []
    # The spread and the shape of few counts follow their exposure or their covariates.
    if background.has_noise and not (rates and rates.has_few_counts):
        scores.append(
            ("spread", spread_scores(background, settings.tail_weighted), _SPREAD_SHARE)
        )
        if background.is_plain and not rates and has_a_shape(background):
            scores.append(("shape", shape_scores(background), _SHAPE_OR_SEASON_SHARE))
    if background.season.changes:
        sources.append(SeasonSource(background, _SHAPE_OR_SEASON_SHARE * share, column))
    sources += [
        ScoreSource(kind, background, series, settings, part * share, column)
        for kind, series, part in scores
        if could_change(series, settings)
    ]
    if settings.covariates is not None:
        count = len(settings.covariates)
        sources += [
            CoefficientSource(level, k, _COEFFICIENT_SHARE * share / count)
            for k in range(count)
        ]
    return sources


def _joint_level(
    backgrounds: dict[int, Background], settings: Settings
) -> list[Source]:
    """Columns with many changes of their own speak for themselves, and are left out."""
    quiet = {
        j: b
        for j, b in backgrounds.items()
        if b.fit.model.is_flat and len(b.fit.interventions) <= 2
    }
    if len(quiet) < 3 or len(settings.times) < 15:
        return []
    rows = np.empty((len(quiet), len(settings.times)))
    for row, (j, b) in zip(rows, quiet.items(), strict=True):
        values, scale = b.values - b.trend.mean(), b.series.scale
        if not b.rate_noise:
            scale = np.full(len(scale), scale.mean())
        whiten(values[None], b.series._replace(scale=scale), b.fit.model)
        row[:] = settings.on_all_rows(j, normal_scores(values), 0.0)
    return [JointLevelSource(rows, list(quiet), settings, _JOINT_SHARE)]


def ignores_autocorrelation(found: Segmentation) -> bool:
    """Whether a column that was taken as independent is correlated between its steps, or
    has three or more steps that a line would replace, by Schwarz's criterion.
    """
    for b in found.backgrounds.values() if found.changes else ():
        values, times, scale, *_ = b.series
        n, steps = len(values), len(b.fit.interventions)
        # Each fitted level takes about 2 / n from the correlation.
        correlation = lag_one_correlation(b.innovations) + 2 * (steps + 1) / n
        by_line, by_steps = (
            np.mean(((values - fitted) / scale) ** 2)
            for fitted in (straight_line(values, times, scale**-2), b.trend)
        )
        is_line = steps > 2 and by_line < by_steps * n ** (steps / n)
        if b.has_noise and (is_line or correlation * math.sqrt(n) > _CLEAR):
            return True
    return False
