"""Compare the blocks on the two sides of a split. Rows are features, and columns blocks."""

import math

import numpy as np

from ...._kernels.jit import kernel

FEWEST_BLOCKS = 5  # in a segment
# Neighbouring blocks share their tapered edges and their longest differences.
_LEAST_INFLATION = 1.25


@kernel
def moments(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the sum of squares about it."""
    mean = squares = 0.0
    for value in values:
        mean += value
    mean /= len(values)
    for value in values:
        squares += (value - mean) ** 2
    return mean, squares


@kernel
def _inflation(values: np.ndarray, left: int) -> float:
    """The long-run variance of block means within their sides, over their plain one.

    A slope within the sides shows a slow wave, such as the beat of a cycle against the rows.
    The outermost blocks are left out, since what lies beyond spoils them.
    """
    squares, products, tilt, ramps, previous = 1e-30, 0.0, 0.0, 0.0, 0.0
    for side in (values[1:left], values[left:-1]):
        mean = moments(side)[0]
        for i in range(len(side)):
            residual, ramp = side[i] - mean, i - (len(side) - 1) / 2
            squares, products = squares + residual**2, products + residual * previous
            tilt, ramps, previous = tilt + ramp * residual, ramps + ramp**2, residual
    count = len(values) - 2
    memory = min(products / squares + 2 / count, 0.9)
    slope = min(tilt**2 / ramps / squares, 0.99)
    return max(
        (1 + memory) / (1 - memory),
        (count - 3) * slope / (1 - slope) / 2,
        _LEAST_INFLATION,
    )


@kernel
def wilks(components: np.ndarray, left: int) -> float:
    """Bartlett's chi-square for centred, uncorrelated rows of variance 1."""
    dof, count = components.shape
    explained, clearest = 0.0, np.zeros(count)
    for component in components:
        mean = moments(component[:left])[0]
        explained += mean**2 * left / (count - left)
        for block in range(count):
            clearest[block] += mean * component[block]
    explained = min(explained, 0.999)
    odds = explained / (1 - explained) / _inflation(clearest, left)
    return (count - dof / 2 - 1.5) * math.log1p(odds)


@kernel
def welch(means: np.ndarray, first: int, middle: int, last: int) -> tuple[float, float]:
    """The chi-square of the clearest feature, which unlike ranks sees size; the largest gap."""
    left, right = middle - first, last - middle
    best, best_square, best_dof, largest = 0, 0.0, 1.0, 0.0
    for feature in range(len(means)):
        before, early = moments(means[feature, first:middle])
        after, late = moments(means[feature, middle:last])
        early = early / (left * (left - 1)) + 1e-12
        late = late / (right * (right - 1)) + 1e-12
        dof = (early + late) ** 2 / (early**2 / (left - 1) + late**2 / (right - 1))
        square = (after - before) ** 2 / (early + late)
        if dof * math.log1p(square / dof) > best_dof * math.log1p(
            best_square / best_dof
        ):
            best, best_square, best_dof = feature, square, dof
        largest = max(largest, abs(after - before))
    inflation = _inflation(means[best, first:last], left)
    return (best_dof - 0.5) * math.log1p(best_square / inflation / best_dof), largest


@kernel
def discriminant(means: np.ndarray, first: int, middle: int, last: int) -> np.ndarray:
    """Weights for the features that tell the sides apart, and 0 for the others."""
    weights, strengths, strongest = np.empty(len(means)), np.empty(len(means)), 0.0
    for feature in range(len(means)):
        before, early = moments(means[feature, first:middle])
        after, late = moments(means[feature, middle:last])
        weights[feature] = (after - before) / ((early + late) / (last - first) + 1e-6)
        strengths[feature] = (after - before) * weights[feature]
        strongest = max(strongest, strengths[feature])
    for feature in range(len(means)):
        weights[feature] *= strengths[feature] >= 0.3 * strongest
    return weights


@kernel
def _add_explained(values: np.ndarray, shares: np.ndarray) -> float:
    """The share of the variance that each split explains. Returns the largest total."""
    count, (mean, squares) = len(values), moments(values)
    running = largest = 0.0
    if squares < 1e-18:  # constant, but for rounding
        return 0.0
    for left in range(1, count - FEWEST_BLOCKS + 1):
        running += values[left - 1] - mean
        if left >= FEWEST_BLOCKS:
            scale = left * (count - left) * squares / count
            shares[left - 1] += running**2 / scale
            largest = max(largest, shares[left - 1])
    return largest


@kernel
def split_gains(components: np.ndarray, means: np.ndarray, first: int) -> np.ndarray:
    """At each split of the blocks, for all components together or the best feature alone."""
    count = components.shape[1]
    joint, single = np.zeros(count - 1), np.zeros(count - 1)
    best_joint = best_single = 0.0
    for component in components:
        best_joint = _add_explained(component, joint)
    for feature in range(len(means)):
        shares = np.zeros(count - 1)
        largest = _add_explained(means[feature, first : first + count], shares)
        if largest > best_single:
            single, best_single = shares, largest
    unexplained = (
        math.log1p(-min(best_single, 0.999)),
        math.log1p(-min(best_joint, 0.999)),
    )
    gains = single if unexplained[0] < 0.8 * unexplained[1] else joint
    for split in range(count - 1):
        gains[split] = -count * math.log1p(-min(gains[split], 0.999))
    return gains
