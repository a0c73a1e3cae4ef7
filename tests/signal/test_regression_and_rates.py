"""The robust fit against statsmodels, and the rates' model against drawn counts."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from sktime_cvm._signal.rates import fit_rates
from sktime_cvm._signal.regression import robust_fit


def test_the_fit_is_hubers(rng):
    design, root = rng.normal(size=(400, 2)), rng.uniform(0.7, 1.4, 400)
    values = 5 + design @ [2, -1] + rng.standard_t(3, 400) / root
    ours = robust_fit(design, values, root**2)
    theirs = sm.RLM(values * root, sm.add_constant(design) * root[:, None]).fit()
    np.testing.assert_allclose(
        [ours.intercept, *ours.coefficients], theirs.params, 1e-3
    )
    np.testing.assert_allclose(
        ours.intercept + design @ ours.coefficients + ours.residuals, values
    )


@pytest.mark.parametrize("glitch", [-999, 1e9])
def test_a_glitch_on_either_side_leaves_the_fit(rng, glitch):
    design = rng.normal(size=(200, 1))
    values = 2 * design[:, 0] + rng.normal(size=200)
    design[5], values[9] = glitch, glitch
    assert robust_fit(design, values).coefficients[0] == pytest.approx(2, abs=0.25)


def test_units_change_nothing_and_an_exact_fit_leaves_zeros(rng):
    design = rng.normal(size=(50, 2))
    values = design @ [1, 3] + rng.normal(size=50)
    moved = robust_fit(design * [1e-9, 1e9] + [0, 1e12], 7 - 1e5 * values)
    plain = robust_fit(design, values)
    np.testing.assert_allclose(moved.residuals / -1e5, plain.residuals, atol=1e-7)
    assert not robust_fit(design, 0.1 + design @ [1, 3]).residuals.any()
    assert robust_fit(design[:, :0], np.full(50, 3.0)).intercept == 3


@pytest.mark.parametrize(
    ("rate", "spread", "binomial"), [(0.002, 0, 0), (0.05, 0.3, 0), (0.6, 0, 1)]
)
def test_residuals_are_alike_at_any_exposure(rng, rate, spread, binomial):
    exposure = np.geomspace(100, 10_000, 6000).round()
    true = rate * (rng.gamma(spread**-2, spread**2, 6000) if spread else 1)
    counts = rng.poisson(true * exposure)
    if binomial:
        counts = rng.binomial(exposure.astype(int), rate)
    model = fit_rates(counts.astype(float), exposure)
    variance = rate * (1 - rate * binomial) / exposure + (rate * spread) ** 2
    np.testing.assert_allclose(model.deviations(exposure), variance**0.5, 0.1)
    scores = model.quantile_residuals(counts, exposure, rng.random(6000))
    for part in np.split(scores, 3):
        assert stats.kstest(part, "norm").pvalue > 0.001


def test_a_step_in_the_rate_is_no_overdispersion(rng):
    exposure = rng.uniform(1e3, 1e5, 500)
    counts = rng.poisson(exposure * np.repeat([0.1, 0.15], 250)).astype(float)
    model = fit_rates(counts, exposure)
    np.testing.assert_allclose(model.deviations(5e4), (0.125 / 5e4) ** 0.5, 0.2)
