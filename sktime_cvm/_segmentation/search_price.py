"""The price of having searched: how many tries a chi-square deviate amounts to.

A false change comes either alone, as the best split of a stretch, or as one end of a
false segment.
"""

import math

from .._laws.overshoot import overshoot
from .evidence import Evidence

# Both counts are first-order approximations. These factors bring the share of series
# with a false alarm to about half of alpha: tests/benchmarks/segmenter.py false_alarms.
_ALONE = 1.2
_IN_PAIRS = 2.5


def _in_grains(
    evidence: Evidence, rows: int, min_size: int
) -> tuple[float, float, float]:
    """A deviate within the range of the counts; the length, and the least, in its grains."""
    shortest = min_size if evidence.grain == 1 else max(min_size / evidence.grain, 3)
    return min(max(evidence.deviate, 1), 30), rows / evidence.grain, shortest


def log_tries_alone(evidence: Evidence, rows: int, n: int, min_size: int) -> float:
    """For a split of ``rows`` rows, where the series has n / rows such stretches."""
    deviate, length, shortest = _in_grains(evidence, rows, min_size)
    span = math.log(max(length / (shortest - 0.5) - 1, 1))
    # Nodes are even in logit(split / length), where the statistic is stationary.
    kept = sum(
        overshoot(math.sqrt(deviate * (2 + 2 * math.cosh(span * node)) / length))
        for node in (1 / 6, 1 / 2, 5 / 6)
    )
    return math.log(_ALONE * (1 + deviate * span * kept / 3) * n / rows)


def log_tries_in_pairs(evidence: Evidence, rows: int, n: int, min_size: int) -> float:
    """For a segment of ``rows`` rows. Every doubling of length gets an equal part."""
    deviate, length, shortest = _in_grains(evidence, rows, min_size)
    edges = deviate * overshoot(math.sqrt(deviate / length)) / 2
    return math.log(
        _IN_PAIRS
        * (1 + edges**2)
        * n
        / rows
        * math.log(1 + n / evidence.grain / shortest)
    )
