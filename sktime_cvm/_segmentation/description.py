"""What is said of each confirmed change: its kind, its size, its interval and its profile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._one_change.placement import plausible
from .._one_change.two_sample import CramerVonMises
from .confirmation import Change
from .search import Segmentation

# With no change, W has the mean 1/6 and a chi-square the mean 1.
_CHI_SQUARE_PER_W = 6


class Description(NamedTuple):
    """One change, between the reported ones before and after it."""

    start: int
    split: int
    stop: int
    kind: str
    effect: float
    columns: tuple[int, ...]  # the clearest first
    profile: np.ndarray

    def interval(self, min_size: int, level: float) -> tuple[int, int]:
        low, high = plausible(self.profile, self.split - self.start, min_size, level)
        return self.start + low, self.start + high


def describe_change(found: Segmentation, changes: list[Change], i: int) -> Description:
    jury, change = found.jury, changes[i]
    start, stop = jury.window(changes, i)
    profile = jury.profiles(change, start, stop)[0]
    source, rows = jury.sources[change.findings[0].source], (start, change.split, stop)
    effect = source.effect(*rows, profile.kind)
    return Description(
        *rows, profile.kind, effect, source.concerned(*rows), profile.values
    )


def worth_reporting(
    found: Segmentation, min_effect: float, limit: int | None
) -> list[Change]:
    """The strongest ``limit`` of the changes with at least ``min_effect``."""
    changes = found.changes
    while min_effect and changes:
        # Dropping one lengthens its neighbours' sides, so the smallest go first.
        effects = [
            describe_change(found, changes, i).effect for i in range(len(changes))
        ]
        kept = [
            change
            for i, change in enumerate(changes)
            if (effects[i], i)
            > min(
                (effects[k], k) for k in range(max(i - 1, 0), min(i + 2, len(changes)))
            )
            or effects[i] >= min_effect
        ]
        if len(kept) == len(changes):
            break
        changes = kept
    if limit is not None and len(changes) > limit:
        strength = [
            describe_change(found, changes, i).profile.max()
            for i in range(len(changes))
        ]
        changes = [
            changes[i]
            for i in np.sort(np.argsort(np.negative(strength), kind="stable")[:limit])
        ]
    return changes


def score_profile(
    found: Segmentation,
    described: list[Description],
    columns: Sequence[np.ndarray],
    statistic: CramerVonMises,
) -> np.ndarray:
    """W between each change's neighbours where W can see it; else what did, on W's scale."""
    n = found.jury.n
    plain = len(found.backgrounds) == len(columns) and all(
        b.is_plain for b in found.backgrounds.values()
    )

    def plain_profile(start: int, stop: int) -> np.ndarray:
        return np.sum(
            statistic.sample([c[start:stop] for c in columns], 1).profiles(), axis=0
        )

    if plain and not described:
        return plain_profile(0, n)
    scores = np.zeros(n)
    for source in () if described else found.jury.sources:
        scores += source.profile(0, n // 2, n, {"level"}).values / _CHI_SQUARE_PER_W
    for change in described:
        own = change.profile / _CHI_SQUARE_PER_W
        if plain and change.kind == "level":
            own = plain_profile(change.start, change.stop)
        scores[change.start : change.stop] = np.maximum(
            scores[change.start : change.stop], own
        )
    return scores
