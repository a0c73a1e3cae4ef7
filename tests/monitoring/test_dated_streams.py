import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.transformations.series.exponent import ExponentTransformer

from sktime_cvm import CvMMonitor

from ..dated import (
    BERLIN,
    around_clock_change,
    at_most,
    daily_rhythm,
    events,
    hours,
    office_hours,
    present,
    stepped,
)


def fitted(reference, **options):
    return CvMMonitor(**{"sp": 24, "max_history": 5000} | options).fit(reference)


def check_rate_and_power(draw, runs=20, **options):
    false = found = 0
    for _ in range(runs):
        x = draw()
        first, change = len(x) // 3, len(x) * 4 // 5
        monitor = fitted(x[:first], **options)
        false += len(monitor.predict(x[first:])) > 0
        rang = first + monitor.predict(stepped(x, 3, change)[first:])["ilocs"]
        found += rang.between(change, change + 48).any()
    assert false <= at_most(runs, (len(x) - first) / 10_000)
    assert found >= 0.9 * runs


def test_a_row_that_never_arrives_rings_nothing(rng):
    index = hours(45)
    check_rate_and_power(
        lambda: daily_rhythm(rng, index.delete(rng.integers(400, 800)))
    )


@pytest.mark.parametrize("clock", ["local", "sun"])
@pytest.mark.parametrize(("freq", "days"), [("h", 45), ("3h", 90)])
def test_a_clock_change_rings_nothing(rng, clock, freq, days):
    check_rate_and_power(
        lambda: daily_rhythm(rng, around_clock_change(rng, days, freq), clock), sp="1D"
    )


@pytest.mark.parametrize("clock", ["local", "sun"])
def test_office_hours_and_events_across_a_clock_change(rng, clock):
    for draw in (
        lambda: office_hours(120, "2024-02-01", BERLIN),
        lambda: events(rng, 900, 60, "2024-10-01", BERLIN),
        lambda: hours(45, "2024-03-25", BERLIN),  # within the reference
    ):
        check_rate_and_power(
            lambda draw=draw: daily_rhythm(rng, draw(), clock), 10, sp="1D"
        )


@pytest.mark.parametrize("start", ["2024-03-10", "2024-03-22"], ids=["after", "within"])
def test_columns_may_keep_different_clocks(rng, start):
    index = hours(50, start, BERLIN)
    false = replayed = found = 0
    for _ in range(15):
        x = pd.DataFrame(
            {own: daily_rhythm(rng, index, own) for own in ("local", "sun")}
        )
        monitor = fitted(x[:400])
        false += len(monitor.predict(x[400:])) > 0
        replayed += len(monitor.clone().fit_predict(x)) > 0
        for own in x:
            changed = x.assign(**{own: stepped(x[own], 3, 1000)})[400:]
            found += monitor.predict(changed)["ilocs"].between(600, 650).any()
    assert false <= at_most(15, 0.08) and replayed <= at_most(15, 0.12)
    assert found >= 27


@pytest.mark.parametrize("sp", [1, 24])
def test_an_absent_row_is_a_skipped_one(rng, sp):
    x = stepped(daily_rhythm(rng, hours(30), size=sp - 1), 3, 600)
    mask = present(rng, 720, 0.2)
    absent = fitted(x[:300][mask[:300]], sp=sp).transform_scores(x[300:][mask[300:]])
    for skipped in (x.where(mask), x.where(mask).to_numpy()):
        monitor = fitted(skipped[:300], sp=sp, nan_policy="omit")
        assert_allclose(monitor.transform_scores(skipped[300:])[mask[300:]], absent)


@pytest.mark.parametrize("freq", ["h", "2h"])
def test_chunks_rows_and_storing_make_no_difference(rng, freq):
    index = hours(30, "2024-03-15", BERLIN, freq)
    x = daily_rhythm(rng, index[present(rng, len(index), 0.1)], size=3)
    x, first = stepped(x, 4, len(x) * 3 // 4), len(x) // 2
    whole, cut, by_row = (fitted(x[:first], sp="1D") for _ in range(3))
    whole.update(x[first:])
    for rows in np.array_split(np.arange(first, len(x)), 17):
        cut = pickle.loads(pickle.dumps(cut.update(x.iloc[rows])))
    for time, value in x[first:].items():
        by_row.observe(value, time.tz_convert("UTC"))
    assert len(whole.alarms_)
    assert_frame_equal(cut.alarms_, whole.alarms_)
    assert by_row.alarms_.values.tolist() == whole.alarms_.values.tolist()


def test_rows_with_no_time_follow_the_last_one_that_had_one(rng):
    x = daily_rhythm(rng, hours(30)).drop(hours(30)[[100, 350, 351]])
    dated, bare = fitted(x[:400]), fitted(x[:300]).update(x[300:400])
    dated.update(x[400:600])
    bare.update(x[400:500].to_numpy())
    for value in x[500:600]:
        bare.observe(value)
    assert_frame_equal(bare.transform_scores(x[600:]), dated.transform_scores(x[600:]))


def test_a_pipeline_passes_the_time_on(rng):
    x = daily_rhythm(rng, hours(14)) + 100
    pipeline = (ExponentTransformer(2) * CvMMonitor(sp="1D")).fit(x[:240])
    rang = [pipeline.observe(v, time=t) for t, v in stepped(x, 9, 290)[246:300].items()]
    assert any(rang[44:]) and not any(rang[:44])
    assert pipeline.alarms_["change_label"][0] == x.index[290]


def test_what_cannot_be_placed_is_refused_or_warned_of(rng):
    x = daily_rhythm(rng, office_hours(30))
    monitor = fitted(x, sp=8)
    for time, message in [
        (17, "time must be one date"),
        (pd.NaT, "time must be one date"),
        ("soon", "time must be one date"),
        (x.index[-2], "repeats or is older"),
        (pd.Timestamp("2025", tz=BERLIN), "cannot be compared"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.observe(0.0, time)
    assert monitor._position() == len(x)
    with pytest.warns(UserWarning, match="no phase and were skipped"):
        monitor.observe(0.0, "2024-02-01 03:00")
    with pytest.warns(UserWarning, match="time is only a label"):
        fitted(x.to_numpy(), sp=8).observe(0.0, "2024-02-01 09:00")
    with pytest.raises(ValueError, match="each row needs its own"):
        fitted(daily_rhythm(rng, events(rng, 300, 30)), sp="1D").observe(0.0)
