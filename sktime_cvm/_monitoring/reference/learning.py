"""Fit each column's noise model to a reference, and again to the rows after a change."""

import numpy as np
from scipy import special

from ..._input.clocks import Clock
from ..watching.fields import HIGH, LOW, MOST_LAGS, PHASE, TESTED, TIME, VALUE, Column
from ..watching.jump_detectors import watch_far_runs
from ..watching.known_noise import (
    adjusted,
    grid_spacing,
    learn_from,
    middle,
    rounding_error,
    rows_for_season,
)
from ..watching.prewhitening import transformed
from ..watching.stream import (
    Stream,
    newest,
    phases_at,
    prewhiten_again,
    prewhitened_anew,
    refill,
)
from .reference_changes import Regimes, find_regimes
from .reference_noise import (
    NoiseModel,
    fit_noise_model,
    stabilising_transformation,
    without_wild_values,
)

# A regime with so many rows and cycles, and half of all, tells its noise with no help.
_ROWS_ALONE, _CYCLES_ALONE = 500, 4
# The most rows that a model is fitted to again, and the least wait for that.
_ROWS_RELEARNED, FIRST_RELEARNING = 4000, 50
_LARGEST_LOG = 30.0
_COARSE = 0.1  # a spacing of rounded values, in usual moves
# The test for missed clusters: the most blocks, the rows in one, and its level.
_BLOCKS, _BLOCK, _CHANCE = 80, 25, 0.0003


Lesson = tuple[Regimes, NoiseModel]  # what one column's rows teach


def study(
    values: np.ndarray,
    times: np.ndarray,
    clock: Clock,
    period: float | None,
    dependence: str,
    keep_first: bool = False,
) -> Lesson:
    """Find the changes in ``values``, and fit the noise net of them."""
    enough_alone = max(_ROWS_ALONE, len(values) / 2, _CYCLES_ALONE * (period or 1))

    def lesson_of(values: np.ndarray) -> Lesson:
        regimes = find_regimes(values, times, clock, period, keep_first)
        bounds = [0, *regimes.changes, len(values)]
        first, end = bounds[:2] if keep_first else bounds[-2:]
        rows = slice(first, end) if end - first >= enough_alone else slice(None)
        is_exact = regimes.slope and rounding_error(regimes.aligned[rows], times[rows])
        if dependence == "independent" or is_exact:
            return regimes, NoiseModel()
        trend = regimes.slope * (times[rows] - times[-1])
        return regimes, fit_noise_model(
            regimes.aligned[rows], trend, clock.take(rows), period, dependence
        )

    regimes, model = lesson_of(values)
    if (
        regimes.slope
        and dependence != "independent"
        # A transformation would put equal moves in the order of their levels.
        and grid_spacing(values) <= _COARSE * _usual_move(values)
        and (
            skew := stabilising_transformation(
                without_wild_values(values), clock.phases(period or 1)
            )
        )
    ):
        # The noise grows with the trend, which may be a line on the scale that stops that.
        pivot, width = skew
        (changes, scaled, slope), scaled_model = lesson_of(transformed(values, *skew))
        if slope and scaled_model.stride == 1:
            logs = (scaled / width).clip(-_LARGEST_LOG, _LARGEST_LOG)
            regimes = Regimes(changes, pivot + width * np.sinh(logs), regimes.slope)
            model = scaled_model._replace(pivot=pivot, width=width)
    return regimes, model


def _usual_move(values: np.ndarray) -> float:
    """About the mean size of the noise, whatever the slope. NaN is passed over."""
    moves = np.diff(values)
    return float(np.nan_to_num(middle(np.abs(moves - middle(moves)))))


def take_up(
    stream: Stream, column: Column, regimes: Regimes, model: NoiseModel, count: int
) -> None:
    """Give a column the model, line, season and noise that `study` found.

    The first ``count`` rows that were studied are the latest of the stream.
    """
    lags, column.stride, column.pivot, column.width, volatility = model
    column.order, column.lags[: len(lags)] = len(lags), lags
    column.deviation, column.reaction, column.persistence = volatility[:3]
    starts_line = regimes.slope and not column.trend
    column.trend, column.is_centred = column.trend or starts_line, False

    slots = newest(stream, min(count, rows_for_season(stream) + MOST_LAGS))
    values = regimes.aligned[count - len(slots) : count]
    tested = prewhitened_anew(stream, column, slots, values, keep_slope=False)
    learn_from(stream, column, slots, values, tested)
    if column.reaction or column.trend:  # the centre is fitted net of that first season
        season = stream.tested_season[column.index, phases_at(stream, slots)]
        column.mean_error, column.is_centred = _usual_move(tested - season), True
        tested = prewhitened_anew(stream, column, slots, values, keep_slope=False)
        learn_from(stream, column, slots, values, tested)
    if starts_line:
        follow_line(stream, column, stream.age(column))
    _rank_again(stream, column)


def _rank_again(stream: Stream, column: Column) -> None:
    """Make the regime's history what the column's present model would have made it."""
    prewhiten_again(stream, column, stream.age(column), keep_slope=False)
    kept = min(stream.age(column), stream.counters.usable - stream.counters.oldest)
    refill(stream, column, kept, stream.counters.capacity - 1)
    watch_far_runs(stream, column)


def follow_line(stream: Stream, column: Column, count: int) -> None:
    """Have a line subtracted from now on, which the last ``count`` rows showed.

    The caller must then prewhiten those rows again.
    """
    slots = newest(stream, count)
    values, times = stream.ring[column.index, slots, VALUE], stream.ring[0, slots, TIME]
    if not column.is_centred:
        column.mean_error = _usual_move(adjusted(stream, column, slots, TESTED))
    column.trend = column.is_centred = True
    column.tolerance = 0 if column.order else rounding_error(values, times)
    column.resolution = 0 if column.width else grid_spacing(values)
    column.mean_error = max(column.mean_error, column.resolution / 4)
    column.review_at = min(column.review_at, stream.counters.usable + count)


def leave_line(stream: Stream, column: Column) -> None:
    column.trend, column.is_centred = False, bool(column.reaction)
    _rank_again(stream, column)


def plan_relearning(stream: Stream, column: Column, rows: int) -> None:
    """For when the regime's ``rows`` have grown fourfold, unless there are enough."""
    missing = _rows_relearned(stream) - rows
    wait = max(min(3 * rows, missing), FIRST_RELEARNING) if missing > 0 else np.inf
    column.relearn_at = stream.counters.usable + wait
    column.review_at = min(column.review_at, column.relearn_at)


def _rows_relearned(stream: Stream) -> int:
    history, period = stream.counters.history, stream.counters.period
    return min(max(_ROWS_RELEARNED, _CYCLES_ALONE * period), history - 1)


def relearn(stream: Stream, column: Column) -> None:
    """Fit a skewed or volatile column's model to its latest rows. The evidence is kept.

    Such a model fits one level and spread only, and needs more rows than most references have.
    """
    slots = newest(stream, _rows_relearned(stream))
    values, times = stream.ring[column.index, slots, VALUE], stream.ring[0, slots, TIME]
    period = stream.counters.period
    clock = Clock(np.arange(float(len(slots))), stream.ring[0, slots, PHASE])
    # Changes that pass for memory must not make a column blind that had none.
    dependence = "lags" if column.order else "no lags"
    regimes, model = study(
        values, times, clock, period if period > 1 else None, dependence
    )
    take_up(stream, column, regimes, model, len(slots))
    plan_relearning(stream, column, len(slots) - max(regimes.changes, default=0))


def needs_relearning(stream: Stream, column: Column, but_last: int) -> bool:
    """After a change: if the model depends on level or spread, or it has missed clusters.

    Those show in the ranks before the change, whose sizes then vary between blocks of rows.
    """
    if column.width or column.reaction:
        return True
    if not column.may_relearn:
        return False
    but_last = 2 * but_last + _BLOCK  # the rows that rang were picked for being odd
    slots = newest(stream, but_last + _BLOCKS * _BLOCK, but_last)
    low, high = (stream.ring[column.index, :, field][slots] for field in (LOW, HIGH))
    sizes = np.abs(low[(low == high) & (low > 0)] - 0.5)  # of those ranked with no tie
    if (blocks := len(sizes) // _BLOCK) < 5:
        return False
    means = sizes[-blocks * _BLOCK :].reshape(blocks, _BLOCK).mean(axis=1)
    chi_square = 48 * _BLOCK * blocks * means.var()  # a size has the variance 1 / 48
    return bool(special.chdtrc(blocks - 1, chi_square) < _CHANCE)
