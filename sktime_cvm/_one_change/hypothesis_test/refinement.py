"""``location="refined"``: place a change by likelihood, as the segmenter does."""

from collections.abc import Sequence

import numpy as np

from ..._input.clocks import Clock
from ..._input.layout import Layout
from ..._input.magnitudes import MOSTLY_TIED, TINY, noise_scale, resolution, standardise
from ..._kernels.ranks import midranks
from ..._kernels.spikes import despike
from ..._signal.clock_choice import choose_clock
from ..._signal.placement import (
    shape_penalty,
    shape_profile,
    spread_profile,
    step_profile,
)
from ..._signal.seasons import fit_season
from ..statistic.gapped_sample import GappedSample, on_all_rows
from .options import AnySample, Options

# Columns with less than this part of the leading one's share would only add noise.
_NOTABLE_PART = 0.3


def refined_profile(
    sample: AnySample,
    shares: np.ndarray,
    split: int,
    columns: Sequence[np.ndarray],
    layout: Layout,
    options: Options,
) -> np.ndarray:
    """The sum of `_likelihood` over the sample's series that have a notable share.

    Correlated series repeat each other's evidence, so the sum is divided by as much.
    """
    clocks = layout.timeline(sample.n, options.periods).clocks
    is_derived = bool(layout.unordered) or options.kinds != ("distribution",)
    period = None if is_derived else sample.derivation.period
    series = sample.series if is_derived else columns
    notable = np.flatnonzero(shares > _NOTABLE_PART * shares.max()).tolist()
    profiles = np.zeros((len(notable), sample.n))
    for profile, j in zip(profiles, notable, strict=True):
        rows = (
            sample.series_rows[j]
            if isinstance(sample, GappedSample)
            else np.arange(sample.n)
        )
        if len(rows) >= 4:
            own_profile = _likelihood(
                series[j] if is_derived else series[j][rows],
                int(rows.searchsorted(split)),
                [clock.take(rows) for clock in clocks],
                period,
                options.min_size,
            )
            profile[:] = on_all_rows(own_profile, rows, sample.n)
    # A profile's moves are its rows' likelihood ratios. Their differences have no drift.
    noises = np.diff(profiles, 2)
    overlap = np.square(noises.sum(axis=0)).sum() / (np.square(noises).sum() + TINY)
    return profiles.sum(axis=0) / max(overlap, 1)


def _likelihood(
    column: np.ndarray,
    split: int,
    clocks: Sequence[Clock],
    period: float | None,
    min_size: int,
) -> np.ndarray:
    """Twice the log likelihood ratio of the likeliest kind of change near ``split``."""
    values = standardise(column).values
    least, is_tied = resolution(values), np.mean(values == 0) > MOSTLY_TIED
    if period:
        clock = choose_clock(column, clocks, period)
        values = values - fit_season(values, clock, [period])[0]
    shape = shape_profile(midranks(values))
    if is_tied:
        return shape
    scale = max(noise_scale(values, least), 1e-9)
    clean = despike(values / scale, np.ones(len(values)), max(min_size, 3))
    rivals = [
        (step_profile(clean), 0.0),
        (spread_profile(values, split), 0.0),
        (shape, shape_penalty(shape)),
    ]
    return max(rivals, key=lambda rival: rival[0].max() - rival[1])[0]
