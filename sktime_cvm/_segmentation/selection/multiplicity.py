"""The correction for the search: how many independent tries a test's chi-square amounts to.

A false change comes either alone, as the best split of a stretch, or as one end of a
false segment. Both counts are first-order approximations of boundary crossings
(Siegmund 1985; Siegmund and Venkatraman 1995).
"""

import math

import numpy as np

from ..._laws.overshoot import overshoot
from ..evidence.source import Evidence

# False segments share alpha with lone changes, and have the smaller part of it.
_IN_PAIRS = 2.5
_MOST_RELAXED = 2.0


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
    return 1.0 if count == 1 else min(count / 4, _MOST_RELAXED)


def adjusted(log_pvalues: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's step-up adjustment, with `relaxation` for their ranks."""
    order, out = np.argsort(log_pvalues, kind="stable"), np.empty(len(log_pvalues))
    ranks = (np.arange(1, len(order) + 1) / 4).clip(1, _MOST_RELAXED)
    out[order] = np.minimum.accumulate((log_pvalues[order] - np.log(ranks))[::-1])[::-1]
    return out
