"""How strongly the rows of a sample depend on each other, beside a change."""

import numpy as np
from scipy import special

from ..._kernels.scores import hold, lag_one_sums
from ..._laws.long_run import LongRun, block_bounds, estimate_long_run
from ..hypothesis_test.options import AnySample
from ..statistic.gapped_sample import GappedSample

# Below this, a 5% test keeps a level under about 9%.
_HARMLESS_AUTOCORRELATION = 0.1
_FALSE_WARNING_RATE = 0.002


def own_series(sample: AnySample, split: int) -> list[tuple[np.ndarray, int]]:
    """Each series of the sample, and the nearest split among its own rows."""
    if not isinstance(sample, GappedSample):
        return [(column, split) for column in sample.series]
    return [
        (column, int(rows.searchsorted(split).clip(1, part.n - 1)))
        for part, rows in sample.varying
        for column in part.series
    ]


def long_run(sample: AnySample, split: int) -> LongRun:
    """The sample's long-run spectrum, allowing for a change at ``split``."""
    holds = [hold(c, at) for c, at in own_series(sample, split) if c.min() < c.max()]
    held = float(np.mean(holds or 1.0))
    bounds = block_bounds(sample.n, max(held, sample.derivation.held_for))
    sums, columns = sample.block_scores(bounds), sample.score_variances()
    return estimate_long_run(sums, bounds, split, columns, sample.is_sparse)


def is_misleading(sums: np.ndarray, columns: int = 1) -> np.ndarray:
    """Whether `lag_one_sums`, along the first axis, show a harmful autocorrelation."""
    squares, products, squared_products = sums
    threshold = -special.ndtri(_FALSE_WARNING_RATE / columns)
    # Normalised by its own terms, so rare values and unequal spreads do no harm.
    significant = products > threshold * np.sqrt(squared_products)
    return significant & (products > _HARMLESS_AUTOCORRELATION * squares)


def misleading_autocorrelation(sample: AnySample, split: int) -> float | None:
    """A column's lag-1 autocorrelation within the two segments, if clearly too high."""
    for column, at in own_series(sample, split):
        sums = np.array(lag_one_sums(column, at))
        if is_misleading(sums, len(sample.series)):
            return float(sums[1] / sums[0])
    return None
