"""Outliers: runs of fewer than ``min_size`` rows that are too wild for the series' own tail."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..._input.magnitudes import median
from ..fitted_column import Background
from ..jumps import excesses, rosner
from ..row_scales import has_rare_events

# Consecutive rows that lie so many deviations to one side of the fit are one run.
_WILD = 3.0
_BURST = 20  # rows
_LEAST_SIZE = 0.1  # deviations. Smaller ones count as equal
_ONE_SIDE = 4.0  # the factor on a p-value among one side's sizes
_FEW_EVENTS = 5  # on a constant are outliers. More of them are its noise
# The tail is the largest 1.3 sqrt(n) sizes, and up to 2 sqrt(n) may lie beyond it.
_IN_TAIL, _MOST = 1.3, 2.0
# The prior tail counts as so many sizes. Its mean excess is the second number times
# rms * (rms / mean) ** 2 of the sizes, and the last factor grows with their skewness.
_PRIOR_SIZES, _PRIOR_EXCESS = 200, 0.315


def find_outliers(
    background: Background, min_size: int, alpha: float
) -> Iterator[tuple[int, int, float]]:
    """Each run's first row, the row after its last, and its p-value.

    A run counts as one size, that of its largest innovation. It is judged among all
    sizes, and among those of its own side, which in skewed noise may have a shorter tail.
    """
    values, model = background.values, background.fit.model
    # A burst must not hide in the brief spell of loud noise that it makes itself.
    burst = background.scales.slow / ndimage.grey_opening(
        background.scales.slow, _BURST
    )
    unit = background.series.scale / burst * math.sqrt(model.variance)
    # A spike counts in deviations of the innovations, which slow noise far exceeds.
    spikes = (values - background.series.values) / math.sqrt(1 - model.phi**2)
    residuals = (background.series.values - background.trend + spikes) / unit
    sides = np.sign(residuals) * (np.abs(residuals) > _WILD)
    starts = np.flatnonzero((np.diff(sides, prepend=0) != 0) | (sides == 0))
    stops = np.append(starts[1:], len(values))
    is_noise = (
        has_rare_events(values) and np.sum(values != median(values)) > _FEW_EVENTS
    )
    least = max(_LEAST_SIZE, is_noise * background.events / unit.mean())
    # Filtered, a spike would have an echo of the other sign in the next row.
    innovations = background.innovations * burst + spikes / unit
    sizes = np.maximum.reduceat(np.abs(innovations), starts).clip(least)
    is_brief = (sides[starts] != 0) & (stops - starts < min_size)
    is_high = np.where(sides, sides, innovations)[starts] > 0
    pvalues = np.exp(_log_pvalues(sizes, is_brief))
    for side in is_high, ~is_high:
        alone = _ONE_SIDE * np.exp(_log_pvalues(sizes[side], is_brief[side]))
        pvalues[side] = np.minimum(pvalues[side], alone)
    listed = is_brief & (pvalues <= alpha)
    return zip(starts[listed], stops[listed], pvalues[listed], strict=True)


def _log_pvalues(sizes: np.ndarray, is_eligible: np.ndarray) -> np.ndarray:
    """Of each size, allowing for their number.

    The tail is taken to be exp(-sqrt(x)) or lighter, so the roots of the largest sizes
    exceed a threshold by exponential amounts (Weissman 1978). Their mean is drawn towards a
    prior one, which follows the moments of the smaller sizes. As in Rosner's (1983) test,
    each size is judged among those alone, and is an outlier if any eligible one of them is.
    """
    n, logs = len(sizes), np.zeros(len(sizes))
    k, most = min(int(_IN_TAIL * n**0.5), n // 2), min(int(_MOST * n**0.5), n // 4)
    order = np.argsort(-sizes, kind="stable")
    largest, roots = order[:most], np.sqrt(sizes[order[: most + k + 1]])
    beyond, excess = excesses(roots, k)
    mean, square = (
        np.cumsum(sizes[order[::-1]] ** power)[::-1][1 : most + 1] / n
        for power in (1, 2)
    )
    prior = _PRIOR_EXCESS * square**1.5 / mean**2 / (2 * roots[k + 1 :])
    ratios = beyond / (excess + _PRIOR_SIZES * prior)
    each = math.log(k + 1) - (k + _PRIOR_SIZES) * np.log1p(ratios)
    logs[largest] = rosner(each, is_eligible[largest])
    return logs
