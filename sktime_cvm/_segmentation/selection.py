"""Any number of changes: select among seeded windows, refine, allow for dependence."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from .._kernels.components import KINDS, PROFILE
from .._one_change.samples import RankSample
from .inflation import column_inflations, pooled_inflation
from .noise_free import noise_free_steps
from .search_law import NO_INFLATION, SearchLaw, Windows
from .windows import WindowScorer

# A split that explains this share of all variation is reported whatever the dependence.
# Halving a steady trend explains 1/2, and halving a half again 1/4.
_DOMINANT_SHARE = 0.3
# Suspects are changes too weak to report. They sharpen their neighbours' windows and are
# kept out of the autocorrelation. This many false ones are allowed for each clear change.
_SUSPECT = 0.5
_MOST_SUSPECT = 20.0
_UNEVEN = 2.0
_REFINEMENTS = 3
_SETTLED = 1.05


class Segmentation(NamedTuple):
    """Sorted change points, their log p-values, and a key that ranks them."""

    changes: np.ndarray
    log_pvalues: np.ndarray
    weakness: np.ndarray
    inflation: float = 1.0  # of W, as allowed for
    ignored_inflation: float = 1.0


_NOTHING = Segmentation(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


class _Judge(NamedTuple):
    """Decides which windows hold a change."""

    law: SearchLaw
    level: float
    inflation: np.ndarray
    dominant_share: float

    def log_pvalue(self, windows: Windows) -> np.ndarray:
        return self.law.log_pvalue(windows, self.inflation)

    def accepts(self, windows: Windows) -> np.ndarray:
        accepted = self.log_pvalue(windows) <= math.log(self.level)
        dominant = windows.score / self.dominant_share > self.law.n * windows.trace
        dominant &= windows.kind == PROFILE
        accepted[dominant] = self.law.log_pvalue(windows.take(dominant)) <= math.log(
            self.level
        )
        return accepted

    def choose(self, windows: Windows) -> Windows:
        """Of windows given kind after kind, the most convincing scoring of each."""
        accepted = self.accepts(windows).reshape(len(KINDS), -1)
        log_pvalues = self.log_pvalue(windows).reshape(len(KINDS), -1)
        kinds = np.lexsort((log_pvalues, ~accepted), axis=0)[0]
        return windows.take(kinds * len(kinds) + np.arange(len(kinds)))


def segment(
    sample: RankSample, alpha: float, min_size: int, dependence: str, limit: int | None
) -> Segmentation:
    """Find the changes of ``sample``, or the strongest ``limit`` of them."""
    if sample.is_constant:
        return _NOTHING
    steps, log_pvalue = noise_free_steps(sample, min_size)
    # Under serial dependence, long runs are no evidence.
    if dependence != "serial" and log_pvalue <= math.log(alpha):
        lengths = np.diff(steps, prepend=0, append=sample.n)
        weakness = 1 / lengths[:-1] + 1 / lengths[1:]
        found = Segmentation(steps, np.full(len(steps), log_pvalue), weakness)
    else:
        found = _search(WindowScorer(sample, min_size), alpha, dependence)
    keep = np.sort(np.argsort(found.weakness, kind="stable")[:limit])
    return found._replace(
        changes=found.changes[keep],
        log_pvalues=found.log_pvalues[keep],
        weakness=found.weakness[keep],
    )


def _search(scorer: WindowScorer, alpha: float, dependence: str) -> Segmentation:
    law, seeds = scorer.search(_MOST_SUSPECT)
    share = _DOMINANT_SHARE if dependence == "auto" else math.inf
    judge = _Judge(law, alpha, NO_INFLATION, share)
    # Start from the most changes. Each one dropped leaves more autocorrelation behind,
    # so the inflation only rises, and the first value that stands is the answer.
    while True:
        # Nothing is reported unless a seeded window passes: this is what alpha bounds.
        clear = len(_select(seeds.take(judge.accepts(seeds)), law))
        if not clear:
            return _NOTHING
        lenient = judge._replace(level=min(max(clear * _SUSPECT, 1), _MOST_SUSPECT))
        chosen = _select(seeds.take(lenient.accepts(seeds)), law)
        suspects = _settle(scorer, lenient, chosen)
        bounds = np.concatenate([[0], suspects.changes, [scorer.n]])
        by_column = column_inflations(
            scorer.residuals(bounds), bounds, dependence == "serial"
        )
        measured = pooled_inflation(by_column, scorer.weights)
        if dependence == "independent":
            break
        # A wandering column is turned down, or its inflation would bury the others.
        weights = np.minimum(
            by_column[PROFILE].min() / by_column[PROFILE], scorer.weights
        )
        if np.max(scorer.weights / weights) > _UNEVEN and weights.max() == 1:
            scorer.weights = weights
            law, seeds = scorer.search(_MOST_SUSPECT)
            judge = judge._replace(law=law)
        elif np.max(measured / judge.inflation) > _SETTLED:
            judge = judge._replace(inflation=np.maximum(measured, judge.inflation))
        else:
            break

    found = suspects
    if (found.log_pvalues > math.log(alpha)).any():
        found = _settle(scorer, judge, found.changes)
    # A window between chosen neighbours is itself chosen. No change may claim more than
    # the best of the windows that were fixed in advance.
    floor = judge.log_pvalue(seeds).min()
    return found._replace(
        log_pvalues=np.minimum(np.maximum(found.log_pvalues, floor), 0),
        inflation=float(judge.inflation[PROFILE]),
        ignored_inflation=float(np.max(measured / judge.inflation)),
    )


def _select(seeds: Windows, law: SearchLaw) -> np.ndarray:
    """Take the strongest window's split, drop the windows that hold it, and repeat."""
    changes: list[int] = []
    ranked = seeds.take(np.argsort(law.log_pvalue(seeds), kind="stable"))
    for start, stop, split in zip(*(edge.tolist() for edge in ranked[:3]), strict=True):
        slot = bisect.bisect_right(changes, start)
        if slot == len(changes) or changes[slot] >= stop:
            changes.insert(slot, split)
    return np.array(changes, np.int64)


def _settle(scorer: WindowScorer, judge: _Judge, changes: np.ndarray) -> Segmentation:
    """Move each change to the best split between its neighbours; drop those that fail."""
    changes, rounds = changes.copy(), 0
    while len(changes):
        before, count = changes.copy(), len(changes)
        accepted, weakness, log_pvalues = np.empty(count, bool), *np.empty((2, count))
        # Every other change moves at a time, so the windows tile the series.
        for parity in (0, 1)[:count]:
            windows = judge.choose(scorer.between_neighbours(changes, parity))
            changes[parity::2] = windows.split
            accepted[parity::2] = judge.accepts(windows)
            weakness[parity::2] = judge.law.log_pvalue(windows)
            log_pvalues[parity::2] = judge.log_pvalue(windows)
        rounds += 1
        if not accepted.all():
            changes, rounds = changes[_survivors(accepted, weakness)], 0
        elif rounds >= _REFINEMENTS or np.array_equal(before, changes):
            return Segmentation(changes, log_pvalues, weakness)
    return _NOTHING


def _survivors(accepted: np.ndarray, weakness: np.ndarray) -> np.ndarray:
    """Drop failures, weakest first, but never two neighbours: one may then stand."""
    keep = np.ones(len(accepted) + 2, bool)
    failures = np.flatnonzero(~accepted)
    for change in failures[np.argsort(-weakness[failures], kind="stable")].tolist():
        keep[change + 1] = not (keep[change] and keep[change + 2])
    return keep[1:-1]
