"""How loud a column's noise is at each row, before any trend is known."""

import numpy as np

from .._input.magnitudes import median, noise_scale, typical_size
from .explanation import NO_CHANGES, ever_fewer, price
from .piecewise import Piecewise, fitted
from .settings import Settings
from .tied_scores import size_scores

_GLIDING = 0.05


def row_scales(
    values: np.ndarray, least: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The noise's deviation at each row, and the few rows where it plainly changes."""
    n, steps = len(values), np.diff(values)
    floor = 1e-7 * max(typical_size(values[:: 1 + n // 1000]), 1e-3)
    scores = size_scores(np.append(steps[0], steps) - median(steps), floor)
    fit = Piecewise(scores[None], np.ones(n), settings.times, False, settings.min_size)

    def cost(changes: np.ndarray) -> float:
        # Neighbouring differences share a row, so their sizes count half.
        return np.sum((scores - fitted(fit, changes)) ** 2) / 2 + price(len(changes), n)

    changes = NO_CHANGES
    if not is_gliding(steps):
        changes = min((changes.copy() for changes in ever_fewer(fit)), key=cost)
    bounds = [0, *changes.tolist(), n]
    scales = np.array(
        [
            noise_scale(values[a:b], least)
            for a, b in zip(bounds, bounds[1:], strict=False)
        ]
    )
    # A stretch without noise must not get an endless weight.
    lowest = scales[scales > floor].min() / 10 if scales.max() > floor else floor
    return np.repeat(
        np.maximum(scales, max(lowest, floor, 1e-5 * scales.max())), np.diff(bounds)
    ), changes


def is_gliding(steps: np.ndarray) -> bool:
    """Whether each step is so like the last that their sizes tell of slope, not of noise."""
    return bool(np.diff(steps).std() < _GLIDING * typical_size(steps - median(steps)))
