"""False discovery control over series that may each hold several changes.

Series are selected by their smallest p-values. If R of m are, their changes are then
judged at R / m of the level (Benjamini and Bogomolov 2014), which is the threshold that
selected them.
"""

import numpy as np
from scipy import stats


def change_qvalues(
    pvalues: np.ndarray, series_pvalues: np.ndarray, method: str
) -> np.ndarray:
    """The lowest level at which each change is reported.

    For a series' strongest change that is the series' own q-value.
    """
    m = len(series_pvalues)
    selecting = np.sort(stats.false_discovery_control(series_pvalues, method=method))
    selected = np.arange(1, m + 1)
    scaled = pvalues * m * (np.sum(1 / selected) if method == "by" else 1)
    # With j series selected, the level must reach both selecting[j - 1] and scaled / j.
    # One rises with j and the other falls, so the best j is where they cross.
    crossing = np.searchsorted(selecting * selected, scaled)
    either_side = np.clip([crossing, crossing + 1], 1, m)
    levels = np.maximum(selecting[either_side - 1], scaled / either_side)
    return np.minimum(levels.min(axis=0), 1)
