"""The whole search: each column's background, the sources of evidence, and their verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.threads import run_jobs
from .background import find_background
from .column_evidence import ColumnSource
from .confirmation import Change, Jury
from .dynamics_evidence import DynamicsSource
from .evidence import Source
from .explanation import explain
from .group_evidence import CategorySource, CorrelationSource, JointLevelSource
from .piecewise import Piecewise
from .settings import Settings
from .tied_scores import normal_scores
from .trends import Background

_MIN_LENGTH_FOR_THREADS = 20_000
_LONG_LIST = 8
# Parts of alpha, beside 1 for the columns' own distributions.
_JOINT_SHARE, _CORRELATION_SHARE, _DYNAMICS_SHARE = 0.3, 0.2, 0.5


class Segmentation(NamedTuple):
    """The confirmed changes, and all that it takes to describe them."""

    changes: list[Change]
    jury: Jury
    # By column; none where only dynamics were asked for.
    backgrounds: dict[int, Background]


def segment(
    columns: Sequence[np.ndarray], settings: Settings, alpha: float, n_jobs: int | None
) -> Segmentation:
    n, kinds = len(settings.times), settings.kinds
    n_jobs = n_jobs if n >= _MIN_LENGTH_FOR_THREADS else 1
    varying = [
        j for j, column in enumerate(columns) if n > 3 and (column != column[0]).any()
    ]
    ordered = [j for j in varying if j not in settings.unordered]
    settings = settings._replace(
        columns=max(len(varying), 1), n_jobs=n_jobs if len(varying) == 1 else 1
    )
    backgrounds: dict[int, Background] = {}
    if kinds != ("dynamics",):
        found = _backgrounds([columns[j] for j in ordered], settings, n_jobs)
        backgrounds = dict(zip(ordered, found, strict=True))

    sources: list[Source] = []
    if "distribution" in kinds:
        share = 1 / settings.columns
        sources += run_jobs(
            lambda j: ColumnSource(backgrounds[j], settings, share, j), ordered, n_jobs
        )
        sources += [
            CategorySource(columns[j], j, settings, share)
            for j in varying
            if j in settings.unordered
        ]
        sources += _joint_level(backgrounds, settings)
    if "correlation" in kinds and len(ordered) > 1:
        scores = [
            normal_scores(b.noise.whiten(b.values - b.trend) / b.scale)
            for b in backgrounds.values()
        ]
        sources.append(
            CorrelationSource(np.array(scores), ordered, settings, _CORRELATION_SHARE)
        )
    if "dynamics" in kinds:
        sources += run_jobs(
            lambda j: DynamicsSource(columns[j], j, _DYNAMICS_SHARE / len(ordered)),
            ordered,
            n_jobs,
        )
    total = sum(source.share for source in sources)
    for source in sources:
        source.share /= total
    jury = Jury(sources, n, settings.min_size)
    return Segmentation(jury.confirm(alpha), jury, backgrounds)


def _backgrounds(
    columns: list[np.ndarray], settings: Settings, n_jobs: int | None
) -> list[Background]:
    """Columns of one system are alike: the more that wander, the likelier that this does."""
    found = run_jobs(lambda column: find_background(column, settings), columns, n_jobs)
    wandering = sum(background.noise.gain > 2 for background in found)
    for j, background in enumerate(found):
        others = wandering - (background.noise.gain > 2)
        if others and len(background.changes) > _LONG_LIST:
            caution = 1 + others / len(found)
            found[j] = find_background(columns[j], settings._replace(caution=caution))
    return found


def _joint_level(
    backgrounds: dict[int, Background], settings: Settings
) -> list[Source]:
    """Columns with many changes of their own speak for themselves, and are left out."""
    quiet = {
        j: b
        for j, b in backgrounds.items()
        if b.shape == "level" and len(b.changes) <= 2
    }
    if len(quiet) < 3 or len(settings.times) < 15:
        return []
    scores = [
        normal_scores(b.noise.whiten(b.values - b.trend.mean()) / b.scale.mean())
        for b in quiet.values()
    ]
    return [JointLevelSource(np.array(scores), list(quiet), settings, _JOINT_SHARE)]


def ignored_inflation(found: Segmentation, settings: Settings) -> float:
    """What memory would have done to the evidence, had it been allowed for."""
    inflations = [1.0]
    for b in found.backgrounds.values() if found.changes else ():
        fit = Piecewise(
            b.clean[None],
            b.scale**-2,
            settings.times,
            b.shape == "line",
            settings.min_size,
        )
        inflations.append(explain(fit, "auto").inflations[0])
    return max(inflations)
