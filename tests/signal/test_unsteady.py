"""The warnings of a trend, a random walk and a season."""

import warnings

import numpy as np
import pytest

from sktime_cvm import cvm_test, screen

from ..reference import ar1, assert_rate

T = np.arange(210)
WEEKLY = np.array([0, 4, 4, 5, 8, -9, -12])[T % 7]


def outcome(x, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        reject = cvm_test(x, **options).reject
    return reject, any("CvMSegmenter" in str(w.message) for w in caught)


def test_serial_does_not_reject_a_walk_or_a_trend_in_silence(rng):
    for series in (
        rng.normal(size=(200, 500)).cumsum(axis=1),
        0.02 * T + rng.normal(size=(200, 210)),
    ):
        outcomes = [outcome(x, dependence="serial") for x in series]
        assert_rate([reject and not warned for reject, warned in outcomes], 0, 0.05)
    stepped = ar1(rng, (210, 200), 0.5).T + 2 * (T >= 100)
    assert np.mean([outcome(x, dependence="serial")[1] for x in stepped]) <= 0.05


def test_a_clear_season_is_pointed_out(rng):
    X = WEEKLY[:, None] + rng.normal(size=(210, 4))
    for call in (
        lambda: cvm_test(X[:, 0]),
        lambda: cvm_test(X, dependence="serial"),
        lambda: screen(X),
    ):
        with pytest.warns(UserWarning, match="season of about 7 rows.*CvMSegmenter"):
            call()
    assert not outcome(X[:, 0], sp=7)[1]
    assert np.mean([outcome(x)[1] for x in rng.normal(size=(500, 210))]) <= 0.02


def warns_of_a_trend(x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        cvm_test(x)
    return any("trend" in str(warning.message) for warning in caught)


def test_a_short_trend_warns_and_a_real_change_seldom_does(rng):
    t, noise = np.arange(40), rng.normal(size=(200, 40))
    assert_rate([warns_of_a_trend(x) for x in noise + 0.1 * t], 0.9, 1)
    assert np.mean([warns_of_a_trend(x) for x in noise + 3 * (t >= 15)]) <= 0.05
    assert np.mean([warns_of_a_trend(x) for x in noise * (1 + 9 * (t >= 20))]) <= 0.03
