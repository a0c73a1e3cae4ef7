"""The options that add to the significant changes, or take from them."""

import bisect
import math
from dataclasses import replace
from functools import cache
from itertools import pairwise, starmap

import numpy as np

from ..._input.least_change import LeastChange
from ..._input.magnitudes import ROUNDING, TINY
from ..._signal.pruning import prune
from ..gradual import with_turns
from ..search import Segmentation
from ..selection import Change
from ..settings import Settings
from .description import Description, describe_all
from .sizes import Sizer, Window, departure

_CLEAR = 4.0  # standard errors


def with_requested(
    found: Segmentation, settings: Settings, count: int | None, alpha: float
) -> Segmentation:
    """With the main turns, or filled up to ``count`` changes as far as there is room."""
    selection, changes = found.selection, found.changes
    # Those of a random walk are worth a look, and those of stationary noise are not.
    unsure = [
        turns
        for turns in found.turns
        if turns.beats_stationary_noise and turns.log_pvalue > math.log(alpha)
    ]
    turned = with_turns(changes, unsure, settings, alpha)
    if count is None or len(turned) <= count:
        changes = turned
    changes, strongest = list(changes), cache(selection.strongest)
    while len(changes) < (count or 0):
        bounds = [0, *(change.split for change in changes), selection.n]
        log, split, j = min(starmap(strongest, pairwise(bounds)))
        if log == math.inf:
            break
        added = Change(
            split, set(), is_significant=False, placed_by=selection.sources[j]
        )
        changes.insert(bisect.bisect(bounds, split) - 1, added)
    for i, change in enumerate(changes):
        if change.placed_by and not change.gradual_in:
            # It was not selected, so its p-value is above alpha.
            start, stop = selection.window(changes, i)
            findings = selection.test(start, change.split, stop)
            log = selection.log_pvalue(findings, stop - start)
            change.log_pvalue = min(max(log, math.log(alpha) + ROUNDING), 0.0)
    return found._replace(changes=changes)


def worth_reporting(
    found: Segmentation, min_effect: float, limit: int | None
) -> list[Change]:
    """The strongest ``limit`` of the changes with at least ``min_effect``."""

    def surpluses(changes: list[Change]) -> list[float]:
        return [d.effect - min_effect for d in describe_all(found.selection, changes)]

    changes = prune(found.changes, surpluses) if min_effect else found.changes
    if limit is None or len(changes) <= limit:
        return changes
    weakness = [-d.profile.max() for d in describe_all(found.selection, changes)]
    return [changes[i] for i in sorted(np.argsort(weakness, kind="stable")[:limit])]


def large_enough(
    found: Segmentation, settings: Settings, least: dict[int, LeastChange]
) -> Segmentation:
    """Hide the changes under ``min_change``, until they add up to it.

    ``least`` is by column. Correlations, dynamics and categories have no size, and stay.
    A hidden change still bounds its neighbours' rows, so it does not blur their sizes.
    """
    kept: list[Change] = []
    hidden: list[Change] = []
    pending: dict[tuple[int, str], np.void] = {}  # the sum since the last report
    sizer = Sizer(found, settings)
    descriptions = describe_all(found.selection, found.changes)
    for change, described in zip(found.changes, descriptions, strict=True):
        j, kind = described.columns[0], described.kind
        if (
            not sizer.window(described.measured, j)
            or j not in least
            or kind in ("correlation", "dynamics")
        ):
            kept.append(change)
            continue
        own = sizer.measure(described)
        earlier = pending.pop((j, kind), None)
        total = own if earlier is None else _sum(earlier, own)
        options = [(j, own), (j, total), *_clear_elsewhere(described, sizer, least)]
        for column, size in options:
            window = sizer.window(described.measured, column)
            if window and _reaches(least[column], described, size, window):
                kept.append(replace(change, column=column, size=size))
                break
        else:
            hidden.append(change)
            pending[j, kind] = total
    return found._replace(changes=kept, hidden=hidden)


def _clear_elsewhere(
    change: Description, sizer: Sizer, least: dict[int, LeastChange]
) -> list[tuple[int, np.void]]:
    """The other columns with a clear change of its kind there, and its size; clearest first."""
    others = sorted(least.keys() - {change.columns[0]})
    found = {j: sizer.measure(change._replace(columns=(j,))) for j in others}
    ratios = {
        j: abs(size["size"]) / (size["error"] + TINY) for j, size in found.items()
    }
    clear = (j for j in others if ratios[j] > _CLEAR)
    return [(j, found[j]) for j in sorted(clear, key=lambda j: -ratios[j])]


def _reaches(
    least: LeastChange, change: Description, size: np.void, window: Window
) -> bool:
    level = (
        size["before"]
        if change.kind == "level"
        else window.background.in_units(window.level())
    )
    return bool(abs(departure(change, size, window)) >= least.threshold(float(level)))


def _sum(earlier: np.void, later: np.void) -> np.void:
    """The two share a segment, so their errors partly cancel, and this one is generous."""
    total = earlier.copy()
    total["size"] += later["size"]
    total["error"] = math.hypot(earlier["error"], later["error"])
    return total
