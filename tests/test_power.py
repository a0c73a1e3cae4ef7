import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktime_cvm._one_change.calibration.power_theory import (
    bridge_eigenfunction,
    time_eigenfunction,
)
from sktime_cvm.power import asymptotic_power, normal_power, power, sample_size

from .reference import assert_rate


@pytest.mark.parametrize(
    ("u", "gamma1", "gamma2", "expected"),
    [
        (0.5, 5, 0, 0.534),
        (0.3, 5, 0, 0.428),
        (0.5, 0, 5, 0.174),
        (0.5, 0, 10, 0.848),
        (0.3, 3, 5, 0.299),
        (0.5, 1e4, 0, 1),
    ],
)
def test_reference_values(u, gamma1, gamma2, expected):
    assert normal_power(gamma1, gamma2, u) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5])
def test_no_change_gives_alpha(alpha):
    assert normal_power(0, 0, 0.3, alpha) == pytest.approx(alpha, rel=1e-4)
    assert asymptotic_power(np.cos, np.cos, 0.5, alpha) == pytest.approx(
        alpha, rel=1e-4
    )
    assert power(stats.t(3), stats.t(3), 100, alpha=alpha) == pytest.approx(
        alpha, rel=1e-4
    )


def bridge(s, t):
    return np.minimum(s, t) - s * t


@pytest.mark.parametrize(
    ("eigenfunction", "kernel", "eigenvalue"),
    [
        (bridge_eigenfunction, bridge, lambda k: 1 / (np.pi * k) ** 2),
        (
            time_eigenfunction,
            lambda s, t: bridge(s, t) / np.sqrt(bridge(s, s) * bridge(t, t)),
            lambda j: 1 / (j * (j + 1)),
        ),
    ],
)
def test_eigenfunctions_are_orthonormal_and_belong_to_their_kernel(
    eigenfunction, kernel, eigenvalue
):
    nodes, weights = special.roots_sh_legendre(200)
    index = np.arange(1, 65)[:, None]
    values = eigenfunction(index, nodes)
    assert_allclose((values * weights) @ values.T, np.eye(64), atol=1e-10)
    for s in (0.07, 0.5, 0.83):
        # The kernel has a kink at s, so each side gets its nodes.
        t = np.append(s * nodes, s + (1 - s) * nodes)
        image = eigenfunction(index, t) @ (
            kernel(s, t) * np.append(s * weights, (1 - s) * weights)
        )
        assert_allclose(
            image, (eigenvalue(index) * eigenfunction(index, s)).ravel(), atol=1e-11
        )


def test_scalar_score_functions_and_frozen_distributions_agree_with_the_example():
    scalar = asymptotic_power(lambda t: 0, lambda t: 5 * float(special.ndtri(t)), 0.3)
    frozen = power(stats.norm(), stats.norm(0.005), 10**6, 0.3)
    assert_allclose([scalar, frozen], normal_power(5, 0, 0.3), atol=1e-4)


def test_a_change_beyond_the_listed_terms_still_counts():
    # It only shifts the law, by n times both squared norms.
    from sktime_cvm import wbar_limit

    k, size = 100, 400
    shift = size**2 / (2 * (np.pi * k) ** 2) * (np.log(2) - 0.5) / 2
    found = asymptotic_power(lambda t: 0, lambda t: size * np.cos(np.pi * k * t), 0.5)
    assert found == pytest.approx(wbar_limit.sf(wbar_limit.isf(0.05) - shift), abs=2e-3)


@pytest.mark.parametrize(
    ("before", "after"),
    [(stats.norm(), stats.norm(0.3)), (stats.expon(), stats.expon(scale=1.3))],
)
def test_sample_size_delivers_its_power(before, after):
    n = sample_size(before, after)
    assert power(before, after, n - 1) < 0.8 <= power(before, after, n)
    simulated = power(before, after, n, method="simulation")
    assert 0.76 < simulated < 0.84
    assert simulated.standard_error == pytest.approx(0.004, rel=0.1)
    assert (
        pickle.loads(pickle.dumps(simulated)).standard_error == simulated.standard_error
    )


def test_simulation_covers_the_maximum_and_counts():
    options = {"method": "simulation", "n_simulations": 2000}
    laws = stats.gamma(1, scale=2), stats.gamma(2, scale=2)
    # The paper's Table 1 has 73.9% here, from 10,000 runs.
    assert_rate(
        np.full(1500, power(*laws, 50, statistic="max", **options)), 0.739, 0.739
    )
    assert 50 < sample_size(*laws, statistic="max", **options) < 70
    null = power(stats.poisson(2), stats.poisson(2), 120, **options)
    assert_rate(np.full(2000, null), 0.05, 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: power(stats.norm(), stats.norm(1), 50, statistic="max"),
            "method='simulation'",
        ),
        (lambda: power(stats.poisson(1), stats.poisson(2), 50), "continuous"),
        (lambda: power(stats.norm, stats.norm(), 50), "before must be a frozen"),
        (lambda: power(stats.norm(), stats.norm(0, -1), 50), "after must be a frozen"),
        (lambda: power(stats.norm(), stats.norm(), 50, u=1), "u must be"),
        (lambda: sample_size(stats.norm(), stats.norm(1e-9)), "too much alike"),
        (lambda: sample_size(stats.norm(), stats.norm(1), power=0.01), "above alpha"),
        (lambda: asymptotic_power(0, np.cos, 0.5), "phi_f must be a function"),
        (lambda: normal_power(np.nan, 0, 0.5), "gamma1"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
