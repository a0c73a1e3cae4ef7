"""Strays, bursts, numeric axes, model calendars and Arrow-backed times."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_cvm import CvMMonitor, cvm_test, find_changes, screen
from sktime_cvm._input.durations import read_duration
from sktime_cvm._input.observations import read_series

from ..dated import daily_rhythm, hours, present, stepped


def read(index):
    return read_series(pd.Series(0.0, index), "raise")


@pytest.mark.parametrize(
    ("head", "tail"),
    [
        (["1970"], []),
        (["1970"] * 15, []),
        (["1900", "1970", "2014"], ["2099"]),
        ([], ["2034", "2200"]),
    ],
)
def test_stray_timestamps_leave_a_trend_a_trend(rng, head, tail):
    n = int(rng.integers(200, 500))
    days = pd.date_range("2024", periods=n)
    index = pd.DatetimeIndex([*head, *days[len(head) : n - len(tail)], *tail])
    assert_array_equal(read(index).timeline().times, np.arange(n))
    x = stepped(pd.Series(0.1 * np.arange(n) + rng.normal(size=n), index), 8, 100)
    assert list(find_changes(x).change_points) == [100]


def test_rows_after_an_outage_keep_their_phase_and_a_stray_shifts_none(rng):
    index = hours(30)[np.r_[:400, 715]]
    assert_array_equal(read(index).timeline().clocks[0].phases(24), index.hour)
    x = stepped(daily_rhythm(rng, hours(40)), 3, 800)
    reference = x[:600].rename({x.index[0]: pd.Timestamp("1970-01-01 07:00")})
    alarms = CvMMonitor(sp="1D").fit(reference).predict(x[600:])["ilocs"]
    assert 200 <= alarms.iloc[0] < 220


@pytest.mark.parametrize(("step", "delay"), [("2h", "50ms"), ("h", "1us")])
@pytest.mark.parametrize("share", [1, 0.3])
def test_twin_timestamps_cost_no_more_than_their_rows(rng, step, delay, share):
    firsts = pd.date_range("2024", periods=1500, freq=step)
    index = firsts.union(firsts[rng.random(1500) < share] + pd.Timedelta(delay))
    x = stepped(daily_rhythm(rng, index), 3, 1000)
    find_changes(x[:300]), cvm_test(x[:600], sp="1D")  # compiles
    tracemalloc.start()
    found, tested = find_changes(x), cvm_test(x, sp="1D")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert_allclose(found.change_points, [1000], atol=2)
    assert tested.reject and abs(tested.change_point - 1000) < 50


@settings(max_examples=25)
@given(
    st.integers(0, 999), st.sampled_from([1e-3, 0.1, 7, 10**6]), st.integers(-999, 999)
)
def test_the_unit_and_zero_of_a_time_axis_change_nothing(seed, unit, zero):
    rng = np.random.default_rng(seed)
    steps = np.flatnonzero(present(rng, 200, 0.15, blocks=int(rng.integers(3))))
    numeric = read(pd.Index((steps + zero) * unit)).numeric_timeline()
    assert_allclose(numeric.times, steps, atol=1e-6)
    assert_allclose(numeric.index_step, unit)
    assert_array_equal(numeric.clocks[0].phases(7), np.arange(len(steps)) % 7)
    since = pd.to_timedelta((steps + zero) * round(unit * 1000), "ms")
    for index in (since, pd.Timestamp("2001-02-03") + since):
        assert_array_equal(read(index).timeline().times, steps)


def test_only_uneven_numbers_are_a_numeric_axis():
    for index in (pd.RangeIndex(9), np.linspace(0, 1, 99), hours(3), list("abcd")):
        assert read(index).numeric_timeline() is None
    repeated = read([1, 2, 2, 3, 9, 10, 10]).numeric_timeline()
    assert (np.diff(repeated.times) > 0).all()


@pytest.mark.parametrize(
    ("calendar", "freq", "steps"),
    [
        ("noleap", "D", 365),
        ("360_day", "D", 360),
        ("noleap", "MS", 12),
        ("360_day", "MS", 12),
        ("all_leap", "QS", 4),
        ("standard", "MS", 12),
    ],
)
def test_model_calendars_are_times_with_their_own_year(rng, calendar, freq, steps):
    index = xr.date_range(
        "0101", periods=3600, freq=freq, calendar=calendar, use_cftime=True
    )
    rows = np.flatnonzero(present(rng, 3600, 0.1))
    for own in (np.arange(3600), rows):
        timeline = read(index[own]).timeline()
        assert_array_equal(timeline.times, own)
        assert timeline.period(read_duration("1Y")) == steps
    with pytest.raises(ValueError, match="newest first"):
        read(index[::-1])


def test_an_xarray_on_model_dates_runs_along_them(rng):
    dates = xr.date_range("2001", periods=120, calendar="360_day", use_cftime=True)
    values = rng.normal(size=(3, 120))
    values[1, 59:] += 9
    x = xr.DataArray(values, {"site": list("abc"), "t": dates})
    table = screen(x)
    assert list(table.index) == list("abc")
    assert table.loc["b", "change_label"] == dates[59]
    assert cvm_test(x).change_label == dates[59]
    for at in ("2001-02-30", dates[59]):
        assert cvm_test(x[1], at=at).change_point == 59
    assert cvm_test(x[1], at=pd.Timestamp("2001-03-01")).change_point == 60
    long = x.to_dataframe("value").reset_index().sample(frac=1, random_state=0)
    assert screen(long, by="site", time="t").loc["b", "change_point"] == 59


@pytest.mark.parametrize(
    ("index", "ats"),
    [
        (hours(5, tz="Asia/Tokyo"), ["2024-01-02", pd.Timestamp("2024-01-01 15:00Z")]),
        (hours(5), ["2024-01-02", np.datetime64("2024-01-02")]),
        (hours(5) - hours(5)[0], ["1D", pd.Timedelta("1D"), np.timedelta64(1, "D")]),
    ],
)
def test_at_finds_its_row_in_an_arrow_backed_index(rng, index, ats):
    backed = pd.Index(pd.arrays.ArrowExtensionArray(pa.array(index)))
    for at in ats:
        for own in (index, backed):
            x = pd.Series(rng.normal(size=120), own)
            assert cvm_test(x, at=at).change_point == 24


def test_at_finds_its_row_among_periods_that_are_held_as_objects(rng):
    months = pd.period_range("2000-01", periods=120, freq="M").astype(object)
    x = pd.Series(rng.normal(size=120), months)
    assert cvm_test(x, at="2002-01").change_point == 24


@pytest.mark.parametrize("parts", [{"month": 1}, {"days": 7, "hour": 3}])
def test_an_offset_that_sets_a_field_is_no_period(rng, parts):
    with pytest.raises(ValueError, match="no length of time.*plural"):
        cvm_test(daily_rhythm(rng, hours(90)), sp=pd.DateOffset(**parts))


def test_each_column_can_keep_its_own_rows(rng):
    table = pd.DataFrame(rng.normal(size=(80, 3))).mask(rng.random((80, 3)) < 0.4)
    union = read_series(table, "omit", by_column=True)
    assert_array_equal(union.usable_index, table.dropna(how="all").index)
    for j, values in table.items():
        assert_array_equal(union.column(j).columns[0], values.dropna())
        assert_array_equal(union.column(j).kept, values.dropna().index)
        assert union.own_split(j, 30) == values[: union.position(30)].count()


@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_the_rows_of_a_long_burst_share_its_time_of_day(rng):
    starts = pd.date_range("2024", periods=120, freq="500min")
    sizes = rng.integers(20, 80, 120)
    index = starts.repeat(sizes) + pd.to_timedelta(
        np.concatenate([*map(np.arange, sizes)]), "ms"
    )
    x = daily_rhythm(rng, index)
    assert not cvm_test(x, sp="1D", alpha=0.01).reject
    assert cvm_test(stepped(x, 2, len(x) // 2), sp="1D", alpha=0.01).reject
    seconds = read(starts.repeat(200) + pd.to_timedelta(np.arange(24_000) % 200, "ms"))
    assert_array_equal(
        seconds.timeline([50]).clocks[0].phases(50), np.arange(24_000) % 50
    )
