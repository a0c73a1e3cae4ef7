import warnings

import numpy as np
import pytest
from scipy import stats

from sktime_cvm import AutocorrelationWarning, cvm_test, mean_test
from sktime_cvm._one_change.calibration.dependence import long_run
from sktime_cvm._one_change.paper import averaged_law
from sktime_cvm._one_change.statistic.two_sample import CramerVonMises, MeanDifference

from ...reference import ar1, assert_rate

STEP = np.arange(200) >= 100
METHODS = {
    "limit": (cvm_test, {}),
    "weighted": (cvm_test, {"weight": "anderson-darling"}),
    "blocks": (cvm_test, {"calibration": "bootstrap", "n_resamples": 199}),
    "maximum": (cvm_test, {"statistic": "max", "n_resamples": 199}),
    "mean test": (mean_test, {"n_resamples": 199}),
}


@pytest.mark.parametrize("method", METHODS)
def test_level_and_power_under_autocorrelation(rng, method):
    test, options = METHODS[method]
    noise = ar1(rng, (200, 700), 0.5).T
    assert_rate(
        [test(x, dependence="serial", **options).reject for x in noise], 0.03, 0.07
    )
    shifted = noise[:200] + STEP
    assert_rate(
        [test(x, dependence="serial", **options).reject for x in shifted], 0.85, 1
    )


@pytest.mark.parametrize(("phi", "n"), [(0.6, 1000), (-0.4, 1000), (0.95, 200_000)])
def test_long_run_variance_of_an_autoregression(rng, phi, n):
    x = ar1(rng, n, phi) + 3 * (np.arange(n) >= n // 3)
    estimate = long_run(MeanDifference(1.0).sample([x], 1), n // 3)
    error = np.log(estimate.spectrum.mean * (1 - phi) / (1 + phi))
    assert abs(error) < 3.5 * np.sqrt(2 / estimate.dof) < 0.7


@pytest.mark.parametrize("at", [None, 100])
def test_pvalue_is_averaged_over_the_error_of_the_long_run_variance(rng, at):
    x = ar1(rng, 200, 0.5) + 0.9 * STEP
    result = cvm_test(x, at=at, dependence="serial", calibration="asymptotic")
    estimate = long_run(CramerVonMises("uniform").sample([x], 1), result.change_point)
    law = estimate.spectrum if at else averaged_law(estimate.spectrum)
    errors = stats.chi2.ppf(np.arange(0.5, 2000) / 2000, estimate.dof) / estimate.dof
    expected = law.pvalues(result.statistic * errors).mean()
    assert expected > 1.25 * law.pvalues(result.statistic)  # so the error matters here
    # The average is approximated, from the law's mean and variance.
    assert result.pvalue == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("test", [cvm_test, mean_test])
def test_series_with_no_noise(test):
    assert test(STEP, dependence="serial").pvalue < 1e-3
    assert not test(np.arange(500) % 2, dependence="serial").reject
    with warnings.catch_warnings(action="ignore"):
        assert test(np.arange(30) == 29, dependence="serial").pvalue > 0.03


def test_held_values_and_a_single_event(rng):
    held = rng.normal(size=(500, 30)).repeat(10, axis=1)
    assert_rate([cvm_test(x, dependence="serial").reject for x in held], 0, 0.07)
    # The exact p-value of one event at an end is 2 / 200.
    assert (
        cvm_test(np.eye(200)[0], dependence="serial", calibration="asymptotic").pvalue
        > 0.002
    )


def rejects_and_warns(x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        reject = cvm_test(x).reject
    return reject, any(w.category is AutocorrelationWarning for w in caught)


def test_warning_is_rare_when_wrong_and_usual_when_right(rng):
    independent = rng.normal(size=(1000, 200)) * (1 + 3 * STEP) + STEP
    assert_rate([rejects_and_warns(x)[1] for x in independent], 0, 0.01)
    rejects, warns = np.array(
        [rejects_and_warns(x) for x in ar1(rng, (200, 400), 0.5).T]
    ).T
    assert_rate(warns[rejects], 0.9, 1)
    assert not warns[~rejects].any()


def test_warning_names_the_option_and_the_callers_line(rng):
    with pytest.warns(AutocorrelationWarning, match="dependence='serial'") as caught:
        cvm_test(ar1(rng, 200, 0.8) + 3 * STEP)
    assert caught[0].filename == __file__


def test_serial_needs_ten_observations():
    with pytest.raises(ValueError, match="'serial' needs at least 10; got 9"):
        cvm_test(range(9), dependence="serial")
