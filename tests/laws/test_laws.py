import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sktime_cvm import cvm_test, wbar_limit
from sktime_cvm._laws.long_run import StudentisedLaw
from sktime_cvm._laws.quadratic_form import QuadraticForm
from sktime_cvm._laws.spectra import tie_spectrum
from sktime_cvm._one_change.paper import limit_law, one_split_law
from sktime_cvm._one_change.statistic.two_sample import CramerVonMises

from ..reference import imhof_tail

TAILS = {
    0.06: 0.99853804,
    0.1: 0.85235090,
    0.2: 0.23670559,
    0.5: 6.5359601e-3,
    1: 3.2184413e-5,
    5: 1.0122669e-22,
    30: 2.8649066e-130,
}
CRITICAL = {
    0.1: 0.26546137,
    0.05: 0.32177516,
    0.01: 0.46164829,
    1e-3: 0.67328541,
    1e-6: 1.33641528,
}


def test_reference_values():
    assert_allclose(wbar_limit.sf(list(TAILS)), list(TAILS.values()), rtol=1e-7)
    assert_allclose(wbar_limit.isf(list(CRITICAL)), list(CRITICAL.values()), rtol=1e-7)
    assert wbar_limit.mean() == pytest.approx(1 / 6)
    assert wbar_limit.var() == pytest.approx((np.pi**2 / 3 - 3) / 45)


def test_tests_use_the_same_law():
    law = limit_law()
    assert_allclose(law.pvalues(list(TAILS)), list(TAILS.values()), rtol=1e-7)


def test_log_tail_stays_finite_with_the_slope_of_the_largest_weight():
    w = np.array([1e4, 1e8, 1e100])
    assert not wbar_limit.sf(w).any()
    assert_allclose(wbar_limit.logsf(w) / w, -(np.pi**2), rtol=1e-4)


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_probabilities_are_complementary_and_in_range(w):
    assert 0 <= wbar_limit.sf(w) <= 1
    assert wbar_limit.sf(w) + wbar_limit.cdf(w) == pytest.approx(1)


@given(st.floats(1e-100, 1 - 1e-9))
def test_quantiles_invert(p):
    assert wbar_limit.sf(wbar_limit.isf(p)) == pytest.approx(p, rel=1e-8, abs=0)
    assert wbar_limit.cdf(wbar_limit.ppf(p)) == pytest.approx(p, rel=1e-7, abs=0)


def test_density_and_draws_match_the_distribution_function():
    area = integrate.quad(wbar_limit.pdf, 0.1, 0.5)[0]
    assert area == pytest.approx(TAILS[0.1] - TAILS[0.5], rel=1e-7)
    assert (
        stats.kstest(wbar_limit.rvs(5000, random_state=0), wbar_limit.cdf).pvalue > 1e-3
    )


@pytest.mark.parametrize(
    ("dof", "shift"), [(1, 0), (2.5, 0), (500, 0), (1, 30), (3, 3000)]
)
def test_engine_is_scipys_chi_square_in_both_tails(dof, shift):
    law = QuadraticForm.of([2.0], dof, shift)
    scipy = stats.ncx2(dof, shift, scale=2) if shift else stats.chi2(dof, scale=2)
    p = np.geomspace(1e-30, 0.5, 100)
    assert_allclose(law.pvalues(scipy.isf(p)), p, rtol=1e-7)
    assert_allclose(np.exp(law.log_values(scipy.ppf(p))[0]), p, rtol=1e-7)


def test_engine_is_imhofs_integral_with_many_noncentral_terms(rng):
    weights, shifts = 1 / np.arange(1, 301) ** 1.5, rng.exponential(size=300)
    law = QuadraticForm.of(weights, 1, shifts).pooled()
    for w in (3, 5, 12):
        assert law.pvalues(w) == pytest.approx(imhof_tail(w, weights, shifts), abs=1e-6)


def test_anderson_darling_and_cramer_von_mises_points():
    assert one_split_law(True).critical_value(0.05) == pytest.approx(2.4924, abs=1e-4)
    assert one_split_law(False).critical_value(0.05) == pytest.approx(0.46136, abs=1e-5)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("groups", [5, 1200])
def test_tie_spectrum_is_that_of_the_full_matrix(rng, groups, weighted):
    sizes = rng.integers(1, 4, groups)
    sizes[groups // 3] = groups  # one value holds a third of the data
    share, h = (sizes / sizes.sum())[:-1], (sizes.cumsum() / sizes.sum())[:-1]
    root = np.sqrt(share / (h * (1 - h)) if weighted else share)
    values = np.linalg.eigvalsh(
        np.outer(root, root) * (np.minimum.outer(h, h) - np.outer(h, h))
    )
    spectrum = tie_spectrum(sizes.cumsum().astype(np.int32), weighted)
    assert spectrum.mean == pytest.approx(values.sum())
    assert_allclose(np.sort(spectrum.weights)[-3:], values[-3:], rtol=1e-3)


@pytest.mark.parametrize("weight", ["uniform", "anderson-darling"])
@pytest.mark.parametrize(
    "values", [[0] * 9 + [1], [0, 0, 1], [0, 0, 0, 1, 1, 2, 3], range(600)]
)
def test_limit_law_has_its_level_over_permutations(values, weight):
    x = np.random.default_rng(1).permutation(np.resize(values, 600))
    limit = cvm_test(x, weight=weight, calibration="asymptotic")
    runs = 60_000
    exact = cvm_test(x, weight=weight, calibration="bootstrap", n_resamples=runs)
    law = CramerVonMises(weight).sample([x], 1).limit_law()
    assert law.critical_value(0.05) == limit.critical_value
    error = np.sqrt(0.05 * 0.95 / runs)
    assert abs(law.pvalues(exact.critical_value) - 0.05) < 3.5 * error


@pytest.mark.parametrize(("terms", "dof"), [(1, 8), (2, 5), (4, 20)])
def test_a_chi_square_with_an_estimated_scale_is_fishers_f(terms, dof):
    law = StudentisedLaw(QuadraticForm.of(np.full(terms, 0.3)), dof)
    tails = np.array([0.5, 0.05, 0.005])
    points = 0.3 * terms * stats.f.isf(tails, terms, dof)
    assert_allclose(law.pvalues(points), tails, rtol=0.05)  # Bartlett's is approximate
    assert_allclose([law.critical_value(tail) for tail in tails], points, rtol=0.02)
