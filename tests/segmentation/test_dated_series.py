"""The segmenter takes its time from the index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktime_cvm import find_changes

from ..dated import (
    around_clock_change,
    at_most,
    daily_rhythm,
    events,
    hours,
    present,
    stepped,
)
from .test_segmenter import changes, finds


@pytest.mark.parametrize("share", [7 / 1440, 0.2])
def test_absent_rows_give_the_answer_of_missing_values(rng, share):
    outcomes = []
    for _ in range(20):
        x = stepped(daily_rhythm(rng, hours(60)), 2, 720)
        kept = present(rng, 1440, share)
        found = np.flatnonzero(kept)[changes(x[kept])]
        assert_array_equal(found, changes(x.where(kept), nan_policy="omit"))
        outcomes.append(len(found) == 1 and abs(found[0] - 720) <= 6)
    assert np.mean(outcomes) >= 0.75


def test_a_gap_in_a_trend_is_no_step(rng):
    days = np.r_[:150, 230:400]
    index = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    series = 0.1 * days + rng.normal(size=(40, len(days)))
    assert np.mean([len(changes(pd.Series(x, index))) > 0 for x in series]) <= 0.15
    assert 150 in changes(series[0])


def test_a_walk_that_goes_on_through_gaps_does_not_turn(rng):
    alarms = 0
    for n in rng.integers(300, 1500, 60):
        walk = pd.Series(rng.normal(size=n).cumsum(), pd.date_range("2020", periods=n))
        alarms += len(changes(walk[present(rng, n, rng.uniform(0.1, 0.3), 3)])) > 0
    assert alarms <= at_most(60, 0.05)


@pytest.mark.parametrize("clock", ["local", "sun"])
@pytest.mark.parametrize("sp", ["auto", "1D"])
def test_a_clock_change_is_no_change(rng, clock, sp):
    series = [daily_rhythm(rng, around_clock_change(rng, 40), clock) for _ in range(15)]
    results = [find_changes(x, sp=sp) for x in series]
    assert np.mean([len(own.change_points) > 0 for own in results]) <= 0.2
    assert max(own.decompose()["residual"].std() for own in results) < 1.1


def test_events_have_a_season_by_time_of_day(rng):
    series = [
        stepped(daily_rhythm(rng, events(rng, 800, 40)), 2, 400) for _ in range(15)
    ]
    assert np.mean([finds(x, [400], 6) for x in series]) >= 0.73


def test_a_regular_index_gives_the_answer_of_an_array(rng):
    x = stepped(daily_rhythm(rng, hours(20)), 1, 200)
    dated, plain = (find_changes(own, sp=24) for own in (x, x.to_numpy()))
    assert_array_equal(dated.decompose(), plain.decompose())
    assert_array_equal(dated.describe()["pvalue"], plain.describe()["pvalue"])


@pytest.mark.parametrize("is_time_axis", [True, False])
def test_an_index_of_numbers_is_a_time_axis_if_that_fits_better(rng, is_time_axis):
    k = np.r_[0:100, 160:260]
    line = 0.2 * (k if is_time_axis else np.arange(200))
    series = [pd.Series(rng.normal(line), k) for _ in range(30)]
    assert np.mean([len(changes(x)) > 0 for x in series]) <= 0.17


@pytest.mark.parametrize(("unit", "zero"), [(1, 0), (0.001, -5), (60, 10**9)])
def test_a_slope_is_for_each_unit_of_such_an_index(rng, unit, zero):
    k = np.r_[0:100, 160:260]
    x = pd.Series(
        rng.normal(0.2 * k + 0.1 * np.maximum(k - 200, 0), 0.3), zero + unit * k
    )
    (row,) = find_changes(x).describe().itertuples()
    assert abs(row.change_point - 141) < 4
    assert [row.before * unit, row.after * unit] == pytest.approx([0.2, 0.3], abs=0.01)


def test_each_column_uses_the_rows_that_it_has(rng):
    def table(step):
        x = rng.normal(size=(300, 10))
        x[150:, 3] += step
        return np.where(rng.random(x.shape) < 0.25, np.nan, x)

    assert (
        np.mean([finds(table(2), [150], 10, nan_policy="omit") for _ in range(20)])
        >= 0.75
    )
    assert (
        np.mean([len(changes(table(0), nan_policy="omit")) > 0 for _ in range(20)])
        <= 0.2
    )
    result = find_changes(x := table(9), nan_policy="omit", alpha=0.001)
    assert result.describe()["size"].item() == pytest.approx(9, abs=0.5)
    assert (result.decompose()[3, "trend"].isna() == np.isnan(x[:, 3])).all()
    assert result.segments()["level"].round().tolist() == [0] * 13 + [9] + [0] * 6


def test_a_steep_line_at_uneven_times(rng):
    times = rng.exponential(5, (30, 200)).cumsum(axis=1)
    assert (
        np.mean([len(changes(pd.Series(rng.normal(2 * t), t))) > 0 for t in times])
        <= 0.17
    )
