"""Covariates, exposure, per-column rows, long cycles and sizes.

`tests/benchmarks/one_change_options.py` measures the rates more finely.
"""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sktime_cvm import (
    AutocorrelationWarning,
    CvMChangePointDetector,
    cvm_profile,
    cvm_test,
    find_changes,
    screen,
)

from .. import explained as drawn
from .. import misspecified

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZES = ["before", "after", "size", "size_low", "size_high", "relative_size"]
NULLS = {
    "covariates": (
        lambda r: drawn.with_covariate(r, r.choice([*drawn.COVARIATES]), 120),
        {"covariates": "x"},
    ),
    "exposure": (
        lambda r: drawn.with_exposure(r, r.choice([*drawn.EXPOSURES]), 120),
        {"exposure": "e"},
    ),
    "gaps": (
        lambda r: drawn.with_gaps(r, 250, 3, r.random(), r.random() < 0.5),
        {"nan_policy": "omit"},
    ),
}


@pytest.mark.parametrize(("draw", "options"), NULLS.values(), ids=NULLS)
def test_a_fifth_of_the_pvalues_are_under_a_fifth(rng, draw, options):
    """Within three standard errors, so half or twice that rate would fail."""
    pvalues = np.array([cvm_test(draw(rng), **options).pvalue for _ in range(200)])
    assert 0.115 < np.mean(pvalues <= 0.2) < 0.285


@pytest.mark.parametrize("draw", misspecified.KINDS)
def test_the_level_holds_on_data_that_are_unlike_the_model(rng, draw):
    """Of 100 series, 5 are expected, with a standard error of 2.2."""
    tables = (draw(rng, rng.integers(150, 400)) for _ in range(100))
    assert sum(cvm_test(x, **misspecified.KINDS[draw]).reject for x in tables) <= 12


def test_a_step_beside_a_curved_effect_is_found_and_sized(rng):
    x, later = drawn.autoregressive(rng, 400, 0.9), np.arange(400) >= 250
    y = x + x**2 + 1.5 * later + rng.normal(size=400)
    result = cvm_test(pd.DataFrame({"y": y, "x": x}), covariates="x")
    assert result.pvalue < 1e-4 and abs(result.change_point - 250) <= 10
    step = sm.OLS(y, np.c_[later, np.ones(400), x, x**2]).fit()
    assert_allclose(result.describe()[SIZES[3:5]].iloc[0], step.conf_int()[0], atol=0.1)


def test_successes_and_failures_give_one_answer(rng):
    trials = np.geomspace(20, 2000, 400).astype(int)
    failures = rng.binomial(trials, np.repeat([0.01, 0.02], 200))
    one, two = (
        cvm_test(pd.DataFrame({"y": y, "e": trials}), exposure="e")
        for y in (failures, trials - failures)
    )
    assert (one.pvalue, one.change_point) == (two.pvalue, two.change_point)
    assert_allclose(two.describe()[SIZES[:2]], [[0.99, 0.98]], atol=0.003)
    assert_allclose(one.describe()["size_low"], -two.describe()["size_high"])


@pytest.mark.parametrize(
    ("offset", "unit"), [(1e8, 1), (1.7e12, 1e3), (0, 1e-310), (0, 1e300)]
)
def test_a_covariates_offset_and_unit_change_nothing(rng, offset, unit):
    table = drawn.with_covariate(rng, "trending", 200)
    table = drawn.with_change(rng, table, "level")[0]
    plain, moved = (
        cvm_test(table, covariates="x"),
        table.assign(x=offset + unit * table.x),
    )
    row = screen(moved, covariates="x").iloc[0]
    assert row["change_point"] == plain.change_point
    assert_allclose(
        np.log(cvm_test(moved, covariates="x").pvalue), np.log(plain.pvalue), 1e-4
    )
    assert_allclose(row["size"], plain.describe()["size"].item(), 1e-4)


def test_many_covariates_take_little_memory_and_score_as_two_regressions_do(rng):
    table = pd.DataFrame(np.c_[rng.normal(size=(1000, 101)), np.ones(1000)])
    tracemalloc.start()
    result = cvm_test(table, covariates=range(1, 101), exposure=101)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6  # the size of one array of rows × covariates²
    y, design = table[0].to_numpy(), table.iloc[:, 1:].to_numpy()
    whole = sm.OLS(y, design).fit().ssr
    for split in (300, 500, 750):
        sides = zip(np.split(y, [split]), np.split(design, [split]), strict=True)
        saved = whole - sum(sm.OLS(*side).fit().ssr for side in sides)
        assert_allclose(result.profile[split], saved / whole * 1000 / 6, 1e-3)


@pytest.mark.parametrize("search", [cvm_test, find_changes])
def test_a_covariate_that_costs_most_rows_is_named(rng, search):
    table = pd.DataFrame(rng.normal(size=(120, 3)), columns=["y", "x", "gappy"])
    gaps = np.arange(120) % 10 > 0
    options = {"covariates": ["x", "gappy"], "nan_policy": "omit"}
    with pytest.warns(UserWarning, match="Only 12 of the 120 rows.*'gappy'"):
        search(table.assign(gappy=table.gappy.mask(gaps)), **options)
    with warnings.catch_warnings(action="error"):
        search(table.assign(y=table.y.mask(gaps)), **options)


def test_a_rate_at_a_known_split_is_tested_as_by_a_chow_regression(rng):
    x, later = rng.normal(size=400), np.arange(400) >= 150
    y = x + rng.normal(size=400) + 0.2 * later
    table = pd.DataFrame({"y": y, "x": x, "e": 1.0})
    chow = sm.OLS(y, np.c_[np.ones(400), x, later, later * x]).fit()
    ours = cvm_test(table, covariates="x", exposure="e", at=150)
    assert_allclose(
        np.log(ours.pvalue), np.log(chow.f_test(np.eye(4)[2:]).pvalue), 0.05
    )
    step = sm.OLS(y, np.c_[np.ones(400), x, later]).fit()
    assert_allclose(ours.describe()[SIZES[3:5]].iloc[0], step.conf_int()[2], atol=0.03)


@pytest.mark.parametrize("options", [{}, {"at": 60}, {"sp": 4}])
def test_the_limit_agrees_with_permutations(rng, options):
    table = drawn.with_covariate(rng, "trending", 200)
    limit, permuted = (
        cvm_test(table, covariates="x", calibration=c, n_resamples=1999, **options)
        for c in ("asymptotic", "bootstrap")
    )
    assert limit.critical_value == pytest.approx(permuted.critical_value, rel=0.1)


@pytest.mark.parametrize("covariate", drawn.COVARIATES)
def test_a_coefficient_is_found_named_and_sized(rng, covariate):
    table = drawn.with_covariate(rng, covariate, 300).assign(z=rng.normal(size=300))
    table, row, size = drawn.with_change(rng, table, "coefficient", 12)
    result = cvm_test(table, covariates=["z", "x"], location="refined")
    found = result.describe(0.999).iloc[0]
    assert result.reject and (found["kind"], found["covariate"]) == ("coefficient", "x")
    low, high = result.confidence_interval(0.999)
    assert found["size_low"] < size < found["size_high"] and low <= row <= high
    assert "coefficient of x" in result.summary()


def test_a_jump_that_the_control_shares_is_no_change(rng):
    machine = np.where(np.arange(300) >= 100, 1.3, 1) * rng.normal(1, 0.01, 300)
    wide = pd.DataFrame(machine[:, None] * rng.normal([3, 5, 1], 0.003, (300, 3)))
    wide.iloc[200:, 1] *= 1.08
    table = screen(wide, covariates=-1, alpha=0.001)
    assert table["reject"].to_dict() == {0: False, 1: True}
    assert table.loc[1, "change_point"] == pytest.approx(200, abs=3)
    assert screen(wide)["reject"].all()
    exact = pd.DataFrame({"y": 0.3 * machine + 7, "x": machine})
    assert cvm_test(exact, covariates="x").pvalue == 1


def test_units_signs_and_order_change_nothing(rng):
    table = drawn.with_change(rng, drawn.with_covariate(rng, "trending", 150), "level")[
        0
    ]
    table["z"] = rng.normal(size=150)
    other = pd.DataFrame(
        {"z": 1e8 * table.z, "y": 5 - 1e-6 * table.y, "x": 1e4 - table.x}
    )
    one, two = (cvm_test(t, covariates=["x", "z"]) for t in (table, other))
    assert one.change_point == two.change_point
    assert_allclose(np.log(one.pvalue), np.log(two.pvalue), 1e-3)
    assert_allclose(one.describe()["size"] * -1e-6, two.describe()["size"], 1e-3)


def test_sizes_are_rates_under_an_exposure_and_an_incident_is_no_change(rng):
    requests = np.geomspace(1e3, 1e5, 400).round()
    errors = rng.poisson(requests * np.repeat([0.002, 0.003], 200))
    errors[50] = requests[50]
    table = pd.DataFrame({"errors": errors, "requests": requests})
    result = cvm_test(table, exposure="requests")
    assert result.change_point == pytest.approx(200, abs=10)
    assert_allclose(result.describe()[["before", "after"]], [[0.002, 0.003]], 0.1)
    assert not cvm_test(table[:200], exposure="requests", alpha=0.01).reject
    long = pd.concat({"a": table, "b": table[:200]}, names=["site", None]).reset_index(
        0
    )
    screened = screen(long, by="site", exposure="requests")
    assert_allclose(screened.loc["a", SIZES].tolist(), result.describe()[SIZES].iloc[0])
    with pytest.raises(ValueError, match="not a column"):
        screen(long, by="site", exposure="visits")


def test_a_large_step_in_a_rate_is_not_taken_for_autocorrelation(rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AutocorrelationWarning)
        for exposure in [*drawn.EXPOSURES] * 25:
            cvm_test(drawn.with_exposure(rng, exposure, factor=1.5), exposure="e")
    assert len(caught) <= 2


def test_sizes_agree_with_the_two_sides_means_and_deviations(rng):
    later = np.arange(2000) >= 800
    values = {
        "level": 10 + rng.normal(size=2000) - 2 * later,
        "spread": rng.normal(size=2000) * (1 + 2 * later),
    }
    for kind, x in values.items():
        sides = pd.Series(x).groupby(later).agg("mean" if kind == "level" else "std")
        x[5] = 1e9
        found = cvm_test(x, at=800).describe().iloc[0]
        assert found["kind"] == kind
        assert_allclose(found[["before", "after"]].tolist(), sides, 0.03)
    waits = pd.to_timedelta(values["level"].clip(max=20), "ms")
    assert_allclose(cvm_test(waits).describe()["size"], -0.002, 0.1)
    huge = 2**62 + rng.integers(0, 3, 2000) + 50 * later
    assert_allclose(cvm_test(huge).describe()["size"], 50, 0.01)
    assert cvm_test(pd.Categorical(later)).describe()[SIZES].isna().all(axis=None)


@pytest.mark.parametrize("sp", [1, 5])
def test_screen_holds_back_small_changes_only(rng, sp):
    steps = np.tile([0, 0.01, -0.01, 0.08, -0.08], 4)
    X = rng.normal(1, 0.002, (200, 20)) + np.outer(np.arange(200) >= 120, steps)
    X *= rng.uniform(1, 1000, 20)
    table = screen(X, min_change="5%", sp=sp)
    assert (table["reject"] == (np.abs(steps) > 0.05)).all()
    assert_allclose(table["relative_size"][steps != 0], steps[steps != 0], atol=0.002)
    assert_frame_equal(table, screen(list(X.T), min_change="5%", sp=sp))
    pair = screen({"pair": pd.DataFrame(X[:, [1, 3]])}, min_change="5%").iloc[0]
    assert pair["reject"] and pair["column"] == 1
    with pytest.warns(UserWarning, match="about zero"):
        screen(X - X[:120].mean(axis=0), min_change="5%")


def test_each_column_uses_the_rows_that_it_has(rng):
    table = drawn.with_gaps(rng, 200, 10, 0.3)
    table.iloc[120:, 4] += 3
    own = [table[j].dropna() for j in table]
    for options in ({}, {"dependence": "serial"}, {"location": "refined", "sp": 2}):
        result = cvm_test(table, nan_policy="omit", **options)
        assert result.reject and abs(result.change_point - 120) <= 4
    result = cvm_test(table, nan_policy="omit")
    assert_allclose(result.statistic, sum(cvm_profile(x)[1:].mean() for x in own))
    low, high = result.confidence_interval()
    assert low <= 120 <= high < low + 40
    assert (
        result.effect().loc[4, "median_after"]
        == own[4].loc[result.change_point :].median()
    )
    row = screen({"a": table}, nan_policy="omit").iloc[0]
    assert (row["pvalue"], row["column"]) == (result.pvalue, 4)
    at = cvm_test(table, nan_policy="omit", at=120)
    assert_allclose(at.statistic, sum(cvm_profile(x)[len(x.loc[:119])] for x in own))


@pytest.mark.parametrize("options", [{}, {"at": 150}])
def test_the_limit_with_gaps_agrees_with_permutations(rng, options):
    table = drawn.with_gaps(rng, 400, 3, 0.8)
    limit, permuted = (
        cvm_test(table, nan_policy="omit", calibration=c, n_resamples=1999, **options)
        for c in ("asymptotic", "bootstrap")
    )
    assert limit.critical_value == pytest.approx(permuted.critical_value, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "max"},
        {"dependence": "serial", "calibration": "bootstrap"},
        {"changes_in": "dynamics"},
        {"at": 80, "sp": 4},
    ],
)
def test_columns_that_are_nearly_empty_or_never_overlap(rng, options):
    table = pd.DataFrame(rng.normal(size=(200, 4))).assign(
        c=pd.Categorical(rng.choice([*"ab"], 200))
    )
    table.iloc[80:, 0] = 9 + 9 * table.iloc[80:, 0]
    table.iloc[:100, 1] = table.iloc[100:, 2] = table.iloc[1:, 3] = np.nan
    result = cvm_test(table, nan_policy="omit", n_resamples=99, **options)
    assert result.reject and result.column_shares.idxmax() == 0
    assert result.summary() and result.plot()


@pytest.mark.parametrize("kind", NULLS)
def test_a_detector_updates_as_if_fitted_on_all_rows(rng, kind):
    draw, options = NULLS[kind]
    table = drawn.with_gaps(rng, 200, 3, 0.5) if kind == "gaps" else draw(rng)
    detector = pickle.loads(
        pickle.dumps(CvMChangePointDetector(**options).fit(table[:70]))
    )
    whole = cvm_test(table, **options)
    assert_allclose(
        detector.update(table[70:]).critical_value_, whole.critical_value, 0.02
    )
    assert_allclose(detector.transform(table)["score"], whole.profile)


@pytest.mark.parametrize(("period", "cycles"), [(144, 12), (500, 3.5)])
def test_long_cycles_get_the_law_of_their_permutations(rng, period, cycles):
    x = drawn.idle_nights(rng, period, cycles)
    limit = cvm_test(x, sp=period)
    permuted = cvm_test(x, sp=period, calibration="bootstrap", n_resamples=999)
    assert limit.calibration == "asymptotic"
    assert limit.pvalue == pytest.approx(permuted.pvalue, abs=0.06)
    assert limit.critical_value == pytest.approx(permuted.critical_value, rel=0.08)


def test_idle_nights_raise_no_alarms_in_a_fleet(rng):
    X = np.array([drawn.idle_nights(rng, 96, 10) for _ in range(100)]).T
    assert 8 <= np.sum(screen(X, sp=96)["pvalue"] <= 0.2) <= 32


@pytest.mark.parametrize("at", [None, 28])
def test_a_plot_draws_into_given_axes_and_marks_the_size(nile, at):
    figure, (first, second, third) = pyplot.subplots(3)
    result = cvm_test(nile, at=at)
    assert result.plot(ax=first) is figure and len(figure.axes) == 3
    assert [text.get_text() for text in first.texts] == [
        "level -22%"
    ] and not second.lines
    assert result.plot(ax=[second, third]) is figure and third.lines
    with pytest.raises(ValueError, match="ax must be"):
        result.plot(ax=figure)
