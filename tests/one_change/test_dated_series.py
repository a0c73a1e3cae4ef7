import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import CvMChangePointDetector, cvm_test, screen

from ..dated import (
    around_clock_change,
    at_most,
    daily_rhythm,
    events,
    hours,
    office_hours,
    present,
    stepped,
)


def test_a_tenth_of_the_rows_absent_costs_neither_level_nor_power(rng):
    false = found = 0
    for _ in range(60):
        x, mask = daily_rhythm(rng, hours(60)), present(rng, 1440, 0.1)
        false += cvm_test(x[mask], sp=24).reject
        found += cvm_test(stepped(x, 1, 720)[mask], sp=24).reject
    assert false <= at_most(60, 0.05)
    assert found == 60


@pytest.mark.parametrize("sp", [24, "1D", "auto"])
@pytest.mark.parametrize("location", ["profile", "refined"])
def test_an_absent_row_is_a_skipped_one(rng, sp, location):
    x, mask = stepped(daily_rhythm(rng, hours(9)), 0.5, 100), present(rng, 216, 0.25)
    mask[0] = False
    options = {"sp": sp, "location": location, "n_resamples": 199}
    absent = cvm_test(x[mask], **options)
    skipped = cvm_test(x.where(mask), nan_policy="omit", **options)
    assert (absent.pvalue, absent.change_label) == (
        skipped.pvalue,
        skipped.change_label,
    )
    assert np.flatnonzero(mask)[absent.change_point] == skipped.change_point
    assert (
        CvMChangePointDetector(**options).fit(x).test(x[mask]).pvalue == absent.pvalue
    )


@pytest.mark.parametrize(
    ("index", "sp"),
    [
        (pd.bdate_range("2024-01-03", periods=300), 5),
        (office_hours(60), 8),
        (pd.date_range("2001", periods=300, freq="ME"), 12),
    ],
)
def test_a_regular_index_gives_the_answer_of_an_array(rng, index, sp):
    x = rng.normal(size=len(index)) + np.arange(len(index)) % sp
    assert cvm_test(pd.Series(x, index), sp=sp).pvalue == cvm_test(x, sp=sp).pvalue


@pytest.mark.parametrize("freq", ["h", "6h"])
@pytest.mark.parametrize("clocks", [["local"], ["sun"], ["local", "sun"]], ids="+".join)
def test_a_clock_change_is_no_change(rng, clocks, freq):
    false = 0
    for _ in range(20):
        index = around_clock_change(rng, 60, freq)
        x = pd.DataFrame({clock: daily_rhythm(rng, index, clock) for clock in clocks})
        false += cvm_test(x, sp="1D", n_resamples=99).reject
    assert false <= at_most(20, 0.05)
    assert cvm_test(x.apply(stepped, args=(1.5, len(x) // 5)), sp="1D").reject


@pytest.mark.parametrize("sp", ["1D", "auto"])
def test_events_have_a_season_by_time_of_day(rng, sp):
    false = found = 0
    for _ in range(20):
        x = daily_rhythm(rng, events(rng, 400, rng.uniform(20, 2000)))
        false += cvm_test(x, sp=sp, n_resamples=99).reject
        found += cvm_test(stepped(x, 1, 200), sp=sp, n_resamples=99).reject
    assert false <= at_most(20, 0.05)
    assert found >= 19


def test_the_warning_of_a_season_names_an_sp_that_works(rng):
    with pytest.warns(UserWarning, match="Pass sp=24 "):
        cvm_test(daily_rhythm(rng, hours(30))[present(rng, 720, 0.3)])
    with pytest.warns(UserWarning, match="Pass sp='1 day' "):
        cvm_test(daily_rhythm(rng, events(rng, 720, 30)))


@pytest.mark.parametrize("count", [6, 100])
def test_screen_reads_the_times_as_the_single_test_does(rng, count):
    index = around_clock_change(rng, 20)
    index = index[present(rng, len(index), 0.1)]
    wide = pd.DataFrame(
        {k: daily_rhythm(rng, index, ("local", "sun")[k % 2]) for k in range(count)}
    )
    wide[3] = stepped(wide[3], 2, 100)
    wide.iloc[5, 4] = np.nan
    long = wide.stack().dropna().rename_axis(["at", "id"]).reset_index()
    options = {"sp": "1D", "nan_policy": "omit", "calibration": "asymptotic"}
    single = [cvm_test(wide[k], **options).pvalue for k in range(6)]
    for table in screen(wide, **options), screen(long, by="id", time="at", **options):
        assert_allclose(table["pvalue"][:6], single, rtol=0.02, atol=1e-6)
        assert table["reject"][3]
    with pytest.raises(ValueError, match=f"All {count} series.*of dates"):
        screen(wide.to_numpy()[6:], sp="1D")
