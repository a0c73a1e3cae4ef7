"""What anyone can see is reported, and what does not matter changes nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_cvm import find_changes

from .. import drawn
from ..dated import stepped
from .test_segmenter import changes, finds

generators = st.integers(0, 10**6).map(np.random.default_rng)


def with_some_step(rng):
    x = drawn.background(rng, longest=400)
    size = drawn.log_uniform(rng, 0.1, 2) * drawn.largest_move(x)
    return stepped(x, size, rng.integers(10, len(x) - 10))


def test_a_step_in_thirteen_rows():
    x = [3, 4, 3, 2, 3, 4, 3, 2, 103, 104, 103, 102, 103]
    assert changes(x).tolist() == [8]


def test_a_short_stop_on_the_way_to_a_far_level(rng):
    series = np.repeat([0, 10, 110], [300, 5, 100]) + rng.normal(size=(40, 405))
    assert np.mean([finds(x, [300, 305], 0) for x in series]) >= 0.85


def test_a_daily_on_and_off_is_a_season(rng):
    series = 10 * (np.arange(14 * 288) % 288 < 100) + rng.normal(size=(20, 14 * 288))
    assert np.mean([len(changes(x)) > 0 for x in series]) <= 0.2


def test_a_job_that_stops_and_resumes():
    x = np.resize([1, 0, 0, 0, 0, 0, 0, 0], 320)
    x[200:248] = 0
    table = find_changes(x).describe()
    assert table["kind"].tolist() == ["season"] * 2
    assert_allclose(table["change_point"], [200, 248], atol=8)


def test_a_fall_in_a_monthly_series_with_much_missing(rng):
    months, outcomes = pd.period_range("2005-01", periods=180, freq="M"), []
    for _ in range(30):
        x = 5 * np.sin(2 * np.pi * months.month / 12) + rng.normal(size=180)
        x = pd.Series(stepped(x, -6, 110), months).mask(rng.random(180) < 0.4)
        first = 110 + x[110:].notna().argmax()
        outcomes.append(finds(x, [first], 0, nan_policy="omit"))
    assert np.mean(outcomes) >= 0.76


@pytest.mark.parametrize("family", drawn.BACKGROUNDS)
def test_a_background_is_quiet_and_a_large_step_on_it_is_found(rng, family):
    series = [drawn.background(rng, family, 600) for _ in range(50)]
    kinds = [set(find_changes(x).describe()["kind"]) for x in series]
    allowed = {"slope"} if family is drawn.curve else set()
    assert np.mean([bool(found - allowed) for found in kinds]) <= 0.2
    rows = [rng.integers(6, len(x) - 6) for x in series[:20]]
    found = [
        row in changes(stepped(x, 3 * drawn.largest_move(x), row))
        for x, row in zip(series, rows, strict=False)
    ]
    assert np.mean(found) >= 0.85


@given(generators, st.sampled_from([-1e6, -1, -0.3, 7e-5, 3]), st.floats(-50, 50))
def test_sign_unit_and_zero_do_not_matter(rng, unit, zero):
    x = with_some_step(rng)
    own, other = (find_changes(y).describe() for y in (x, unit * (x + zero * x.std())))
    assert_array_equal(own["change_point"], other["change_point"])
    assert own["kind"].tolist() == other["kind"].tolist()
    assert_allclose(
        np.log(own["pvalue"] + 1e-300), np.log(other["pvalue"] + 1e-300), 0.01
    )


@given(generators)
def test_the_order_of_the_columns_does_not_matter(rng):
    x = np.transpose([with_some_step(rng)[:60] for _ in range(rng.integers(2, 5))])
    assert_array_equal(changes(x), changes(rng.permutation(x, axis=1)))


def found_at_sizes(rng, sizes):
    """Whether one step is found at each of these multiples of the largest other move."""
    x = drawn.background(rng, longest=400)
    row = rng.integers(10, len(x) - 10)
    series = (stepped(x, size * drawn.largest_move(x), row) for size in sizes)
    return [any(np.abs(changes(y) - row) <= 2) for y in series]


@given(generators)
def test_enlarging_a_large_step_never_loses_it(rng):
    found = found_at_sizes(rng, [3, 5, 30, 1e4, 1e9])
    assert found == sorted(found) and found[-1]


def test_enlarging_a_step_of_the_size_of_other_moves_seldom_loses_it(rng):
    """Such a step can mislead the search for a season, in about one series of a hundred."""
    runs = [found_at_sizes(rng, [0.5, 1, 2, 3]) for _ in range(100)]
    assert np.mean([found != sorted(found) for found in runs]) <= 0.04


def test_a_spread_that_comes_and_goes_is_no_drift(rng):
    spread = np.repeat([1, 3, 1, 3], [140, 170, 120, 170])
    series = spread * rng.normal(size=(50, 600))
    assert np.mean([finds(x, [140, 310, 430], 20) for x in series]) >= 0.78


def test_on_and_off_stays_a_season_when_whole_cycles_are_absent(rng):
    days = np.delete(np.arange(780), np.r_[90:200, 270:370])
    index = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    series = 15 * (days % 52 < 20) + rng.normal(size=(30, len(days)))
    assert np.mean([len(changes(pd.Series(x, index))) > 0 for x in series]) <= 0.17
