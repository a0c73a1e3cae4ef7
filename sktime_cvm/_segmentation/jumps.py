"""Jumps in a series with a long memory, such as a random walk.

A jump is one extreme innovation, and some innovation is always the largest, so ranks
cannot judge it. The assumption here is a tail no heavier than a power law. Under a power
law the gaps between the logarithms of the largest values, each times its rank, are
independent and exponential. A jump stands above a gap that is too wide for those below.
"""

import math

import numpy as np
from scipy import special

from .._input.magnitudes import median
from .._laws.chi_square import deviate_with


def find_jumps(
    innovations: np.ndarray, despiked: np.ndarray, min_size: int
) -> dict[int, float]:
    """A chi-square deviate for each row that may hold a jump.

    An outlier is no jump, so it must show in the ``despiked`` series too, and last.
    """
    sizes = np.abs(innovations - median(innovations))
    steps = np.diff(despiked, prepend=despiked[0])
    drift = median(steps)
    lasting = np.abs(steps - drift)
    count = min(int(1.3 * math.sqrt(len(sizes))), len(sizes) // 2)
    if count < 4:
        return {}
    rows = np.argpartition(-sizes, count)[: count + 1]
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    ranks = np.arange(1, count + 1)
    gaps = (
        -np.diff(np.log(np.maximum(sizes[rows], 1e-6 * sizes[rows[0]] + 1e-300)))
        * ranks
    )
    # Ties leave no gaps. No tail is taken for lighter than the normal one.
    lightest = 1 / special.ndtri(count / 2 / len(sizes)) ** 2 / 2.5
    below = np.maximum(np.cumsum(gaps[::-1])[::-1] - gaps, lightest * (count - ranks))[
        : count // 2
    ]
    ranks = ranks[: count // 2]
    log_chance = np.log(1.645 * ranks**2) - (count - ranks) * np.log1p(
        gaps[: count // 2] / below
    )
    log_chance = np.minimum.accumulate(log_chance[::-1])[::-1]
    jumps = {
        int(row): deviate_with(chance)
        for row, chance in zip(rows, log_chance, strict=False)
        if chance < math.log(0.1) and lasting[row] > sizes[row] / 2
    }
    # A fast move is one jump, at its largest step. A longer one has a start and an end.
    flagged = np.sort(np.array(list(jumps), int))
    kept = []
    for run in (
        np.split(flagged, np.flatnonzero(np.diff(flagged) > 2) + 1) if jumps else ()
    ):
        ends = (
            [run[0], run[-1]]
            if run[-1] - run[0] >= min_size
            else [run[sizes[run].argmax()]]
        )
        kept += [(int(row), max(jumps[row] for row in run)) for row in ends]

    def lasts(row: int) -> bool:
        before, after = despiked[max(row - 3, 0) : row], despiked[row : row + 3]
        return (
            row > 0
            and abs(median(after) - median(before) - 3 * drift) > lasting[row] / 2
        )

    return {row: deviate for row, deviate in kept if lasts(row)}
