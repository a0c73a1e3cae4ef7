import datetime as dt
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktime_cvm import CvMMonitor, cvm_test, find_changes
from sktime_cvm._input.durations import read_duration
from sktime_cvm._input.observations import read_series

from ..dated import BERLIN, daily_rhythm, events, hours, office_hours, present

FREQUENCIES = "100ms 7min h D B bh W SMS MS ME BME QS YE"
GRIDS = {
    **{
        freq: pd.date_range("2001-03-07", periods=200, freq=freq)
        for freq in FREQUENCIES.split()
    },
    "local days": pd.date_range("2024-03-01", periods=300, tz=BERLIN),
    "local quarter days": hours(300, freq="6h").tz_localize(BERLIN),
    "office hours": office_hours(95, tz=BERLIN),
    "months": pd.period_range("1850-01", periods=200, freq="M"),
    "timedeltas": pd.timedelta_range(0, periods=200, freq="15min"),
    "dates": pd.Index(pd.date_range("2024-01-01", periods=200).date),
    "text": pd.date_range("2024-01-01", periods=200).strftime("%Y-%m-%d"),
}


def timeline(index, *periods):
    return read_series(pd.Series(0.0, index), "raise").timeline(periods)


@pytest.mark.parametrize("index", GRIDS.values(), ids=GRIDS)
def test_times_count_the_steps_of_the_index_s_own_grid(rng, index):
    assert_array_equal(timeline(index).times, np.arange(len(index)))
    for blocks in (0, 0, 1, 4):
        mask = present(rng, len(index), rng.uniform(0, 0.3), blocks)
        assert_array_equal(timeline(index[mask]).times, np.flatnonzero(mask))


@pytest.mark.parametrize("seconds", [1, 37, 3600, 86_400])
def test_timestamps_that_jitter_are_on_their_grid(rng, seconds):
    steps = np.flatnonzero(present(rng, 500, 0.2))
    since = pd.to_timedelta(seconds * (steps + rng.uniform(-0.2, 0.2, len(steps))), "s")
    assert_array_equal(timeline(pd.Timestamp("2024-05-05") + since).times, steps)


def test_uneven_times_are_elapsed_time_and_a_whole_period_counts_rows(rng):
    index = events(rng, 300, 1000)
    times, elapsed = timeline(index).times, (index - index[0]).total_seconds()
    assert_allclose(times / times[-1], elapsed / elapsed[-1], atol=1e-9)
    assert_allclose(np.diff(times).mean(), 1, rtol=0.1)
    assert_array_equal(timeline(index, 7).times, np.arange(300))


@pytest.mark.parametrize(
    "labels", [np.arange(50) ** 2, (1900 + np.arange(50) ** 2).astype(str)]
)
def test_numbers_are_only_labels(labels):
    assert_array_equal(timeline(pd.Index(labels)).times, np.arange(50))


def test_repeated_timestamps_keep_working(rng):
    x = daily_rhythm(rng, hours(20))
    by_day = x.set_axis(x.index.normalize())
    expected = cvm_test(x.to_numpy(), sp=24).statistic
    assert cvm_test(by_day, sp=24).statistic == expected
    assert find_changes(by_day).decompose().attrs["periods"] == [24]
    assert cvm_test(x.set_axis(x.index[:1].repeat(len(x))), sp=24).statistic == expected
    ragged = pd.Series(rng.normal(size=300), events(rng, 300, 100).normalize())
    assert (np.diff(timeline(ragged.index).times) > 0).all()
    assert list(find_changes(ragged + 9 * (np.arange(300) >= 100)).change_points) == [
        100
    ]


@pytest.mark.parametrize(
    ("index", "sp", "steps"),
    [
        (hours(30), "1D", 24),
        (hours(30), "1 week", 168),
        (hours(30), "1h 120min", 3),
        (hours(30), pd.Timedelta("12h"), 12),
        (hours(30), dt.timedelta(days=1), 24),
        (hours(30), np.timedelta64(2, "D"), 48),
        (hours(30), pd.offsets.Day(), 24),
        (GRIDS["ME"], pd.DateOffset(years=1), 12),
        (office_hours(30), "1D", 8),
        (office_hours(30), "7D", 40),
        (GRIDS["B"], "1W", 5),
        (GRIDS["ME"], "1Y", 12),
        (GRIDS["ME"], "365D", 12),
        (GRIDS["W"], "1Y", 365.2425 / 7),
    ],
)
def test_a_duration_is_a_number_of_steps(index, sp, steps):
    duration = read_duration(sp)
    assert_allclose(timeline(index, duration).period(duration), steps)


@pytest.mark.parametrize(
    ("index", "sp", "message"),
    [
        (pd.RangeIndex(200), "1D", "needs an index of dates"),
        (GRIDS["D"], "1h", "less than two steps.*1 day apart"),
        (GRIDS["D"], "1Y", "needs two cycles, and the rows cover 0.54"),
        (GRIDS["D"], "daily", "a duration such as '1D'"),
        (GRIDS["D"], pd.Timedelta("-7D"), "a duration such as '1D'"),
        (GRIDS["D"], pd.NaT, "a duration such as '1D'"),
    ],
)
def test_a_duration_that_the_index_cannot_support_says_why(rng, index, sp, message):
    x = pd.Series(rng.normal(size=200), index)
    for call in (cvm_test, find_changes, lambda x, sp: CvMMonitor(sp=sp).fit(x)):
        with pytest.raises(ValueError, match=message):
            call(x, sp=sp)


@pytest.mark.parametrize("sp", [52.18, [52.18], np.float32(52)])
def test_a_period_in_rows_that_is_no_integer_has_a_way_out(rng, sp):
    x = pd.Series(rng.normal(size=200), GRIDS["W"])
    for call in (cvm_test, find_changes, lambda x, sp: CvMMonitor(sp=sp).fit(x)):
        with pytest.raises(ValueError, match="only as an integer.*Pass 52, or.*'1Y'"):
            call(x, sp=sp)


def test_one_period_stands_for_those_that_divide_it(rng):
    x = daily_rhythm(rng, hours(30))
    assert cvm_test(x, sp=["1D", "7D"]).statistic == cvm_test(x, sp=168).statistic
    with pytest.raises(ValueError, match="each divides the longest"):
        CvMMonitor(sp=["5h", "1D"]).fit(x)


def test_seven_trading_days_are_not_taken_for_a_week_in_silence(rng):
    with pytest.warns(UserWarning, match="a week is 5 steps.*sp='7D'"):
        cvm_test(pd.Series(rng.normal(size=200), GRIDS["B"]), sp=7)


def test_a_gap_of_years_among_seconds_costs_no_memory(rng):
    seconds = np.r_[0:600, 3 * 10**8 + 17 : 3 * 10**8 + 617]
    x = pd.Series(
        5 * np.sin(2 * np.pi * seconds / 60) + rng.normal(size=1200),
        pd.Timestamp("2010-01-01") + pd.to_timedelta(seconds, "s"),
    )

    def run(x):
        CvMMonitor(sp=60, max_history=1000).fit(x[:500]).update(x[500:])
        return find_changes(x), cvm_test(x, sp="auto", n_resamples=99)

    run(x)  # compiles
    tracemalloc.start()
    found, tested = run(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert found.decompose().attrs["periods"] == [60]
    assert tested.statistic == cvm_test(x, sp="1min", n_resamples=99).statistic
