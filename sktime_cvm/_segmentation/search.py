"""The whole search, stage by stage."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import Standardised, standardise
from .._kernels.threads import run_jobs
from .._signal.tied_scores import normal_scores
from .candidates.column_fit import Background, find_background
from .evidence.amplitude import SeasonSource
from .evidence.dynamics.dynamics_evidence import DynamicsSource
from .evidence.group_evidence import CategorySource, CorrelationSource, JointLevelSource
from .evidence.level import LevelSource
from .evidence.source import Source
from .evidence.spread_and_shape import (
    ScoreSource,
    could_change,
    shape_scores,
    spread_scores,
)
from .evidence.turns import TurnSource
from .selection.elimination import Change, Selection
from .settings import Settings
from .trend_model.criterion import Family
from .trend_model.joint_search import best_fit
from .trend_model.state_space import whiten

_MIN_LENGTH_FOR_THREADS = 20_000
# Parts of a column's share of alpha. A column with a season has no test of shape.
_LEVEL_SHARE, _SPREAD_SHARE, _SHAPE_OR_SEASON_SHARE = 0.6, 0.25, 0.15
# Parts of alpha, beside 1 for the columns' own distributions.
_JOINT_SHARE, _CORRELATION_SHARE, _DYNAMICS_SHARE = 0.3, 0.2, 0.5


class Segmentation(NamedTuple):
    """The selected changes, and all that it takes to describe them."""

    changes: list[Change]
    selection: Selection
    # By column; none where only dynamics were asked for.
    backgrounds: dict[int, Background]


def segment(
    columns: Sequence[np.ndarray], settings: Settings, alpha: float, n_jobs: int | None
) -> Segmentation:
    n, kinds = len(settings.times), settings.kinds
    n_jobs = n_jobs if n >= _MIN_LENGTH_FOR_THREADS else 1
    varying = [j for j, own in enumerate(columns) if n > 3 and (own != own[0]).any()]
    settings = settings._replace(columns=max(len(varying), 1))
    standard = {
        j: _canonical(columns[j]) for j in varying if j not in settings.unordered
    }
    # Ties between columns are broken by their values, not by their order.
    ordered = sorted(
        standard, key=lambda j: zlib.crc32(standard[j].values.astype("f4").data)
    )

    backgrounds: dict[int, Background] = {}
    if kinds != ("dynamics",):  # stages 1 to 3
        found = run_jobs(
            lambda j: find_background(standard[j], settings), ordered, n_jobs
        )
        backgrounds = dict(zip(ordered, found, strict=True))

    sources: list[Source] = []
    shared: list[Source] = []
    if "distribution" in kinds:
        for own in run_jobs(
            lambda j: _column_sources(backgrounds[j], j, settings), ordered, n_jobs
        ):
            sources += own
        sources += [
            CategorySource(columns[j], j, settings, 1 / settings.columns)
            for j in varying
            if j in settings.unordered
        ]
        shared += _joint_level(backgrounds, settings)
    if "correlation" in kinds and len(ordered) > 1:
        scores = np.array(
            [normal_scores(b.raw_innovations) for b in backgrounds.values()]
        )
        shared.append(CorrelationSource(scores, ordered, settings, _CORRELATION_SHARE))
    if "dynamics" in kinds:
        share = _DYNAMICS_SHARE / max(len(ordered), 1)
        shared += run_jobs(
            lambda j: DynamicsSource(standard[j].values, j, share), ordered, n_jobs
        )
    total = ("distribution" in kinds) + sum(source.share for source in shared)
    for source in sources + shared:
        source.share /= total

    sources += shared
    # Among several columns one nearly always wanders, and its turns would bury the changes.
    sharp = [source for source in sources if not isinstance(source, TurnSource)]
    for chosen in [sharp] * (len(varying) > 1 and len(sharp) < len(sources)) + [
        sources
    ]:
        selection = Selection(chosen, n, settings.min_size)
        if changes := selection.select(alpha):
            break
    return Segmentation(changes, selection, backgrounds)


def _canonical(column: np.ndarray) -> Standardised:
    """The same numbers for a column in any unit, with any zero and of either sign."""
    values, origin, unit = standardise(column)
    if values[np.argmax(values != values[0])] < values[0]:
        values, centre, factor = standardise(-values)
        origin, unit = origin - unit * centre, -unit * factor
    return Standardised(np.round(values * 2.0**36) / 2.0**36 + 0.0, origin, unit)


def _column_sources(
    background: Background, column: int, settings: Settings
) -> list[Source]:
    share = 1 / settings.columns
    level = LevelSource(background, settings, _LEVEL_SHARE * share, column)
    sources: list[Source] = [level, *level.turns("level")]
    scores = []
    if background.has_noise:
        scores.append(
            ("spread", spread_scores(background, settings.tail_weighted), _SPREAD_SHARE)
        )
        if background.is_plain:
            scores.append(("shape", shape_scores(background), _SHAPE_OR_SEASON_SHARE))
    if background.season.changes:
        sources.append(SeasonSource(background, _SHAPE_OR_SEASON_SHARE * share, column))
    for kind, series, part in scores:
        if could_change(series, settings):
            source = ScoreSource(
                kind, background, series, settings, part * share, column
            )
            sources += [source, *source.turns(kind)]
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
    rows = np.array([b.values - b.trend.mean() for b in quiet.values()])
    for row, b in zip(rows, quiet.values(), strict=True):
        scale = np.full(len(row), b.series.scale.mean())
        whiten(row[None], b.series._replace(scale=scale), b.fit.model)
        row[:] = normal_scores(row)
    return [JointLevelSource(rows, list(quiet), settings, _JOINT_SHARE)]


def ignores_autocorrelation(found: Segmentation, settings: Settings) -> bool:
    """Whether a column that was taken as independent is better explained as correlated."""
    for b in found.backgrounds.values() if found.changes else ():
        family = Family("auto", True, True, settings.min_size)
        model = best_fit(b.series, family, list(b.jumps)).model
        if model.phi > 0.2 or model.level_variance or model.sloped > b.fit.model.sloped:
            return True
    return False
