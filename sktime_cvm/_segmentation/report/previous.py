"""Today's changes beside those of an earlier search: which are kept, and which withdrawn."""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._input.magnitudes import TINY
from ..._input.previous_changes import Earlier
from ..._signal.pruning import prune
from ..search import Segmentation
from ..selection import Change
from ..settings import Settings
from .description import describe_change
from .known_dates import known_change
from .sizes import Sizes


class Comparison(NamedTuple):
    """With the earlier search."""

    kept: set[int]  # the splits of today's changes that it had too
    withdrawn: list[Earlier]


def with_previous(
    found: Segmentation, settings: Settings, earlier: list[Earlier], alpha: float
) -> tuple[Segmentation, Comparison]:
    """An earlier change that is not found again stays while it holds as a known date."""
    matches = _matches(found, earlier, settings.min_size)
    lost = [e for e in earlier if e.is_significant and e not in matches.values()]
    holding = _still_holding(found, settings, lost, alpha)
    kept = {*matches, *(change.split for change in holding)}
    changes = [*found.changes, *(c for c in found.hidden if c.split in kept), *holding]
    found = found._replace(
        changes=sorted(changes, key=lambda change: change.split),
        hidden=[change for change in found.hidden if change.split not in kept],
    )
    held = {change.split for change in holding}
    return found, Comparison(kept, [e for e in lost if e.split not in held])


def _matches(
    found: Segmentation, earlier: list[Earlier], min_size: int
) -> dict[int, Earlier]:
    """By today's split. Two changes are one if their intervals meet; the nearest pair first.

    A change that has become significant is news, and one that has ceased to be is lost.
    """
    changes, pairs = found.in_order, []
    for i, change in enumerate(changes):
        low, high = describe_change(found, changes, i).interval(min_size, 0.95)
        pairs += [
            (abs(e.split - change.split), change.split, e)
            for e in earlier
            if max(e.low - high, low - e.high) < min_size
            and e.is_significant == change.is_significant
        ]
    matches: dict[int, Earlier] = {}
    for _, split, e in sorted(pairs):
        if split not in matches and e not in matches.values():
            matches[split] = e
    return matches


def _still_holding(
    found: Segmentation, settings: Settings, lost: list[Earlier], alpha: float
) -> list[Change]:
    """Each is tested between its neighbours, and the weakest go first."""
    selection, sizes = found.selection, Sizes(found, settings)
    bounds = {0, *(change.split for change in found.in_order), selection.n}

    def tested(e: Earlier, others: list[Earlier]) -> Change:
        rows = bounds | {other.split for other in others if other is not e}
        start = max(row for row in rows if row <= e.split)
        stop = min(row for row in rows if row > e.split)
        change = Change(e.split, set(), (start, stop))
        if min(e.split - start, stop - e.split) < settings.min_size:
            return change
        if e.kind in ("level", "slope"):
            place = range(e.low, e.high + 1)
            window = start, e.split, stop
            return known_change(sizes, window, e.kind == "slope", alpha, place)
        findings = selection.test(range(len(selection.sources)), start, e.split, stop)
        change.findings = [f for f in findings if f.evidence.kind == e.kind]
        change.log_pvalue = min((f.log_chance for f in change.findings), default=0.0)
        return change

    holding = prune(
        lost, lambda kept: [math.log(alpha) - tested(e, kept).log_pvalue for e in kept]
    )
    # A search chose the date, so the test of a known one would overstate the evidence.
    changes = [tested(e, holding) for e in holding]
    return [
        replace(c, log_pvalue=max(c.log_pvalue, math.log(e.pvalue + TINY)))
        for c, e in zip(changes, holding, strict=True)
    ]
