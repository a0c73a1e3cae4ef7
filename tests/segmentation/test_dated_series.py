"""The segmenter takes its time from the index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktime_cvm import find_changes

from ..dated import around_clock_change, daily_rhythm, events, hours, present, stepped
from ..reference import assert_rate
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
    assert_rate(outcomes, 0.92, 1)


def test_a_gap_in_a_trend_is_no_step(rng):
    days = np.r_[:150, 230:400]
    index = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    series = 0.1 * days + rng.normal(size=(40, len(days)))
    assert_rate([len(changes(pd.Series(x, index))) > 0 for x in series], 0, 0.05)
    assert 150 in changes(series[0])


@pytest.mark.parametrize("clock", ["local", "sun"])
@pytest.mark.parametrize("sp", ["auto", "1D"])
def test_a_clock_change_is_no_change(rng, clock, sp):
    series = [daily_rhythm(rng, around_clock_change(rng, 40), clock) for _ in range(15)]
    results = [find_changes(x, sp=sp) for x in series]
    assert_rate([len(own.change_points) > 0 for own in results], 0, 0.05)
    assert max(own.decompose()["residual"].std() for own in results) < 1.1


def test_events_have_a_season_by_time_of_day(rng):
    series = [
        stepped(daily_rhythm(rng, events(rng, 800, 40)), 2, 400) for _ in range(15)
    ]
    assert_rate([finds(x, [400], 6) for x in series], 0.92, 1)


def test_a_regular_index_gives_the_answer_of_an_array(rng):
    x = stepped(daily_rhythm(rng, hours(20)), 1, 200)
    dated, plain = (find_changes(own, sp=24) for own in (x, x.to_numpy()))
    assert_array_equal(dated.decompose(), plain.decompose())
    assert_array_equal(dated.describe()["pvalue"], plain.describe()["pvalue"])
