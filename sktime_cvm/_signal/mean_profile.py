"""The profile T_c² of the test for a change in mean, in O(n).

From Section 6 of the paper that _one_change/paper.py follows:

    T_c = (mean of the first c - mean of the other n - c) / (σ √(1 / c + 1 / (n - c)))
    s_1² = Σ_i (X_{i+1} - X_i)² / (2 (n - 1)), the difference estimate of σ²
"""

import numpy as np


def split_gains(rows: np.ndarray) -> np.ndarray:
    """σ² T_c² along the last axis, which is the sum of squares that each split explains."""
    n = rows.shape[-1]
    splits, gains = np.arange(1.0, n), np.zeros(rows.shape)
    running = (rows - rows.sum(axis=-1, keepdims=True) / n).cumsum(axis=-1)
    np.multiply(running[..., :-1] ** 2, n / (splits * (n - splits)), out=gains[..., 1:])
    return gains


def difference_variance(rows: np.ndarray) -> np.ndarray:
    """s_1² along the last axis."""
    steps = np.diff(rows)
    return np.einsum("...i,...i", steps, steps) / (2 * steps.shape[-1])
