"""Which side of a change of dynamics each nearby row belongs to.

Each function gives twice the log of how much likelier a row is before the change than after.
"""

import math

import numpy as np

from ...._kernels.jit import kernel
from .block_tests import discriminant, moments
from .dynamics_features import DynamicsFeatures, weighted_sum

ORDER = 4  # of the autoregressions
NEAR = 3  # blocks on each side


@kernel
def feature_ratios(
    features: DynamicsFeatures, first: int, middle: int, last: int
) -> np.ndarray:
    """For the rows within `NEAR` blocks of the edge before block ``middle``."""
    cycle, block, edges, bins, means = features
    weights, sums = discriminant(means, first, middle, last), np.zeros(last - first)
    for feature in range(len(weights)):
        for i in range(len(sums)):
            sums[i] += weights[feature] * means[feature, first + i]
    (before, early), (after, late) = (
        moments(sums[: middle - first]),
        moments(sums[middle - first :]),
    )
    slope = 2 * (after - before) / (block * (early + late) / len(sums) + 1e-9)
    # The border lies nearer the steadier side, as it would between two normal laws.
    spreads = math.sqrt(early / (middle - first)), math.sqrt(late / (last - middle))
    odds = min(max((spreads[0] + 1e-12) / (spreads[1] + 1e-12), 1 / 1.6), 1.6)
    border = (before + odds * after) / (1 + odds)

    # Each row stands for the cycle around it.
    ratios = np.empty(2 * NEAR * block)
    start = edges[middle] - NEAR * block - cycle // 2
    rows = weighted_sum(bins, weights, start, start + len(ratios) + cycle)
    around = moments(rows[:cycle])[0]
    for i in range(len(ratios)):
        ratios[i] = slope * (border - around)
        around += (rows[i + cycle] - rows[i]) / cycle
    return ratios


def prediction_ratios(values: np.ndarray, split: int, block: int) -> np.ndarray:
    """The same by an autoregression for each side, with Student's t(8) errors.

    The fits leave out a block each way, which may belong to the other side.
    """
    windows = np.lib.stride_tricks.sliding_window_view(values, ORDER + 1)
    split, losses = split - ORDER, []
    near = windows[split - NEAR * block : split + NEAR * block]
    for side in (windows[: split - block], windows[split + block :]):
        centre = side[:, -1].mean()
        centred = side - centre
        products = centred.T @ centred
        lags = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=None)[0]
        whitening = np.append(-lags, 1)
        scale = 1.1 * np.abs(centred @ whitening).mean() + 1e-9
        errors = (near - centre) @ whitening / scale
        losses.append(9 * np.log1p(errors**2 / 8) + 2 * math.log(scale))
    return losses[1] - losses[0]
