"""Values that are read now and then, and repeated in between.

Such a column is searched on its readings alone, as one with gaps is. That fails where the
readings keep returning to a few values, since their durations then hold the information.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._input.clocks import Clock
from .._input.magnitudes import median, standardise
from .._kernels.scores import hold
from .settings import Settings

_MOST_EVEN_LEVELS, _FEWEST_READINGS = 1000, 20
_MOST_RETURNS = 0.25  # the share of readings that return to a recent value
_SHORTEST_SEGMENT = 5  # readings, unless ``min_size`` is less


def hold_length(values: np.ndarray, settings: Settings) -> float:
    """For about how many rows a reading is repeated, or 1 if the values are not held.

    Levels without noise repeat too. But they all last, unless the user says otherwise, and
    they do not come in thousands of one length.
    """
    length = hold(values, len(values) // 2)
    if length == 1 or settings.dependence != "auto":
        return length if settings.dependence == "serial" else 1.0
    runs = np.diff(np.flatnonzero(values[1:] != values[:-1]))
    brief = np.count_nonzero((runs > 1) & (runs < settings.min_size))
    is_filled = len(runs) > _MOST_EVEN_LEVELS and np.mean(runs == median(runs)) > 0.5
    return length if is_filled or brief > max(len(runs) / 20, 1) else 1.0


def with_held_columns(columns: Sequence[np.ndarray], settings: Settings) -> Settings:
    """With each held column among the ``gapped`` ones."""
    has_roles = settings.covariates is not None or settings.exposure is not None
    if has_roles or "dynamics" in settings.kinds:
        return settings
    gapped = dict(settings.gapped)
    for j, column in enumerate(columns):
        if j not in gapped and j not in settings.unordered:
            rows = _reading_rows(column, settings)
            if rows is not None:
                gapped[j] = rows, _on_rows(settings, rows)
    return settings._replace(gapped=gapped)


def _reading_rows(column: np.ndarray, settings: Settings) -> np.ndarray | None:
    is_new = column[1:] != column[:-1]
    if not _FEWEST_READINGS <= np.count_nonzero(is_new) <= 0.6 * len(column):
        return None
    rows = np.flatnonzero(np.append(True, is_new))
    readings = column[rows]
    repeated = readings[:-1][np.diff(rows) > 1]
    # Between events, as in rain, it is the same baseline that is repeated each time.
    for values, lag in (readings, 2), (repeated, 1):
        if np.count_nonzero(values[lag:] == values[:-lag]) > _MOST_RETURNS * len(
            values
        ):
            return None
    return rows if hold_length(standardise(column).values, settings) > 1 else None


def _on_rows(settings: Settings, rows: np.ndarray) -> Settings:
    """The unit of time becomes the usual distance between two readings."""
    step = float(max(round(median(np.diff(settings.times[rows]))), 1))

    def coarser(clock: Clock) -> Clock:
        clock = clock.take(rows)
        # The first reading was made before the series began, and may seem off the grid.
        times, readings = (
            (axis - axis[1]) / step + math.ceil((axis[1] - axis[0]) / step)
            for axis in (clock.times, clock.readings)
        )
        if is_on_grid := not (readings[1:] % 1).any():
            times[0] = readings[0] = 0
        resolution = 1.0 if is_on_grid else clock.resolution * step
        calendar = tuple(
            period / step for period in clock.calendar if period >= 2 * step
        )
        return Clock(times, readings, resolution, not is_on_grid, calendar, clock.moved)

    periods, numeric = settings.periods, settings.numeric
    covered = math.ceil(settings.min_size * len(rows) / len(settings.times))
    return settings._replace(
        clocks=[coarser(clock) for clock in settings.clocks],
        min_size=min(settings.min_size, max(covered, _SHORTEST_SEGMENT)),
        periods=periods and [period / step for period in periods if period >= 2 * step],
        numeric=numeric and (coarser(numeric[0]), numeric[1]),
        gapped={},
        reading_step=step,
    )
