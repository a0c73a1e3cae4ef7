"""Backward elimination: test each candidate between its neighbours, and drop the weakest."""

import math
from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._input.magnitudes import TINY
from .._laws.chi_square import log_tail
from .._laws.overshoot import overshoot
from .._signal.placement import likeliest
from .._signal.pruning import prune, spaced
from .evidence.source import Evidence, Profile, Source

_IMPOSSIBLE = 1000.0  # -2 log of a likelihood ratio
# Evidence helps to place a change from this chi-square, and this part of the strongest.
_NOTABLE, _NOTABLE_PART = 6.0, 0.3


class Finding(NamedTuple):
    """A piece of evidence, its source, and the log of its chance over its share of alpha."""

    log_chance: float
    source: int
    evidence: Evidence


@dataclass
class Change:
    """A candidate, with what was found for it between the neighbours in ``window``."""

    split: int
    sources: set[int]  # those that proposed a change here or nearby
    window: tuple[int, int] = (0, 0)
    findings: list[Finding] = field(default_factory=list)  # strongest first
    log_pvalue: float = 0.0
    is_significant: bool = True
    placed_by: Source | None = None  # if `Selection` did not select it
    size: np.void | None = None  # if it is known before the change is described
    column: int | None = None  # that this size is of, if it is not the clearest one
    # To the user, and so neither sought nor held to ``min_size``.
    is_known: bool = False
    # The column and the kind, if it tells gradual movement, as the changes of a sketch do.
    gradual_in: tuple[int, str] | None = None
    # The columns whose broken line has a knot too near to it to be reported.
    bent: frozenset[int] = frozenset()
    status: str = "new"  # or "kept", if an earlier search had it

    def moves_a(self, kind: str) -> bool:
        """Whether it notably changes the spread; or, for any other ``kind``, the mean."""
        shown = {
            f.evidence.kind
            for f in self.findings
            if f is self.findings[0] or f.evidence.chi_square > _NOTABLE
        }
        if self.placed_by:
            shown = {self.gradual_in[1] if self.gradual_in else "level"}
        if kind == "spread":
            return kind in shown
        return bool(shown - {"spread", "shape", "correlation", "dynamics"})


class Selection:
    """Decides among the candidates of all sources of one series of ``n`` rows."""

    def __init__(self, sources: Sequence[Source], n: int, min_size: int) -> None:
        self.sources, self.n, self.min_size = sources, n, min_size

    def select(self, alpha: float) -> list[Change]:
        """The changes that are all significant together, each with its p-value."""

        def surpluses(changes: list[Change]) -> list[float]:
            """Place and test them all. A negative one fails, and the lowest goes first."""
            self._settle(changes)
            alone, paired = self._log_pvalues(changes)
            count = len(changes)
            failing = alone > math.log(alpha * relaxation(count))
            # The two ends of the only segment are one finding.
            failing |= paired > math.log(alpha * relaxation(1 if count == 2 else count))
            logs = step_up(np.maximum(alone, paired)).tolist()
            for change, log in zip(changes, logs, strict=True):
                change.log_pvalue = log
            return np.where(failing, -np.logaddexp(alone, 0) - TINY, 1.0).tolist()

        changes = prune(self._candidates(), surpluses, _pass_on_sources, self.n)
        # The likelihood's median is reported. The p-value stays that of the tested row.
        for i, change in enumerate(changes):
            start, stop = self.window(changes, i)
            profile = self._joint_profile(change, start, stop)
            change.split = start + likeliest(profile, self.min_size)
        return changes

    def strongest(self, start: int, stop: int) -> tuple[float, int, int]:
        """Of the best split of a stretch: its log p-value, its row and its source."""
        best, side = (math.inf, 0, 0), self.min_size
        for j, source in enumerate(self.sources if stop - start >= 2 * side else ()):
            profile = source.profile(start, (start + stop) // 2, stop, {"level"}).values
            split = start + side + int(profile[side : stop - start - side + 1].argmax())
            findings = self.test(start, split, stop, [j])
            best = min(best, (self.log_pvalue(findings, stop - start), split, j))
        return best

    def window(self, changes: list[Change], i: int) -> tuple[int, int]:
        start = changes[i - 1].split if i else 0
        return start, changes[i + 1].split if i + 1 < len(changes) else self.n

    def test(
        self, start: int, split: int, stop: int, sources: Collection[int] = ()
    ) -> list[Finding]:
        """By these ``sources``, or else by all."""
        return sorted(
            Finding(
                log_tail(e.chi_square) - math.log(e.share * self.sources[j].share), j, e
            )
            for j in sources or range(len(self.sources))
            for e in self.sources[j].test(start, split, stop)
        )

    def log_pvalue(self, findings: list[Finding], rows: int) -> float:
        """Of the best split of ``rows`` rows, had it been the only change."""
        return min(
            max(
                f.log_chance
                + f.evidence.needs_search_correction
                * log_tries_alone(f.evidence, rows, self.n, self.min_size),
                f.evidence.doubt,
            )
            for f in findings
        )

    def profiles(self, change: Change, start: int, stop: int) -> dict[Source, Profile]:
        """By source, of those with notable evidence, the strongest first.

        A jump has its row, and a change of season moves the level too. Either speaks alone.
        """
        if change.placed_by:
            profile = change.placed_by.profile(start, change.split, stop, {"level"})
            return {change.placed_by: profile}
        findings, kinds = change.findings, dict[int, set[str]]()
        enough = max(_NOTABLE, _NOTABLE_PART * findings[0].evidence.chi_square)
        jumps = [f for f in findings if f.evidence.kind == "jump"]
        seasons = [
            f
            for f in findings
            if f.evidence.kind == "season" and f.evidence.chi_square > 2 * _NOTABLE
        ]
        is_sharp = any(f.evidence.chi_square > _NOTABLE for f in jumps)
        decisive = jumps if is_sharp else seasons or jumps
        for _, source, evidence in decisive[:1] or findings:
            if not kinds or evidence.chi_square > enough:
                kinds.setdefault(source, set()).add(evidence.kind)
        return {
            self.sources[j]: self.sources[j].profile(
                start, change.split, stop, of_source
            )
            for j, of_source in kinds.items()
        }

    def _joint_profile(self, change: Change, start: int, stop: int) -> np.ndarray:
        first, *others = profiles = self.profiles(change, start, stop).values()
        joint = sum((profile.values for profile in others), first.values)
        possible = [profile.rows for profile in profiles if profile.rows is not None]
        if len(possible) < len(profiles):
            return joint
        rows, only = np.concatenate(possible), np.full(len(joint), -_IMPOSSIBLE)
        only[rows] = joint[rows]
        return only

    def _candidates(self) -> list[Change]:
        """Those of all sources. Of two that are too close, the stronger speaks for both."""
        side = self.min_size
        proposed = sorted(
            (-strength, j, min(max(row, side), self.n - side))
            for j, source in enumerate(self.sources)
            for row, strength in source.candidates.items()
        )
        splits = spaced((row for *_, row in proposed), side, self.n)
        changes = [Change(split, set()) for split in splits]
        for _, j, row in proposed:
            for near in changes[
                bisect(splits, row - side) : bisect(splits, row + side - 1)
            ]:
                near.sources.add(j)
        return changes

    def _settle(self, changes: list[Change]) -> None:
        """Move each change whose neighbours are new to its best split, and test it there."""
        for may_move in (True, False):  # a move gives its neighbours new windows
            for i, change in enumerate(changes):
                start, stop = self.window(changes, i)
                if (start, stop) != change.window:
                    self._retest(change, start, change.split, stop)
                    if may_move:
                        self._move(change, start, stop)

    def _move(self, change: Change, start: int, stop: int) -> None:
        profile, side = self._joint_profile(change, start, stop), self.min_size
        best = side + int(profile[side : stop - start - side + 1].argmax())
        if profile[best] > profile[change.split - start] + 0.5:
            self._retest(change, start, start + best, stop)

    def _retest(self, change: Change, start: int, split: int, stop: int) -> None:
        change.split, change.window = split, (start, stop)
        change.findings = self.test(start, split, stop, change.sources)

    def _log_pvalues(self, changes: list[Change]) -> tuple[np.ndarray, np.ndarray]:
        """The log of the expected number of false changes that are as strong: as a lone
        split, and as one end of a segment.
        """
        alone = [
            self.log_pvalue(c.findings, c.window[1] - c.window[0]) for c in changes
        ]
        paired = np.full(len(changes), -np.inf)
        for i, (first, second) in enumerate(pairwise(changes)):
            findings = first.findings + second.findings
            length = second.split - first.split
            best = min(findings)
            tries = log_tries_in_pairs(best.evidence, length, self.n, self.min_size)
            jumps = [
                f.log_chance for f in findings if not f.evidence.needs_search_correction
            ]
            log = min([best.log_chance + tries, *jumps])
            paired[i : i + 2] = np.maximum(paired[i : i + 2], log)
        return np.array(alone), paired


def _pass_on_sources(changes: list[Change], i: int) -> None:
    """What a dropped change's sources saw may belong to one of its neighbours."""
    for other in changes[max(i - 1, 0) : i + 2]:
        other.sources |= changes[i].sources


# The correction for the search: how many independent tries a chi-square amounts to. A false
# change comes either alone, as the best split of a stretch, or as one end of a false segment.
# Both counts are first-order approximations of boundary crossings (Siegmund 1985; Siegmund
# and Venkatraman 1995).

# False segments share alpha with lone changes, and have the smaller part of it.
_IN_PAIRS = 2.5
_RELAXED_EACH, _MOST_RELAXED = 0.25, 2.0


def _in_grains(
    evidence: Evidence, rows: int, min_size: int
) -> tuple[float, float, float]:
    """A chi-square within the range of the counts; the length, and the least, in its grains."""
    shortest = min_size if evidence.grain == 1 else max(min_size / evidence.grain, 3)
    return min(max(evidence.chi_square, 1), 30), rows / evidence.grain, shortest


def log_tries_alone(evidence: Evidence, rows: int, n: int, min_size: int) -> float:
    """For a split of ``rows`` rows, where the series has n / rows such stretches."""
    chi_square, length, shortest = _in_grains(evidence, rows, min_size)
    span = math.log(max(length / (shortest - 0.5) - 1, 1))
    # Nodes are even in logit(split / length), where the statistic is stationary.
    kept = sum(
        overshoot(math.sqrt(chi_square * (2 + 2 * math.cosh(span * node)) / length))
        for node in (1 / 6, 1 / 2, 5 / 6)
    )
    # The rough part of the statistic is new at each row. If it is all, each row is a try.
    rate = chi_square * evidence.roughness
    by_row = (
        length * evidence.roughness * rate * overshoot(math.sqrt(2 * rate))
        if rate
        else 0.0
    )
    return math.log((1 + chi_square * span * kept / 3 + by_row) * n / rows)


def log_tries_in_pairs(evidence: Evidence, rows: int, n: int, min_size: int) -> float:
    """For a segment of ``rows`` rows. Every doubling of length gets an equal part."""
    chi_square, length, shortest = _in_grains(evidence, rows, min_size)
    edges = chi_square * overshoot(math.sqrt(chi_square / length)) / 2
    doublings = math.log(1 + n / evidence.grain / shortest)
    return math.log(_IN_PAIRS * (1 + edges**2) * n / rows * doublings)


def relaxation(count: int) -> float:
    """The factor on alpha for each of ``count`` changes.

    Benjamini and Hochberg (1995) allow ``count``. A quarter of that is taken, and at most 2,
    since one false change spoils an answer more than its share suggests.
    """
    return 1.0 if count == 1 else min(count * _RELAXED_EACH, _MOST_RELAXED)


def step_up(log_pvalues: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's step-up adjustment, with `relaxation` for their ranks.

    It never raises a p-value, though two or three changes have a stricter threshold.
    """
    order, out = np.argsort(log_pvalues, kind="stable"), np.empty(len(log_pvalues))
    ranks = (np.arange(1, len(order) + 1) * _RELAXED_EACH).clip(1, _MOST_RELAXED)
    out[order] = np.minimum.accumulate((log_pvalues[order] - np.log(ranks))[::-1])[::-1]
    return out
