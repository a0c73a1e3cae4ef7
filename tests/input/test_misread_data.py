"""Files that were read wrongly, and values at the edge of what numbers can hold."""

import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktime_cvm import CvMChangePointDetector, CvMSegmenter, cvm_test, mean_test, screen

from .test_containers import BIG, DAYS, SMALL, X, Z


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.astype(str),
        DAYS.strftime("%d.%m.%Y"),
        DAYS,
        DAYS.to_period(),
        range(1800, 2000),
    ],
)
def test_a_total_row_is_named(labels):
    table = pd.DataFrame({"x": [*X, X.sum()]}, [*labels, "Total"])
    for call in (cvm_test, screen):
        with pytest.raises(ValueError, match="position 200 is labelled 'Total'"):
            call(table)


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_an_empty_column_is_named(nan_policy):
    with pytest.raises(
        ValueError, match="Column 'notes' has only missing values. Drop"
    ):
        cvm_test(pd.DataFrame({"x": X, "notes": np.nan}), nan_policy=nan_policy)


@pytest.mark.parametrize(("sep", "decimal"), [(";", "."), (";", ","), ("\t", ".")])
@pytest.mark.parametrize("index_col", [None, 0])
def test_another_separator_is_suggested(sep, decimal, index_col):
    text = pd.Series(X, DAYS, name="x").to_csv(sep=sep, decimal=decimal)
    tables = [pd.read_csv(io.StringIO(text), index_col=index_col)]
    if decimal == ".":
        tables.append(pl.read_csv(io.StringIO(text)))
    for table in tables:
        for call in (cvm_test, screen):
            with pytest.raises(TypeError) as error:
                call(table)
            assert f"sep={sep!r}" in str(error.value)


def test_the_cell_that_made_a_column_text_is_shown():
    with pytest.raises(TypeError, match="such as 'n.a.'"):
        cvm_test(pd.Series(["1.5", "2", "n.a.", "4"]))


@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
@pytest.mark.parametrize(
    "x",
    [
        np.diff(0.1 * np.arange(200)),
        np.diff(np.linspace(0, 7, 50_000)),
        np.diff(np.float32(0.1) * np.arange(200, dtype=np.float32)),
        (Z + 0.3) - Z,
    ],
)
def test_variation_by_rounding_alone_is_warned_of(x):
    for call in (cvm_test, CvMSegmenter().fit_predict, lambda x: screen(x[:, None])):
        with pytest.warns(UserWarning, match="rounding error"):
            call(x)


@pytest.mark.parametrize(
    "x",
    [
        1e9 + 1e-5 * X,
        1e15 + SMALL,
        BIG,
        np.full(200, 0.1),
        1e-30 * X,
        1e6 + SMALL / 100,
    ],
)
def test_real_small_variation_is_not_warned_of(x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cvm_test(x)
    assert caught == []


def test_mean_of_mixed_and_huge_numbers():
    mixed = [Decimal(int(v)) / 10 if i % 2 else v / 10 for i, v in enumerate(SMALL)]
    for x in (mixed, [10**400 * int(v) for v in SMALL]):
        assert mean_test(x).statistic == pytest.approx(mean_test(SMALL).statistic)


def test_huge_numbers_and_months_can_be_summarised():
    median = int(np.sort(SMALL[100:])[49])
    huge = cvm_test([10**400 + int(v) for v in SMALL])
    assert "1.00000e+400" in huge.summary()
    assert huge.effect()["median_after"].item() == 10**400 + median
    with pytest.raises(ValueError, match="too large to draw"):
        huge.plot()
    assert f"-> {2**62 + median}" in cvm_test(BIG).summary()
    months = cvm_test(SMALL.astype("timedelta64[M]"))
    assert " months -> " in months.summary() and len(months.effect()) == 1
    assert "[M]" in months.plot().axes[0].get_ylabel()


@pytest.mark.parametrize("method", ["fit", "fit_predict", "fit_transform"])
@pytest.mark.parametrize("detector", [CvMChangePointDetector, CvMSegmenter])
def test_a_warning_points_at_the_callers_line(detector, method):
    with pytest.warns(UserWarning, match="rounding") as caught:
        getattr(detector(), method)(pd.Series(np.diff(0.1 * np.arange(200))))
    assert {warning.filename for warning in caught} == {__file__}
