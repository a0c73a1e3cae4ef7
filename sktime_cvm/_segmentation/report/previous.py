"""Today's changes beside those of an earlier search: which are kept, and which withdrawn."""

import math
from dataclasses import replace

from scipy import special

from ..._input.magnitudes import TINY
from ..._input.previous_changes import Earlier
from ..._laws.chi_square import log_tail
from ..._signal.pruning import prune
from ..search import Segmentation
from ..selection import Change
from ..settings import Settings
from .description import describe_all
from .known_dates import Interruption, interruption, known_change
from .sizes import MEASURES, Sizer


def with_previous(
    found: Segmentation, settings: Settings, earlier: list[Earlier], alpha: float
) -> Segmentation:
    """An earlier change that is not found again stays while it holds as a known date."""
    matches = _matches(found, earlier, settings.min_size)
    lost = [e for e in earlier if e.is_significant and e not in matches.values()]
    holding = _still_holding(found, settings, lost, alpha)
    found_again = [c for c in found.in_order if c.split in matches]
    kept = [replace(c, status="kept") for c in [*found_again, *holding.values()]]
    new = [c for c in found.changes if c.split not in matches]
    return found._replace(
        changes=sorted(kept + new, key=lambda change: change.split),
        hidden=[change for change in found.hidden if change.split not in matches],
        # One that is nearer the start than ``min_size`` is only being trimmed off.
        withdrawn={
            e.line: e.split
            for e in lost
            if e not in holding and e.split >= settings.min_size
        },
    )


def _matches(
    found: Segmentation, earlier: list[Earlier], min_size: int
) -> dict[int, Earlier]:
    """By today's split. Two changes are one if their intervals meet; the nearest pair first.

    A change that has become significant is news, and one that has ceased to be is lost.
    """
    changes, pairs = found.in_order, []
    for change, described in zip(
        changes, describe_all(found.selection, changes), strict=True
    ):
        low, high = described.interval(min_size, 0.95)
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
) -> dict[Earlier, Change]:
    """Each is tested between its neighbours, and the weakest go first."""
    sizer = Sizer(found, settings)
    bounds = {0, *(change.split for change in found.in_order), found.selection.n}

    def tested(e: Earlier, others: list[Earlier]) -> Change:
        rows = bounds | {other.split for other in others if other is not e}
        start = max(row for row in rows if row <= e.split)
        stop = min(row for row in rows if row > e.split)
        if min(e.split - start, stop - e.split) < settings.min_size:
            return Change(e.split, set())
        change = _as_known(e, (start, e.split, stop), sizer, alpha)
        # A search chose the date, so the test of a known one would overstate the evidence.
        earlier = math.log(min(e.pvalue, alpha) + TINY)
        return replace(change, log_pvalue=max(change.log_pvalue, earlier))

    holding = prune(
        lost, lambda kept: [math.log(alpha) - tested(e, kept).log_pvalue for e in kept]
    )
    return {e: tested(e, holding) for e in holding}


def _as_known(
    e: Earlier, rows: tuple[int, int, int], sizer: Sizer, alpha: float
) -> Change:
    """It holds if the search's own test of its kind passes.

    Today's background may have absorbed it. So failing that, it is tested without that
    background: a step or a bend by regression, and a spread or a season by its size.
    """
    if e.kind is None:  # a user's mark, which may be of any kind
        return known_change(sizer, rows, True, alpha)
    findings = [
        f for f in sizer.found.selection.test(*rows) if f.evidence.kind == e.kind
    ]
    log = min((log_tail(f.evidence.chi_square) for f in findings), default=0.0)
    window = sizer.window(rows, e.column, is_on_a_line=True)
    if log <= math.log(alpha) or not window or e.kind not in MEASURES:
        return Change(e.split, set(), findings=findings, log_pvalue=log)
    if e.kind in ("level", "slope"):
        # A line and a second term cost much power, so its own term is also tried alone.
        term = window.later * (window.times if e.kind == "slope" else 1)
        sloped = e.kind == "slope" or bool(window.background.fit.model.sloped)
        pvalue = min(
            window.regress([term], sloped, pooled=False).pvalue([0]),
            interruption(window, e.column, sizer.settings, alpha).pvalue,
        )
    else:
        size = MEASURES[e.kind](window)[1]
        pvalue = 2 * special.stdtr(size.freedom, -abs(size.value) / (size.error + TINY))
    return Change(
        e.split,
        set(),
        log_pvalue=math.log(pvalue + TINY),
        placed_by=Interruption(
            pvalue, e.column, e.kind, e.effect, place=range(e.low, e.high + 1)
        ),
        gradual_in=(e.column, e.kind) if e.kind in ("slope", "spread") else None,
    )
