"""The whole search: each column's background, the sources of evidence, and their verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._input.components import principal_components
from .._kernels.threads import run_jobs
from .background import Background, find_background
from .column_evidence import ColumnSource
from .confirmation import Change, Jury
from .evidence import Source
from .explanation import explain
from .group_evidence import GroupSource
from .piecewise import Piecewise
from .settings import Settings
from .tied_scores import normal_scores

_MIN_LENGTH_FOR_THREADS = 20_000
_JOINT_SHARE = 0.25
_MOST_COMPONENTS = 64
_LONG_LIST = 8


class Segmentation(NamedTuple):
    """The confirmed changes, and all that it takes to describe them."""

    changes: list[Change]
    jury: Jury  # its first sources are the columns that vary, in their order
    backgrounds: dict[int, Background]  # by column


def segment(
    columns: Sequence[np.ndarray], settings: Settings, alpha: float, n_jobs: int | None
) -> Segmentation:
    n = len(settings.times)
    n_jobs = n_jobs if n >= _MIN_LENGTH_FOR_THREADS else 1
    varying = [
        j for j, column in enumerate(columns) if n > 3 and (column != column[0]).any()
    ]
    settings = settings._replace(
        columns=max(len(varying), 1), n_jobs=n_jobs if len(varying) == 1 else 1
    )
    backgrounds = _backgrounds([columns[j] for j in varying], settings, n_jobs)
    groups = _joint_level(backgrounds, settings)
    share = (1 - sum(group.share for group in groups)) / settings.columns
    sources: list[Source] = run_jobs(
        lambda background: ColumnSource(background, settings, share),
        backgrounds,
        n_jobs,
    )
    jury = Jury([*sources, *groups], n, settings.min_size)
    return Segmentation(
        jury.confirm(alpha), jury, dict(zip(varying, backgrounds, strict=True))
    )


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
    backgrounds: list[Background], settings: Settings
) -> list[GroupSource]:
    """A shift in many columns at once. Those with changes of their own speak for themselves."""
    quiet = [b for b in backgrounds if b.shape == "level" and len(b.changes) <= 2]
    most = min(_MOST_COMPONENTS, len(settings.times) // 5)
    if len(quiet) < 3 or most < 3:
        return []
    scores = np.array(
        [
            normal_scores(b.noise.whiten(b.values - b.trend.mean()) / b.scale.mean())
            for b in quiet
        ]
    )
    components = principal_components(scores, most)[0]
    return (
        [GroupSource(components, "level", settings, _JOINT_SHARE)]
        if len(components)
        else []
    )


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
