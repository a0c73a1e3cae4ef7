"""Long tables, grids of pixels, and every change of many series."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from sktime_cvm import CvMSegmenter, cvm_test, find_changes, screen
from sktime_cvm._many_series import all_changes
from sktime_cvm._many_series.false_discoveries import change_qvalues

DAYS = pd.date_range("2025", periods=120, name="day")


@pytest.fixture
def wide(rng):
    values = rng.normal(size=(120, 6))
    values[70:, :2] += 12
    values[30:, 1] -= 20
    return pd.DataFrame(values, DAYS, pd.Index(range(10, 16), name="store"))


@pytest.fixture
def long(wide):
    table = wide.stack().rename("sales").reset_index()
    return table.sample(frac=1, random_state=0, ignore_index=True)


pytestmark = pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")


@pytest.mark.parametrize("changes", ["one", "all"])
def test_a_long_table_in_any_order_gives_the_wide_result(wide, long, changes):
    expected, before = screen(wide, changes=changes), long.copy()
    for table, options in (
        (long, {"time": "day"}),
        (pl.from_pandas(long), {"time": "day"}),
        (long.set_index("day"), {}),
        (long.set_index(["day", "store"])["sales"], {}),
        (long.astype({"sales": "Float64"}), {"time": "day"}),
    ):
        found = screen(table, by="store", changes=changes, **options)
        assert_frame_equal(found, expected, check_index_type=False)
    assert_frame_equal(long, before)


def test_times_as_text_in_a_zone_or_as_the_order_of_the_rows(wide, long):
    expected = screen(wide)["pvalue"]
    text = screen(long.astype({"day": str}), by="store", time="day")
    zoned = pl.from_pandas(long.assign(day=long["day"].dt.tz_localize("Asia/Tokyo")))
    zoned = screen(zoned, by="store", time="day")
    untimed = screen(long.sort_values("day").drop(columns="day"), by="store")
    shuffled = screen(wide.reset_index().sample(frac=1, random_state=0), time="day")
    for table in (text, zoned, untimed, shuffled):
        assert_allclose(table["pvalue"], expected)
    assert text["change_label"][10] == "2025-03-12"
    assert zoned["change_label"][10] == pd.Timestamp("2025-03-12", tz="Asia/Tokyo")


def test_several_keys_variables_and_lengths(rng, long):
    table = long.assign(
        region=np.where(long["store"] < 13, "north", None),
        visits=rng.poisson(3, len(long)),
    )[:600]
    found = screen(table, by=["region", "store"], time="day")
    assert found.index.names == ["region", "store"] and len(found) == 6
    for (_, store), row in found.iterrows():
        own = table[table["store"] == store].set_index("day").sort_index()
        result = cvm_test(own[["sales", "visits"]])
        assert (row["pvalue"], row["change_label"]) == (
            result.pvalue,
            result.change_label,
        )


@pytest.mark.parametrize("changes", ["one", "all"])
def test_repeated_or_missing_times_spoil_only_their_series(long, changes):
    table = pd.concat([long, long[long["store"] == 14][:1]], ignore_index=True)
    table.loc[(table["store"] == 15).idxmax(), "day"] = pd.NaT
    errors = screen(table, by="store", time="day", changes=changes)["error"].dropna()
    assert errors.index.tolist() == [14, 15]
    assert "several rows for the time" in errors[14] and "no time" in errors[15]


def test_a_long_table_without_by_warns_and_a_wide_one_does_not(rng, wide, long):
    numbered = long.assign(day=long["day"].dt.day_of_year)
    three = pd.concat([numbered.assign(item=item) for item in "ab"], ignore_index=True)
    dated = long.set_index("day").sort_index()
    for table in (numbered, numbered[:500], pl.from_pandas(long), three, dated):
        with pytest.warns(UserWarning, match="long table.*by="):
            screen(table, calibration="asymptotic")
    with warnings.catch_warnings(record=True, action="always") as caught:
        for rate in (0.5, 5, 50, 500):
            counts = pd.DataFrame(rng.poisson(rate, (rng.integers(20, 200), 12)))
            screen(counts, calibration="asymptotic")
    assert not [w for w in caught if "long table" in str(w.message)]


@pytest.mark.parametrize(
    ("alter", "options", "message"),
    [
        (None, {"by": "shop"}, "by='shop' must name"),
        (None, {"by": "store", "time": "date"}, "time='date' must name"),
        (None, {"by": "store"}, "Pass time='day'"),
        (None, {"by": "day", "time": "day"}, "and time another"),
        (None, {"by": ["store", "sales"], "time": "day"}, "no values"),
        (
            lambda t: t.assign(day="3/1/25"),
            {"by": "store", "time": "day"},
            "to_datetime",
        ),
        (lambda t: t.to_numpy(), {"by": 0}, "columns of a table"),
        (None, {"changes": "many"}, "changes must be"),
        (None, {"changes": "all", "statistic": "max"}, "Leave it out"),
        (lambda t: t[["sales"]], {"changes": "all", "alpha": 2}, "alpha must be"),
        (lambda t: t[["sales"]], {"changes": "all", "sp": 0}, "sp must be"),
        (lambda t: t[["sales"]], {"changes": "all", "min_size": 0}, "min_size must be"),
    ],
)
def test_errors(long, alter, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        screen(alter(long) if alter else long, **options)


@pytest.fixture
def cube(rng):
    values = rng.normal(size=(120, 3, 4))
    values[70:, 0, 2] += 12
    values[:, 2, 1] = np.nan
    return xr.DataArray(
        values, {"time": DAYS.rename(None), "y": [9, 6, 3], "x": range(4)}
    )


@pytest.mark.parametrize("changes", ["one", "all"])
def test_a_grid_gives_a_map(cube, changes):
    table = screen(cube.transpose("y", "time", "x"), changes=changes, alpha=0.001)
    assert table.index.names == ["y", "x"]
    assert "only missing" in table["error"][3, 1] and table["error"].count() == 1
    picture = table.to_xarray()
    assert_array_equal(picture["y"], cube["y"])
    assert_array_equal(picture["reject"], cube[70:].mean("time") > 5)
    assert picture["change_point"].sel(y=9, x=2) == 70
    assert table["change_label"][9, 2] == DAYS[70]


def test_grids_of_other_shapes(cube):
    expected = screen(cube)["pvalue"]
    assert expected[6, 3] == pytest.approx(cvm_test(cube.sel(y=6, x=3)).pvalue)
    yearly = cube.rename(time="year").assign_coords(year=range(1900, 2020))
    assert screen(yearly, time="year")["change_label"][9, 2] == 1970
    with pytest.warns(UserWarning, match="time="):
        screen(yearly.fillna(0), n_resamples=9)
    deep = screen(cube.expand_dims(depth=[1, 2]))
    assert_allclose(deep["pvalue"][2], expected)
    both = xr.Dataset({"a": cube, "b": cube.T**2, "land": cube[0].drop_vars("time")})
    together = cvm_test(both[["a", "b"]].sel(y=6, x=3)).pvalue
    assert screen(both)["pvalue"][6, 3] == pytest.approx(together)
    for X, options, message in (
        (cube, {"time": "t"}, "must name a dimension"),
        (cube, {"by": "x"}, "leave by out"),
        (cube[::-1], {}, "newest first"),
        (both.assign(c=cube.mean("x")), {}, "same dimensions"),
    ):
        with pytest.raises(ValueError, match=message):
            screen(X, **options)


@pytest.mark.parametrize("changes", ["one", "all"])
def test_too_many_rows_are_refused_before_any_copy(changes):
    huge = np.broadcast_to(0.0, (200_000_001, 2))
    cubes = huge.T[:, None], xr.DataArray(huge[:, None], dims=["time", "y", "x"])
    tracemalloc.start()
    try:
        for X in (huge, pd.DataFrame(huge, copy=False), *cubes):
            with pytest.raises(ValueError, match="at most 200,000,000"):
                screen(X, changes=changes)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
    errors = screen({"a": huge[:, 0], "b": np.ones(30)}, changes=changes)["error"]
    assert "at most" in errors["a"] and errors.count() == 1


def test_all_changes_are_the_segmenters(wide):
    table = screen(wide, changes="all", alpha=0.01)
    assert table.index.tolist() == [10, 11, 11, 12, 13, 14, 15]
    assert table["reject"].tolist() == [True] * 3 + [False] * 4
    assert table["change_point"][:3].tolist() == [70, 30, 70]
    described = CvMSegmenter(alpha=0.01).fit(wide[11]).describe(wide[11])
    for name in described.columns.drop(["column", "significant", "status"]):
        assert table.loc[11, name].tolist() == described[name].tolist()
    quiet = screen(wide[[12]], changes="all", alpha=0.01)
    assert list(quiet) == list(table) and quiet["n"].tolist() == [120]


def test_the_segmenter_keeps_its_defaults_unless_they_are_given(wide, monkeypatch):
    seen, segment = [], all_changes._segment_part
    monkeypatch.setattr(
        all_changes,
        "_segment_part",
        lambda *job: seen.append(job[2].get_params()) or segment(*job),
    )
    given = {"min_size": 1, "dependence": "independent", "sp": 1}
    screen(wide.iloc[:, :1], changes="all")
    screen(wide.iloc[:, :1], changes="all", **given)
    assert seen[0] == CvMSegmenter(n_jobs=1).get_params()
    assert seen[1] == CvMSegmenter(n_jobs=1, **given).get_params()


def test_weak_changes_are_corrected_for_and_a_crash_is_one_row(monkeypatch):
    changes = {1: [1e-9, 0.04], 2: [0.03], 3: [1e-9], 4: []}

    def with_those(x, **options):
        result, name = find_changes(x, **options), np.ravel(x)[0]
        table = pd.DataFrame({"pvalue": changes[name]})
        table = table.assign(
            change_point=10 + table.index, effect=0.2 if name == 3 else 0.9
        )
        result.change_points, result.describe = table["change_point"], lambda: table
        return result

    monkeypatch.setattr(all_changes, "find_changes", with_those)
    X = np.ones((30, 1)) * [1, 2, 3, 99, *[4] * 7]
    table = screen(X, changes="all", min_effect=0.5)
    assert table.index.is_unique and table["reject"].tolist() == [True] + [False] * 10
    assert table["error"][3] == "KeyError: " + repr(X[0, 3])
    assert_allclose(table["qvalue"][:3], [5e-9, 0.1, 5e-9])


@pytest.mark.parametrize("method", ["bh", "by"])
def test_a_qvalue_is_the_lowest_level_that_reports_the_change(rng, method):
    smallest = rng.random(40) ** 6
    own = stats.false_discovery_control(smallest, method=method)
    assert_allclose(change_qvalues(smallest, smallest, method), own)
    pvalues = rng.random(500) ** 4
    qvalues = change_qvalues(pvalues, smallest, method)
    harmonic = np.sum(1 / np.arange(1, 41)) if method == "by" else 1
    for level in (0.01, 0.05, 0.3):
        threshold = level * np.mean(own <= level) / harmonic
        assert_array_equal(qvalues <= level, pvalues <= threshold)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "dask"])
def test_all_changes_on_every_backend(wide, backend, monkeypatch):
    monkeypatch.setattr(all_changes, "_SERIES_PER_JOB", 3)
    X = {"text": ["x"] * 20, **dict(wide.items())}
    table = screen(X, changes="all", backend=backend, n_jobs=2)
    assert_frame_equal(table, screen(X, changes="all", n_jobs=1), check_exact=True)
    assert "text" in table["error"]["text"] and table["reject"].sum() >= 3
