"""The Cramér-von Mises test on many series of one length."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from .._kernels.ranks import order_keys
from .._kernels.tiles import (
    GROUPS,
    add_tile_profiles,
    tile_lag_one_sums,
    tile_maximisers,
)
from .._kernels.tree import new_tree
from .calibration import calibrate
from .decision import is_misleading, misleading_autocorrelation, scan
from .options import Options
from .two_sample import CramerVonMises

# One record a series. `autocorrelated` is set only if the test assumed independence.
VERDICT = np.dtype(
    [
        ("split", np.int64),
        ("statistic", float),
        ("pvalue", float),
        ("asymptotic", bool),
        ("autocorrelated", bool),
    ]
)


class RowProfiles(NamedTuple):
    """Each row's profile and number of tie groups; the flat midranks and their tiles."""

    profiles: np.ndarray
    groups: np.ndarray
    midranks: np.ndarray
    bounds: np.ndarray


def row_profiles(matrix: np.ndarray, weight: str) -> RowProfiles:
    """All rows through one kernel call. The matrix has fewer than 2³¹ values."""
    count, n = matrix.shape
    keys, bounds = order_keys(matrix), np.arange(count + 1) * n
    order = np.argsort(keys, axis=1)
    order += bounds[:-1, None]
    tiled, keys = order.astype(np.int32).ravel(), keys.ravel()
    profiles, moments = np.zeros(count * n), np.zeros((count, 4))
    tail_weighted, midranks = weight == "anderson-darling", np.empty(count * n)
    outputs = profiles, midranks, moments
    add_tile_profiles(tiled, keys, bounds, 1.0, tail_weighted, *new_tree(), *outputs)
    return RowProfiles(profiles.reshape(count, n), moments[:, GROUPS], midranks, bounds)


def judge_series(columns: Sequence[np.ndarray], options: Options) -> tuple:
    """The VERDICT of one series of any number of columns."""
    sample = options.sample(columns)
    found = scan(sample, options)
    law, method, _ = calibrate(sample, found.change_point, options, {})
    autocorrelated = options.dependence == "independent" and (
        misleading_autocorrelation(sample, found.change_point) is not None
    )
    pvalue = law.pvalues(found.statistic)
    return (
        found.change_point,
        found.statistic,
        pvalue,
        method == "asymptotic",
        autocorrelated,
    )


def judge_rows(matrix: np.ndarray, options: Options) -> np.ndarray:
    """The VERDICT of each row of ``matrix``."""
    count, n = matrix.shape
    weight = cast(CramerVonMises, options.two_sample).weight
    profiles, groups, midranks, bounds = row_profiles(matrix, weight)
    flat = profiles.ravel()
    splits = tile_maximisers(flat, bounds, options.min_size)
    verdicts = np.zeros(count, VERDICT)
    verdicts["split"] = splits - bounds[:-1]
    verdicts["statistic"] = (
        flat[splits] if options.statistic == "max" else profiles[:, 1:].mean(axis=1)
    )
    # Independent rows without ties share one law; any other row has its own.
    shared = (groups == n) & (options.dependence == "independent")
    if shared.any():
        law, method, _ = calibrate(options.sample([np.arange(n)]), 1, options, {})
        verdicts["pvalue"][shared] = law.pvalues(verdicts["statistic"][shared])
        verdicts["asymptotic"] = method == "asymptotic"
        verdicts["autocorrelated"] = is_misleading(
            tile_lag_one_sums(midranks, bounds, splits)
        )
    for row in np.flatnonzero(~shared):
        verdicts[row] = judge_series([matrix[row]], options)
    return verdicts
