"""A column's season: a fixed pattern times an amplitude, which may drift or change.

The amplitude is measured in each cycle. Those measurements are a short series of their
own, and get the same joint fit of background and steps as a column does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.magnitudes import noise_scale
from ..._kernels.spikes import despike
from ..._laws.chi_square import discounted
from ..._signal.seasons import fit_season, seasonless_level
from ..candidates.criterion import Family, trend_and_innovations
from ..candidates.joint_search import best_fit
from .row_scales import phase_scale
from .state_space import Series

_FEWEST_CYCLES, _SHORTEST_BLOCK = 3, 6


class SeasonChange(NamedTuple):
    """A step in the amplitude."""

    row: int
    deviate: float
    first: int  # the row at which ``ratios`` starts
    ratios: np.ndarray  # twice the log likelihood ratio of each row against ``row``


class Season(NamedTuple):
    """``values`` is the pattern times the amplitude."""

    values: np.ndarray
    pattern: np.ndarray
    periods: Sequence[float] = ()
    terms: int = 0
    changes: Sequence[SeasonChange] = ()
    block: int = 1


def fit_seasonal_component(
    values: np.ndarray, times: np.ndarray, periods: Sequence[float], dependence: str
) -> Season:
    if not periods:
        return Season(np.zeros(len(values)), np.zeros(len(values)))
    level = seasonless_level(values, times, periods)
    pattern, terms = fit_season(values, times, periods, level)
    span = max(periods) * math.ceil(_SHORTEST_BLOCK / max(periods))
    blocks = ((times - times[0]) / span).astype(np.int64)
    firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
    lengths = np.diff(firsts, append=len(values))

    def sums(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, firsts)

    centred = pattern - (sums(pattern) / lengths).repeat(lengths)
    energy = sums(centred**2)
    whole = energy > np.median(energy) / 3
    if whole.sum() < 2 * _FEWEST_CYCLES:
        return Season(pattern, pattern, periods, terms)
    measured = sums(centred * (values - level))[whole] / energy[whole]
    middles = (sums(times) / lengths)[whole]
    scale = np.sqrt(np.median(energy) / energy[whole]) * max(
        noise_scale(measured, 0.0), 1e-3
    )
    series = Series(
        despike(measured, scale, _FEWEST_CYCLES), middles / span, scale, 1e-4
    )
    fit = best_fit(series, Family(dependence, True, False, _FEWEST_CYCLES, sloped=True))
    smoothed = trend_and_innovations(series, fit)[0]
    # The pattern grows about the phases that vary least, such as the night in sunshine.
    weights = phase_scale(values - pattern, times, max(periods)) ** -4
    anchor = weights @ pattern / weights.sum()
    pattern = pattern - anchor
    amplitude, changes, starts = np.interp(times, middles, smoothed), [], firsts[whole]
    for found in fit.interventions:
        k = found.row
        near = slice(starts[k - 1], starts[k + 1])
        before, after = smoothed[k - 1], smoothed[k]
        losses = []
        for size, side in (
            (before, slice(starts[k - 2], starts[k - 1])),
            (
                after,
                slice(starts[k + 1], starts[k + 2] if k + 2 < len(starts) else None),
            ),
        ):
            rest = values[side] - size * pattern[side]
            losses.append((values[near] - size * pattern[near] - rest.mean()) ** 2)
        excess = np.append(0, np.cumsum(losses[0] - losses[1])[:-1])
        noise = max(
            (losses[1].sum() + excess.min()) / len(excess),
            1e-4 * pattern[near].var(),
            1e-300,
        )
        likely = np.flatnonzero(excess <= excess.min() + noise / 2)
        row = near.start + int(likely[len(likely) // 2])
        amplitude[near.start : row], amplitude[row : near.stop] = before, after
        gain = min(found.gain, fit.margin + found.penalty(len(middles)))
        deviate = min(gain, discounted(found.gain, 2 / (len(middles) - 2)))
        changes.append(
            SeasonChange(row, deviate, near.start, (excess.min() - excess) / noise)
        )
    return Season(
        amplitude * pattern + anchor,
        pattern + anchor,
        periods,
        terms,
        changes,
        round(len(values) / len(firsts)),
    )
