"""Neyman's smooth components of spread and skew, at the best split of each tile.

W weights them by 1/4 and 1/9 beside location, so alone it is slow to see them.
"""

from typing import Any

import numpy as np

from .jit import kernel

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
    for tile in range(len(splits)):
        ranks = midranks[bounds[tile] : bounds[tile + 1]]
        n = len(ranks)
        total, squares, lowest, highest = 0.0, 0.0, 1.0, -1.0
        for i in range(n):
            value = component(ranks[i], kind)
            total += value
            squares += value * value
            lowest, highest = min(lowest, value), max(highest, value)
        mean = total / n
        variance = (squares - total * mean) / (n - 1)
        if not variance > 1e-9 * mean * mean:
            continue
        running, best, best_split = 0.0, 0.0, 0
        for i in range(n - min_size):
            running += component(ranks[i], kind) - mean
            pairs = (i + 1) * (n - i - 1)
            if running * running > best * pairs and i + 1 >= min_size:
                best, best_split = running * running / pairs, i + 1
        score = weight * best * n / variance
        if score > scores[tile]:
            splits[tile], scores[tile] = bounds[tile] + best_split, score
            extremes[tile] = max(highest - mean, mean - lowest) ** 2 / variance
