"""Any number of changes: select among seeded windows, refine, allow for dependence."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from .._kernels.components import KINDS, PROFILE
from .._laws.search import NO_INFLATION, SearchLaw, Windows
from .inflation import residual_inflation
from .noise_free import noise_free_steps
from .samples import RankSample
from .windows import WindowScorer

# A split that explains this share of all variation is reported whatever the dependence.
# Halving a steady trend explains 1/2, and halving a half again 1/4.
_DOMINANT_SHARE = 0.3
# Suspects are changes this weak, in expected false finds. They sharpen their neighbours'
# windows and are kept out of the autocorrelation, but are not reported.
_SUSPECT = 1.0
_REFINEMENTS = 3
_SETTLED = 1.05


class Segmentation(NamedTuple):
    """Sorted change points and their log p-values."""

    changes: np.ndarray
    log_pvalues: np.ndarray
    inflation: np.ndarray = NO_INFLATION  # that the p-values allow for
    measured_inflation: np.ndarray = NO_INFLATION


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
    nothing = Segmentation(np.zeros(0, np.int64), np.zeros(0))
    if sample.is_constant:
        return nothing
    steps, log_pvalue = noise_free_steps(sample, min_size)
    if log_pvalue <= math.log(alpha) and len(steps) <= (limit or len(steps)):
        return Segmentation(steps, np.full(len(steps), log_pvalue))

    scorer = WindowScorer(sample, min_size)
    law, seeds = scorer.search(_SUSPECT)
    share = _DOMINANT_SHARE if dependence == "auto" else math.inf
    judge = _Judge(law, alpha, NO_INFLATION, share)
    # Start from the most changes. Each one dropped leaves more autocorrelation behind,
    # so the inflation only rises, and the first value that stands is the answer.
    while True:
        # Nothing is reported unless a seeded window passes: this is what alpha bounds.
        if not judge.accepts(seeds).any():
            return nothing._replace(inflation=judge.inflation)
        lenient = judge._replace(level=_SUSPECT)
        seeds = seeds.take(lenient.accepts(seeds))
        suspects = _settle(scorer, lenient, _select(seeds, law))[0]
        bounds = np.concatenate([[0], suspects, [sample.n]])
        inflation = residual_inflation(
            scorer.residuals(bounds), bounds, cautious=dependence == "serial"
        )
        rise = np.divide(inflation, judge.inflation).max()
        if dependence == "independent" or rise <= _SETTLED:
            break
        judge = judge._replace(inflation=np.maximum(inflation, judge.inflation))

    changes, log_pvalues = _settle(scorer, judge, suspects, limit)
    # A window between chosen neighbours is itself chosen. No change may claim more than
    # the best of the windows that were fixed in advance.
    log_pvalues = np.maximum(log_pvalues, judge.log_pvalue(seeds).min())
    return Segmentation(changes, np.minimum(log_pvalues, 0), judge.inflation, inflation)


def _select(seeds: Windows, law: SearchLaw) -> np.ndarray:
    """Take the strongest window's split, drop the windows that hold it, and repeat."""
    changes: list[int] = []
    ranked = seeds.take(np.argsort(law.log_pvalue(seeds), kind="stable"))
    for start, stop, split in np.column_stack(ranked[:3]).tolist():
        slot = bisect.bisect_right(changes, start)
        if slot == len(changes) or changes[slot] >= stop:
            changes.insert(slot, split)
    return np.array(changes, np.int64)


def _settle(
    scorer: WindowScorer, judge: _Judge, changes: np.ndarray, limit: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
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
        if limit is not None and accepted.all():
            accepted[np.argsort(weakness, kind="stable")[limit:]] = False
        if not accepted.all():
            changes, rounds = changes[_survivors(accepted, weakness)], 0
        elif rounds >= _REFINEMENTS or np.array_equal(before, changes):
            return changes, log_pvalues
    return changes, np.zeros(0)


def _survivors(accepted: np.ndarray, weakness: np.ndarray) -> np.ndarray:
    """Drop failures, weakest first, but never two neighbours: one may then stand."""
    keep = np.ones(len(accepted) + 2, bool)
    failures = np.flatnonzero(~accepted)
    for change in failures[np.argsort(-weakness[failures], kind="stable")].tolist():
        keep[change + 1] = not (keep[change] and keep[change + 2])
    return keep[1:-1]
