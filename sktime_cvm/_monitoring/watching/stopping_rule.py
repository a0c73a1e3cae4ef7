"""When to ring: Shiryaev and Roberts' sum, over a mixture of changes in uniform ranks.

Each *alternative* is a density on (0, 1): that of a new value's rank after some change.
While nothing changes, the sum over all past rows of its likelihood ratio since that row
grows by 1 a row on average. So the threshold is nearly the run length.
"""

import math

import numpy as np
from scipy import special

from ..._kernels.jit import inlined, kernel
from .fields import HIGH, LOW

_BINS = 256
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

# The densities are constant within bins, which narrow towards both ends of (0, 1).
_HALF = np.linspace(0, 1, _BINS // 2 + 1) ** 2 / 2
EDGES = np.concatenate([_HALF, 1 - _HALF[-2::-1]])
# For each edge and alternative, the probability of a lower rank.
_BELOW = np.column_stack(
    [
        special.ndtr((special.ndtri(EDGES) - shift) / scale)
        for *_, shift, scale in _NORMAL
    ]
    + [
        np.arctan(np.tan(np.pi * (EDGES - 0.5)) - sign * _CAUCHY_SHIFT) / np.pi + 0.5
        for sign in (1, -1)
    ]
)
DENSITIES = np.diff(_BELOW, axis=0) / np.diff(EDGES)[:, None]


# A tied row adds less to the sum, and one that ties with all adds nothing. This power
# keeps the run length of counts near that of continuous data.
_TIE_POWER = 0.6


# The mean run length over the threshold, which the sum overshoots. Derived by
# `python tests/benchmarks/monitor.py overshoot`; it is flat beyond the last entry.
_RUN_LENGTHS = 15, 30, 100, 1000, 10_000
_OVERSHOOTS = {
    "both": (1.54, 1.62, 1.66, 1.68, 1.68),
    "up": (2.4, 2.3, 2.13, 1.98, 1.78),
    "down": (1.72, 1.72, 1.62, 1.64, 1.66),
}


def threshold_for(average_run_length: float, direction: str) -> float:
    overshoot = np.interp(
        np.log(average_run_length), np.log(_RUN_LENGTHS), _OVERSHOOTS[direction]
    )
    return average_run_length / float(overshoot)


@inlined
def _bin(rank: float) -> int:
    depth = min(int(math.sqrt(2 * min(rank, 1 - rank)) * (_BINS // 2)), _BINS // 2 - 1)
    return depth if rank < 0.5 else _BINS - 1 - depth


@inlined
def _density(k: int, low: float, high: float, first: int, last: int) -> float:
    """An alternative's mean density from ``low`` to ``high``, which lie in these bins."""
    if first == last:
        return DENSITIES[first, k]
    upper = _BELOW[last, k] + DENSITIES[last, k] * (high - EDGES[last])
    lower = _BELOW[first, k] + DENSITIES[first, k] * (low - EDGES[first])
    return (upper - lower) / (high - low)


@inlined
def add_rank(sums: np.ndarray, column: int, low: float, high: float, rows: int) -> None:
    """Take in a rank that stands for so many ``rows``: sum = (sum + rows) × density.

    A tied value has all the ranks from ``low`` to ``high``. For any other they are equal.
    """
    first, last = _bin(low), _bin(high)
    gain = rows if low == high else rows * (1 - (high - low)) ** _TIE_POWER
    for k in range(sums.shape[1]):
        sums[column, k] = (sums[column, k] + gain) * _density(k, low, high, first, last)


@kernel
def onset_weights(
    records: np.ndarray, usable: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood of a change within a column's last ``count`` rows.

    It is summed for each row as the first after the change, and for each alternative.
    """
    by_row, by_alternative = np.empty(count), np.zeros(ALTERNATIVES)
    since, slot = WEIGHTS.copy(), usable % len(records)
    for row in range(count - 1, -1, -1):
        slot = slot - 1 if slot else len(records) - 1
        low, high = records[slot, LOW], records[slot, HIGH]
        first, last = _bin(low), _bin(high)
        # A run of ties says nothing, and its rows are no likelier starts for being many.
        prior, total = 1 - (high - low) + 1e-12, 0.0
        for k in range(ALTERNATIVES):
            since[k] = max(since[k] * _density(k, low, high, first, last), 1e-200)
            by_alternative[k] += prior * since[k]
            total += since[k]
        by_row[row] = prior * total
    return by_row, by_alternative
