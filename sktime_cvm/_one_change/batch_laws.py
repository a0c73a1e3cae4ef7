"""The p-values of a batch of rows that each have a limit law of their own."""

import numpy as np

from .._kernels.row_profiles import RowProfiles
from .._laws.long_run import MOST_BLOCKS
from .._laws.many_laws import averaged_log_tails, tie_spectra
from .._laws.many_long_runs import long_run_log_tails
from .._laws.spectra import principal_scores
from .samples import MIN_LENGTH_FOR_LIMIT, MIN_VARYING

SHORTEST_WITH_TIES = 40
# Few ranks have a lighter tail than their limit. These two bend the statistic to make up
# for that; `python tests/benchmarks/fast_laws.py short` checks them.
_BEND, _PIVOT = 1.35, 2.0


def _largest_ties(rows: RowProfiles) -> np.ndarray:
    n = rows.ranks.shape[1]
    inside = np.arange(n) < rows.groups[:, None]
    return np.diff(rows.cumulative, prepend=np.int32(0)).max(
        axis=1, where=inside, initial=0
    )


def tied_pvalues(
    rows: RowProfiles, statistics: np.ndarray, tail_weighted: bool
) -> np.ndarray:
    """For independent observations. NaN for a row that this law does not suit."""
    n, pvalues = rows.ranks.shape[1], np.full(len(statistics), np.nan)
    short, largest = n < MIN_LENGTH_FOR_LIMIT, _largest_ties(rows)
    suited = (rows.groups < n) & (n - largest >= MIN_VARYING)
    if short:  # the bend holds where no value is much commoner than the rest together
        suited &= (largest <= 0.6 * n) & (n >= SHORTEST_WITH_TIES and not tail_weighted)
    if suited.any():
        leading, sums = tie_spectra(
            rows.cumulative[suited], rows.groups[suited], tail_weighted
        )
        w = statistics[suited]
        if short:
            w = w * (1 + _BEND * (w / sums[:, 0] - _PIVOT) / n)
        pvalues[suited] = np.exp(averaged_log_tails(leading, sums, w))
    return pvalues


def serial_pvalues(
    rows: RowProfiles, statistics: np.ndarray, splits: np.ndarray, tail_weighted: bool
) -> np.ndarray:
    """Under serial dependence. NaN for a row that this law does not suit."""
    n, pvalues = rows.ranks.shape[1], np.full(len(statistics), np.nan)
    if not MIN_LENGTH_FOR_LIMIT <= n <= MOST_BLOCKS:
        return pvalues
    # The scores of untied ranks serve light ties too, but not values that are held.
    held = np.count_nonzero(rows.ranks[:, 1:] == rows.ranks[:, :-1], axis=1) > n / 4
    ranks, suited = rows.ranks, rows.groups == n
    if not suited.all():
        suited = ~held & (_largest_ties(rows) <= n / 20)
        tops = np.take_along_axis(rows.cumulative, ranks, axis=1)
        bottoms = np.take_along_axis(rows.cumulative, ranks - 1, axis=1) * (ranks > 0)
        ranks = (tops + bottoms - 1) // 2
    if suited.any():
        untied = principal_scores(np.arange(1, n + 1, dtype=np.int32), tail_weighted, 3)
        table = untied.table[untied.bins].T.astype(np.float32)
        scores = table[:, ranks[suited]].transpose(1, 0, 2)
        log_tails = long_run_log_tails(
            scores,
            untied.variances,
            untied.left_out,
            splits[suited],
            statistics[suited],
        )
        pvalues[suited] = np.exp(log_tails)
    return pvalues
