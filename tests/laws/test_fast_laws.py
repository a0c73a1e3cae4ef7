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
from sktime_cvm._one_change.samples import RankSample
from sktime_cvm._one_change.shortcuts import event_gram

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


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("digits", [1, 15])
def test_a_serial_batch_is_close_to_single_tests(rng, digits):
    X = (
        3 * ar1(rng, (200, 120), 0.5)
        + np.outer(np.arange(200) >= 100, np.linspace(0, 4, 120))
    ).round(digits)
    expected = np.log([cvm_test(x, dependence="serial").pvalue for x in X.T])
    found = np.log(screen(X, dependence="serial")["pvalue"])
    assert np.mean(np.abs(found - expected) / (1 - expected)) < 0.05


@pytest.mark.parametrize("weight", WEIGHTS)
def test_events_alone_give_the_whole_profile(rng, weight):
    x = np.zeros((3000, 2))
    x[[0, 5, 6, 900, 2999], 0], x[[5, 70, 1500], 1] = [2, -1, 2, 7, -3], [1, 1, -4]
    places = np.flatnonzero(x.any(axis=1))
    gram = event_gram(RankSample.of(list(x.T), weight, 1))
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
    fast, exact = (
        make(n_resamples=40_000).fit(x),
        make(calibration="bootstrap", n_resamples=4000, random_state=1).fit(x),
    )
    assert (fast.calibration_, exact.calibration_) == (method, "bootstrap")
    (table,) = exact._simulated.values()
    assert_rate(
        table[int(fast.statistic == "max")] > fast.critical_value_, 0.045, 0.055
    )
    result = fast.test(x)
    assert result.reject == (result.statistic > result.critical_value)
