"""A column's season and the sizes of its noise, as its last long regime showed them.

The ranks need neither. They serve the tests for jumps and the sizes of changes, and so they
are kept when an alarm empties the samples.
"""

import math

import numpy as np

from ..._input.magnitudes import resolution, typical_size
from ..._signal.seasons import phase_medians
from .fields import TESTED, TIME, VALUE, Column
from .prewhitening import ROUNDING
from .stream import Stream, newest, phases_at

# A regime's noise replaces the known one if it has this many rows and cycles, or more rows.
_ENOUGH_ROWS, _ENOUGH_CYCLES, _FEWEST_ROWS, _MOST_CYCLES = 200, 4, 10, 16
_NOISE_ROWS = 1000  # the residuals that `Stream.noise` holds
HUGE = 1e150  # its square is finite


def middle(values: np.ndarray) -> float:
    """The median of the values that are not NaN, at a tenth of NumPy's overhead."""
    ordered = np.sort(values)
    n = int(ordered.searchsorted(np.nan))
    return float(ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2) if n else math.nan


def adjusted(
    stream: Stream, column: Column, slots: np.ndarray, field: int
) -> np.ndarray:
    """VALUE or TESTED, less its season. NaN in a phase whose season is unknown."""
    season = (stream.season if field == VALUE else stream.tested_season)[column.index]
    return stream.ring[column.index, :, field][slots] - season[phases_at(stream, slots)]


def usual_reach(stream: Stream, column: Column) -> float:
    """The distance from the level that 95% of the known residuals stay within."""
    noise = stream.noise[column.index]
    return float(noise[int(0.95 * len(noise))]) if len(noise) else math.inf


def rows_for_season(stream: Stream) -> int:
    """How many of the latest rows are enough for `learn_from`."""
    return max(_NOISE_ROWS, _MOST_CYCLES * stream.counters.period)


def robust_slope(values: np.ndarray, times: np.ndarray, period: int) -> float:
    """The median slope over about half of the rows, in whole cycles. 0 with too few."""
    lag = max(len(values) // (2 * period), 1) * period
    elapsed = times[lag:] - times[:-lag]
    slope = middle((values[lag:] - values[:-lag]) / np.where(elapsed, elapsed, np.nan))
    return 0.0 if math.isnan(slope) else slope


def grid_spacing(values: np.ndarray) -> float:
    """The spacing of rounded values, whatever their slope. For others it is negligible."""
    precision = max(ROUNDING * typical_size(values), 1e-300)
    moves = np.rint(
        np.diff(values).clip(-1e30 * precision, 1e30 * precision) / precision
    )
    return precision * max(resolution(moves), 1)


def rounding_error(values: np.ndarray, times: np.ndarray) -> float:
    """How far rounding takes ``values`` from a line, if they have no other noise. Else 0."""
    residuals = values - robust_slope(values, times, 1) * (times - times[0])
    step = grid_spacing(values)
    return (
        step if np.ptp(residuals) <= 1.5 * step and np.ptp(values) > 1.9 * step else 0.0
    )


def season_of(
    stream: Stream, column: Column, slots: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Each phase's median, about 0, and net of a trend if the column follows one.

    It is NaN in a phase with no value.
    """
    period, times = stream.counters.period, stream.ring[0, slots, TIME]
    if column.trend:
        values = values - robust_slope(values, times, period) * (times - times[-1])
    season, known = np.full(period, np.nan), ~np.isnan(values)
    phases = phases_at(stream, slots[known])
    season[phases] = phase_medians(values[known], phases)
    return season - middle(season)


def learn_from(
    stream: Stream,
    column: Column,
    slots: np.ndarray,
    values: np.ndarray,
    tested: np.ndarray,
) -> None:
    """Take season and noise from rows with no change. ``tested`` is NaN in unranked ones."""
    if stream.counters.period > 1:
        stream.season[column.index] = season_of(stream, column, slots, values)
        stream.tested_season[column.index] = season_of(stream, column, slots, tested)
        tested = tested - stream.tested_season[column.index, phases_at(stream, slots)]
    sizes = np.abs(tested - middle(tested))[-_NOISE_ROWS:]
    stream.noise[column.index] = np.sort(sizes[~np.isnan(sizes)])


def learn_noise(stream: Stream, column: Column, but_last: int) -> None:
    """Take season and noise from the column's regime, unless the known ones are better."""
    period, known = stream.counters.period, len(stream.noise[column.index])
    rows = min(stream.age(column) - column.order, but_last + rows_for_season(stream))
    slots = newest(stream, rows, but_last)
    better = min(max(_ENOUGH_ROWS, _ENOUGH_CYCLES * period), known + 1)
    if len(slots) >= max(_FEWEST_ROWS, better, 2 * period if known else 0):
        records = stream.ring[column.index, slots]
        learn_from(stream, column, slots, records[:, VALUE], records[:, TESTED])


def spread_ratio(stream: Stream, column: Column, *groups: np.ndarray) -> float:
    """The mean absolute deviation within ``groups``, over that of the known noise."""
    noise, free = stream.noise[column.index], sum(map(len, groups)) - len(groups)
    within = float(sum(np.abs(group - middle(group)).sum() for group in groups)) / max(
        free, 1
    )
    usual = float(noise.sum()) / max(len(noise), 1)
    return within / usual if usual else math.inf if within else 1.0


def regression_residuals(values: np.ndarray, regressor: np.ndarray) -> np.ndarray:
    """By least squares, with an intercept."""
    values, regressor = values - values.mean(), regressor - regressor.mean()
    return values - regressor * (values @ regressor / (regressor @ regressor or 1))
