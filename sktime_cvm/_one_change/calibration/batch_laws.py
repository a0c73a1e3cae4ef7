"""The p-values of a batch of rows that each have a null law of their own."""

import numpy as np

from ..._kernels.profile import new_tree
from ..._kernels.row_profiles import RowProfiles
from ..._kernels.scores import hold
from ..._kernels.shuffle import MAXIMUM, MEAN
from ..._laws.many_laws import averaged_log_tails
from ..._laws.many_long_runs import long_run_log_tails
from ..._laws.many_spectra import tie_scores, tie_spectra
from ..._laws.sequential import sequential_pvalues
from ..._laws.spectra import principal_scores
from ..._signal.within_phases import FEWEST_CYCLES_FOR_LIMIT, phase_widening
from ..hypothesis_test.options import Options
from ..statistic.samples import MIN_LENGTH_FOR_LIMIT, MIN_VARYING
from .choice_of_law import shuffle_plan

_SHORTEST = 40
# Few ranks have a lighter tail than their limit. These two bend the statistic to make up
# for that; `python tests/benchmarks/fast_laws.py short` checks them.
_BEND, _PIVOT = 1.35, 2.0
# Where no tie group holds more than this share, the scores of untied ranks serve.
_LIGHT_TIES = 0.05
_VALUES_PER_CALL = 50_000_000


def _largest_ties(rows: RowProfiles) -> np.ndarray:
    """The size of each row's largest tie group."""
    cumulative = rows.cumulative[:, : rows.groups.max()]
    inside = np.arange(cumulative.shape[1]) < rows.groups[:, None]
    return np.diff(cumulative, prepend=np.int32(0)).max(axis=1, where=inside, initial=0)


def limit_pvalues(
    rows: RowProfiles,
    statistics: np.ndarray,
    tail_weighted: bool,
    options: Options,
    period: int,
) -> np.ndarray:
    """NaN for a row that no limit law suits. ``period`` counts the phases."""
    n, pvalues = rows.ranks.shape[1], np.full(len(statistics), np.nan)
    # Asked for by name, the limit law serves any length, and is not bent.
    auto = options.calibration == "auto"
    shortest = _SHORTEST if period == 1 and not tail_weighted else MIN_LENGTH_FOR_LIMIT
    if (
        options.statistic == "max"
        or options.calibration == "bootstrap"
        or (auto and n < max(shortest, FEWEST_CYCLES_FOR_LIMIT * period))
    ):
        return pvalues
    short, tied = auto and n < MIN_LENGTH_FOR_LIMIT, rows.groups < n
    largest = _largest_ties(rows) if tied.any() else np.ones(len(tied))
    suited = tied & (n - largest >= MIN_VARYING)
    if options.dependence == "serial":
        suited[suited] = [
            hold(rows.ranks[i], rows.splits[i]) == 1 for i in suited.nonzero()[0]
        ]
        heavy = suited & (largest > _LIGHT_TIES * n)
        light = ~tied | (suited & ~heavy)
        # This brings a short series to the level of block permutations.
        w = statistics * (1 - short / n)
        for chosen, find_scores in ((light, _untied_scores), (heavy, tie_scores)):
            if chosen.any():
                ranked = (
                    rows.ranks[chosen],
                    rows.cumulative[chosen],
                    rows.groups[chosen],
                )
                scores = find_scores(*ranked, tail_weighted)
                logs = long_run_log_tails(*scores, rows.splits[chosen], w[chosen])
                pvalues[chosen] = np.exp(logs)
        return pvalues
    if short:  # the bend holds where no value is much commoner than the rest together
        suited &= largest <= 0.6 * n
    if suited.any():
        leading, sums = tie_spectra(
            rows.cumulative[suited], rows.groups[suited], tail_weighted
        )
        w = statistics[suited] / phase_widening(n, period)
        w *= 1 + short * _BEND * (w / sums[:, 0] - _PIVOT) / n
        pvalues[suited] = np.exp(averaged_log_tails(leading, sums, w))
    return pvalues


def _untied_scores(
    ranks: np.ndarray, cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `tie_scores`, with each tie group taken for its middle rank."""
    n = ranks.shape[1]
    if (groups < n).any():
        middles = cumulative - np.diff(cumulative, prepend=np.int32(0)) // 2 - 1
        ranks = np.take_along_axis(middles, ranks, axis=1)
    untied = principal_scores(np.arange(1, n + 1, dtype=np.int32), tail_weighted, 3)
    table = untied.table[untied.bins].T.astype(np.float32)
    scores = table.take(ranks, axis=1).transpose(1, 0, 2)
    return scores, untied.variances, np.array(untied.left_out)


def permuted_pvalues(
    rows: RowProfiles,
    statistics: np.ndarray,
    chosen: np.ndarray,
    tail_weighted: bool,
    options: Options,
    period: int,
) -> np.ndarray:
    """Of the ``chosen`` rows, for independent observations with any ties and no gaps."""
    # Few rows a call, which keeps Ctrl-C prompt.
    step = max(_VALUES_PER_CALL // (rows.ranks.shape[1] * options.n_resamples), 1)
    statistic = MAXIMUM if options.statistic == "max" else MEAN
    settings = (
        statistic,
        tail_weighted,
        shuffle_plan(options),
        period,
        options.n_resamples,
        new_tree(rows.ranks.shape[1], tail_weighted),
    )
    return np.concatenate(
        [
            sequential_pvalues(
                *(part[few] for part in (rows.ranks, rows.cumulative, rows.groups)),
                statistics[few],
                *settings,
            )
            for few in np.split(chosen, range(step, len(chosen), step))
        ]
    )
