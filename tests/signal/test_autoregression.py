"""The memory of noise, against statsmodels and against formulas."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, signal

from sktime_cvm._signal.autoregression import (
    ARRegression,
    autocovariances,
    best_autoregression,
    fit_autoregression,
    long_run_variance_ratio,
    whiten,
)


@pytest.mark.parametrize("phi", [0.0, 0.7, -0.4])
def test_with_a_fixed_autocorrelation_it_is_generalised_least_squares(rng, phi):
    t = np.arange(80.0)
    design = np.array([t >= 30, t * (t >= 30), t**0, t])
    values = 0.1 * t + rng.normal(size=80)
    theirs = sm.GLS(values, design.T, sigma=linalg.toeplitz(phi**t)).fit()
    ours = ARRegression(design, values, (phi, math.inf))
    expected = theirs.params[0], theirs.bse[0], theirs.df_resid
    assert ours.estimate(0) == pytest.approx(expected, rel=1e-6)
    assert ours.pvalue([0, 1]) == pytest.approx(
        float(theirs.f_test(np.eye(4)[:2]).pvalue), rel=1e-6
    )


def test_the_autocorrelation_is_learnt(rng):
    values = signal.lfilter([1], [1, -0.8], rng.normal(size=20_000))
    mean = ARRegression(np.ones((1, len(values))), values).estimate(0)
    assert mean.error == pytest.approx(1 / 0.2 / len(values) ** 0.5, rel=0.08)


@pytest.mark.parametrize("lags", [(0, 0), (0.3, 0), (0, 0.3)])
def test_the_ratio_is_that_of_the_long_run_variance_to_the_variance(rng, lags):
    noise = signal.lfilter([1], [1, -lags[0], -lags[1]], rng.normal(size=400_000))
    expected = (1 + sum(lags)) / (1 - sum(lags))
    assert long_run_variance_ratio(noise) == pytest.approx(expected, rel=0.03)


def test_autocovariances_and_autoregressions_are_those_of_statsmodels(rng):
    values = 5 + signal.lfilter([1], [1, -0.5, 0.3], rng.normal(size=2000))
    assert autocovariances(values) / 2000 == pytest.approx(sm.tsa.acovf(values))
    theirs = sm.tsa.AutoReg(values - values.mean(), 2, trend="n").fit()
    lags, squares = fit_autoregression(values, 2)
    assert [*lags, squares] == pytest.approx(
        [*theirs.params, theirs.resid @ theirs.resid]
    )
    assert best_autoregression(values, 8) == pytest.approx(lags, abs=0.01)


@pytest.mark.parametrize(("n", "order"), [(0, 0), (2, 3), (50, 0), (50, 2), (50, 8)])
@pytest.mark.parametrize("ma", [0.0, 0.75])
def test_whitening_is_the_recursion_of_the_model(rng, n, order, ma):
    values, lags = rng.normal(size=n), rng.normal(size=order)
    expected = np.zeros(n)
    for t in range(order, n):
        predicted = lags @ values[t - order : t][::-1]
        expected[t] = values[t] - predicted + ma * (expected[t - 1] if t else 0)
    assert_allclose(whiten(values, lags, ma), expected, atol=1e-12)
