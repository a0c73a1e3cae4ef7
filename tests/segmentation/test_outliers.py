"""`SegmentationResult.outliers`: brief runs that are too wild for the series' own tail."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import find_changes

from .. import drawn
from ..reference import ar1

COLUMNS = ["start", "end", "start_label", "column", "size", "pvalue"]


def noise(n=200, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def runs(x, **options):
    return find_changes(x, **options).outliers()[["start", "end"]].to_numpy().tolist()


def test_a_run_has_its_rows_its_label_and_the_size_of_its_farthest_value():
    x = pd.Series(noise() + 5.0 * (np.arange(200) >= 100), name="ms")
    x.index = pd.date_range("2024", periods=200)
    x.iloc[[40, 150, 151, 152]] += [-15, 12, 20, 14]
    result = find_changes(x)
    table = result.outliers()
    assert list(table) == COLUMNS and result.change_points.tolist() == [100]
    assert table[["start", "end"]].to_numpy().tolist() == [[40, 41], [150, 153]]
    assert table["start_label"].tolist() == list(x.index[[40, 150]])
    assert table["column"].tolist() == ["ms", "ms"] and (table["pvalue"] < 0.01).all()
    assert_allclose(table["size"], result.decompose()["residual"].iloc[[40, 151]])
    assert "2 outliers, at 2024-02-10, 2024-05-30." in result.summary()
    assert "may yet" not in result.summary()
    (rings,) = (
        c for c in result.plot().axes[0].collections if c.get_label() == "outlier"
    )
    assert_allclose(rings.get_offsets()[:, 1], x.iloc[[40, 151]])


@pytest.mark.parametrize("x", [noise(), np.ones(30), noise(3), [1.0, 2.0]])
def test_with_none_the_table_is_empty_and_the_summary_silent(x):
    result = find_changes(x, min_size=1 if len(x) < 10 else 5)
    assert list(result.outliers()) == COLUMNS and result.outliers().empty
    assert "outlier" not in result.summary()


@pytest.mark.parametrize("background", [noise(), noise().cumsum(), np.arange(200.0)])
def test_wild_newest_rows_are_an_outlier_until_they_are_a_step(background):
    x = background + 30.0 * (np.arange(200) >= 190)
    for n in range(191, 195):
        assert runs(x[:n]) == [[190, n]]
        assert "may yet prove to be a step" in find_changes(x[:n]).summary()
    assert runs(x[:195]) == [] and find_changes(x[:195]).change_points.tolist() == [190]


def test_rain_below_nothing_is_an_outlier_though_showers_are_as_large():
    x = (noise(300) - 0.7).clip(0) ** 2
    x[150] = -x.max()
    assert runs(x) == [[150, 151]]


def test_the_row_after_a_spike_is_no_outlier_of_the_other_sign(rng):
    """The filter would carry the spike into that row."""
    for _ in range(20):
        x = ar1(rng, 400, 0.6)
        x[200:202] += 150, -6
        found = find_changes(x).outliers().set_index("start")["pvalue"]
        assert found[200] < 1e-10 < 1e-6 < found.get(201, 1)


def test_min_size_parts_outliers_from_changes():
    x = noise()
    x[100:103] += 20
    assert runs(x) == [[100, 103]] and runs(x, min_size=3) == []


def test_a_spike_is_judged_beside_the_season():
    x = 50 * np.sin(np.arange(240) * np.pi / 6) + noise(240)
    x[129] += 15  # in a trough, and well inside the series' range
    assert runs(x) == [[129, 130]]


def test_a_glitch_in_a_series_without_noise_is_listed():
    x = np.repeat([1.0, 2.0], 60)
    x[30] = 7
    assert runs(x) == runs(x[:60]) == [[30, 31]]


def test_rare_events_and_two_modes_are_noise():
    rng = np.random.default_rng(0)
    assert runs(1.0 * (rng.random(1000) < 0.03)) == []
    assert runs(100.0 * (rng.random(500) < 0.2) + noise(500)) == []


def test_the_first_row_of_a_random_walk_is_no_wilder_than_the_others():
    """Each list has a chance of at most 5%, so more than 6 of 40 have one of 0.3%."""
    walks = (
        np.random.default_rng(seed).laplace(size=150).cumsum() for seed in range(40)
    )
    assert sum(bool(runs(x)) for x in walks) <= 6


def test_columns_gaps_and_held_readings_keep_their_rows():
    table = pd.DataFrame(
        {
            "gapped": noise(300),
            "held": noise(100, 1).repeat(3),
            "kind": pd.Categorical(list("ab") * 150),
        }
    )
    table.loc[20:79, "gapped"] = np.nan
    table.loc[200, "gapped"] -= 20
    table.loc[90:92, "held"] += 20
    listed = find_changes(table, nan_policy="omit").outliers()
    found = listed[["start", "end", "column"]].to_numpy().tolist()
    assert found == [[90, 93, "held"], [200, 201, "gapped"]]
    assert_allclose(listed["size"], [20, -20], atol=3)


def test_the_list_ignores_unit_sign_and_zero():
    x = drawn.spikes(np.random.default_rng(3), 600)
    one, other = find_changes(x).outliers(), find_changes(7 - 1e6 * x).outliers()
    assert len(one) and one["start"].tolist() == other["start"].tolist()
    assert_allclose(other["size"], -1e6 * one["size"], rtol=1e-6)


def test_heavy_tails_do_not_flood_the_list():
    rng = np.random.default_rng(0)
    for draw in rng.standard_cauchy, rng.lognormal:
        assert np.mean([len(runs(draw(size=1000))) for _ in range(10)]) < 5


def test_a_spike_in_slow_noise_is_judged_by_the_innovations(rng):
    for x in ar1(rng, (1000, 10), 0.97).T:
        x[400] += 12 * np.diff(x).std()
        assert 400 in find_changes(x).outliers()["start"].tolist()


def test_a_ragged_burst_does_not_hide_in_its_own_loud_spell(rng):
    """Against that spell's noise it is no larger than the usual spikes are against theirs."""
    listed = []
    for _ in range(30):
        x = rng.normal(size=2000) + 300 * (rng.random(2000) < 0.08)
        x[1000:1007] += 1e3 * np.array([3, 1, 8, 2, 0, 10, 4])
        table = find_changes(x).outliers()
        listed.append(((table["start"] <= 1005) & (table["end"] > 1005)).any())
    assert np.mean(listed) >= 0.7
