"""A column's season: a fixed pattern times an amplitude, which may drift or change.

The amplitude is measured in each cycle. Those measurements are a short series of their
own, and get the same joint fit of background and steps as a column does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.clocks import Clock
from ..._input.magnitudes import noise_scale
from ..._kernels.spikes import despike
from ..._laws.chi_square import studentised
from ..._signal.seasons import fit_season, seasonless_level
from ..trend_model.criterion import Family, trend_and_innovations
from ..trend_model.joint_search import best_fit
from ..trend_model.state_space import Series
from .contrasts import clear_peaks

_FEWEST_CYCLES, _FEW_CYCLES, _SHORTEST_BLOCK = 3, 8, 6


class SeasonChange(NamedTuple):
    """A step in the amplitude."""

    row: int
    chi_square: float
    doubt: float  # as in `Fit`
    first: int  # the row at which ``ratios`` starts
    ratios: np.ndarray  # twice the log likelihood ratio of each row against ``row``


class Season(NamedTuple):
    """``values`` is the pattern, scaled by the amplitude."""

    values: np.ndarray
    pattern: np.ndarray
    periods: Sequence[float] = ()
    terms: int = 0
    changes: Sequence[SeasonChange] = ()
    block: int = 1


class _Cycles(NamedTuple):
    """The blocks of whole cycles that hold enough of the pattern to measure its amplitude."""

    bounds: np.ndarray  # their first rows, and the number of rows
    times: np.ndarray  # of their middles
    levels: np.ndarray
    amplitudes: np.ndarray
    errors: np.ndarray  # the relative standard errors of the amplitudes


def fit_seasonal_component(
    values: np.ndarray,
    clock: Clock,
    periods: Sequence[float],
    dependence: str,
) -> Season:
    """About a moving mean."""
    if not periods:
        return Season(np.zeros(len(values)), np.zeros(len(values)))
    times = clock.times
    level = seasonless_level(values, clock, periods)
    pattern, terms = fit_season(values, clock, periods, level)
    for _ in range(2 * (times[-1] < _FEW_CYCLES * max(periods))):
        # A moving mean smears a step, and a pattern of few cycles keeps much of the error.
        if not (steps := _largest_steps(values - pattern, max(periods))).any():
            break
        level = steps + seasonless_level(values - steps, clock, periods)
        pattern, terms = fit_season(values, clock, periods, level)
    span = max(periods) * math.ceil(_SHORTEST_BLOCK / max(periods))
    cycles = _measure(values, level, pattern, times, span)
    count = len(cycles.times)
    if count < 2 * _FEWEST_CYCLES:
        return Season(pattern, pattern, periods, terms)

    scale = cycles.errors * max(noise_scale(cycles.amplitudes, 0.0), 1e-3)
    clean = despike(cycles.amplitudes, scale, _FEWEST_CYCLES)
    series = Series(clean, cycles.times / span, scale, 1e-4)
    fit = best_fit(series, Family(dependence, True, False, _FEWEST_CYCLES, sloped=True))
    smoothed = trend_and_innovations(series, fit)[0]
    amplitude = np.interp(times, cycles.times, smoothed)
    (anchor, trust), changes = _anchor(cycles), []
    if not 1.2 * pattern.min() < anchor < 1.2 * pattern.max() and not fit.interventions:
        anchor = 0.0  # the level and the amplitude grow together, and neither moves the other
    anchor = min(max(trust * anchor, pattern.min()), pattern.max())
    swing = pattern - anchor
    for step, doubt in zip(fit.interventions, fit.doubts, strict=True):
        sizes = smoothed[step.row - 1 : step.row + 1]
        bounds = cycles.bounds[step.row - 2 :]
        row, ratios = _place(values, swing, sizes, bounds)
        amplitude[bounds[1] : row], amplitude[row : bounds[3]] = sizes
        chi_square = studentised(step.gain, 2 / (count - 2))
        changes.append(SeasonChange(row, chi_square, doubt, int(bounds[1]), ratios))
    block = round(len(values) / count)
    return Season(amplitude * swing + anchor, pattern, periods, terms, changes, block)


def _largest_steps(values: np.ndarray, period: float) -> np.ndarray:
    """Their sum. The pattern's own error makes steps of up to a third of their size."""
    peaks, sizes = clear_peaks(values, min(max(round(period / 8), 3), len(values) // 2))
    peaks = peaks[np.abs(sizes[peaks]) > np.abs(sizes).max() / 2]
    moves = np.zeros(len(values))
    moves[peaks] = sizes[peaks]
    return moves.cumsum()


def _measure(
    values: np.ndarray,
    level: np.ndarray,
    pattern: np.ndarray,
    times: np.ndarray,
    span: float,
) -> _Cycles:
    """By a regression on the pattern in each block."""
    firsts = np.flatnonzero(
        np.diff(((times - times[0]) / span).astype(np.int64), prepend=-1)
    )
    lengths = np.append(firsts[1:], len(values)) - firsts

    def means(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, firsts) / lengths

    centres = means(pattern)
    centred = pattern - centres.repeat(lengths)
    energy = means(centred**2) * lengths
    whole = energy > np.median(energy) / 3
    amplitudes = (means(centred * (values - level)) * lengths)[whole] / energy[whole]
    return _Cycles(
        np.append(firsts[whole], len(values)),
        means(times)[whole],
        means(values)[whole] - amplitudes * centres[whole],
        amplitudes,
        np.sqrt(np.median(energy) / energy[whole]),
    )


def _anchor(cycles: _Cycles) -> tuple[float, float]:
    """The value of the pattern that stays put when its amplitude changes.

    It is the middle of a wave that weakens, but the idle level of a job that stops. It
    comes from a regression of the level's moves on the amplitude's, with the factor by
    which its error shrinks it.
    """
    rises, growths = (
        by_cycle[2:] - by_cycle[:-2] for by_cycle in (cycles.levels, cycles.amplitudes)
    )
    slope = rises @ growths / (growths @ growths + 1e-300)
    explained, left = slope * rises @ growths + 1e-300, rises - slope * growths
    return -slope, max(1 - 4 * (left @ left) / len(left) / explained, 0)


def _place(
    values: np.ndarray, swing: np.ndarray, sizes: np.ndarray, bounds: np.ndarray
) -> tuple[int, np.ndarray]:
    """The row at which the amplitude steps between ``sizes``, and each row's ratio to it.

    It lies in the middle two of the four blocks at ``bounds``. The outer two give the levels.
    """
    near, losses = slice(bounds[1], bounds[3]), []
    for size, side in zip(
        sizes, (slice(*bounds[:2]), slice(*bounds[3:5])), strict=True
    ):
        level = np.mean(values[side] - size * swing[side])
        losses.append((values[near] - size * swing[near] - level) ** 2)
    excess = np.append(0, np.cumsum(losses[0] - losses[1])[:-1])
    noise = (losses[1].sum() + excess.min()) / len(excess)
    noise = max(noise, 1e-4 * swing[near].var(), 1e-300)
    likely = np.flatnonzero(excess <= excess.min() + noise / 2)
    return int(near.start + likely[len(likely) // 2]), (excess.min() - excess) / noise
