"""Test every proposed change between its neighbours, and drop the weakest until all hold."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._laws.chi_square import log_tail
from .._one_change.placement import likeliest
from .evidence import Evidence, Profile, Source
from .piecewise import CAREFUL_ROUNDS
from .search_price import log_tries_alone, log_tries_in_pairs

_MOST_MOVES = 2
_LONG, _HOPELESS = 20_000, 9.0
# After this many passes over a long series, changes stay put and failures go faster.
_MANY, _PASSES_FOR_MANY, _PASSES_FOR_FEW = 40, 4, 24
_ROWS_FOR_FREE = 3_000_000
# Evidence helps to place a change from this deviate, and this part of the strongest.
_NOTABLE, _NOTABLE_PART = 6.0, 0.3


def _support(count: int) -> float:
    """The factor on alpha for each of ``count`` changes.

    Benjamini and Hochberg allow ``count``. But a false change beside one real one is half
    the answer, so only many changes may relax each other's level.
    """
    return 1.0 if count == 1 else min(0.03 * count**2, count / 4)


class Finding(NamedTuple):
    """A piece of evidence, its source, and the log of its chance over its share of alpha."""

    log_chance: float
    source: int
    evidence: Evidence


@dataclass
class Change:
    """A proposal, with what was found for it between the neighbours in ``window``."""

    split: int
    backers: set[int]  # the sources that proposed a change here or nearby
    favoured: bool
    window: tuple[int, int] = (0, 0)
    findings: list[Finding] = field(default_factory=list)  # strongest first
    moves: int = 0
    log_pvalue: float = 0.0


class Jury:
    """The sources of one series of ``n`` rows."""

    def __init__(self, sources: Sequence[Source], n: int, min_size: int) -> None:
        self.sources, self.n, self.min_size = sources, n, min_size
        favourites = max((len(source.favourites) for source in sources), default=0)
        passes = _PASSES_FOR_MANY if favourites > _MANY else _PASSES_FOR_FEW
        self._rows_left = len(sources) * max(passes * n, _ROWS_FOR_FREE)

    def confirm(self, alpha: float) -> list[Change]:
        """Changes whose p-values, adjusted as by Benjamini and Hochberg, are at most alpha."""
        changes, rounds = self._proposals(), 0
        while changes:
            self._settle(changes)
            alone, paired = self._log_pvalues(changes)
            log_pvalues, count = np.maximum(alone, paired), len(changes)
            failing = alone > math.log(alpha * _support(count))
            # The two ends of the only segment are one finding.
            failing |= paired > math.log(alpha * _support(1 if count == 2 else count))
            if not failing.any():
                order = np.argsort(log_pvalues, kind="stable")
                adjusted = log_pvalues[order] - np.log(
                    np.maximum(np.arange(1, count + 1) / 4, 1)
                )
                adjusted = np.minimum.accumulate(adjusted[::-1])[::-1]
                for place, log_pvalue in zip(order, adjusted, strict=True):
                    changes[place].log_pvalue = float(log_pvalue)
                break
            rounds += 1
            hurried = rounds > CAREFUL_ROUNDS or self._rows_left < 0
            changes = self._without_weakest(changes, failing, hurried)
        for i, change in enumerate(changes):
            start, stop = self.window(changes, i)
            change.split = start + likeliest(
                self._joint_profile(change, start, stop), self.min_size
            )
        return changes

    def window(self, changes: list[Change], i: int) -> tuple[int, int]:
        start = changes[i - 1].split if i else 0
        return start, changes[i + 1].split if i + 1 < len(changes) else self.n

    def weigh(
        self, backers: Sequence[int], start: int, split: int, stop: int
    ) -> list[Finding]:
        findings = sorted(
            Finding(
                log_tail(e.deviate) - math.log(e.share * self.sources[j].share), j, e
            )
            for j in backers
            for e in self.sources[j].weigh(start, split, stop)
        )
        self._rows_left -= len(backers) * (stop - start) // findings[0].evidence.grain
        return findings

    def profiles(self, change: Change, start: int, stop: int) -> list[Profile]:
        """One for each source with notable evidence, the strongest first."""
        kinds: dict[int, set[str]] = {}
        enough = max(_NOTABLE, _NOTABLE_PART * change.findings[0].evidence.deviate)
        for finding in change.findings:
            evidence = finding.evidence
            if not kinds or evidence.deviate > enough or not evidence.searched:
                kinds.setdefault(finding.source, set()).add(evidence.kind)
        return [
            self.sources[j].profile(start, change.split, stop, own)
            for j, own in kinds.items()
        ]

    def _joint_profile(self, change: Change, start: int, stop: int) -> np.ndarray:
        first, *others = (p.values for p in self.profiles(change, start, stop))
        return sum(others, first)

    def _proposals(self) -> list[Change]:
        """Those of all sources. Of two that are too close, the first speaks for both."""
        splits: list[int] = []
        backers: dict[int, set[int]] = {}
        favoured: set[int] = set()
        for j, source in enumerate(self.sources):
            favourites = set(source.favourites.tolist())
            for proposal in source.proposals.tolist():
                split = min(max(proposal, self.min_size), self.n - self.min_size)
                slot = bisect.bisect(splits, split)
                near = [
                    s
                    for s in splits[max(slot - 1, 0) : slot + 1]
                    if abs(s - split) < self.min_size
                ]
                if not near:
                    splits.insert(slot, split)
                for own in near or [split]:
                    backers.setdefault(own, set()).add(j)
                    if proposal in favourites:
                        favoured.add(own)
        return [Change(split, backers[split], split in favoured) for split in splits]

    def _settle(self, changes: list[Change]) -> None:
        """Move each change to its best split, and weigh it there."""
        for change in changes:
            change.moves = 0
        unsettled = True
        while unsettled:
            unsettled = False
            for i, change in enumerate(changes):
                start, stop = window = self.window(changes, i)
                if window == change.window:
                    continue
                change.window, backers = window, sorted(change.backers)
                change.findings = self.weigh(backers, start, change.split, stop)
                stays = change.moves >= _MOST_MOVES or self._rows_left < 0
                if stays or self._is_hopeless(change):
                    continue
                inside = self._joint_profile(change, start, stop)[
                    self.min_size : stop - start - self.min_size + 1
                ]
                best = start + self.min_size + int(inside.argmax())
                if inside.max() > inside[change.split - start - self.min_size] + 0.5:
                    change.split, change.moves, unsettled = best, change.moves + 1, True
                    change.findings = self.weigh(backers, start, best, stop)

    def _is_hopeless(self, change: Change) -> bool:
        """In a long series, where weighing again is dear: far too weak, with room to show.

        A favourite may be weak only because others were proposed around it.
        """
        if self.n <= _LONG or change.favoured:
            return False
        start, stop = change.window
        deviate = change.findings[0].evidence.deviate
        return deviate < (
            _HOPELESS if min(change.split - start, stop - change.split) > 100 else 1
        )

    def _log_pvalues(self, changes: list[Change]) -> tuple[np.ndarray, np.ndarray]:
        """Log of how many as strong noise is expected to give, alone and in pairs."""
        logs, paired = np.full((2, len(changes)), -np.inf)
        for i, change in enumerate(changes):
            length = change.window[1] - change.window[0]
            logs[i] = min(
                f.log_chance
                + f.evidence.searched
                * log_tries_alone(f.evidence, length, self.n, self.min_size)
                for f in change.findings
                if f is change.findings[0] or not f.evidence.searched
            )
        for i, (first, second) in enumerate(zip(changes, changes[1:], strict=False)):
            best = min(first.findings[0], second.findings[0])
            if all(f.evidence.searched for f in first.findings + second.findings):
                length = second.split - first.split
                tries = log_tries_in_pairs(best.evidence, length, self.n, self.min_size)
                paired[i : i + 2] = np.maximum(
                    paired[i : i + 2], best.log_chance + tries
                )
        return logs, paired

    def _without_weakest(
        self, changes: list[Change], failing: np.ndarray, hurried: bool
    ) -> list[Change]:
        """Drop each failure that is weaker than its failing neighbours: they may then hold.

        If ``hurried``, it is enough to be weaker than one of them.
        """
        weakness = [
            (change.findings[0].log_chance if fails else -math.inf, i)
            for i, (change, fails) in enumerate(zip(changes, failing, strict=True))
        ]
        kept, hopeless = [], failing & [self._is_hopeless(c) for c in changes]
        for i, change in enumerate(changes):
            near = slice(max(i - 1, 0), i + 2)
            if hopeless[i]:
                continue
            rivals = [w for w in weakness[near] if w[1] != i and failing[w[1]]]
            if hurried:
                spared = bool(rivals) and weakness[i] < min(rivals)
            else:
                spared = bool(rivals) and weakness[i] < max(rivals)
            if spared or not failing[i] or (change.favoured and hopeless[near].any()):
                kept.append(change)
            elif change.findings[0].evidence.deviate > 1:
                for other in changes[near]:
                    other.backers |= change.backers
                    other.favoured |= change.favoured
        return kept
