"""The price of having searched: how many tries a chi-square deviate amounts to.

A false change comes either alone, as the best split of a stretch, or as one end of a
false segment. Half of alpha goes to each.
"""

import math

from scipy import special

# Both counts are first-order approximations. These factors bring the share of series
# with a false alarm to just under alpha: tests/benchmarks/segmenter.py false_alarms.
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


def log_tries_alone(deviate: float, length: int, n: int, min_size: int) -> float:
    """For a split of ``length`` rows, where the series has n / length such stretches."""
    deviate = min(max(deviate, 1), 30)
    span = math.log(max(length / (min_size - 0.5) - 1, 1))
    # Nodes are even in logit(split / length), where the statistic is stationary.
    kept = sum(
        _overshoot(math.sqrt(deviate * (2 + 2 * math.cosh(span * node)) / length))
        for node in (1 / 6, 1 / 2, 5 / 6)
    )
    return math.log(_ALONE * (1 + deviate * span * kept / 3) * n / length)


def log_tries_in_pairs(deviate: float, length: int, n: int, min_size: int) -> float:
    """For a segment of ``length`` rows. Every doubling of length gets an equal part."""
    deviate = min(max(deviate, 1), 30)
    edges = deviate * _overshoot(math.sqrt(deviate / length)) / 2
    return math.log(
        _IN_PAIRS * (1 + edges**2) * n / length * math.log(1 + n / min_size)
    )
