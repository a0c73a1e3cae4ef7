"""Readings that are repeated until the next one count once each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktime_cvm import find_changes

from ..reference import ar1, assert_rate
from .test_segmenter import changes


def held(rng, readings):
    """The series, and the rows at which it was read."""
    lengths = rng.geometric(rng.uniform(0.1, 0.35), len(readings))
    return readings.repeat(lengths), lengths.cumsum() - lengths


def test_noise_that_is_held_has_no_change(rng):
    series = [held(rng, rng.normal(size=rng.integers(30, 200)))[0] for _ in range(300)]
    assert_rate([len(changes(x)) > 0 for x in series], 0, 0.05)


def test_a_moderate_step_is_found_at_a_reading(rng):
    for _ in range(20):
        count = rng.integers(100, 500)
        x, rows = held(
            rng, rng.normal(size=count) + 2.5 * (np.arange(count) >= count // 3)
        )
        found = changes(x)
        assert np.isin(found, rows).all()
        assert np.abs(rows.searchsorted(found) - count // 3).min() <= 4


@pytest.mark.parametrize("rows", [6, 60])
def test_thousands_of_even_levels_were_filled_forward(rng, rows):
    readings = rng.normal(size=1500) + (np.arange(1500) >= 1000)
    assert_array_equal(changes(readings.repeat(rows)[2:]), rows * changes(readings) - 2)
    assert len(changes(readings)) == 1
    # A few levels without noise are still what they seem.
    assert_array_equal(changes(readings[:9].repeat(rows)), rows * np.arange(1, 9))


@pytest.mark.parametrize("sp", ["auto", "1D", 288])
def test_the_result_speaks_in_the_rows_of_the_series(rng, sp):
    t, hours = np.arange(1200), pd.date_range("2024", periods=1200, freq="h")
    readings = 0.012 * t + 3 * np.sin(2 * np.pi * t / 24) + 2 * (t >= 700)
    x = pd.Series(readings + rng.normal(0, 0.5, 1200), hours).asfreq("5min", "ffill")
    result = find_changes(x, sp=sp)
    assert_allclose(result.change_points, [700 * 12], atol=12)
    parts = result.decompose()
    assert parts.attrs["periods"] == [288]
    assert_allclose(parts.sum(axis=1), x)
    assert parts["residual"].std() == pytest.approx(0.5, rel=0.1)
    assert_allclose(result.segments()["slope"], 0.001, rtol=0.1)
    (change,) = result.describe().itertuples()
    assert change.size_low < 2 < change.size_high
    assert "held" in result.summary()
    assert result.plot().axes and len(result.profile) == len(x)


def test_another_column_places_a_change_between_two_readings(rng):
    x, rows = held(rng, rng.normal(size=300) + 3 * (np.arange(300) >= 150))
    row = rows[149] + 1
    other = rng.normal(size=len(x)) + 9 * (np.arange(len(x)) >= row)
    assert row in changes(np.c_[x, other])


def test_a_baseline_between_events_is_no_held_reading(rng):
    """Few of its rows are readings, so brief levels would be lost."""
    for _ in range(20):
        x = np.maximum(ar1(rng, 400, 0.6) / 1.25 - 0.8, 0)
        x += np.repeat([0, 90, 40, 140, 70], [30, 12, 110, 100, 148])
        assert {30, 42, 152, 252} <= {*changes(x)}
