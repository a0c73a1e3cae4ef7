"""The price of having searched: how many tries a chi-square deviate amounts to.

A false change comes either alone, as the best split of a stretch, or as one end of a
false segment.
"""

import math

from scipy import special

from .evidence import Evidence

# Both counts are first-order approximations. These factors bring the share of series
# with a false alarm to about half of alpha: tests/benchmarks/segmenter.py false_alarms.
_ALONE = 1.2
_IN_PAIRS = 2.5


def log_tail(deviate: float) -> float:
    return math.log(2) + float(special.log_ndtr(-math.sqrt(max(deviate, 0))))


def _overshoot(x: float) -> float:
    """Siegmund's ν: the part of a continuous path's crossings that whole rows keep."""
    half = max(x / 2, 1e-6)
    below = (1 + math.erf(half / math.sqrt(2))) / 2
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return (below - 0.5) / half / (half * below + density)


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
        _overshoot(math.sqrt(deviate * (2 + 2 * math.cosh(span * node)) / length))
        for node in (1 / 6, 1 / 2, 5 / 6)
    )
    return math.log(_ALONE * (1 + deviate * span * kept / 3) * n / rows)


def log_tries_in_pairs(evidence: Evidence, rows: int, n: int, min_size: int) -> float:
    """For a segment of ``rows`` rows. Every doubling of length gets an equal part."""
    deviate, length, shortest = _in_grains(evidence, rows, min_size)
    edges = deviate * _overshoot(math.sqrt(deviate / length)) / 2
    return math.log(
        _IN_PAIRS
        * (1 + edges**2)
        * n
        / rows
        * math.log(1 + n / evidence.grain / shortest)
    )
