"""Sizes, segments, the least change, known dates, covariates and exposure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sktime_cvm import CvMSegmenter, find_changes, screen
from sktime_cvm.datasets import load_seatbelts

from .. import explained, sized
from ..reference import assert_rate
from .test_segmenter import changes, finds

T = np.arange(600)
LATER = T >= 400
WAVE = np.sin(2 * np.pi * T / 12)


def only_row(x, **options):
    (row,) = find_changes(x, alpha=0.001, **options).describe().itertuples()
    return row


@pytest.mark.parametrize("sign", [1, -3])
@pytest.mark.parametrize(
    ("kind", "signal", "spread", "before", "after"),
    [
        ("level", 100 + 0.5 * T - 20 * LATER + 5 * WAVE, 1, 299.5, 279.5),
        ("slope", 0.1 * T + 0.2 * np.maximum(T - 399, 0), 1, 0.1, 0.3),
        ("spread", 0.2 * T, 1 + 3 * LATER, 1, 4),
        ("season", (20 - 15 * LATER) * WAVE, 1, 40, 10),
    ],
)
def test_each_kind_has_its_size_in_the_datas_units(
    rng, sign, kind, signal, spread, before, after
):
    row = only_row(sign * (signal + spread * rng.normal(size=600)))
    unit = abs(sign) if kind in ("spread", "season") else sign
    reach = row.size_high - row.size_low
    assert row.kind == kind and row.size_low < unit * (after - before) < row.size_high
    assert reach < abs(row.size) / 2 and row.before == pytest.approx(
        unit * before, abs=reach
    )
    assert row.size == pytest.approx(row.after - row.before)
    assert row.relative_size == pytest.approx(row.size / abs(row.before))


def test_a_correlation_has_a_size_and_durations_are_in_seconds(rng):
    a, b = rng.normal(size=(2, 600))
    row = only_row(np.c_[a, np.where(LATER, -0.8 * a + 0.6 * b, b)])
    assert_allclose([row.before, row.after], [0, -0.8], atol=0.15)
    row = only_row(pd.Series(pd.to_timedelta(100 + 50 * LATER + a, "ms")))
    assert_allclose([row.before, row.size], [0.1, 0.05], rtol=0.02)


def test_the_intervals_cover(rng):
    covered = []
    for background in [*sized.BACKGROUNDS] * 40:
        kind = rng.choice(["level", "slope"])
        x, _, size = sized.changed(rng, background, kind)
        table = find_changes(x, alpha=0.2).describe()
        if table["kind"].tolist() == [kind]:
            covered.append(table["size_low"][0] <= size <= table["size_high"][0])
    assert len(covered) > 100
    assert_rate(covered, 0.78, 0.83)


def test_segments(rng):
    x = pd.DataFrame(
        {
            "a": rng.normal(0.1 * T + 20 * LATER + 5 * WAVE),
            "b": rng.normal(7, 1 + 2 * LATER),
            "c": 3.0,
        }
    )
    table = find_changes(x, alpha=0.001).segments()
    assert table[["start", "end", "column"]].to_numpy().tolist() == [
        [*ends, name] for ends in ([0, 400], [400, 600]) for name in "abc"
    ]
    assert_allclose(table["level"], [19.95, 7, 3, 69.95, 7, 3], atol=0.6)
    assert_allclose(table["slope"], [0.1, 0, 0] * 2, atol=0.003)
    assert_allclose(table["spread"], [1, 1, 0, 1, 3, 0], rtol=0.15)
    assert list(find_changes(x["c"]).segments()) == [
        "start",
        "end",
        "level",
        "slope",
        "spread",
    ]


def test_a_least_change_in_a_benchmark_history(rng):
    for _ in range(20):
        assert len(changes(sized.benchmark_history(rng, 0.01)[0], min_change="5%")) == 0
        x, row = sized.benchmark_history(rng, 0.08)
        assert changes(x, min_change="5%").tolist() == [row]


@pytest.mark.parametrize("least", ["5%", 5])
def test_small_changes_add_up_and_hide_no_large_one(rng, least):
    x = rng.normal(
        np.repeat([100, 102, 104, 106, 104, 111], [60, 45, 70, 55, 8, 90]), 0.1
    )
    result = find_changes(x, min_change=least)
    table = result.describe()
    assert table["change_point"].tolist() == [175, 238]
    assert_allclose(table[["before", "size"]], [[100, 6], [104, 7]], atol=0.15)
    assert "3 more are under min_change" in result.summary()


def test_a_percentage_of_zero_warns_and_a_bad_one_raises(rng):
    with pytest.warns(UserWarning, match="about zero"):
        find_changes(rng.normal(size=100), min_change="5%")
    with pytest.raises(ValueError, match="min_change"):
        CvMSegmenter(min_change="five").fit(T)


def test_a_known_date_holds_its_level(rng):
    rejected = []
    for background in [*sized.BACKGROUNDS] * 50:
        x, row = sized.unchanged(rng, background)
        table = find_changes(x, at=row).describe().set_index("change_point")
        rejected.append(table.loc[row, "pvalue"] < 0.3)
    assert_rate(rejected, 0.28, 0.32)


def test_the_size_at_a_known_date_is_that_of_statsmodels(rng):
    for _ in range(5):
        t = np.arange(rng.integers(100, 400))
        later = explained.step(rng, len(t))
        x = (
            0.02 * t
            + rng.uniform(0, 3) * later
            + explained.autoregressive(rng, len(t), 0.5)
        )
        theirs = sm.GLSAR(x, np.c_[later, t, t**0], rho=1).iterative_fit(10)
        row = only_row(x, at=int(later.argmax()))
        assert row.size == pytest.approx(theirs.params[0], abs=theirs.bse[0] / 2)


def test_known_dates_join_the_other_changes(rng):
    x = rng.normal(30 * (T >= 100) + 0.2 * np.maximum(T - 399, 0))
    x = pd.Series(x, pd.date_range("2024", periods=600))
    result = CvMSegmenter(alpha=0.001).fit(x).find_changes(x, at=[x.index[400], 250])
    table = result.describe()
    assert table["change_point"].tolist() == [100, 250, 400]
    assert table["significant"].tolist() == [True, False, True]
    assert (
        table["kind"][2] == "slope"
        and table["size_low"][2] < 0.2 < table["size_high"][2]
    )
    assert result.summary().startswith("2 changes found")
    with pytest.raises(ValueError, match="fewer than min_size"):
        find_changes(x, at=[200, 202])
    with pytest.raises(ValueError, match="inside the series"):
        find_changes(x, at="2030")


@pytest.mark.parametrize("at", [None, "1983-02"])
@pytest.mark.parametrize("covariates", [[], ["petrol_price", "distance"]])
def test_the_seat_belt_law(at, covariates):
    """Harvey and Durbin (1986) found a fall of about 20%."""
    roads = load_seatbelts()[["drivers", *covariates]]
    law = find_changes(roads, at, covariates=covariates or None).describe().iloc[-1]
    assert law["low_label"] <= pd.Period("1983-02", "M") <= law["high_label"]
    assert law["relative_size"] == pytest.approx(-0.2, abs=0.03)
    assert law["size_low"] < -0.2 * law["before"] < law["size_high"]


def test_what_a_covariate_explains_is_no_change(rng):
    tables = [
        explained.with_covariate(rng, name) for name in [*explained.COVARIATES] * 15
    ]
    tables += [sized.with_control(rng) for _ in range(20)]
    assert np.mean([len(changes(x, covariates="x")) > 0 for x in tables]) <= 0.13


def test_a_new_coefficient_is_named(rng):
    named = []
    for name in [*explained.COVARIATES] * 10:
        x, _, _ = explained.with_change(
            rng, explained.with_covariate(rng, name), "coefficient"
        )
        named.append(
            "x" in find_changes(x, covariates="x").describe()["covariate"].tolist()
        )
    assert np.mean(named) >= 0.8


def test_coefficients_and_levels_are_in_the_datas_units(rng):
    price, rain = rng.normal(10, 2, 600), rng.exponential(30, 600)
    sales = (
        100
        - (2 + 3 * LATER) * price
        + 0.1 * rain
        + 9 * (T >= 150)
        + rng.standard_t(4, 600)
    )
    table = pd.DataFrame({"price": price, "sales": sales, "rain": rain})
    result = find_changes(table, alpha=0.001, covariates=["rain", "price"])
    level, coefficient = result.describe().itertuples()
    assert (level.kind, level.covariate, coefficient.covariate) == (
        "level",
        None,
        "price",
    )
    assert_allclose([level.before, level.size], [83, 9], atol=0.6)
    assert_allclose([coefficient.before, coefficient.after], [-2, -5], atol=0.2)
    assert_allclose(
        result.segments()[["price", "rain"]],
        [[-2, 0.1], [-2, 0.1], [-5, 0.1]],
        rtol=0.1,
    )
    assert_allclose(result.decompose().sum(axis=1), sales)
    assert changes(table.to_numpy(), alpha=0.001, covariates=[0, 2]).tolist() == [
        150,
        400,
    ]


def test_a_constant_rate_is_no_change_and_a_new_one_is_a_rate(rng):
    tables = [
        explained.with_exposure(rng, name) for name in [*explained.EXPOSURES] * 30
    ]
    assert np.mean([len(changes(x, exposure="e")) > 0 for x in tables]) <= 0.14
    requests = np.geomspace(1000, 100_000, 600).round()
    errors = rng.poisson(requests * np.where(LATER, 0.012, 0.01))
    row = only_row(
        pd.DataFrame({"errors": errors, "requests": requests}), exposure="requests"
    )
    assert_allclose([row.before, row.after], [0.01, 0.012], rtol=0.02)


def test_roles_follow_nan_policy_and_name_their_faults(rng):
    table = pd.DataFrame({"y": rng.normal(5.0 * LATER), "x": rng.normal(size=600)})
    table.loc[7, "x"] = np.nan
    assert finds(table, [400], 1, covariates="x", nan_policy="omit")
    with pytest.raises(ValueError, match="missing"):
        find_changes(table, covariates="x")
    with pytest.raises(ValueError, match="not a column"):
        find_changes(table, covariates="z", nan_policy="omit")
    with pytest.raises(ValueError, match="negative"):
        find_changes(table, exposure="x", nan_policy="omit")


def test_screen_carries_sizes_and_roles(rng):
    price = rng.normal(10, 2, 600)
    steps = {"small": 1.0, "large": 20.0}
    wide = pd.DataFrame(
        {
            name: rng.normal(100 + 3 * price + size * LATER, 0.3)
            for name, size in steps.items()
        }
    )
    table = screen(
        wide.assign(price=price), changes="all", covariates="price", min_change="5%"
    )
    assert table["error"].isna().all() and table["reject"].tolist() == [False, True]
    assert table.loc["large", "size"] == pytest.approx(20, abs=0.2)


def test_a_known_date_erases_no_change_that_it_does_not_explain(rng):
    noise = rng.normal(size=600)
    table = find_changes(noise * (1 + 9 * LATER), at=400, alpha=0.001).describe()
    assert table.query("significant")["kind"].tolist() == ["spread"]
    assert 400 in table["change_point"].tolist() and table["change_point"].is_unique
    table = find_changes(noise + 10 * LATER, at=397, alpha=0.001).describe()
    assert table[["change_point", "significant"]].to_numpy().tolist() == [
        [397, False],
        [400, True],
    ]
    assert table["size"][1] == pytest.approx(10, abs=0.4)


def test_a_step_that_comes_with_a_bend(rng):
    x = rng.normal(100 + LATER * (10 + 0.3 * (T - 399)), 0.3)
    row = only_row(x, min_change=20)
    assert_allclose([row.before, row.size], [100, 10.3], atol=0.3)


def test_a_dummy_of_one_row_leaves_the_sizes_alone(rng):
    y = rng.normal(10 + 10 * (T >= 200) + 10 * LATER + 5 * (T == 20), 0.3)
    result = find_changes(
        pd.DataFrame({"y": y, "holiday": T == 20}), covariates="holiday", alpha=0.001
    )
    assert_allclose(result.describe()["before"], [10, 20], atol=0.1)
    assert_allclose(result.segments()["holiday"], y[20] - y[:200].mean(), atol=0.1)


def test_a_least_change_looks_at_every_column(rng):
    table = pd.DataFrame(
        {"a": rng.normal(100 + LATER, 0.01), "b": rng.normal(100 + 20 * LATER, 5)}
    )
    row = only_row(table, min_change="10%")
    assert row.column == "b" and row.size == pytest.approx(20, abs=2)


def test_a_number_of_changes_brings_back_none_that_is_too_small(rng):
    assert (
        len(changes(rng.normal(10 + 2 * LATER, 0.3), n_change_points=1, min_change=5))
        == 0
    )


@pytest.mark.filterwarnings("error")
def test_extreme_values_in_the_roles(rng):
    counts = np.where(T == 30, np.inf, rng.poisson(20 + 20 * LATER))
    assert finds(pd.DataFrame({"y": counts, "e": 100 + T % 7}), [400], 2, exposure="e")
    x = rng.normal(size=600)
    table = pd.DataFrame({"y": rng.normal(3 * x, 0.1), "x": 1e160 * x})
    assert_allclose(
        find_changes(table, covariates="x").segments()["x"], 3e-160, rtol=0.02
    )


def test_rare_events_have_a_spread(rng):
    x = rng.random(500) < 0.08
    assert find_changes(x, alpha=0.001).segments()["spread"].item() == pytest.approx(
        x.std()
    )


def test_the_trend_beside_a_burst_lies_on_the_rows_there(rng):
    for rows in rng.integers(6, 16, 20):
        burst = np.sin(np.linspace(0.5, 2.6, rows)) * rng.uniform(60, 140, rows)
        trend = find_changes(np.pad(burst, 100)).decompose()["trend"]
        assert_allclose(trend.iloc[[0, -1]], 0, atol=10)
