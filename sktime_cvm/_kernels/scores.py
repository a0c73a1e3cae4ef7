"""Passes over the ranks that feed the spectra and the checks for dependence."""

import numpy as np

from .jit import kernel
from .profile import group_mass


def bin_groups(
    cumulative: np.ndarray, tail_weighted: bool, limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Merge the tie groups into at most ``limit`` bins, which are finer in the tails.

    Returns each group's bin, each bin's share of mass and mean H, and the trace of the
    unbinned spectrum. The top group has no mass, and comes after the last bin.
    """
    if len(cumulative) <= limit:
        edges = cumulative.astype(float)
    else:
        edges = (
            np.sin(np.arange(1, limit + 1) * np.pi / 2 / limit) ** 2 * cumulative[-1]
        )
    bins = np.empty(len(cumulative), np.uint8)
    mass, moment = np.zeros(limit), np.zeros(limit)
    trace = _fill_bins(cumulative, tail_weighted, edges, bins, mass, moment)
    used = bins[-1]
    return bins, mass[:used], moment[:used] / mass[:used], trace


@kernel
def _fill_bins(
    cumulative: np.ndarray,
    tail_weighted: bool,
    edges: np.ndarray,
    bins: np.ndarray,
    mass: np.ndarray,
    moment: np.ndarray,
) -> float:
    per_observation = 1.0 / cumulative[-1]
    current, edge, trace = -1, 0, 0.0
    for group in range(len(cumulative) - 1):
        if current < 0 or cumulative[group] > edges[edge]:
            current += 1
            while cumulative[group] > edges[edge]:
                edge += 1
        share = group_mass(cumulative, group, tail_weighted) * per_observation
        height = cumulative[group] * per_observation
        bins[group] = current
        mass[current] += share
        moment[current] += share * height
        trace += share * height * (1 - height)
    bins[-1] = current + 1
    return trace


@kernel
def add_block_scores(
    ranks: np.ndarray,
    bins: np.ndarray,
    table: np.ndarray,
    bounds: np.ndarray,
    first_column: int,
    sums: np.ndarray,
) -> None:
    """Add the scores of the rows between consecutive ``bounds`` to rows of ``sums``."""
    for block in range(len(bounds) - 1):
        for i in range(bounds[block], bounds[block + 1]):
            row = bins[np.uint32(ranks[i])]
            for k in range(table.shape[1]):
                sums[block, np.uint64(first_column + k)] += table[row, k]


@kernel
def lag_one_sums(series: np.ndarray, split: int) -> tuple[float, float, float]:
    """Σ e², Σ e e' and Σ (e e')², for neighbours centred on their side of ``split``."""
    squares, products, squared_products = 0.0, 0.0, 0.0
    for start, stop in ((0, split), (split, len(series))):
        mean, previous = 0.0, 0.0
        for i in range(start, stop):
            mean += series[np.uint64(i)]
        mean /= stop - start
        for i in range(start, stop):
            residual = series[np.uint64(i)] - mean
            squares += residual * residual
            products += residual * previous
            squared_products += (residual * previous) ** 2
            previous = residual
    return squares, products, squared_products


def row_lag_one_sums(ranks: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """`lag_one_sums` of each row about its split, one column a row."""
    sums = np.empty((3, len(splits)))
    if len(splits):
        _fill_lag_one_sums(ranks, splits, sums)
    return sums


@kernel
def _fill_lag_one_sums(ranks: np.ndarray, splits: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(splits)):
        sums[0, row], sums[1, row], sums[2, row] = lag_one_sums(ranks[row], splits[row])


@kernel
def hold(series: np.ndarray, split: int) -> float:
    """How many times more often distant values differ than neighbours, if twice or more.

    Each side of ``split`` is read as a circle.
    """
    near = far = 1
    for side in (series[:split], series[split:]):
        length, half = len(side), len(side) // 2
        for i in range(length):
            near += side[i] != side[i - 1]
            far += side[i] != side[i - half]
    return far / near if far >= 2 * near else 1.0
