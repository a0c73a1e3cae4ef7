"""Each fast law against the slow one that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import (
    CvMChangePointDetector,
    MeanChangePointDetector,
    cvm_profile,
    cvm_test,
    screen,
)
from sktime_cvm._laws.rare_events import event_scores
from sktime_cvm._one_change.calibration.shortcuts import event_gram
from sktime_cvm._one_change.statistic.two_sample import CramerVonMises

from ..reference import ar1, assert_rate

WEIGHTS = ["uniform", "anderson-darling"]


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_batch_of_tied_series_gets_their_own_limit_laws(rng, weight):
    shifts = np.outer(np.arange(200) >= 100, np.linspace(0, 2, 40))
    X = np.hstack(
        [
            (rng.normal(size=(200, 40)) + shifts).round(2),
            rng.poisson(2 + 2 * shifts),
            rng.random((200, 40)) < 0.3 + shifts / 4,
        ]
    )
    expected = [cvm_test(x, weight=weight).pvalue for x in X.T]
    assert min(expected) < 1e-15 and max(expected) > 0.8
    assert_allclose(screen(X, weight=weight)["pvalue"], expected, rtol=5e-3)


def test_short_tied_series_hold_their_level_in_a_batch(rng):
    X = rng.poisson(4, (50, 60_000))
    table = screen(X)
    assert (table["calibration"] == "asymptotic").all()
    for level in (0.05, 0.001):
        assert_rate(table["pvalue"] <= level, level, level)
    assert (
        screen(X[:, :120], calibration="bootstrap", n_resamples=199)["calibration"]
        == "bootstrap"
    ).all()


def shifting(rng, n):
    """Autocorrelated series, with changes from none to a clear one."""
    sizes = np.linspace(0, 20 / n**0.5, 100)
    return ar1(rng, (n, 100), 0.5) + np.outer(np.arange(n) >= n // 2, sizes)


TIES = {
    "none": lambda X: X,
    "light": lambda X: (3 * X).round(1),
    "heavy": np.round,
    "three values": lambda X: np.digitize(X, [0, 1]),
    "two values": lambda X: X > 0.5,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("n", "weight"), [(200, "uniform"), (1300, "anderson-darling")]
)
def test_a_serial_batch_is_close_to_single_tests(rng, ties, n, weight):
    X = TIES[ties](shifting(rng, n))
    options = {"dependence": "serial", "weight": weight}
    expected = np.log([cvm_test(x, **options).pvalue for x in X.T])
    found = np.log(screen(X, **options)["pvalue"])
    assert np.mean(np.abs(found - expected) / (1 - expected)) < 0.03


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("location", ["profile", "refined"])
def test_a_seasonal_batch_equals_single_tests(rng, location):
    X = (shifting(rng, 150) + np.arange(150)[:, None] % 7).round(1)
    table = screen(X, sp=7, location=location)
    single = screen(X[:, :99], sp=7, location=location)
    columns = ["change_point", "statistic", "effect", "pvalue"]
    assert_allclose(
        *(t[columns][:99].astype(float) for t in (table, single)), rtol=5e-3
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options", [{}, {"statistic": "max", "min_size": 2}, {"sp": 2}]
)
def test_stopping_early_estimates_the_share_of_all_orders(options):
    x = np.array([0, 1, 1, 0, 2, 3, 2, 4])
    exact = cvm_test(x, n_resamples=100_000, **options).pvalue
    X = np.tile(x[:, None], 100)
    tables = [screen(X, random_state=seed, **options) for seed in range(60)]
    assert set(tables[0]["calibration"]) == {"sequential"}
    # The draws up to the 20th success have the mean 20 / p.
    draws = np.array([20 / table["pvalue"][0] for table in tables])
    assert 0.005 < exact < 0.2
    assert abs(draws.mean() * exact / 20 - 1) < 4 / np.sqrt(20 * len(draws))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("n", "rate", "options"),
    [(25, 4, {}), (50, 4, {"statistic": "max"}), (42, 9, {"sp": 7})],
)
def test_stopping_early_holds_the_level(rng, n, rate, options):
    season = np.arange(n)[:, None] % options.get("sp", 1)
    table = screen(rng.poisson(rate + 3 * season, (n, 10_000)), **options)
    assert set(table["calibration"]) == {"sequential"}
    for level in (0.05, 0.005):
        assert_rate(table["pvalue"] <= level, level, level)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stopping_early_ignores_the_other_series_and_the_threads(rng):
    X = rng.poisson(2, (30, 300))
    X[:, 0], X[:, 1] = 5, np.arange(30) >= 15
    pvalues = screen(X, n_jobs=1)["pvalue"]
    assert pvalues[:2].tolist() == [1, 1e-4]
    reversed_part = screen(list(X.T[149::-1]), n_jobs=2)["pvalue"]
    assert reversed_part.tolist() == pvalues[149::-1].tolist()


@pytest.mark.parametrize("weight", WEIGHTS)
def test_events_alone_give_the_whole_profile(rng, weight):
    x = np.zeros((3000, 2))
    x[[0, 5, 6, 900, 2999], 0], x[[5, 70, 1500], 1] = [2, -1, 2, 7, -3], [1, 1, -4]
    places = np.flatnonzero(x.any(axis=1))
    gram = event_gram(CramerVonMises(weight).sample(list(x.T), 1))
    profile = cvm_profile(x, weight=weight)
    for min_size in (1, 40):
        found = event_scores(gram, np.arange(7)[None], places[None], 3000, min_size)
        assert_allclose(
            found[:, 0], [profile[1:].mean(), profile[min_size : 3001 - min_size].max()]
        )


@pytest.mark.parametrize(
    ("make", "draw", "method"),
    [
        (
            lambda **options: CvMChangePointDetector("max", **options),
            lambda rng: rng.normal(size=6000),
            "extrapolated",
        ),
        (
            lambda **options: CvMChangePointDetector("max", **options),
            lambda rng: rng.poisson(1, 6000),
            "extrapolated",
        ),
        (CvMChangePointDetector, lambda rng: rng.permutation(4000) < 10, "bootstrap"),
        (
            MeanChangePointDetector,
            lambda rng: rng.standard_cauchy(10_000),
            "extrapolated",
        ),
    ],
)
def test_shortcuts_have_the_level_of_full_permutations(rng, make, draw, method):
    x = draw(rng)
    fast = make(n_resamples=40_000).fit(x)
    exact = make(calibration="bootstrap", n_resamples=4000, random_state=1).fit(x)
    assert (fast.calibration_, exact.calibration_) == (method, "bootstrap")
    (table,) = exact._simulated.values()
    assert_rate(
        table[int(fast.statistic == "max")] > fast.critical_value_, 0.045, 0.055
    )
    result = fast.test(x)
    assert result.reject == (result.statistic > result.critical_value)
