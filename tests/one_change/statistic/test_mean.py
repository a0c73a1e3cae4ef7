import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import MeanChangePointDetector, mean_test

from ...reference import brute_mean_profile, steps


@pytest.mark.parametrize("sigma", [2.5, "sample", "difference"])
def test_profile_is_the_definition(rng, sigma):
    x = steps(rng, [5, 7], 30)
    variances = {
        2.5: 6.25,
        "sample": x.var(ddof=1),
        "difference": np.sum(np.diff(x) ** 2) / 118,
    }
    expected = brute_mean_profile(x, variances[sigma])
    result = mean_test(x, sigma=sigma)
    assert_allclose(result.profile, expected, rtol=1e-10, atol=1e-15)
    assert result.statistic == pytest.approx(expected.sum() / 59)
    assert result.change_point == expected.argmax()


@pytest.mark.parametrize(
    "disguise",
    [
        lambda x: 1e9 + x / 1024,
        lambda x: x + 2**62,
        lambda x: (x + 2**20).astype(np.uint64) + np.uint64(2**63),
        lambda x: [int(value) + 10**30 for value in x],
        lambda x: x * 1e300,
        lambda x: x * 1e-300,
        lambda x: pd.to_timedelta(x, unit="s"),
    ],
)
def test_offsets_and_units_cost_no_digits(rng, disguise):
    x = rng.integers(-1000, 1000, 20_000)
    assert_allclose(
        mean_test(disguise(x)).profile, mean_test(x).profile, rtol=1e-7, atol=1e-10
    )


def test_limit_is_anderson_darlings(rng):
    assert mean_test(rng.normal(size=500)).critical_value == pytest.approx(
        2.4924, abs=1e-4
    )


@pytest.mark.parametrize("sigma", [1.0, "sample", "difference"])
def test_constant_series(sigma):
    result = mean_test([0.1] * 30, sigma=sigma)
    assert (result.pvalue, result.statistic, result.reject) == (1, 0, False)


@pytest.mark.parametrize(
    ("x", "sigma", "message"),
    [
        ([1, np.inf, 2], 1, "infinite at position 1"),
        (pd.Series([1, -np.inf, 10**400], dtype=object), 1, "infinite at position 1"),
        (pd.to_timedelta([1, 2, 3], unit="s"), 1, "total_seconds"),
        (np.eye(5), 1, "takes one column"),
        (pd.Categorical([1, 2, 1], ordered=True), 1, "no mean"),
        *[
            ([1, 2, 3], bad, "sigma must be")
            for bad in (0, -1, None, "mad", np.nan, True)
        ],
    ],
)
def test_errors(x, sigma, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mean_test(x, sigma=sigma)
    with pytest.raises((ValueError, TypeError), match=message):
        MeanChangePointDetector(sigma=sigma).fit(x)
