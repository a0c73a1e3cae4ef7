"""Second jumps, found with the season and the noise that were known before the last alarm.

A sample that holds few rows gives no extreme ranks, however far out a value lies. That is
so after an alarm, and for a long time with a season. Until the samples have grown, a run of
rows far from the level is also ranked among the absolute residuals of all phases in the
last long regime.
"""

import math

import numpy as np
from scipy import special

from ..ranking.fields import TESTED, TIME, VALUE
from ..ranking.sequential_ranks import SHORTEST_RUN
from ..ranking.stream import NOISE_ROWS, Stream, newest, phases_at

# A regime's noise replaces the known one if it has this many rows and cycles, or more rows.
_ENOUGH_ROWS, _ENOUGH_CYCLES, _FEWEST_ROWS, _MOST_CYCLES = 200, 4, 10, 16
_LONGEST_RUN, _ROWS_BEFORE = 16, 32
# The alternative is a normal shift of this size. Its prior weight bounds the share that
# it adds to the false alarms.
_SHIFT, _WEIGHT = 3.0, 0.02
# A season that grew offers a false step at each of its slopes, so a step must fit this
# much better. `python tests/benchmarks/monitor.py once` has the case.
_SEASON_MARGIN = 4.0
_HUGE = 1e150  # its square is finite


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


def learn(stream: Stream, column: int, but_last: int) -> None:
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


def watch(stream: Stream, column: int) -> None:
    """Look for runs far from the level of the regime's latest rows."""
    status, rows = stream.status[column], min(stream.age(column), _ROWS_BEFORE)
    level = middle(adjusted(stream, column, newest(stream, rows), TESTED))
    level = status.level if math.isnan(level) else level
    status.level, status.reach, status.run = level, usual_reach(stream, column), 0


def rows_at_new_level(values: np.ndarray, old: float) -> int:
    """How many of the last values are nearer to the median of the last few than to ``old``."""
    new = middle(values[-SHORTEST_RUN:])
    others = np.flatnonzero(np.abs(values - old) <= np.abs(values - new))
    return len(values) - 1 - int(others[-1]) if len(others) else len(values)


def spread_ratio(stream: Stream, column: int, *groups: np.ndarray) -> float:
    """The mean absolute deviation within ``groups``, over that of the known noise."""
    noise, free = known_noise(stream, column), sum(map(len, groups)) - len(groups)
    within = float(sum(np.abs(group - middle(group)).sum() for group in groups)) / max(
        free, 1
    )
    usual = float(noise.sum()) / max(len(noise), 1)
    return within / usual if usual else math.inf if within else 1.0


def _log_ratio(distances: np.ndarray, noise: np.ndarray) -> float:
    """Of a shift to no change, from the ranks of ``distances`` within ``noise``."""
    earlier = np.arange(len(distances))  # these may be farther still
    beyond = len(noise) - noise.searchsorted(distances, "right")
    as_far = len(noise) - noise.searchsorted(distances, "left") + earlier + 1
    tails = np.array([beyond, as_far]) / (len(noise) + earlier + 1)
    shifted = special.ndtr(_SHIFT + special.ndtri(tails / 2))
    return float(np.log((shifted[1] - shifted[0]) / (tails[1] - tails[0])).sum())


def unexplained(values: np.ndarray, regressor: np.ndarray) -> float:
    """The residual sum of squares of a simple regression."""
    values, regressor = values - values.mean(), regressor - regressor.mean()
    size = regressor @ regressor
    residuals = values - regressor * (values @ regressor / size) if size else values
    return float(residuals @ residuals)


def _is_abrupt(values: np.ndarray, after: int, season: np.ndarray) -> bool:
    """Whether a step fits better than a ramp, and than a season that grew or stopped."""
    values, season = (part / (np.abs(part).max() or 1) for part in (values, season))
    rows = np.arange(float(len(values)))
    step = unexplained(values, 1.0 * (rows >= len(values) - after))
    return step < min(
        unexplained(values, rows), unexplained(values, season) / _SEASON_MARGIN
    )


def find_jump(stream: Stream, column: int, limit: float) -> tuple[int, int] | None:
    """The number of rows since a jump, and its sign, if a column's run of rows is one."""
    status, stride = stream.status[column], stream.status[column].stride
    in_regime = stream.age(column)
    if in_regime > 2 * len(known_noise(stream, column)) < NOISE_ROWS:
        learn(stream, column, _LONGEST_RUN * stride)
    # After a jump, the autoregression needs as many rows to settle as it has lags.
    order = status.order
    slots = newest(
        stream, min(in_regime - order, (_LONGEST_RUN + _ROWS_BEFORE) * stride)
    )
    ages = np.arange(len(slots), 0, -1)
    values = adjusted(stream, column, slots, TESTED).clip(-_HUGE, _HUGE)
    used = ((ages - 1) % stride == 0) & ~np.isnan(values)
    slots, ages, values = slots[used], ages[used], values[used]
    run = rows_at_new_level(values, status.level)
    if run > min(_LONGEST_RUN + order, len(values) - 2):
        if len(values):  # the level was wrong, or has moved too little to ring
            status.level, status.run = middle(values[-_LONGEST_RUN:]), 0
        return None
    if run < max(SHORTEST_RUN, order + 2):
        return None

    before, after = values[:-run], values[order - run :]
    scale = max(spread_ratio(stream, column, before, after), 1.0)
    sign = 1 if middle(after) > middle(before) else -1
    ordered, n = np.sort(sign * before), len(before)
    # The old level is at most this order statistic, with a confidence of about 90%.
    bound = ordered[min(round(n / 2 + 0.75 * math.sqrt(n)), n) - 1]
    distances = np.maximum(sign * values[-run:] - bound, 0) / scale
    if (sign * after).min() <= ordered[n - 1 - n // 12]:
        # The old rows reach as far, so the spread has grown. Stop less often for it.
        status.reach = max(status.reach, middle(np.abs(after - status.level)))
        status.level, status.run = middle(values), 0
        return None
    needed = math.log(limit / (_WEIGHT * stride))
    if _log_ratio(distances, known_noise(stream, column)) < needed:
        return None
    near = np.r_[max(n - 8, 0) : n, n + order : len(values)]
    season = stream.ring[column, slots[near], TESTED] - values[near]
    if not _is_abrupt(values[near], len(after), season):
        return None
    return int(ages[-run]), sign
