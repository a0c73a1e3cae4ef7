"""A column's season and the sizes of its noise, as its last long regime showed them.

The ranks need neither. They serve the tests for jumps and the sizes of changes, and so they
are kept when an alarm empties the samples.
"""

import math

import numpy as np

from .fields import TESTED, TIME, VALUE
from .prewhitening import ROUNDING
from .stream import NOISE_ROWS, Stream, newest, phases_at

# A regime's noise replaces the known one if it has this many rows and cycles, or more rows.
_ENOUGH_ROWS, _ENOUGH_CYCLES, _FEWEST_ROWS, _MOST_CYCLES = 200, 4, 10, 16


def middle(values: np.ndarray) -> float:
    """The median of the values that are not NaN, at a tenth of NumPy's overhead."""
    ordered = np.sort(values)
    n = int(ordered.searchsorted(np.nan))
    return float(ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2) if n else math.nan


def adjusted(stream: Stream, column: int, slots: np.ndarray, field: int) -> np.ndarray:
    """VALUE or TESTED, less its season. NaN in a phase whose season is unknown."""
    values = stream.ring[column, slots, field]
    if stream.counters.period == 1:
        return values
    season = stream.season[column] if field == VALUE else stream.tested_season[column]
    return values - season[phases_at(stream, slots)]


def known_noise(stream: Stream, column: int) -> np.ndarray:
    noise = stream.noise[column]
    return noise[: noise.searchsorted(np.nan)]


def usual_reach(stream: Stream, column: int) -> float:
    """The distance from the level that 95% of the known residuals stay within."""
    noise = known_noise(stream, column)
    return float(noise[int(0.95 * len(noise))]) if len(noise) else math.inf


def season_and_residuals(
    values: np.ndarray, phases: np.ndarray, period: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each phase's median, about 0, and each value less the median of its phase's others.

    Leaving a value out makes its residual as large as that of a future one.
    """
    order = values.argsort()
    order = order[
        phases[order].astype(np.min_scalar_type(period)).argsort(kind="stable")
    ]
    ordered, counts = values[order] / 2, np.bincount(phases, minlength=period)
    starts, seen = counts.cumsum() - counts, counts > 0
    season = np.full(period, np.nan)
    season[seen] = sum(ordered[(starts + k // 2)[seen]] for k in (counts - 1, counts))
    rows = np.flatnonzero(counts[phases[order]] > 1)
    phase = phases[order[rows]]
    halves = (starts[phase] + (counts[phase] - k) // 2 for k in (2, 1))
    residuals = np.full(len(values), np.nan)
    residuals[order[rows]] = 2 * ordered[rows] - sum(
        ordered[half + (half >= rows)] for half in halves
    )
    return season - middle(season), residuals


def rows_for_season(stream: Stream) -> int:
    """How many of the latest rows are enough for `learn_from`."""
    return max(NOISE_ROWS, _MOST_CYCLES * stream.counters.period)


def robust_slope(values: np.ndarray, times: np.ndarray, period: int) -> float:
    """The median slope over about half of the rows, in whole cycles. 0 with too few."""
    lag = max(len(values) // (2 * period), 1) * period
    elapsed = times[lag:] - times[:-lag]
    slope = middle((values[lag:] - values[:-lag]) / np.where(elapsed, elapsed, np.nan))
    return 0.0 if math.isnan(slope) else slope


def grid_spacing(values: np.ndarray) -> float:
    """The spacing of the grid that the moves of ``values`` lie on, or 0 if there is none."""
    bends = np.abs(np.diff(values, 2))
    bends = bends[bends > ROUNDING * np.median(np.abs(values))]
    if not len(bends):
        return 0.0
    multiples = bends.clip(0, 1e6 * bends.min()) / bends.min()
    return float(bends.min()) * (np.abs(multiples - multiples.round()).max() < 0.01)


def rounding_error(values: np.ndarray, times: np.ndarray) -> float:
    """How far rounding takes ``values`` from a line, if they have no other noise. Else 0."""
    residuals = values - robust_slope(values, times, 1) * (times - times[0])
    step = max(grid_spacing(values), ROUNDING * np.median(np.abs(values)))
    return (
        step if np.ptp(residuals) <= 1.5 * step and np.ptp(values) > 1.9 * step else 0.0
    )


def season_of(
    stream: Stream, column: int, slots: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Each phase's median, about 0, and net of a trend if the column follows one."""
    period, times = stream.counters.period, stream.ring[0, slots, TIME]
    if stream.status[column].trend:
        values = values - robust_slope(values, times, period) * (times - times[-1])
    return season_and_residuals(values, phases_at(stream, slots), period)[0]


def learn_from(
    stream: Stream,
    column: int,
    slots: np.ndarray,
    values: np.ndarray,
    tested: np.ndarray,
) -> None:
    """Take season and noise from rows with no change. ``tested`` is NaN in unranked ones."""
    period, status = stream.counters.period, stream.status[column]
    ranked = ~np.isnan(tested)
    if period == 1:
        residuals = tested[ranked] - middle(tested)
    else:
        phases = phases_at(stream, slots[ranked])
        stream.tested_season[column], residuals = season_and_residuals(
            tested[ranked], phases, period
        )
        stream.season[column] = (
            season_of(stream, column, slots, values)
            if status.order or status.is_centred
            else stream.tested_season[column]
        )
    noise = np.sort(np.abs(residuals[-NOISE_ROWS:]))
    stream.noise[column, : len(noise)] = noise
    stream.noise[column, len(noise) :] = np.nan


def learn_noise(stream: Stream, column: int, but_last: int) -> None:
    """Take season and noise from the column's regime, unless the known ones are better."""
    period = stream.counters.period
    rows = stream.age(column) - stream.status[column].order
    slots = newest(stream, min(rows, but_last + rows_for_season(stream)))
    slots = slots[: max(len(slots) - but_last, 0)]
    known = len(known_noise(stream, column))
    enough = max(_ENOUGH_ROWS, _ENOUGH_CYCLES * period)
    if len(slots) < max(_FEWEST_ROWS, enough if known >= len(slots) else 0):
        return
    if known and len(slots) < 2 * period:
        return
    values, tested = (stream.ring[column, slots, field] for field in (VALUE, TESTED))
    learn_from(stream, column, slots, values, tested)


def spread_ratio(stream: Stream, column: int, *groups: np.ndarray) -> float:
    """The mean absolute deviation within ``groups``, over that of the known noise."""
    noise, free = known_noise(stream, column), sum(map(len, groups)) - len(groups)
    within = float(sum(np.abs(group - middle(group)).sum() for group in groups)) / max(
        free, 1
    )
    usual = float(noise.sum()) / max(len(noise), 1)
    return within / usual if usual else math.inf if within else 1.0


def unexplained(values: np.ndarray, regressor: np.ndarray) -> float:
    """The residual sum of squares of a simple regression."""
    values, regressor = values - values.mean(), regressor - regressor.mean()
    size = regressor @ regressor
    residuals = values - regressor * (values @ regressor / size) if size else values
    return float(residuals @ residuals)
