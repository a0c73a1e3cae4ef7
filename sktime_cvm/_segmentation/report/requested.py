"""The changes that ``n_change_points`` asks for beyond the significant ones."""

import math
from itertools import pairwise

from ..evidence.source import Source
from ..gradual import with_turns
from ..search import Segmentation
from ..settings import Settings


def with_requested(
    found: Segmentation, settings: Settings, count: int | None, alpha: float
) -> Segmentation:
    """With the main turns, or filled up to ``count`` changes as far as there is room."""
    selection, changes = found.selection, found.changes
    # Those of a random walk are worth a look, and those of stationary noise are not.
    unsure = [
        turns
        for turns in found.sketched
        if turns.is_no_noise and turns.log_pvalue > math.log(alpha)
    ]
    turned = with_turns(changes, unsure, settings, alpha)
    if count is None or len(turned) <= count:
        changes = turned
    added: dict[int, Source] = {}  # by split, the source that placed it
    splits = [change.split for change in changes]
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
