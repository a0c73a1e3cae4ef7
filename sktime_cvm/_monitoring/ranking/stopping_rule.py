"""When to ring: Shiryaev and Roberts' sum, over a mixture of changes in uniform ranks.

Each *alternative* is a density on (0, 1): that of a new value's rank after some change.
While nothing changes, the sum over all past rows of its likelihood ratio since that row
grows by 1 a row on average. So the threshold is nearly the run length.
"""

from functools import cache

import numpy as np
from scipy import special

BINS = 256
# Kind, prior weight, shift and scale of a normal law. The weights were set to balance
# the delays of `python tests/benchmarks/monitor.py delays`. Rises and falls alternate,
# and each have half of the weight.
_NORMAL = [
    *(
        ("level", w, sign * shift, 1.0)
        for w, shift in ((2.0, 0.4), (2.8, 0.9), (1.9, 2.0))
        for sign in (1, -1)
    ),
    *(("level", 1.4, sign * 0.65, 1.3) for sign in (1, -1)),
    ("spread", 2.1, 0.0, 1.7),
    ("spread", 2.1, 0.0, 0.52),
    ("spread", 0.3, 0.0, 1.35),
    ("spread", 0.3, 0.0, 0.75),
    ("spread", 0.2, 0.0, 4.0),
    ("spread", 0.2, 0.0, 0.2),
]
# A shift under heavy tails moves the middle ranks and leaves the extremes.
_CAUCHY_WEIGHT, _CAUCHY_SHIFT = 0.9, 1.0

IS_LEVEL = np.array([kind == "level" for kind, *_ in _NORMAL] + [True] * 2)
ALTERNATIVES = len(IS_LEVEL)
SIGNS = {"both": 0, "up": 1, "down": -1}
WEIGHTS = np.array([weight for _, weight, *_ in _NORMAL] + [_CAUCHY_WEIGHT] * 2)
WEIGHTS /= WEIGHTS.sum()

# The mean run length over the threshold, which the sum overshoots. Derived by
# `python tests/benchmarks/monitor.py overshoot`; it is flat beyond the last entry.
_RUN_LENGTHS = 15, 30, 100, 1000, 10_000
_OVERSHOOTS = {
    "both": (1.54, 1.62, 1.66, 1.68, 1.68),
    "up": (2.4, 2.3, 2.13, 1.98, 1.78),
    "down": (1.72, 1.72, 1.62, 1.64, 1.66),
}


def threshold(average_run_length: float, direction: str) -> float:
    overshoot = np.interp(
        np.log(average_run_length), np.log(_RUN_LENGTHS), _OVERSHOOTS[direction]
    )
    return average_run_length / float(overshoot)


@cache
def tables() -> np.ndarray:
    """For each bin and alternative: the density, and the probability below the bin.

    Then a row of the weights, beside the bins' lower edges. Bins narrow towards both ends.
    """
    half = np.linspace(0, 1, BINS // 2 + 1) ** 2 / 2
    edges = np.concatenate([half, 1 - half[-2::-1]])
    below = [
        special.ndtr((special.ndtri(edges) - shift) / scale)
        for *_, shift, scale in _NORMAL
    ]
    cauchy = np.tan(np.pi * (edges - 0.5))
    below += [
        np.arctan(cauchy - sign * _CAUCHY_SHIFT) / np.pi + 0.5 for sign in (1, -1)
    ]
    cumulative = np.transpose(below)
    table = np.zeros((3, BINS + 1, len(WEIGHTS)))
    table[0, :-1] = np.diff(cumulative, axis=0) / np.diff(edges)[:, None]
    table[1], table[2, :, 0], table[0, -1] = cumulative, edges, WEIGHTS
    return table
