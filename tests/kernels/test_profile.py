import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sktime_cvm import cvm_profile, cvm_test
from sktime_cvm._kernels.ranks import dense_ranks

from ..reference import brute_profile, exact_scores, rational_profile

WEIGHTS = ["uniform", "anderson-darling"]
tied = st.lists(st.integers(0, 4), min_size=2, max_size=40)
floats = st.lists(st.floats(allow_nan=False), min_size=2, max_size=80)


@pytest.mark.parametrize("weight", WEIGHTS)
@given(tied | floats)
def test_profile_is_the_definition(weight, x):
    assert_allclose(
        cvm_profile(x, weight=weight), brute_profile(x, weight), 1e-11, 1e-13
    )


def test_profile_is_scipys_statistic_without_ties(rng):
    x = rng.normal(size=300)
    scipy = [
        stats.cramervonmises_2samp(x[:c], x[c:], "asymptotic").statistic
        for c in range(2, 299)
    ]
    assert_allclose(cvm_profile(x)[2:-1], scipy, rtol=1e-9)


@given(tied)
def test_reversal_reverses_and_monotone_maps_change_nothing(x):
    profile = cvm_profile(x)
    assert_array_equal(cvm_profile(x[::-1])[1:], profile[:0:-1])
    assert_array_equal(cvm_profile(np.exp(x)), profile)


@given(tied, st.booleans())
def test_change_point_is_the_first_maximiser_in_exact_arithmetic(x, mirrored):
    x = x + x[::-1] if mirrored else x  # a palindrome has its maximum twice
    exact = rational_profile(x)[1:]
    assert cvm_test(x, calibration="asymptotic").change_point == 1 + exact.index(
        max(exact)
    )


@pytest.mark.parametrize("weight", WEIGHTS)
def test_first_of_two_maxima_in_a_long_series(rng, weight):
    half = rng.normal(size=50_000) + 5 * (np.arange(50_000) >= 30_000)
    assert cvm_profile(np.append(half, half[::-1]), weight=weight).argmax() == 30_000


KINDS = {
    "random": lambda rng, n: rng.normal(size=n),
    "sorted": lambda rng, n: np.arange(n),
    "heavily tied": lambda rng, n: rng.integers(3, size=n),
    "lightly tied": lambda rng, n: rng.integers(n, size=n),
    "capped": lambda rng, n: (
        np.minimum(rng.normal(size=n), 0) + 9 * (np.arange(n) == 7)
    ),
    "one outlier": lambda rng, n: np.arange(n) == 7,
}


def check_against_exact(x, weight):
    n = len(x)
    splits = [1, 2, n // 2, n - 2, n - 1]
    tolerance = 1e-12 if weight == "uniform" else 1e-7  # weights are in fixed point
    profile = cvm_profile(x, weight=weight)
    assert_allclose(profile[splits], exact_scores(x, splits, weight), tolerance)


# These lengths lie on both sides of each switch of arithmetic and of tree layout.
@pytest.mark.parametrize("n", [9_410, 9_411, 65_536, 65_537, 10**6])
@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("kind", KINDS)
def test_no_digits_are_lost(rng, kind, weight, n):
    check_against_exact(KINDS[kind](rng, n), weight)


@pytest.mark.parametrize("kind", ["random", "sorted", "heavily tied"])
def test_no_digits_are_lost_at_ten_million(rng, kind):
    check_against_exact(KINDS[kind](rng, 10**7), "uniform")


def test_flat_top_of_a_long_trend_is_not_taken_for_a_tie():
    assert cvm_test(np.arange(4_000_000), dependence="serial").change_point == 2_000_000


@pytest.mark.parametrize("spread", [1e-3, 1e-7])
def test_ranks_of_values_that_differ_only_in_their_last_bits(rng, spread):
    x = np.append(1e6 + spread * rng.normal(size=50_000), [-1e300, 0.0, -0.0, np.inf])
    assert_array_equal(dense_ranks(x)[0], stats.rankdata(x, "dense") - 1)


def test_nile(nile):
    result = cvm_test(nile)
    assert (result.change_point, result.change_label) == (28, 1899)
    assert result.statistic == pytest.approx(1.295992942, abs=1e-9)
    assert cvm_test(nile, statistic="max").statistic == pytest.approx(
        4.031924603, abs=1e-9
    )


def test_nile_values_are_those_of_statsmodels(nile):
    from statsmodels.datasets import nile as source

    data = source.load_pandas().data
    assert_array_equal(nile.reset_index(), data[["year", "volume"]])


def test_min_size_limits_the_maximum_but_not_the_mean(rng):
    x = np.append([9, 9, 9, 9, 9, 9], rng.normal(size=40))
    profile = brute_profile(x)
    limited = cvm_test(x, statistic="max", min_size=10)
    assert limited.change_point == 10 + profile[10:37].argmax() != profile.argmax()
    assert limited.statistic == pytest.approx(profile[10:37].max())
    assert cvm_test(x, min_size=10).statistic == pytest.approx(profile[1:].mean())
