"""An interrupted time series: the test of a step and a change of slope at a known row.

The rows between the neighbouring changes are regressed on both, beside a line and the
covariates, with AR(1) errors (Box and Tiao 1975). No search is corrected for.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._input.magnitudes import TINY
from ..._signal.effect_size import distance
from ..evidence.source import Profile, Source
from ..search import Segmentation
from ..selection import Change
from ..settings import Settings
from .description import Description, describe_all
from .sizes import Sizer, Window, in_units


@dataclass(eq=False)
class Interruption(Source):
    """The test of one known row in one column."""

    pvalue: float
    column: int
    kind: str = "level"
    distance: float = 0.0
    size: np.void | None = None
    place: range | None = None  # the rows in question, if not the split alone

    def profile(self, start: int, split: int, stop: int, kinds: set[str]) -> Profile:
        is_possible = np.isin(np.arange(start, stop), self.place or split)
        return Profile(100.0 * is_possible, self.kind)

    def effect(self, start: int, split: int, stop: int, kind: str) -> float:
        return self.distance


def with_known(
    found: Segmentation, settings: Settings, splits: list[int], alpha: float
) -> Segmentation:
    """A step or a bend that was found at a known row, as far as its interval tells, gives
    way to that row if it is significant. Any other change stays.
    """
    bounds = {0, *splits, found.selection.n}
    near: dict[int, list[Description]] = {split: [] for split in splits}
    for change in describe_all(found.selection, found.in_order):
        low, high = change.interval(settings.min_size, 0.95)
        split = splits[np.abs(np.subtract(splits, change.split)).argmin()]
        if low <= split <= high:
            near[split].append(change)
        else:
            bounds.add(change.split)
    rows, known, replaced = sorted(bounds), [], set()
    sizer = Sizer(found, settings)
    for split in splits:
        slot = rows.index(split)
        may_bend = any(c.kind == "slope" for c in near[split])
        tested = known_change(sizer, tuple(rows[slot - 1 : slot + 2]), may_bend, alpha)
        if tested.is_significant:
            replaced |= {c.split for c in near[split] if c.kind in ("level", "slope")}
        if split in replaced or all(c.split != split for c in found.changes):
            known.append(tested)
    changes = [c for c in found.changes if c.split not in replaced] + known
    hidden = [c for c in found.hidden if c.split not in {*replaced, *splits}]
    return found._replace(changes=sorted(changes, key=lambda c: c.split), hidden=hidden)


def known_change(
    sizer: Sizer, rows: tuple[int, ...], may_bend: bool, alpha: float
) -> Change:
    """At the middle one of three ``rows``, in the column that shows it best."""
    tests = [
        interruption(window, j, sizer.settings, alpha)
        for j in sizer.found.backgrounds
        # A background that follows a bend would hide it.
        if (window := sizer.window(rows, j, is_on_a_line=may_bend))
    ]
    best = min(tests, key=lambda tested: tested.pvalue, default=Interruption(1.0, 0))
    pvalue = min(best.pvalue * max(len(tests), 1), 1.0)  # Bonferroni's, for the columns
    return Change(
        rows[1],
        set(),
        log_pvalue=math.log(pvalue + TINY),
        is_significant=pvalue <= alpha,
        placed_by=best,
        size=best.size,
        is_known=True,
        gradual_in=(best.column, best.kind) if best.kind == "slope" else None,
    )


def interruption(
    window: Window, column: int, settings: Settings, alpha: float
) -> Interruption:
    """Both terms are tested together. The size is that of the clearer one."""
    sloped, step, bend = (
        settings.trend == "auto",
        window.later,
        window.later * window.times,
    )
    terms = [step, bend][: 1 + sloped]
    both = window.regress(terms, sloped, pooled=False)
    inflation = window.inflation(both)
    pvalue = both.pvalue(list(range(len(terms))), inflation)
    alone = [window.regress([term], sloped, pooled=False) for term in terms]
    k = int(np.argmin([fit.pvalue([0]) for fit in alone])) if pvalue <= alpha else 0
    fit, count = alone[k], 1
    if (
        sloped and both.pvalue([1 - k], inflation) <= alpha
    ):  # the other term is needed too
        fit, count = window.regress(terms[::-1] if k else terms, True, pooled=False), 2
    before = fit.estimate(count + k).value + window.explained() * (not k)
    estimate = window.widened(fit.estimate(0), fit)
    kind = ("level", "slope")[k]
    shown = (
        np.append(fit.innovations[0], fit.innovations) * window.scale
        + estimate.value * terms[k]
    )
    return Interruption(
        pvalue,
        column,
        kind,
        distance(shown, window.left),
        in_units(kind, before, estimate, window),
    )
