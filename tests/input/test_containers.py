"""Polars, Arrow and xarray give what pandas gives, at every way in."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sktime.transformations.summarize import SummaryTransformer

from sktime_cvm import (
    CvMChangePointDetector,
    CvMFeatures,
    CvMScore,
    CvMSegmenter,
    cvm_profile,
    cvm_test,
    screen,
)
from sktime_cvm.model_selection import DetectorGridSearch

from ..reference import brute_profile

Z = np.random.default_rng(0).normal(size=200)
X = Z + 3 * (np.arange(200) >= 100)
SMALL = (X * 10).astype(int)
BIG = 2**62 + SMALL
DAYS = pd.date_range("2024-01-01", periods=200, name="time")
CODES = np.digitize(X, [0, 1.5, 3])
GRADES = pd.Categorical.from_codes(
    CODES, ["low", "mid", "high", "extreme"], ordered=True
)
TABLES = {"polars": pl.from_pandas, "arrow": pa.Table.from_pandas}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("dates", [DAYS, DAYS.date, DAYS.tz_localize("UTC")])
def test_a_lone_date_column_is_the_time(table, dates):
    frame = pd.DataFrame({"date": dates, "x": X}).drop(range(20, 30))
    indexed = frame[["x"]].set_axis(pd.DatetimeIndex(frame["date"]))
    given = table(frame.reset_index(drop=True))
    result, expected = cvm_test(given, sp="7D"), cvm_test(indexed, sp=7)
    assert result.statistic == expected.statistic
    assert result.change_label == expected.change_label
    assert CvMSegmenter().fit_predict(given)["ilocs"].tolist() == [90]
    assert_frame_equal(screen(given), screen(indexed))


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_one_of_two_date_columns_is_never_tested_as_data(table):
    frame = pd.DataFrame({"date": DAYS, "due": DAYS, "z": Z})
    for call in (cvm_test, CvMSegmenter().fit):
        with pytest.raises(TypeError, match="'date' holds dates"):
            call(table(frame))
    with pytest.raises(TypeError, match="holds dates"):
        CvMScore().evaluate(table(frame), [[0, 100, 200]])
    assert_frame_equal(screen(table(frame)), screen(frame))


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_mixed_tables_are_read_column_by_column(table):
    frame = pd.DataFrame(
        {"big": BIG, "z": Z, "flag": X > 1, "wait": pd.to_timedelta(SMALL, unit="s")}
    )
    assert_frame_equal(cvm_test(table(frame)).effect(), cvm_test(frame).effect())
    assert_frame_equal(screen(table(frame)), screen(frame))
    numbers = frame[["big", "z"]]
    assert_frame_equal(
        CvMFeatures().fit_transform(table(numbers)),
        CvMFeatures().fit_transform(numbers),
    )
    search = DetectorGridSearch(CvMChangePointDetector(), {"min_size": [5]})
    assert search.fit([table(frame)] * 2, [[100]] * 2).best_score_ == 1


@pytest.mark.parametrize(
    "column",
    [
        pl.Series,
        pa.array,
        lambda v: pa.chunked_array([v]),
        lambda v: pl.Series(v, dtype=pl.Int128),
    ],
)
def test_integers_beside_a_gap_are_not_rounded(column):
    result = cvm_test(column([None, *BIG.tolist()]), nan_policy="omit")
    assert (result.pvalue, result.change_point) == (cvm_test(SMALL).pvalue, 101)


@pytest.mark.parametrize(
    "grades",
    [
        pa.array(GRADES),
        pa.table({"g": pa.array(GRADES)}),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(GRADES))),
        pl.Series(list(GRADES), dtype=pl.Enum(list(GRADES.categories))),
    ],
    ids=["arrow", "arrow table", "pandas on arrow", "polars"],
)
def test_the_order_of_categories_is_kept(grades):
    assert_array_equal(cvm_profile(grades), cvm_profile(CODES))


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(X, {"time": DAYS}),
        xr.DataArray(X, {"when": ("row", DAYS)}, "row"),
        xr.DataArray([X, X], {"sensor": ["a", "b"], "time": DAYS}),
        xr.Dataset({"x": ("time", X)}, {"time": DAYS, "site": "north"}),
    ],
    ids=["series", "side coordinate", "time last", "dataset"],
)
def test_a_time_coordinate_is_the_index(array):
    assert cvm_test(array).change_label == DAYS[100]
    assert CvMSegmenter().fit_transform(array).index.equals(DAYS)
    with pytest.raises(ValueError, match="newest first"):
        cvm_test(
            array.isel(
                dict.fromkeys({"time", "row"} & set(array.dims), slice(None, None, -1))
            )
        )


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match="collect"):
        cvm_test(pl.LazyFrame({"x": X}))


def test_score_keeps_digits_masks_and_category_order():
    frame = pd.DataFrame({"a": BIG, "z": Z, "g": GRADES})
    expected = [[brute_profile(x)[100] for x in (SMALL, Z, CODES)]]
    assert_allclose(CvMScore().evaluate(frame, [[0, 100, 200]]), expected)
    with pytest.raises(ValueError, match="missing value at position 7"):
        CvMScore().evaluate(np.ma.masked_array(X, np.arange(200) == 7), [[0, 100, 200]])


@pytest.mark.parametrize("more", [[], [0.5], np.array([2**63 + 1], np.uint64)])
def test_update_keeps_every_digit(more):
    stand_in = [-1000 if value < 1 else 1000 for value in more]
    expected = cvm_test([*SMALL, *stand_in]).critical_value
    assert CvMChangePointDetector().fit(BIG).update(more).critical_value_ == expected


def test_update_keeps_masks_categories_and_labels():
    grades = pd.Series(GRADES, DAYS)
    detector = (
        CvMChangePointDetector().fit(grades[:150]).update([]).update(grades[100:])
    )
    assert detector.critical_value_ == cvm_test(CODES).critical_value
    masked = np.ma.masked_array(BIG[150:], np.arange(50) >= 40)
    detector = CvMChangePointDetector(nan_policy="omit").fit(pl.Series(BIG[:150]))
    assert (
        detector.update(masked).critical_value_ == cvm_test(SMALL[:190]).critical_value
    )


def test_a_refused_update_predict_changes_nothing():
    detector, expected = CvMChangePointDetector().fit(SMALL), cvm_test([*SMALL, 1])
    with pytest.raises(ValueError, match="Too few"):
        detector.update_predict([1000])
    assert detector.update([1]).critical_value_ == expected.critical_value


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("levels", [[["z", "a"]], [["z", "a"], [2, 1]]])
def test_features_carry_their_instances_labels(rng, levels):
    index = pd.MultiIndex.from_product([*levels, range(120)])
    panel = pd.DataFrame({"v": rng.normal(size=len(index))}, index)
    features = CvMFeatures().fit_transform(panel)
    assert features.index.equals(SummaryTransformer().fit_transform(panel).index)
    for label, statistic in features["w_mean"].items():
        assert statistic == pytest.approx(cvm_profile(panel.loc[label])[1:].mean())


def test_features_of_a_nested_frame_carry_its_labels():
    nested = pd.DataFrame({"v": [pd.Series(X), pd.Series(Z)]}, ["z", "a"])
    assert CvMFeatures().fit_transform(nested)["w_mean"].idxmax() == "z"
