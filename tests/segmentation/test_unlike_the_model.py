"""Series that the segmenter's model does not quite describe.

`tests/benchmarks/sizes.py` measures the rates more finely.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import cvm_test, find_changes
from sktime_cvm.forecasting import LevelShiftRemover

from .. import drawn, explained, misspecified
from ..explained import autoregressive

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {**misspecified.KINDS, misspecified.two_modes: {}}


@pytest.mark.parametrize("draw", KINDS)
def test_the_level_holds(rng, draw):
    """Of 60 series at the nominal rate, over 8 get a report once in 350 draws."""
    tables = (draw(rng, rng.integers(150, 400)) for _ in range(60))
    assert (
        sum(len(find_changes(x, **KINDS[draw]).change_points) > 0 for x in tables) <= 8
    )


@pytest.mark.parametrize("seed", [260, 294, 1600, 1978, 486, 500, 797])
def test_the_fit_of_a_covariate_leaves_no_step_of_its_own(seed):
    """In four draws the covariate seems to step, and in three its coefficient does."""
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(80), np.log(1000))))
    table = misspecified.growing_noise(rng, n)
    assert not len(find_changes(table, covariates="x", alpha=0.001).change_points)


def test_a_step_beside_a_curved_effect_is_found_and_sized(rng):
    x, later = autoregressive(rng, 400, 0.9), np.arange(400) >= 250
    table = pd.DataFrame({"y": x + x**2 + 1.5 * later + rng.normal(size=400), "x": x})
    (found,) = find_changes(table, covariates="x").describe().itertuples()
    assert found.low <= 250 <= found.high and found.size_low < 1.5 < found.size_high


def test_a_curve_seldom_hides_a_step_beside_a_trending_covariate(rng):
    """About 1.5% are missed. At that rate, 8 or more come once in 450 times."""
    misses = 0
    for _ in range(150):
        table = explained.with_covariate(rng, "trending", 120)
        x, row, _ = explained.with_change(rng, table, "level")
        found = find_changes(x, covariates="x").change_points
        misses += not (abs(found - row) < 24).any()
    assert misses < 8


def test_a_season_is_not_taken_for_noise_that_follows_a_covariate(rng):
    x = np.tile([0, 0, 0, 0, 0, 1, -1.0], 40) + rng.normal(0, 0.3, 280)
    y = x + np.tile([0, 0, 0, 0, 0, 20, 20], 40) + rng.normal(np.repeat([0, 2], 140))
    (found,) = find_changes(np.c_[y, x], covariates=1).describe().itertuples()
    assert found.size_high - found.size_low == pytest.approx(2 * 1.97 / 70**0.5, 0.2)


def test_successes_and_failures_give_the_same_changes(rng):
    trials = np.geomspace(20, 2000, 400).astype(int)
    for failures in rng.binomial(trials, np.repeat([0.01, 0.02], 200), (5, 400)):
        one, two = (
            find_changes(np.c_[y, trials], exposure=1).describe()
            for y in (failures, trials - failures)
        )
        assert len(one) and one["change_point"].equals(two["change_point"])
        assert_allclose(one["size"], -two["size"], 1e-3)


def test_hidden_steps_that_cancel_add_up_to_nothing(rng):
    x = rng.normal(3 * (np.arange(25_000) // 50 % 2))
    result = find_changes(x, min_change=5)
    assert not len(result.change_points) and "under min_change" in result.summary()


def test_a_skewed_tail_is_part_of_a_size(rng):
    """The mean of 40 sizes has a standard error of 2.5%, and without the tail is 16% low."""
    series = rng.lognormal(size=(40, 400)) * np.repeat([1, 3], 200)
    table = pd.concat(find_changes(x).describe() for x in series)
    steps = table[(table["kind"] == "level") & table["change_point"].between(170, 230)]
    assert steps["size"].mean() == pytest.approx(2 * np.exp(0.5), 0.1)


def test_a_glitch_is_no_part_of_a_size(rng):
    x = rng.normal(np.repeat([0, 3], 50))
    clean = find_changes(x).describe()["size"].item()
    x[70:73] += 1000
    assert find_changes(x).describe()["size"].item() == pytest.approx(clean, abs=0.1)


@pytest.mark.parametrize("name", misspecified.AT_A_KNOWN_DATE)
def test_a_known_date_holds_its_level(rng, name):
    """Of 300 series, 15 are expected, with a standard error of 3.8."""
    draw = misspecified.AT_A_KNOWN_DATE[name]
    tables = (find_changes(draw(rng, 400), at=150).describe() for _ in range(300))
    assert sum(t.set_index("change_point")["significant"][150] for t in tables) <= 25


def test_a_staircase_that_equals_its_covariate_has_no_change():
    stairs = np.arange(8.0).repeat(50)
    assert not len(find_changes(np.c_[stairs, stairs], covariates=1).change_points)


@pytest.mark.parametrize(
    ("offset", "unit"), [(1e8, 1), (1.7e12, 1e3), (0, 1e-310), (0, 1e300)]
)
def test_a_covariates_offset_and_unit_change_nothing(rng, offset, unit):
    x = rng.normal(size=200)
    y = rng.normal(x + 3 * (np.arange(200) >= 120))
    plain, moved = (
        find_changes(np.c_[y, z], covariates=1).describe()[["change_point", "size"]]
        for z in (x, offset + unit * x)
    )
    assert len(plain) == 1
    assert_allclose(moved, plain, 1e-5)


def test_the_niles_step_has_one_size_in_all_calls(nile):
    sizes = [
        search(nile).describe()["size"].item() for search in (cvm_test, find_changes)
    ]
    sizes.append((LevelShiftRemover().fit_transform(nile) - nile).iloc[0])
    assert_allclose(sizes, nile.loc[1899:].mean() - nile.loc[:1898].mean(), 0.01)


def test_wet_spells_are_seldom_changes(rng):
    """The rate is about 7%, and 10% is 2.3 standard errors more."""
    showers = (drawn.background(rng, drawn.rain, 600) for _ in range(400))
    assert np.mean([len(find_changes(x).change_points) > 0 for x in showers]) <= 0.1


def test_a_sawtooth_on_a_trend_is_a_season(rng):
    """Its drops recur, though never at the same height."""
    reported = []
    for period in rng.choice([7, 12, 24, 30], 60):
        t = np.arange(period * rng.integers(6, 20))
        shape = (t % period + rng.uniform(0.3, 1.5) * t) / period
        x = rng.uniform(15, 90) * shape + rng.normal(size=len(t))
        reported.append(len(find_changes(x).change_points) > 0)
    assert np.mean(reported) < 0.08 + 3 * (0.08 * 0.92 / 60) ** 0.5


def test_chance_runs_of_a_second_mode_do_not_add_up_to_a_trend():
    rng = np.random.default_rng(0)
    x = 240.0 * (rng.random(200_000) < 0.37) + rng.normal(size=200_000)
    assert not len(find_changes(x).change_points)
