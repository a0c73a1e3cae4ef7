"""Neyman's smooth components of spread and skew, at the best split of each tile.

W weights them by 1/4 and 1/9 beside location, so alone it is slow to see them.
"""

from typing import Any

import numpy as np

from .jit import kernel
from .profile import first_maximiser
from .tiles import longest_tile

# The kinds of score that a window gets.
PROFILE, SPREAD, SKEW = KINDS = range(3)


@kernel
def component(midrank: Any, kind: int) -> Any:
    """Legendre's second or third polynomial on (-1/2, 1/2), up to origin and scale."""
    square = midrank * midrank
    return square if kind == SPREAD else midrank * (square - 0.15)


@kernel
def raise_component_scores(
    midranks: np.ndarray,
    kind: int,
    weight: float,
    bounds: np.ndarray,
    min_size: int,
    splits: np.ndarray,
    scores: np.ndarray,
    extremes: np.ndarray,
) -> None:
    """Where this column beats a tile's score so far, record its split and its score.

    A score is ``weight`` times the squared two-sample z statistic of the `component`.
    The extreme is the most that one observation can score.
    """
    work = np.empty(longest_tile(bounds))
    for tile in range(len(splits)):
        start, n = bounds[tile], bounds[tile + 1] - bounds[tile]
        total, squares, lowest, highest = 0.0, 0.0, 1.0, -1.0
        for i in range(n):
            value = component(midranks[np.uint64(start + i)], kind)
            work[i] = total
            total += value
            squares += value * value
            # Unlike min and max, which mind NaN, these are one instruction each.
            lowest = value if value < lowest else lowest
            highest = value if value > highest else highest
        mean = total / n
        variance = (squares - total * mean) / (n - 1)
        if n < 2 * min_size or not variance > 1e-9 * mean * mean:
            continue
        for i in range(n):
            c = float(np.int32(i))
            work[i] = (work[i] - c * mean) ** 2 / (c * (n - c))
        split = first_maximiser(work[:n], min_size)
        score = weight * work[split] * n / variance
        if score > scores[tile]:
            splits[tile], scores[tile] = start + split, score
            extremes[tile] = max(highest - mean, mean - lowest) ** 2 / variance
