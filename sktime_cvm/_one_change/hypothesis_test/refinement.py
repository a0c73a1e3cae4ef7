"""``location="refined"``: place a change by likelihood, as the segmenter does."""

from collections.abc import Sequence

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import noise_scale, resolution, standardise
from ..._kernels.ranks import midranks
from ..._kernels.spikes import despike
from ..._signal.clock_choice import choose_clock
from ..._signal.placement import (
    shape_penalty,
    shape_profile,
    spread_profile,
    step_profile,
)
from ..._signal.seasons import fit_season

# Columns with less than this part of the leading one's share would only add noise.
NOTABLE_PART = 0.3


def refined_profile(
    columns: Sequence[np.ndarray],
    shares: np.ndarray,
    split: int,
    clocks: Sequence[Clock],
    period: float | None,
    min_size: int,
) -> np.ndarray:
    """Twice the log likelihood ratio of the likeliest kind of change near ``split``."""
    times = clocks[0].times
    total = np.zeros(len(times))
    for column, share in zip(columns, shares, strict=True):
        if share < NOTABLE_PART * shares.max() or not share or len(column) < 4:
            continue
        values = standardise(column).values
        least = resolution(values)
        if period:
            clock = choose_clock(column, clocks, period)
            values = values - fit_season(values, clock, [period])[0]
        scale = max(noise_scale(values, least), 1e-9)
        clean = despike(values / scale, np.ones(len(values)), max(min_size, 3))
        shape = shape_profile(midranks(values))
        rivals = [
            (step_profile(clean, min_size), 0.0),
            (spread_profile(values, split), 0.0),
            (shape, shape_penalty(shape)),
        ]
        total += max(rivals, key=lambda rival: rival[0].max() - rival[1])[0]
    return total
