"""The power of the test, and the length of series that a study needs."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from ._input.option_checks import (
    RandomState,
    check_choice,
    check_fraction,
    check_integer,
    draw_seed,
    is_real,
    require,
)
from ._kernels.chunks import chunk_sizes
from ._kernels.profile import MAX_OBSERVATIONS
from ._one_change.calibration.power_theory import GRID, power_curve
from ._one_change.hypothesis_test.batch import judge_rows
from ._one_change.hypothesis_test.options import Options
from ._one_change.statistic.two_sample import CramerVonMises

__all__ = ["PowerEstimate", "asymptotic_power", "normal_power", "power", "sample_size"]

_VALUES_AT_ONCE = 1_000_000
_LONGEST_SIMULATED = 1_000_000


class PowerEstimate(float):
    """A power: a float that also has a ``standard_error``, which is 0 for the theory."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float = 0.0) -> "PowerEstimate":
        estimate = super().__new__(cls, value)
        estimate.standard_error = standard_error
        return estimate


def asymptotic_power(
    phi_f: Callable[[Any], Any],
    phi_g: Callable[[Any], Any],
    u: float,
    alpha: float = 0.05,
) -> float:
    """Limiting power of W̄ against a change of size 1 / √n, as n grows.

    After the probability integral transform, the observations have the density
    ``1 + phi_f / √n`` before the change and ``1 + phi_g / √n`` after it.

    Parameters
    ----------
    phi_f, phi_g : callable
        Square-integrable score functions on (0, 1). Their means are removed.
    u : float
        The fraction of the series before the change.
    alpha : float, default=0.05
        The level of the test.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. Theorem 3, as corrected in this
    manual's errata.

    Examples
    --------
    >>> from sktime_cvm.power import asymptotic_power
    >>> round(asymptotic_power(lambda t: 0, lambda t: 20 * (t - 0.5), u=0.5), 2)
    0.7
    """
    check_fraction("u", u)
    check_fraction("alpha", alpha)
    middles = (GRID[1:] + GRID[:-1]) / 2
    difference = _evaluate("phi_f", phi_f, middles) - _evaluate("phi_g", phi_g, middles)
    integral = np.append(0, np.cumsum(difference * np.diff(GRID)))
    return power_curve(integral - GRID * integral[-1], u, alpha)(1)


def _evaluate(
    name: str, function: Callable[[Any], Any], points: np.ndarray
) -> np.ndarray:
    if not callable(function):
        raise TypeError(f"{name} must be a function on (0, 1); got {function!r}.")
    try:
        values = np.broadcast_to(function(points), points.shape).astype(float)
    except (TypeError, ValueError):  # written for one number at a time
        values = np.array([function(point) for point in points.tolist()], dtype=float)
    if not np.isfinite(values).all():
        where = points[np.argmin(np.isfinite(values))]
        raise ValueError(f"{name} must be finite on (0, 1), but is not at {where:.3g}.")
    return values


def normal_power(gamma1: float, gamma2: float, u: float, alpha: float = 0.05) -> float:
    """Limiting power when N(0, 1) changes to N(γ₁ / √n, (1 + γ₂ / √n)²).

    Parameters
    ----------
    gamma1, gamma2 : float
        √n times the change in mean, and in standard deviation.
    u, alpha
        As in `asymptotic_power`.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. Section 4.

    Examples
    --------
    >>> from sktime_cvm.power import normal_power
    >>> round(normal_power(5, 0, u=0.5), 3)
    0.534
    """
    for name, value in (("gamma1", gamma1), ("gamma2", gamma2)):
        require(name, value, is_real(value) and math.isfinite(value), "a finite number")

    def score(t: np.ndarray) -> np.ndarray:  # the paper's φ_g, and its φ_f is 0
        z = special.ndtri(t)
        return gamma1 * z + gamma2 * (z**2 - 1)

    return asymptotic_power(np.zeros_like, score, u, alpha)


def power(
    before: Any,
    after: Any,
    n: int,
    u: float = 0.5,
    *,
    alpha: float = 0.05,
    method: str = "asymptotic",
    statistic: str = "mean",
    weight: str = "uniform",
    n_simulations: int = 10_000,
    random_state: RandomState = 0,
) -> PowerEstimate:
    """The chance that `cvm_test` finds a change from one distribution to another.

    Parameters
    ----------
    before, after : frozen SciPy distributions
        Such as ``scipy.stats.norm(0, 1)``. Observations are independent.
    n : int
        The length of the series.
    u : float, default=0.5
        The fraction of the series before the change.
    method : {"asymptotic", "simulation"}, default="asymptotic"
        The theory covers W̄ with the uniform weight and continuous distributions, and
        is made for small changes in long series. Simulation covers everything.
    alpha, statistic, weight, random_state
        As in `CvMChangePointDetector`.
    n_simulations : int, default=10000
        The number of series to simulate.

    Returns
    -------
    PowerEstimate
        A float, with the Monte Carlo error in ``standard_error``.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. Theorem 3.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sktime_cvm.power import power
    >>> round(power(norm(0, 1), norm(0.3, 1), n=500), 2)
    0.78
    """
    check_integer("n", n, minimum=2)
    options = Options(
        CramerVonMises(weight), statistic, alpha=alpha, seed=draw_seed(random_state)
    )
    return _power_function(before, after, u, method, options, n_simulations)(n)


def sample_size(
    before: Any,
    after: Any,
    power: float = 0.8,
    u: float = 0.5,
    *,
    alpha: float = 0.05,
    method: str = "asymptotic",
    statistic: str = "mean",
    weight: str = "uniform",
    n_simulations: int = 2_000,
    random_state: RandomState = 0,
) -> int:
    """The length of the shortest series in which the test has the given power.

    The other arguments are those of `power`. Simulation finds the length to within
    2%, which is finer than its Monte Carlo error.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. Theorem 3.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sktime_cvm.power import sample_size
    >>> sample_size(norm(0, 1), norm(0.3, 1), power=0.8)
    520
    """
    check_fraction("power", power)
    options = Options(
        CramerVonMises(weight), statistic, alpha=alpha, seed=draw_seed(random_state)
    )
    if power <= alpha:
        raise ValueError(f"power must be above alpha={alpha}; got {power}.")
    power_at = _power_function(before, after, u, method, options, n_simulations)
    simulated = method == "simulation"
    longest = _LONGEST_SIMULATED if simulated else MAX_OBSERVATIONS
    levels = np.linspace(0.001, 0.999, 999)
    alike = np.array_equal(before.ppf(levels), after.ppf(levels))
    short, enough = 3, 4
    while alike or power_at(enough) < power:
        if alike or enough == longest:
            raise ValueError(
                f"No series of up to {longest:,} observations reaches power {power}: "
                "before and after are too much alike."
            )
        short, enough = enough, min(2 * enough, longest)
    lengths = range(enough, short, -max(simulated * enough // 100, 1))[::-1]
    return lengths[bisect_left(lengths, power, hi=len(lengths) - 1, key=power_at)]


def _power_function(
    before: Any, after: Any, u: float, method: str, options: Options, n_simulations: int
) -> Callable[[int], PowerEstimate]:
    check_fraction("u", u)
    check_choice("method", method, ("asymptotic", "simulation"))
    check_integer("n_simulations", n_simulations)
    for name, law in (("before", before), ("after", after)):
        median = law.ppf(0.5) if hasattr(law, "dist") else np.nan
        if np.ndim(median) or not np.isfinite(median):
            raise TypeError(
                f"{name} must be a frozen SciPy distribution with valid scalar parameters, "
                f"such as scipy.stats.norm(0, 1); got {law!r}."
            )
    if method == "simulation":
        return lambda n: _simulate(before, after, n, u, options, n_simulations)
    if (options.statistic, options.two_sample) != ("mean", CramerVonMises()):
        raise ValueError(
            "The power theory covers only statistic='mean' with weight='uniform'. "
            "Use method='simulation'."
        )
    if any(isinstance(law.dist, stats.rv_discrete) for law in (before, after)):
        raise ValueError(
            "The power theory needs continuous distributions. Use method='simulation'."
        )
    levels = GRID[8:-8:8]
    points = np.sort(np.concatenate([before.ppf(levels), after.ppf(levels)]))
    f, g = (np.concatenate([[0], law.cdf(points), [1]]) for law in (before, after))
    curve = power_curve(np.interp(GRID, u * f + (1 - u) * g, f - g), u, options.alpha)
    return lambda n: PowerEstimate(curve(n))


def _simulate(
    before: Any, after: Any, n: int, u: float, options: Options, runs: int
) -> PowerEstimate:
    rng = np.random.default_rng(options.seed)
    split = min(max(round(u * n), 1), n - 1)
    rejections = 0
    for count in chunk_sizes(runs, _VALUES_AT_ONCE // n):
        series = np.hstack(
            [
                before.rvs(size=(count, split), random_state=rng),
                after.rvs(size=(count, n - split), random_state=rng),
            ]
        )
        rejections += int(
            np.sum(judge_rows(series, options)["pvalue"] <= options.alpha)
        )
    rate = rejections / runs
    return PowerEstimate(rate, math.sqrt(rate * (1 - rate) / runs))
