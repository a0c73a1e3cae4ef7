"""Ranks within the phases of a season, which ``sp`` asks for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import cvm_test, screen
from sktime_cvm._kernels.row_profiles import row_profiles

from ..reference import assert_rate, brute_profile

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
    assert np.mean([cvm_test(x, sp=7).reject for x in series]) >= 0.89


@pytest.mark.parametrize("at", [None, 100])
def test_the_limit_has_the_level_of_permutations_within_phases(rng, at):
    x, options = rng.normal(size=210), {"sp": 21, "at": at, "alpha": 0.3}
    limit = cvm_test(x, calibration="asymptotic", **options).critical_value
    # With one value of each rank in a phase, these are draws under no change.
    ranks = rng.random((6000, 10, 21)).argsort(axis=1).reshape(-1, 210)
    profiles = row_profiles(ranks, "uniform").profiles
    statistics = profiles[:, at] if at else profiles[:, 1:].mean(axis=1)
    assert_rate(statistics > limit, 0.3, 0.3)
