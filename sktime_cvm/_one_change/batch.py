"""The Cramér-von Mises test on many series of one length."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._input.layout import PLAIN, Layout
from .._kernels.row_profiles import row_profiles
from .._kernels.tiles import tile_distances, tile_lag_one_sums, tile_maximisers
from .calibration import calibrate
from .decision import is_misleading, locate, misleading_autocorrelation, scan
from .effect_size import distance, mix_distance
from .options import Options
from .two_sample import CramerVonMises
from .unsteady import wandering

# One record a series. `doubtful` says that it has more memory than the test allowed for.
VERDICT = np.dtype(
    [
        ("split", np.int64),
        ("statistic", float),
        ("pvalue", float),
        ("effect", float),
        ("asymptotic", bool),
        ("doubtful", bool),
    ]
)


def judge_series(
    columns: Sequence[np.ndarray], options: Options, layout: Layout = PLAIN
) -> tuple:
    """The VERDICT of one series of any number of columns."""
    sample = options.sample(columns, layout)
    found = scan(sample, options)
    law, method, _ = calibrate(sample, found.change_point, options, {})
    if options.dependence == "independent":
        doubtful = misleading_autocorrelation(sample, found.change_point) is not None
    else:
        doubtful = (
            wandering(sample.series, found.shares, found.change_point) is not None
        )
    split = locate(found, sample, columns, layout, options).change_point
    compared = columns if layout.unordered else sample.series
    effect = max(
        (mix_distance if j in layout.unordered else distance)(c, split)
        for j, c in enumerate(compared)
    )
    pvalue = law.pvalues(found.statistic)
    return split, found.statistic, pvalue, effect, method == "asymptotic", doubtful


def judge_rows(matrix: np.ndarray, options: Options) -> np.ndarray:
    """The VERDICT of each row of ``matrix``."""
    count, n = matrix.shape
    verdicts = np.zeros(count, VERDICT)
    # Independent rows without ties share one law; any other row has its own.
    shared = np.zeros(count, bool)
    if options.sp == 1 and options.location == "profile":
        weight = cast(CramerVonMises, options.two_sample).weight
        profiles, ranks, cumulative, groups = row_profiles(matrix, weight)
        verdicts["split"] = splits = tile_maximisers(profiles, options.min_size)
        verdicts["effect"] = tile_distances(ranks, cumulative, groups, splits)
        verdicts["statistic"] = (
            profiles[np.arange(count), splits]
            if options.statistic == "max"
            else profiles[:, 1:].mean(axis=1)
        )
        shared = (groups == n) & (options.dependence == "independent")
    if shared.any():
        law, method, _ = calibrate(options.sample([np.arange(n)]), 1, options, {})
        verdicts["pvalue"][shared] = law.pvalues(verdicts["statistic"][shared])
        verdicts["asymptotic"] = method == "asymptotic"
        small = np.flatnonzero(shared & (verdicts["pvalue"] <= options.alpha))
        verdicts["doubtful"][small] = is_misleading(
            tile_lag_one_sums(ranks[small], splits[small])
        )
    for row in np.flatnonzero(~shared):
        verdicts[row] = judge_series([matrix[row]], options)
    return verdicts
