"""``sp``, ``location``, and the warnings about a background."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_cvm import CvMChangePointDetector, cvm_test, screen

from ..reference import ar1, assert_rate, brute_profile

T = np.arange(210)
WEEKLY = np.array([0, 4, 4, 5, 8, -9, -12])[T % 7]


def test_the_profile_is_that_of_the_ranks_within_phases(rng):
    x = pd.Series(WEEKLY + rng.poisson(3, 210)).mask(T % 31 == 4)
    by_phase = x.groupby(T % 7)
    ranks = ((by_phase.rank() - 0.5) / by_phase.transform("count")).dropna()
    for sp in (7, "auto"):
        profile = cvm_test(x, sp=sp, nan_policy="omit").profile
        assert_allclose(profile[ranks.index], brute_profile(ranks), atol=1e-12)


@pytest.mark.parametrize(("n", "statistic"), [(210, "mean"), (24, "mean"), (45, "max")])
def test_level_under_a_season_of_any_shape(rng, n, statistic):
    X = WEEKLY[:n, None] + (1 + T[:n, None] % 7) * rng.standard_cauchy((n, 1500))
    assert_rate(screen(X, sp=7, statistic=statistic)["pvalue"] <= 0.05, 0.04, 0.055)


def test_a_step_under_a_season_is_found(rng):
    series = WEEKLY + (T >= 105) + rng.normal(size=(100, 210))
    assert_rate([cvm_test(x, sp=7).reject for x in series], 0.95, 1)


@pytest.mark.parametrize("season", [0, 1])
def test_refined_places_a_clear_step_exactly(rng, season):
    X = (season * WEEKLY + 100 * (T >= 190) + rng.normal(size=(50, 210))).T
    options = {"sp": 7 if season else 1, "location": "refined"}
    assert (screen(X, **options)["change_point"] == 190).all()
    result = CvMChangePointDetector(**options).fit(X[:, 0]).test(X[:, 0])
    assert (
        tuple(result.confidence_interval()) == (190, 190) and result.change_point == 190
    )
    assert result.pvalue == cvm_test(X[:, 0], sp=options["sp"]).pvalue


def test_screen_gives_effects_and_can_ask_for_one(rng):
    X = rng.normal(size=(4000, 3)) + np.outer(np.arange(4000) >= 1500, [0.3, 3, 3])
    X[:, 2] = X[:, 2].round()
    table = screen(X, min_effect=0.5)
    assert (
        table["reject"].tolist() == [False, True, True] and table["qvalue"].max() < 0.01
    )
    for x, row in zip(X.T, table.itertuples(), strict=True):
        assert row.effect == pytest.approx(
            stats.ks_2samp(*np.split(x, [row.change_point])).statistic
        )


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
    assert_rate([outcome(x, dependence="serial")[1] for x in stepped], 0, 0.02)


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
    assert_rate([outcome(x)[1] for x in rng.normal(size=(500, 210))], 0, 0.005)


@pytest.mark.parametrize(
    ("name", "value"), [("sp", [7]), ("sp", 0), ("sp", 106), ("location", "mean")]
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        cvm_test(WEEKLY, **{name: value})
