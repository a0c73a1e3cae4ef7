"""Covariates, exposure and the least change, as they are read."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sktime_cvm._input.column_roles import explain
from sktime_cvm._input.least_change import read_min_change
from sktime_cvm._input.observations import read_series


def quietly(x, nan_policy="raise"):
    return read_series(x, nan_policy, warnings=False)


@pytest.fixture
def table(rng):
    return pd.DataFrame(
        {
            "year": np.arange(30),
            "sales": rng.poisson(20, 30),
            "price": rng.random(30),
            "visits": np.arange(100, 130),
        }
    )


def test_roles_go_by_name_or_position_and_may_count_up(table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for x, covariates, exposure in (
            (table, ["price", "year"], "visits"),
            (table, (2, 0), -1),
            (table.to_numpy(), np.array([2, 0]), 3),
            (table.set_axis([3, 2, 1, 0], axis=1), [1, 3], 0),
        ):
            read = explain(quietly(x), covariates, exposure)
            np.testing.assert_array_equal(read.observations.columns, [table["sales"]])
            np.testing.assert_array_equal(read.covariates, table[["price", "year"]])
            np.testing.assert_array_equal(read.exposure, table["visits"])
    with pytest.warns(UserWarning, match="'year' only counts up"):
        explain(quietly(table), ["price", "visits"], None)


def test_missing_values_and_idle_rows_are_skipped(table):
    table.loc[3, "price"] = np.nan
    table.loc[7, ["sales", "visits"]] = 0
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        explain(quietly(table), ["price", "year"], "visits")
    read = explain(quietly(table, "omit"), ["price", "year"], "visits")
    rest = table.drop([3, 7])
    np.testing.assert_array_equal(read.observations.kept, rest.index)
    np.testing.assert_array_equal(read.exposure, rest["visits"])
    np.testing.assert_array_equal(read.covariates[:, 0], rest["price"])


@pytest.mark.parametrize(
    ("extra", "covariates", "exposure", "message"),
    [
        (0, "cost", None, "'cost', which is not a column.*'price'"),
        (0, None, 9, "exposure names 9"),
        (0, ["price", 2], None, "twice"),
        (0, np.ones(30), None, "Put the values into the table"),
        (0, None, np.ones(30), "Put the values into the table"),
        (0, range(5), None, "none to search"),
        (0.1, "extra", None, "'extra' is constant"),
        (lambda t: 3 - t.price + t.year, [0, 2, 4], None, "repeats 'year' and 'price'"),
        (lambda t: t.year - 1, None, "extra", "negative, -1 at position 0"),
        (lambda t: t.year, None, "extra", "'sales' has a count with no exposure"),
        (np.inf, "extra", None, "infinite at position 0"),
        (pd.Categorical(list("abc") * 10), "extra", None, "get_dummies"),
    ],
)
def test_errors_name_the_cause(table, extra, covariates, exposure, message):
    with pytest.raises((ValueError, TypeError), match=message):
        explain(quietly(table.assign(extra=extra)), covariates, exposure)


def test_least_change_is_a_size_a_share_or_a_duration():
    assert read_min_change(None) is None
    assert read_min_change(2).threshold(-300) == 2
    assert read_min_change(" 2.5 %").threshold(-300) == 7.5
    least = read_min_change(pd.Timedelta("2s"))
    assert least.for_column(np.dtype("m8[ms]"), "a").threshold(5) == 2000
    with pytest.raises(ValueError, match="holds numbers"):
        least.for_column(None, "a")
    for bad in (-1, "5", "-5%", np.nan, np.inf, True, [1]):
        with pytest.raises(ValueError, match="min_change must be"):
            read_min_change(bad)
    with pytest.warns(UserWarning, match="about zero.*'5%'"):
        read_min_change("5%").warn_if_near_zero(0.02, 1.0, "The series")
    assert not read_min_change("5%").is_near_zero(10.0, 1.0)
    assert not read_min_change(5).is_near_zero(0.0, 1.0)
