"""What is said of each change: its kind, its effect, its interval and its profile."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._one_change.statistic.two_sample import CramerVonMises
from ..._signal.placement import plausible
from ..covariates import CoefficientSource
from ..evidence.source import Source
from ..search import Segmentation
from ..selection import Change, Selection

# With no change, W has the mean 1/6 and a chi-square the mean 1.
_CHI_SQUARE_PER_W = 6
_CLEAR_COEFFICIENT = 12.0  # a chi-square


class Description(NamedTuple):
    """One change, between its neighbours, whether these are reported or hidden."""

    start: int
    split: int
    stop: int
    kind: str
    effect: float
    columns: tuple[int, ...]  # the clearest first
    profile: np.ndarray
    covariate: int = -1  # whose coefficient changed
    is_known: bool = False
    is_gradual: bool = False
    # The start, the split and the stop of the rows that its size comes from.
    measured: tuple[int, ...] = ()

    def interval(self, min_size: int, level: float) -> tuple[int, int]:
        if self.is_known:
            return self.split, self.split
        low, high = plausible(self.profile, self.split - self.start, min_size, level)
        return self.start + low, self.start + high


def describe_all(selection: Selection, changes: list[Change]) -> list[Description]:
    return [_describe(selection, changes, i) for i in range(len(changes))]


def _describe(selection: Selection, changes: list[Change], i: int) -> Description:
    change = changes[i]
    start, stop = selection.window(changes, i)
    if not change.is_known and any(
        other.is_known for other in changes[max(i - 1, 0) : i + 2]
    ):
        # A known row where nothing happened, or one too near, does not cut its sides short.
        bounds = [
            other.split
            for other in changes
            if not other.is_known
            or (
                other.is_significant
                and abs(other.split - change.split) >= selection.min_size
            )
        ]
        start = max((row for row in bounds if row < change.split), default=0)
        stop = min((row for row in bounds if row > change.split), default=selection.n)
    profiles, rows = (
        selection.profiles(change, start, stop),
        (start, change.split, stop),
    )
    source = next(iter(profiles))
    if profiles[source].kind == "shape":  # which follows from any other change as well
        source = max(
            profiles, key=lambda s: profiles[s].values.max() - profiles[s].penalty
        )
    profile, kind = profiles[source], profiles[source].kind
    if not change.placed_by and (switch := _new_coefficient(selection, rows, source)):
        source, kind = switch, "coefficient"
    effect, columns = source.effect(*rows, kind), source.concerned(*rows)
    if change.column is not None:
        columns = (change.column,)
    reach = int(min(profile.reach, selection.n))
    if change.gradual_in or kind == "spread":  # which changes of other kinds do not end
        start = next((c.split for c in changes[:i][::-1] if c.moves_a(kind)), 0)
        stop = next((c.split for c in changes[i + 1 :] if c.moves_a(kind)), selection.n)
    return Description(
        *rows,
        kind,
        effect,
        columns,
        profile.values,
        source.covariate,
        change.is_known,
        change.gradual_in is not None,
        (
            max(start, change.split - reach),
            change.split,
            min(stop, change.split + reach),
        ),
    )


def _new_coefficient(
    selection: Selection, rows: tuple[int, int, int], first: Source
) -> CoefficientSource | None:
    """It mostly moves the level too, so it names the change wherever it is clear."""
    column = first.concerned(*rows)[:1]
    tested = [
        (source.test(*rows)[0].chi_square, k, source)
        for k, source in enumerate(selection.sources)
        if isinstance(source, CoefficientSource) and source.concerned(*rows) == column
    ]
    chi_square, _, source = max(tested, default=(0.0, 0, None))
    return source if chi_square > _CLEAR_COEFFICIENT else None


def score_profile(
    found: Segmentation,
    described: list[Description],
    columns: Sequence[np.ndarray],
    statistic: CramerVonMises,
) -> np.ndarray:
    """W between each change's neighbours where W can see it; else what did, on W's scale."""
    n = found.selection.n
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
    if not described:
        scores = _unchanged_profiles(found).sum(axis=0) / _CHI_SQUARE_PER_W
    for change in described:
        local = change.profile / _CHI_SQUARE_PER_W
        if plain and change.kind == "level":
            local = plain_profile(change.start, change.stop)
        scores[change.start : change.stop] = np.maximum(
            scores[change.start : change.stop], local
        )
    return scores


def _unchanged_profiles(found: Segmentation) -> np.ndarray:
    """Each source's, over the whole series."""
    n, sources = found.selection.n, found.selection.sources
    profiles = [source.profile(0, n // 2, n, {"level"}).values for source in sources]
    return np.array(profiles).reshape(-1, n)


def significance(
    found: Segmentation, described: list[Description], alpha: float
) -> np.ndarray:
    """Profiles scaled to peak at -log10 of their p-values.

    With no change it is that of the best split. The fit of the background rejected that
    split if the test does not, so its p-value is at least ``alpha``.
    """
    selection, out = found.selection, np.zeros(found.selection.n)
    peaks = [
        (d.start, d.profile, c.log_pvalue)
        for d, c in zip(described, found.changes, strict=True)
    ]
    for j, profile in enumerate(() if described else _unchanged_profiles(found)):
        if profile.any():
            findings = selection.test(0, int(profile.argmax()), selection.n, [j])
            log = selection.log_pvalue(findings, selection.n)
            peaks.append((0, profile, min(max(log, math.log(alpha)), 0)))
    for start, profile, log in peaks:
        rows, height = out[start : start + len(profile)], min(-log / math.log(10), 300)
        np.maximum(rows, height * profile / (profile.max() or 1), out=rows)
    return out
