"""The test of a sharp change by its size, which ranks cannot see.

A step that the joint fit places to the row is one more innovation, of the size
√gain. `outlying` says whether that is too large for the tail of the others.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..candidates.column_fit import Background
from ..extreme_values import outlying

_BRIEF = 3  # times min_size
_NEARBY = 10  # rows on each side
_ALIKE = 0.6  # the least ratio of the two ends of a dip


def jump_log_pvalues(
    background: Background, gains: dict[int, float], min_size: int
) -> dict[int, float]:
    """For the sharp changes, whose ``gains`` are given by row.

    A brief segment is hardly more than a spike, so its ends must stand out among the
    spikes too.
    """
    if not gains:
        return {}
    pairs = [
        (first.row, second.row, -first.step / second.step)
        for first, second in pairwise(background.fit.interventions)
        if second.step
    ]
    brief = {
        row
        for *ends, ratio in pairs
        if ends[1] - ends[0] < _BRIEF * min_size and _ALIKE / 2 < ratio < 2 / _ALIKE
        for row in ends
    }
    rows = np.arange(len(background.values))
    if background.hold > 1:  # a held value has no innovation but when it is read
        is_read = np.append(True, np.diff(background.values) != 0)
        is_read[list(gains)] = True
        rows = rows[is_read]
    logs, scale = dict.fromkeys(gains, 0.0), background.series.scale
    for judged, innovations in (
        (gains.keys() - brief, background.innovations),
        (gains.keys() & brief, background.raw_innovations),
    ):
        if judged:
            sizes = np.abs(innovations)
            local = _local_scale(sizes)
            sizes[list(gains)] = np.sqrt(list(gains.values()))
            # A large step may lie in a loud spell, and still dwarf every move of the series.
            trials = [(judged, sizes / local)]
            if large := judged & background.jumps.keys():
                trials.append((large, sizes * (scale / scale.mean())))
            for tested, relative in trials:
                tops, found = outlying(relative[rows], 2 * len(gains), 0.1)
                for row, log in zip(rows[tops].tolist(), found.tolist(), strict=True):
                    if row in tested:
                        logs[row] = min(logs[row], log)
    # A step and its undoing are one event, which is as rare as both together.
    alone = dict(logs)
    for first, second, ratio in pairs:
        if {first, second} <= logs.keys() and _ALIKE < ratio < 1 / _ALIKE:
            for row in (first, second):
                logs[row] = min(logs[row], alone[first] + alone[second])
    return logs | background.ramp_log_pvalues


def _local_scale(sizes: np.ndarray) -> np.ndarray:
    """The mean size around each row over that of all rows, shrunk by a third towards 1.

    A jump is judged by the volatility of its time (after Lee and Mykland 2008).
    """
    sizes, width = np.minimum(sizes, 5) + 0.01, 2 * _NEARBY + 1
    sizes *= len(sizes) / sizes.sum()
    around = ndimage.uniform_filter1d(sizes, width) * width - sizes
    return (around + _NEARBY) / (3 * _NEARBY)
