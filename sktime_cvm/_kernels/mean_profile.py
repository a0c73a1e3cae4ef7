"""The profile T_c² of the test for a change in mean, in O(n).

From Section 6 of the paper that _one_change/paper.py follows:

    T_c = (mean of the first c - mean of the other n - c) / (σ √(1 / c + 1 / (n - c)))
    s_1² = Σ_i (X_{i+1} - X_i)² / (2 (n - 1)), the difference estimate of σ²
"""

import numpy as np

from .jit import kernel


@kernel
def fill_mean_profile(
    centred: np.ndarray, variance: float, profile: np.ndarray
) -> None:
    """Set ``profile[c]`` to T_c². A ``variance`` of 0 asks for the difference estimate."""
    n = len(centred)
    total, squared_steps = centred[0], 0.0
    for i in range(1, n):
        total += centred[i]
        squared_steps += (centred[i] - centred[i - 1]) ** 2
    if variance == 0:
        variance = squared_steps / (2 * (n - 1))
    scale = n / variance if variance > 0 else 0.0
    # What rounding left of the mean is taken out again, or it would grow with c.
    drift, running = total / n, 0.0
    profile[0] = 0.0
    for c in range(1, n):
        running += centred[c - 1]
        profile[c] = (running - c * drift) ** 2 * scale / (c * (n - c))
