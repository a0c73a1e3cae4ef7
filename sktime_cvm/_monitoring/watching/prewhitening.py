"""Turn a column's values into ones that are independent and alike while nothing changes.

A column goes through those of four steps that its reference called for:

1. ``width * asinh((x - pivot) / width)``, if its noise grows with its level (Johnson 1949).
2. An autoregression of ``order`` lags is subtracted.
3. If it follows a ``trend``, so is a line, fitted to the regime's earlier rows by a Kalman
   filter. That leaves recursive residuals (Brown, Durbin and Evans 1975). The three
   variances of its centre and slope are in units of the noise's. The line forgets over
   ``memory`` rows, so that it can follow a gentle curve. Residuals within ``tolerance`` are 0.
   The others are jittered over ``resolution``, lest the line decide the order of equal counts.
4. The distance from that line, or from a level fitted likewise, is divided by a GARCH(1, 1)
   deviation (Bollerslev 1986), relative to its long-run value.

The names are fields of `Column`. A column with step 3 or 4 ``is_centred``.
"""

import math

import numpy as np

from ..._kernels.intrinsics import smaller
from ..._kernels.jit import inlined, kernel
from ..._kernels.shuffle import GOLDEN, mix
from .fields import COLUMN, Column

LONGEST_MEMORY = 500
_UNKNOWN_SLOPE = 1e6  # as a variance
# A squared residual raises the GARCH variance as if it were at most this many variances.
_LARGEST_SQUARE = 25.0
# In mean errors: 3.2 deviations of normal noise. No row pulls harder at a fit.
LARGEST_PULL = 4.0
# The variance of an error that is predicted from few rows, and the pulls in a wild one.
_FIRST_ROWS, _WILD = 1.3, 20.0
ROUNDING = 1e-11  # as a share of a value


@inlined
def _recursive_residual(column: Column, value: float, time: float) -> float:
    """NaN while the regime has too few rows to predict this one."""
    elapsed, slope = time - column.centre_time, column.slope
    column.centre_time = time
    if math.isnan(column.centre):
        column.centre = value
        return math.nan
    forgetting = 1 + 1 / column.memory if column.trend else 1.0
    of_slope = forgetting * column.slope_variance
    of_both = forgetting * column.covariance
    of_centre = forgetting * column.centre_variance
    of_centre += elapsed * (2 * of_both + elapsed * of_slope)
    of_both += elapsed * of_slope
    centre, of_error = column.centre + slope * elapsed, 1 + of_centre
    error = value - centre

    root = math.sqrt(of_error)
    # An unknown slope is not quite free, which leaves a trace of it in the errors.
    tolerance = column.tolerance + abs(slope) * 10 / _UNKNOWN_SLOPE
    reach = LARGEST_PULL * (column.mean_error + tolerance) * root
    pull = error
    if of_error < _UNKNOWN_SLOPE and 0 < reach < abs(error):
        if of_error > _FIRST_ROWS and abs(error) > _WILD * reach:
            # This row or one of the few before it is wild, so start again.
            column.centre, column.centre_variance = math.nan, 1.0
            column.covariance = column.slope = 0.0
            column.slope_variance = _UNKNOWN_SLOPE if of_slope else 0.0
            column.mean_error *= 2
            return math.nan
        pull = math.copysign(reach, error)
    column.centre = centre + pull * (of_centre / of_error)
    column.slope = slope + pull * (of_both / of_error)
    column.centre_variance = of_centre / of_error
    column.covariance = of_both / of_error
    column.slope_variance = of_slope - of_both * of_both / of_error
    if of_error > 10:
        return math.nan
    column.mean_error += (abs(pull) / root - column.mean_error) / 16
    if not column.trend:
        return error
    if abs(error) <= tolerance * root + ROUNDING * abs(value):
        return 0.0
    bits = mix(np.uint64(np.int64(time) + 1) * GOLDEN + np.uint64(column.index))
    jitter = (bits >> np.uint64(11)) * 2.0**-53 - 0.5
    return error / root + jitter * column.resolution


@inlined
def next_variance(
    variance: float, square: float, reaction: float, persistence: float
) -> float:
    """GARCH's step, after a residual whose square was so many times ``variance``."""
    growth = reaction * smaller(_LARGEST_SQUARE, square) + persistence
    return 1 - reaction - persistence + variance * growth


@inlined
def prewhitened(column: Column, value: float, time: float, season: float) -> float:
    """What is ranked for ``value``, with its season still in. NaN if nothing is."""
    if column.width:
        value = column.width * math.asinh((value - column.pivot) / column.width)
    newer = value
    for lag in range(column.order):
        older = column.past[lag]
        value -= column.lags[lag] * older
        column.past[lag], newer = newer, older
    if column.warm_up:  # the lags still reach into the regime before
        column.warm_up -= 1
        return math.nan
    if not column.is_centred:
        return value
    # A level stays in, since the ranks themselves allow for its estimate's error.
    level = 0.0 if column.trend else column.centre
    if math.isnan(season):
        elapsed = time - column.centre_time
        return value + level - column.centre - column.slope * elapsed
    residual = _recursive_residual(column, value - season, time)
    if column.reaction and not math.isnan(residual):
        residual /= math.sqrt(column.variance)
        square = (residual / column.deviation) ** 2
        column.variance = next_variance(
            column.variance, square, column.reaction, column.persistence
        )
    return season + level + residual


@kernel
def prewhiten(
    column_bytes: np.ndarray,
    index: int,
    values: np.ndarray,
    times: np.ndarray,
    season: np.ndarray,
) -> None:
    """`prewhitened` for many ``values``, in place."""
    column = column_bytes.view(COLUMN)[index]
    for row in range(len(values)):
        values[row] = prewhitened(column, values[row], times[row], season[row])


def transformed(values: np.ndarray, pivot: float, width: float) -> np.ndarray:
    """Step 1 alone."""
    if not width:
        return values
    with np.errstate(over="ignore"):
        return width * np.arcsinh(((values - pivot) / width).clip(-1e300, 1e300))


def start_afresh(column: Column, keep_slope: bool) -> None:
    """Make a column forget the regime before, but perhaps not its slope."""
    column.centre, column.centre_variance, column.covariance = np.nan, 1, 0
    column.variance, column.warm_up = 1, column.order
    if not (keep_slope and column.trend):
        # Lags that sum to 1 take differences, which turns a line into a level.
        is_total = abs(sum(column.lags[: column.order]) - 1) < 1e-9
        has_slope = column.trend and not is_total
        column.slope, column.slope_variance = 0, _UNKNOWN_SLOPE if has_slope else 0
