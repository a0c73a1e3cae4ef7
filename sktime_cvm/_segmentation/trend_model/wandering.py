"""Test whether a level wanders under noise, or a trend turns round.

Neither is a background, and neither need have one row that a local test could confirm. So
the whole series is tested, by the likelihood ratio, against the backgrounds that are no
change: a level, a line, a pure random walk, and a curve that keeps its direction.
"""

import math

import numpy as np
from scipy import optimize

from ..._kernels.arma import COST, best_arma
from ..._laws.chi_square import as_one_degree
from .criterion import Criterion, Fit, path, trend_and_innovations
from .state_space import Series

# A smoothed flat line's distance from a monotone one has about this many degrees of freedom.
_TURNING_FREEDOM = 3
# A curve is no special case of a wandering level, which often fits one a little better.
_CURVE_MARGIN = 5.0
_CLEAR = 6.0  # a chi-square
_SHORTEST_FOR_WAVES, _WAVES_MARGIN = 50, 4.0
_FAINTEST = 0.1  # deviation of the moves of a walk, over that of the noise
_FEWEST_CROSSINGS = 6  # of the mean, for a series to have waves


class WanderingTest:
    """The largest `wandering_chi_square` of some fits, or 0 if it is not clear.

    It is computed at the first call.
    """

    def __init__(self, criterion: Criterion, fits: list[Fit]) -> None:
        self._pending = [(criterion, fit) for fit in fits if not fit.model.is_steady]
        self._largest = 0.0

    def __call__(self) -> float:
        chi_squares = [wandering_chi_square(*test) for test in self._pending]
        self._largest, self._pending = max([self._largest, *chi_squares]), []
        return self._largest * (self._largest > _CLEAR)


def wandering_chi_square(criterion: Criterion, fit: Fit) -> float:
    """On one degree of freedom, for what is left beside the fit's steps."""
    model, series = fit.model, criterion.series
    straight, curved = criterion.steady_deviances(fit.interventions)
    steps = path(series, [found._replace(bend=0.0) for found in fit.interventions])
    smooth = trend_and_innovations(series, fit)[0] - steps
    variance = model.noise_long_run_variance
    if not model.wanders:  # the walk is noise here, and strays by about this much
        variance += model.level_variance * (len(smooth) / 10) ** 2
    squares = _distance_from_monotone(smooth, 1 / series.scale**2)
    turning = as_one_degree(squares / variance, _TURNING_FREEDOM)
    against_curves = curved - fit.deviance - _CURVE_MARGIN if model.wanders else 0.0
    return max(min(straight - fit.deviance, max(turning, against_curves)), 0.0)


def stationary_lead(series: Series, fit: Fit) -> float:
    """By how much slow stationary waves under noise explain a series better than wandering.

    The trend model has no such noise. So the BIC of the best ARMA(2, 1) model of the values
    is compared with that of the best ARMA(1, 1) model of their differences.
    """
    if fit.model.is_steady or len(series.values) < _SHORTEST_FOR_WAVES:
        return 0.0
    values = series.values - path(series, fit.interventions)
    firsts = np.linspace(0, len(values), _SHORTEST_FOR_WAVES, endpoint=False).astype(
        int
    )
    is_high = np.add.reduceat(values - values.mean(), firsts) > 0
    if np.count_nonzero(is_high[1:] != is_high[:-1]) < _FEWEST_CROSSINGS:
        return 0.0  # one smooth hill is an AR(2) series too
    if (model := fit.model).wanders:
        # The moves of a faint walk under noise have an MA coefficient too near 1 to be fitted.
        rows = _FAINTEST * math.sqrt(model.noise_variance / model.level_variance)
        block = max(min(int(rows), len(values) // (4 * _SHORTEST_FOR_WAVES)), 1)
        values = values[: len(values) // block * block].reshape(-1, block).mean(axis=1)
    moves = np.diff(values)
    unit = moves.std() + math.sqrt(series.floor)
    wandering = best_arma((moves - moves.mean()) / unit, 0, 1, 1.0)[COST]
    stationary = best_arma((values[1:] - values.mean()) / unit, 1, 2, 0.0)[COST]
    return max(float(wandering - stationary) - _WAVES_MARGIN, 0.0)


def _distance_from_monotone(values: np.ndarray, weights: np.ndarray) -> float:
    nearest = (
        optimize.isotonic_regression(values, weights=weights, increasing=rising).x
        for rising in (True, False)
    )
    return min(float(weights @ (values - fitted) ** 2) for fitted in nearest)
