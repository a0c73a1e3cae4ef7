"""The Kalman filter and smoother of a local linear trend plus AR(1) noise.

With d the time since the last row, the model (Harvey 1989) is

    slope += N(0, d * slope_variance)
    level += step + d * slope + N(0, d * level_variance)
    value = level + noise

where the noise has the autocorrelation ``phi ** d``. All variances are multiplied by the
square of the row's ``scale``. That is measured on the moves from row to row, so it tells of
the level's moves only as far as these make up the whole. For the rest they follow the
steady ``pace``: a level wanders on when its sensor gets quieter.

The filter reads value - phi ** d * (last value), so that its state is only the level and
the slope.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inlined, kernel

# The rows of `shock_scores`. An intervention's estimate is its score over its precision.
STEP, STEP_PRECISION, BEND, BEND_PRECISION, NOISE = range(5)


class Model(NamedTuple):
    """One member of the family. All zeros but ``noise_variance`` is a flat, white series."""

    phi: float
    noise_variance: float
    level_variance: float
    slope_variance: float
    sloped: float  # 0 if the slope starts at 0, and 1 if it starts anywhere

    @property
    def is_flat(self) -> bool:
        return not (self.level_variance or self.sloped)

    @property
    def is_line(self) -> bool:
        return bool(self.sloped) and not (self.level_variance or self.slope_variance)

    @property
    def wanders(self) -> bool:
        """Whether the level is a random walk under noise that is larger than its moves."""
        return 0 < self.level_variance < self.noise_variance

    @property
    def moves_gradually(self) -> bool:
        return self.wanders or self.slope_variance > 0

    @property
    def is_white(self) -> bool:
        return not (self.phi or self.level_variance or self.slope_variance)

    @property
    def is_plain(self) -> bool:
        return self.is_flat and self.is_white

    @property
    def variance(self) -> float:
        """Of all that is new in a row."""
        return self.noise_variance + self.level_variance + self.slope_variance


# An array with one model a column has these rows. The kernels also read the last.
PHI, NOISE_VARIANCE, LEVEL_VARIANCE, SLOPE_VARIANCE, SLOPED, _PACED = range(6)
VARIANCES = slice(NOISE_VARIANCE, SLOPED)


class Series(NamedTuple):
    """What the filter reads. Most rows are one unit of time apart."""

    values: np.ndarray
    times: np.ndarray
    scale: np.ndarray
    floor: float  # a variance too small to be seen
    pace: np.ndarray  # ``scale`` without its spells and its season

    def between(self, start: int, stop: int) -> "Series":
        rows = slice(start, stop)
        return Series(
            self.values[rows],
            self.times[rows],
            self.scale[rows],
            self.floor,
            self.pace[rows],
        )


def _for_kernels(models: Model | np.ndarray) -> np.ndarray:
    """With the level's variance parted into what follows ``scale``, and what the ``pace``."""
    phi, noise, level, slope, sloped = models
    share = level / (level + noise)
    return np.array([phi, noise, level * share, slope, sloped, level * (1 - share)])


@inlined
def _decay(phi: float, gap: float) -> float:
    if gap == 1 or phi == 0:
        return phi
    return phi**gap if phi > 0 else 0.0


@inlined
def _advance(
    a: float, b: float, c: float, det: float, phi: float, d: float, q: float, r: float
) -> tuple[float, float, float, float, float, float, float]:
    """1 / the prediction's variance, the two gains, and the state's next covariance.

    The covariance is [[a, b], [b, c]]. Carrying its determinant leaves no large terms to
    cancel, so a prior variance may be of any size.
    """
    h = 1 - phi
    inverse = 1 / (h * h * a + 2 * h * d * b + d * d * c + q + r)
    return (
        inverse,
        (h * a + (h + 1) * d * b + d * d * c + q) * inverse,
        (h * b + d * c) * inverse,
        (phi * phi * (d * d * det + q * a) + r * (a + 2 * d * b + d * d * c + q))
        * inverse,
        (phi * (q * b - d * h * det) + r * (b + d * c)) * inverse,
        (h * h * det + c * (q + r)) * inverse,
        (phi * phi * q * det + r * (det + q * c)) * inverse,
    )


# `_filter` keeps these rows below those of the models. The covariance is that of `_advance`.
MODELS_AT_ONCE, _STATE_ROWS = 8, 16
_LEVEL, _SLOPE, _A, _B, _C, _DET, _SQUARES, _PRODUCT, _LOGS, _DECAY = range(
    _PACED + 1, _STATE_ROWS
)
# As the field of a record the rows have a constant width, over which loops vectorise.
_STATE = np.dtype([("rows", float, (_STATE_ROWS, MODELS_AT_ONCE))])
# A product is restarted beyond the first. The second is the variance of an unknown level.
_HUGE, _UNKNOWN = 1e150, 1e100


def deviances(
    series: Series, priors: np.ndarray, models: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For eight models side by side: -2 log likelihood, and the best factor on the variances.

    ``priors`` holds each row's prior variance of a step, and in the first row that of the
    starting slope. ``models`` has one column a model.
    """
    s, count = np.zeros((_STATE_ROWS, MODELS_AT_ONCE)), len(series.values) - 1
    s[:_LEVEL], s[_LEVEL], s[_PRODUCT] = _for_kernels(models), series.values[0], 1.0
    s[_A], s[_C] = s[NOISE_VARIANCE] * series.scale[0] ** 2, s[SLOPED] * priors[0]
    s[_DET] = s[_A] * s[_C]
    _filter(*series, priors, s.ravel().view(_STATE))
    factors = s[_SQUARES] / count
    return count * np.log(factors) + s[_LOGS] - np.log(s[_PRODUCT]), factors


@kernel
def _filter(
    values: np.ndarray,
    times: np.ndarray,
    scale: np.ndarray,
    floor: float,
    pace: np.ndarray,
    priors: np.ndarray,
    state: np.ndarray,
) -> None:
    s, last_gap = state[0].rows, -1.0
    for t in range(1, len(values)):
        d, unit = times[t] - times[t - 1], scale[t] ** 2
        if d != last_gap:
            for k in range(MODELS_AT_ONCE):
                s[_DECAY, k] = _decay(s[PHI, k], d)
            last_gap = d
        # The loop over the models vectorises only if it reads no other array than ``s``.
        value, last, step, paced = values[t], values[t - 1], priors[t], pace[t] ** 2
        extreme = 0
        for k in range(MODELS_AT_ONCE):
            level, slope, phi = s[_LEVEL, k], s[_SLOPE, k], s[_DECAY, k]
            turn = s[SLOPE_VARIANCE, k] * unit * d
            q = (s[LEVEL_VARIANCE, k] * unit + s[_PACED, k] * paced) * d + step
            r = s[NOISE_VARIANCE, k] * unit * (1 - phi * phi)
            a, error = s[_A, k], value - level - phi * (last - level) - d * slope
            inverse, to_level, to_slope, a, b, c, det = _advance(
                a, s[_B, k], s[_C, k] + turn, s[_DET, k] + a * turn, phi, d, q, r
            )
            s[_LEVEL, k] = level + (d * slope + to_level * error)
            s[_SLOPE, k] = slope + to_slope * error
            s[_A, k], s[_B, k], s[_C, k], s[_DET, k] = a, b, c, det
            s[_SQUARES, k] += (error * error + floor) * inverse
            s[_PRODUCT, k] *= inverse
            extreme += (s[_PRODUCT, k] < 1 / _HUGE) | (s[_PRODUCT, k] > _HUGE)
        if extreme:  # a logarithm a row would be most of the work
            for k in range(MODELS_AT_ONCE):
                s[_LOGS, k] -= math.log(s[_PRODUCT, k])
                s[_PRODUCT, k] = 1.0


def shock_scores(series: Series, priors: np.ndarray, model: Model) -> np.ndarray:
    """The score of a step and of a bend at every row (de Jong and Penzer 1998).

    ``priors`` is as in `deviances`, and NOISE is the smoothed noise. If that is not
    needed, ``priors`` may stop after the first row. The first row's scores are those of
    the starting level and slope.
    """
    out = np.empty((NOISE + 1, len(series.values)))
    out[STEP] = series.values - series.values[0]
    terms = _for_kernels(model)
    start = _UNKNOWN, model.sloped * priors[0]
    _whiten(
        out[:1], *series[1:3], series.pace, terms, start, priors, np.zeros((1, 3)), out
    )
    _smooth(series.times, series.scale, len(priors), terms, out)
    return out


@kernel
def _smooth(
    times: np.ndarray,
    scale: np.ndarray,
    noise_rows: int,
    model: np.ndarray,
    out: np.ndarray,
) -> None:
    """The backward pass, which writes the scores over what `_whiten` left in ``out``."""
    r1 = r2 = n11 = n12 = n22 = 0.0
    for t in range(len(times) - 1, 0, -1):
        error, root, phi = out[STEP, t], out[STEP_PRECISION, t], out[NOISE, t]
        k1, k2, d = out[BEND, t], out[BEND_PRECISION, t], times[t] - times[t - 1]
        h, inverse, surprise = 1 - phi, root * root, error * root - k1 * r1 - k2 * r2
        # What a unit step, level and slope leave in the next state, and N times that.
        s1, s2 = 1 - k1, -k2
        l1, l2 = 1 - k1 * h, -k2 * h
        g1, g2 = d - k1 * d, 1 - k2 * d
        ng1, ng2 = n11 * g1 + n12 * g2, n12 * g1 + n22 * g2
        out[STEP, t] = surprise + r1
        out[STEP_PRECISION, t] = inverse + s1 * (n11 * s1 + 2 * n12 * s2) + n22 * s2**2
        out[NOISE, t] = (
            surprise * model[NOISE_VARIANCE] * scale[t] ** 2 * (1 - phi * phi)
        )
        r1, r2 = r1 + h * surprise, r2 + d * (r1 + surprise)
        n11 = h * h * inverse + l1 * (n11 * l1 + 2 * n12 * l2) + n22 * l2 * l2
        n12 = h * d * inverse + l1 * ng1 + l2 * ng2
        n22 = d * d * inverse + g1 * ng1 + g2 * ng2
        out[BEND, t], out[BEND_PRECISION, t] = r2, n22
    out[STEP, 0], out[BEND, 0], out[NOISE, 0] = (
        r1,
        r2,
        -model[NOISE_VARIANCE] * scale[0] ** 2 * r1,
    )
    out[STEP_PRECISION, 0] = out[BEND_PRECISION, 0] = 0.0
    for t in range(1, noise_rows):
        out[NOISE, t] += _decay(model[PHI], times[t] - times[t - 1]) * out[NOISE, t - 1]


def whiten(rows: np.ndarray, series: Series, model: Model) -> None:
    """Replace each of ``rows`` by its standardised innovations, from a level and slope of 0."""
    if model.is_white:
        rows /= math.sqrt(model.noise_variance) * series.scale
        return
    terms, states = _for_kernels(model), np.zeros((len(rows), 3))
    _whiten(
        rows,
        *series[1:3],
        series.pace,
        terms,
        (0.0, 0.0),
        np.zeros(0),
        states,
        rows[:0],
    )


@kernel
def _whiten(
    rows: np.ndarray,
    times: np.ndarray,
    scale: np.ndarray,
    pace: np.ndarray,
    model: np.ndarray,
    start: tuple[float, float],
    priors: np.ndarray,
    states: np.ndarray,
    gains: np.ndarray,
) -> None:
    """The forward pass, from a level and a slope whose variances are ``start``.

    ``states`` has each row's level, slope and last value. ``gains``, unless it is empty,
    gets what `_smooth` needs.
    """
    a, b, c, det = start[0], 0.0, start[1], start[0] * start[1]
    for t in range(len(times)):
        d, unit = times[t] - times[t - 1] if t else 0.0, scale[t] ** 2
        phi, turn = (
            _decay(model[PHI], d) if t else 0.0,
            model[SLOPE_VARIANCE] * unit * d,
        )
        q = (model[LEVEL_VARIANCE] * unit + model[_PACED] * pace[t] ** 2) * d
        r = model[NOISE_VARIANCE] * unit * (1 - phi * phi)
        inverse, to_level, to_slope, a, b, c, det = _advance(
            a,
            b,
            c + turn,
            det + a * turn,
            phi,
            d,
            q + (priors[t] if 0 < t < len(priors) else 0.0),
            r,
        )
        root = math.sqrt(inverse)
        if len(gains):
            gains[STEP_PRECISION, t], gains[NOISE, t] = root, phi
            gains[BEND, t], gains[BEND_PRECISION, t] = to_level, to_slope
        for k in range(len(rows)):
            level, slope, value = states[k, 0], states[k, 1], rows[k, t]
            error = value - level - phi * (states[k, 2] - level) - d * slope
            states[k, 0] = level + d * slope + to_level * error
            states[k, 1], states[k, 2] = slope + to_slope * error, value
            rows[k, t] = error * root


def whitened_spikes(spikes: np.ndarray, series: Series, model: Model) -> np.ndarray:
    """What outliers add to the innovations of their own rows.

    A wild one would otherwise disturb dozens of later rows, and pass for a loud spell.
    """
    whitened = spikes.copy()
    whiten(whitened[None], series, model)
    # The filter expects no move of the level in the first row.
    whitened[0] = spikes[0] / series.scale[0] / math.sqrt(model.variance)
    return whitened * (spikes != 0)
