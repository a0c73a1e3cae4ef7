"""The changes that ``n_change_points`` asks for beyond the significant ones."""

import bisect
import math
from itertools import pairwise

import numpy as np

from ..candidates.column_fit import Background
from ..candidates.main_turns import Partition
from ..evidence.source import Source
from ..evidence.turns import TurnSource
from ..pruning import prune
from ..search import Segmentation
from ..settings import Settings

# In stationary noise a turn must gain 2 log n long-run variances, and these.
_FLOOR_MARGIN = 2.0
_MOST_HALVINGS = 10


def with_requested(
    found: Segmentation, settings: Settings, count: int | None, alpha: float
) -> Segmentation:
    """With the main turns, or filled up to ``count`` changes as far as there is room."""
    changes, selection, backgrounds, _ = found
    added: dict[int, Source] = {}  # by split, the source that placed it
    splits = [change.split for change in changes]
    if backgrounds and (count is None or count > len(splits)):
        source = _turn_source(backgrounds, settings)
        turns = _turns(
            source.partition, splits, list(backgrounds.values()), settings, count
        )
        added = dict.fromkeys(turns, source)
    peaks: dict[tuple[int, int], tuple[float, int, int]] = {}
    while len(splits) + len(added) < (count or 0):
        windows = pairwise([0, *sorted([*splits, *added]), selection.n])
        peaks = {w: peaks.get(w) or selection.strongest(*w) for w in windows}
        log, split, placed_by = min(peaks.values())
        if log == math.inf:
            break
        added[split] = selection.sources[placed_by]
    bounds = [0, *sorted([*splits, *added]), selection.n]
    extra = [
        selection.unconfirmed(added[split], start, split, stop, alpha)
        for start, split, stop in zip(bounds, bounds[1:], bounds[2:], strict=False)
        if split in added
    ]
    return found._replace(
        changes=sorted([*changes, *extra], key=lambda change: change.split)
    )


def _turn_source(backgrounds: dict[int, Background], settings: Settings) -> TurnSource:
    values = np.array(
        [settings.on_all_rows(j, b.series.values) for j, b in backgrounds.items()]
    )
    lines = settings.trend == "auto"
    partition = Partition(values, settings.times, settings.min_size, lines)
    return TurnSource(partition, values, list(backgrounds), "level", 0.0, 1.0)


def _turns(
    partition: Partition,
    splits: list[int],
    backgrounds: list[Background],
    settings: Settings,
    count: int | None,
) -> list[int]:
    """The turns that still gain enough beside the changes at ``splits``."""
    side, floor = settings.min_size, 0.0
    is_stationary = all(
        not (b.fit.model.level_variance or b.fit.model.slope_variance)
        for b in backgrounds
    )
    if is_stationary:
        noise = max(_noise_share(background) for background in backgrounds)
        floor = (
            2 * math.log(partition.n) + _FLOOR_MARGIN + 2 * len(backgrounds)
        ) * noise

    def gains(turns: list[int]) -> list[float]:
        bounds = [0, *sorted([*splits, *turns]), partition.n]
        slots = [bisect.bisect_left(bounds, turn) for turn in turns]
        return [partition.gain(*bounds[slot - 1 : slot + 2]) for slot in slots]

    def surpluses(turns: list[int]) -> list[float]:
        return [gain - max(price / 2, floor) for gain in gains(turns)]

    price = max(partition.price, floor)
    for _ in range(1 if count is None or is_stationary else _MOST_HALVINGS):
        apart = [
            t for t in partition.turns(price) if all(abs(t - s) >= side for s in splits)
        ]
        turns = prune(apart, surpluses)
        if len(splits) + len(turns) >= (count or 0):
            break
        price /= 2
    while count is not None and len(splits) + len(turns) > count:
        del turns[int(np.argmin(gains(turns)))]
    return turns


def _noise_share(background: Background) -> float:
    """The noise's long-run variance over the variance of the column."""
    series = background.series
    variance = background.fit.model.noise_long_run_variance * np.mean(series.scale**2)
    return float(variance / (series.values.var() + 1e-300))
