"""How large a column's noise is at each row, before any trend is known.

Where rival explanations are close, the scale is their average, weighed by their chances.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from .._input.clocks import Clock
from .._input.magnitudes import (
    MOSTLY_TIED,
    TINY,
    median,
    noise_scale,
    typical_size,
    variance,
)
from .._kernels.scores import hold
from .._signal.levels import Levels, fitted_levels
from .._signal.seasons import phase_means
from .._signal.tied_scores import size_scores
from .fitted_column import RowScales
from .settings import RateNoise

_MOST_PHASES, _ROWS_PER_PHASE = 24, 12
_SHORTEST_SPELL, _MOST_SPELLS = 10, 500
# Events need a `hold` under this. Rare ones are this share of the rows.
_LONGEST_EVENT, _RARE = 2.5, 0.2
_QUIETEST_PHASE = 0.3  # nights without noise must not outweigh all other rows
# Penalties for a steady growth of the noise, and for each spell that might replace it.
_GROWTH, _SPELL = 10.0, 14.0
_UNLIKELY = 0.02  # an explanation with less chance is left out


def coarse_phases(clock: Clock, period: float) -> np.ndarray:
    """Parts of the cycle that each hold enough rows for a mean."""
    count = min(
        clock.phase_count(period), _MOST_PHASES, len(clock.times) // _ROWS_PER_PHASE
    )
    return clock.phases(period, max(count, 1))


def phase_scale(values: np.ndarray, clock: Clock, period: float) -> np.ndarray:
    """The noise's size in each row's phase over its mean size, shrunk towards 1."""
    phase, sizes = coarse_phases(clock, period), np.abs(np.diff(values))
    sizes = np.append(sizes[0], sizes) + np.append(sizes, sizes[-1])
    highest = len(sizes) * 49 // 50
    sizes = np.minimum(sizes, np.partition(sizes, highest)[highest]) + TINY
    sizes /= sizes.mean()
    means = phase_means(sizes, phase)
    by_chance = 3 * (sizes - means).var() * (phase.max() + 1) / len(values)
    trust = max(1 - by_chance / (means.var() + TINY), 0)
    return np.maximum(1 + trust * (means - 1), _QUIETEST_PHASE)


def event_size(values: np.ndarray) -> float:
    """Where the rows keep returning to one value, the usual distance from it. Else 0."""
    deviations = values - median(values)
    if (
        np.count_nonzero(deviations) > (1 - MOSTLY_TIED) * len(values)
        or hold(values, len(values) // 2) > _LONGEST_EVENT
    ):
        return 0.0
    return typical_size(deviations)


def has_rare_events(values: np.ndarray) -> bool:
    return bool(
        np.count_nonzero(values != median(values)) < _RARE * len(values)
        and event_size(values)
    )


def shortest_among_events(values: np.ndarray) -> int:
    """The fewest rows of a fitted segment.

    Each rare event would otherwise be one. So would the wet spells of rain, and a longer
    series has longer ones.
    """
    n, gap = len(values), round(1 / np.mean(values != median(values)))
    spell = min(n // _MOST_SPELLS, math.isqrt(n) // 2)
    return max(spell, min(2 * gap, n // 10) * has_rare_events(values))


def row_scales(
    values: np.ndarray,
    clock: Clock,
    least: float,
    periods: Sequence[float],
    min_size: int,
    rates: RateNoise | None,
) -> RowScales:
    """From successive differences. ``least`` is the resolution of the readings."""
    n, times = len(values), clock.times
    by_phase: np.ndarray | float = 1.0
    if rates:
        by_phase = rates.relative
    elif periods:
        by_phase = phase_scale(values, clock, min(periods))
    moves = np.concatenate([values[1:2] - values[0], values[1:] - values[:-1]])
    moves -= median(moves)
    if rates:  # the exposure can differ much between the two rows of a difference
        moves /= np.hypot(rates.relative, np.roll(rates.relative, 1)) / 2**0.5
    else:
        moves /= by_phase
    floor = 1e-7 * max(typical_size(values[:: 1 + n // 1000]), 1e-3)
    if (
        periods and not rates and np.min(by_phase) < 0.5
    ):  # the quiet phases are no quiet spells
        least = floor = max(least, float(np.abs(moves).mean()))

    # More events are a higher level, and their noise follows that.
    if has_rare_events(values) or (rates and rates.has_few_counts):
        least = max(least, rates.one_count.min()) if rates else least
        scale = max(noise_scale(moves.cumsum(), least), floor)
        return RowScales(np.full(n, scale), by_phase, np.zeros(1, int), np.ones(n))

    def spells(moves: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The likely lists of rows at which the noise steps, with their chances; best first."""
        # Neighbouring differences share a row, so their sizes count half.
        scores = size_scores(moves, floor)
        levels = Levels(scores[None], np.full(n, 0.5), max(min_size, _SHORTEST_SPELL))
        lists, penalties = levels.rivals()
        logs = -(levels.squares(lists)[0] + penalties) / 2
        chances = np.exp(logs - np.logaddexp.reduce(logs))
        return [
            (chances[k], lists[k])
            for k in np.argsort(-chances)
            if chances[k] > _UNLIKELY
        ]

    # Noise that grows with a trend would be cut into spells, and too small at each one's end.
    centred = times - times.sum() / n
    logs = np.log(
        np.maximum(np.abs(moves), max(floor, least / 2, typical_size(moves) / 100))
    )
    logs -= logs.sum() / n
    rate = centred @ logs / (centred @ centred)
    rivals, noise = spells(moves), variance(logs) + TINY
    by_spells = fitted_levels(logs[None], np.ones(n), rivals[0][1])[0]
    rival = max(_GROWTH, by_spells @ by_spells / noise - _SPELL * len(rivals[0][1]))
    # The rate is weighed by the chance that there is any growth.
    chance = special.expit((rate * (centred @ logs) / noise - rival) / 2)
    growth = np.exp(max(chance - _UNLIKELY, 0) / (1 - _UNLIKELY) * rate * centred)
    rivals = spells(moves / growth) if chance > _UNLIKELY else rivals
    evened = (moves / growth).cumsum()

    def log_scales(changes: np.ndarray) -> np.ndarray:
        bounds = [0, *changes.tolist(), n]
        scales = np.array(
            [
                noise_scale(evened[a:b], least * (b - a) / growth[a:b].sum())
                for a, b in pairwise(bounds)
            ]
        )
        # A stretch without noise must not get an endless weight.
        lowest = scales[scales > floor].min() / 10 if scales.max() > floor else floor
        lowest = max(lowest, floor, 1e-5 * scales.max())
        return np.log(np.maximum(scales, lowest)).repeat(np.diff(bounds))

    weighted = sum(chance * log_scales(rows) for chance, rows in rivals)
    slow = np.exp(weighted / sum(chance for chance, _ in rivals)) * growth
    return RowScales(slow, by_phase, np.append(0, rivals[0][1]), growth)
