"""How strongly the rows of a sample depend on each other, beside a change."""

import numpy as np
from scipy import special

from ..._kernels.scores import hold, lag_one_sums
from ..._laws.long_run import LongRun, block_bounds, estimate_long_run
from ..._signal.unsteady import wandering_rows
from ..hypothesis_test.options import AnySample, Options
from ..statistic.gapped_sample import GappedSample

# Below this, a 5% test keeps a level under about 9%.
_HARMLESS_AUTOCORRELATION = 0.1
_FALSE_WARNING_RATE = 0.002


def own_series(sample: AnySample, split: int) -> list[tuple[np.ndarray, int]]:
    """Each series of the sample, and the nearest split among its own rows."""
    if not isinstance(sample, GappedSample):
        return [(column, split) for column in sample.series]
    return [
        (column, int(rows.searchsorted(split).clip(1, len(rows) - 1)))
        for column, rows in zip(sample.series, sample.series_rows, strict=True)
    ]


def long_run(sample: AnySample, split: int) -> LongRun:
    """The sample's long-run spectrum, allowing for a change at ``split``."""
    holds = [hold(c, at) for c, at in own_series(sample, split) if c.min() < c.max()]
    held = float(np.mean(holds or 1.0))
    bounds = block_bounds(sample.n, max(held, sample.derivation.held_for))
    sums, columns = sample.block_scores(bounds), sample.score_variances()
    return estimate_long_run(sums, bounds, split, columns, sample.is_sparse)


def _is_misleading(sums: np.ndarray, columns: int = 1) -> np.ndarray:
    """Whether `lag_one_sums`, along the first axis, show a harmful autocorrelation."""
    squares, products, squared_products = sums
    threshold = -special.ndtri(_FALSE_WARNING_RATE / columns)
    # Normalised by its own terms, so rare values and unequal spreads do no harm.
    significant = products > threshold * np.sqrt(squared_products)
    return significant & (products > _HARMLESS_AUTOCORRELATION * squares)


def excess_memory(
    sample: AnySample, split: int, shares: np.ndarray, options: Options
) -> str | None:
    """A warning, if the series has more memory beside ``split`` than the test allowed for."""
    series = own_series(sample, split)
    if options.dependence == "independent":
        for column, at in series:
            sums = lag_one_sums(column[None], [at])[:, 0]
            if _is_misleading(sums, len(series)):
                return (
                    "The p-value assumes independent observations and is probably too "
                    "small: the two segments have a lag-1 autocorrelation of "
                    f"{sums[1] / sums[0]:.2f}. Pass dependence='serial'. A trend, a season "
                    "or further changes look the same; CvMSegmenter allows for all three."
                )
        return None
    column, at = series[shares.argmax()]
    walk, trend = wandering_rows(column[None], lag_one_sums(column[None], [at]))
    if not (walk[0] or trend[0]):
        return None
    how = (
        "wanders like a random walk or a trend"
        if walk[0]
        else "follows a steady trend better than a step"
    )
    return (
        f"The series {how}, which dependence='serial' does not allow for, so the "
        "p-value is probably too small. CvMSegmenter takes that as background."
    )


def have_excess_memory(
    ranks: np.ndarray, splits: np.ndarray, options: Options
) -> np.ndarray:
    """Which rows of ``ranks`` would get the warning of `excess_memory`."""
    sums = lag_one_sums(ranks, splits)
    if options.dependence == "independent":
        return _is_misleading(sums)
    return np.any(wandering_rows(ranks, sums), axis=0)
