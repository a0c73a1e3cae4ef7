"""Turn a column's values into ones that are independent and alike while nothing changes.

A column goes through those of four steps that its reference called for:

1. ``WIDTH * asinh((x - PIVOT) / WIDTH)``, if its noise grows with its level (Johnson 1949).
2. An autoregression of ORDER lags is subtracted.
3. If it follows a TREND, so is a line, fitted to the regime's earlier rows by a Kalman
   filter. That leaves recursive residuals (Brown, Durbin and Evans 1975). The three
   variances of CENTRE and SLOPE are in units of the noise's. The line forgets over MEMORY
   rows, so that it can follow a gentle curve. Residuals within TOLERANCE are 0, and the
   others are jittered over RESOLUTION, lest the line decide the order of equal counts.
4. The distance from that line, or from a level fitted likewise, is divided by a GARCH(1, 1)
   deviation (Bollerslev 1986), relative to DEVIATION.

A column with step 3 or 4 IS_CENTRED.
"""

import math

import numpy as np

from ..._kernels.jit import inlined, kernel
from ..._kernels.shuffle import GOLDEN, mix
from .fields import (
    CENTRE,
    CENTRE_TIME,
    CENTRE_VARIANCE,
    COVARIANCE,
    DEVIATION,
    IS_CENTRED,
    LAGS,
    MEAN_ERROR,
    MEMORY,
    ORDER,
    PAST,
    PERSISTENCE,
    PIVOT,
    REACTION,
    RESOLUTION,
    SEASON,
    SLOPE,
    SLOPE_VARIANCE,
    TOLERANCE,
    TREND,
    VARIANCE,
    WARM_UP,
    WIDTH,
)

LONGEST_MEMORY = 500
_UNKNOWN_SLOPE = 1e6  # as a variance
# A squared residual raises the GARCH variance as if it were at most this many variances.
LARGEST_SQUARE = 25.0
# In mean errors: 3.2 deviations of normal noise. No row pulls harder at the line.
_LARGEST_PULL = 4.0
# The variance of an error that is predicted from few rows, and the pulls in a wild one.
_FIRST_ROWS, _WILD = 1.3, 20.0
ROUNDING = 1e-11  # as a share of a value


@inlined
def _recursive_residual(
    status: np.ndarray, column: int, value: float, time: float
) -> float:
    """NaN while the regime has too few rows to predict this one."""
    elapsed, slope = time - status[column, CENTRE_TIME], status[column, SLOPE]
    status[column, CENTRE_TIME] = time
    if math.isnan(status[column, CENTRE]):
        status[column, CENTRE] = value
        return math.nan
    forgetting = 1 + 1 / status[column, MEMORY] if status[column, TREND] else 1.0
    of_slope = forgetting * status[column, SLOPE_VARIANCE]
    of_both = forgetting * status[column, COVARIANCE]
    of_centre = forgetting * status[column, CENTRE_VARIANCE]
    of_centre += elapsed * (2 * of_both + elapsed * of_slope)
    of_both += elapsed * of_slope
    centre, of_error = status[column, CENTRE] + slope * elapsed, 1 + of_centre
    error = value - centre

    root = math.sqrt(of_error)
    # An unknown slope is not quite free, which leaves a trace of it in the errors.
    tolerance = status[column, TOLERANCE] + abs(slope) * 10 / _UNKNOWN_SLOPE
    reach = _LARGEST_PULL * (status[column, MEAN_ERROR] + tolerance) * root
    pull = error
    if of_error < _UNKNOWN_SLOPE and 0 < reach < abs(error):
        if of_error > _FIRST_ROWS and abs(error) > _WILD * reach:
            # This row or one of the few before it is wild, so start again.
            status[column, CENTRE], status[column, CENTRE_VARIANCE] = math.nan, 1.0
            status[column, COVARIANCE] = status[column, SLOPE] = 0.0
            status[column, SLOPE_VARIANCE] = _UNKNOWN_SLOPE if of_slope else 0.0
            status[column, MEAN_ERROR] *= 2
            return math.nan
        pull = math.copysign(reach, error)
    status[column, CENTRE] = centre + pull * (of_centre / of_error)
    status[column, SLOPE] = slope + pull * (of_both / of_error)
    status[column, CENTRE_VARIANCE] = of_centre / of_error
    status[column, COVARIANCE] = of_both / of_error
    status[column, SLOPE_VARIANCE] = of_slope - of_both * of_both / of_error
    if of_error > 10:
        return math.nan
    status[column, MEAN_ERROR] += (abs(pull) / root - status[column, MEAN_ERROR]) / 16
    if not status[column, TREND]:
        return error
    if abs(error) <= tolerance * root + ROUNDING * abs(value):
        return 0.0
    bits = mix(np.uint64(np.int64(time) + 1) * GOLDEN + np.uint64(column))
    jitter = (bits >> np.uint64(11)) * 2.0**-53 - 0.5
    return error / root + jitter * status[column, RESOLUTION]


@inlined
def prewhitened(
    status: np.ndarray, column: int, value: float, time: float, phase: int
) -> float:
    """What is ranked for ``value``, with its season still in. NaN if nothing is."""
    width = status[column, WIDTH]
    if width:
        value = width * math.asinh((value - status[column, PIVOT]) / width)
    newer = value
    for lag in range(int(status[column, ORDER])):
        older = status[column, PAST + lag]
        value -= status[column, LAGS + lag] * older
        status[column, PAST + lag], newer = newer, older
    if status[column, WARM_UP]:  # the lags still reach into the regime before
        status[column, WARM_UP] -= 1
        return math.nan
    if not status[column, IS_CENTRED]:
        return value
    season = status[column, SEASON + phase]
    # A level stays in, since the ranks themselves allow for its estimate's error.
    level = 0.0 if status[column, TREND] else status[column, CENTRE]
    if math.isnan(season):
        elapsed = time - status[column, CENTRE_TIME]
        return value + level - status[column, CENTRE] - status[column, SLOPE] * elapsed
    residual = _recursive_residual(status, column, value - season, time)
    reaction, persistence = status[column, REACTION], status[column, PERSISTENCE]
    if reaction and not math.isnan(residual):
        variance = status[column, VARIANCE]
        residual /= math.sqrt(variance)
        square = (residual / status[column, DEVIATION]) ** 2
        square = square if square < LARGEST_SQUARE else LARGEST_SQUARE
        variance *= reaction * square + persistence
        status[column, VARIANCE] = 1 - reaction - persistence + variance
    return season + level + residual


@kernel
def prewhiten(
    status: np.ndarray,
    column: int,
    values: np.ndarray,
    times: np.ndarray,
    phases: np.ndarray,
) -> None:
    """`prewhitened` for many ``values``, in place."""
    for row in range(len(values)):
        values[row] = prewhitened(status, column, values[row], times[row], phases[row])


def transformed(values: np.ndarray, pivot: float, width: float) -> np.ndarray:
    """Step 1 alone."""
    if not width:
        return values
    with np.errstate(over="ignore"):
        return width * np.arcsinh(((values - pivot) / width).clip(-1e300, 1e300))


def autoregression_residuals(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Step 2 alone. The first ``len(lags)`` values have none."""
    return np.convolve(values, np.append(1, -lags), "valid")


def start_afresh(status: np.ndarray, keep_slope: bool) -> None:
    """Make one column's ``status`` forget the regime before."""
    status[[CENTRE, CENTRE_VARIANCE, COVARIANCE, VARIANCE]] = np.nan, 1, 0, 1
    status[WARM_UP] = status[ORDER]
    if not (keep_slope and status[TREND]):
        # Lags that sum to 1 take differences, which turns a line into a level.
        is_total = abs(status[LAGS : LAGS + int(status[ORDER])].sum() - 1) < 1e-9
        has_slope = status[TREND] and not is_total
        status[[SLOPE, SLOPE_VARIANCE]] = 0, _UNKNOWN_SLOPE if has_slope else 0
