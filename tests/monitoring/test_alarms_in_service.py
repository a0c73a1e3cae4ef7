"""The right alarms on what a service meets: outages, rolling metrics, mixed types."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.preprocessing import StandardScaler
from sktime.base import load
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.difference import Differencer

from sktime_cvm import CvMMonitor

from ..reference import ar1, steps


def alarms(x, reference=400, **options):
    monitor = CvMMonitor(**{"max_history": 2000} | options).fit(x[:reference])
    return monitor.update(x[reference:]).alarms_


def wave(n, sp):
    return 10 * np.sin(2 * np.pi * np.arange(n) / sp)


@pytest.mark.parametrize("sp", [1, 24])
@pytest.mark.parametrize("returns", [True, False])
def test_both_ends_of_an_outage_and_a_second_jump_ring(rng, sp, returns):
    def both_ring():
        end = 400 + rng.integers(3, 31)
        first, second = 5 * 200 ** rng.random(2) * rng.choice([-1, 1], 2)
        second = -first if returns else second
        x = rng.normal(size=end + 100) + wave(end + 100, sp)
        x[400:] += first
        x[end:] += second
        found = alarms(x, sp=sp)
        ways = ["up" if size > 0 else "down" for size in (first, second)]
        return found["direction"].tolist() == ways and np.allclose(
            found["change_point"], [400, end], atol=1
        )

    assert np.mean([both_ring() for _ in range(60)]) >= 0.78


def test_a_season_that_stops_rings_once(rng):
    def count():
        x = (30 + wave(600, 24) + rng.normal(size=600)) * (np.arange(600) < 450)
        return len(alarms(x, sp=24))

    assert np.mean([count() == 1 for _ in range(30)]) >= 0.83


@pytest.mark.parametrize("window", [5, 20, 50])
def test_a_rolling_mean_keeps_the_run_length_and_a_drop_rings(rng, window):
    def rolled(shares):
        return (
            np.convolve(rng.random(len(shares)) < shares, np.ones(window), "valid")
            / window
        )

    options = {"reference": 1000, "average_run_length": 2000}
    counts = [len(alarms(rolled(np.full(11_000, 0.9)), **options)) for _ in range(10)]
    assert 5 / 3 < np.mean(counts) < 5 / 0.5
    first = alarms(rolled(np.repeat([0.9, 0.3], [1200, 600])), 1000).iloc[0]
    assert first["direction"] == "down" and 0 < first["alarm"] + window - 1200 < 400


@pytest.mark.parametrize(
    ("before", "after"),
    [("float32", float), (float, "float32"), ("float16", float), (float, "float16")],
)
def test_one_reading_in_two_precisions_is_no_change(rng, before, after):
    x = rng.choice([0.1, 0.2, 0.3], 900)
    x[700:] += 0.3
    monitor = CvMMonitor().fit(x[:400].astype(before))
    assert monitor.predict(x[400:].astype(after))["ilocs"].min() > 300
    rang = [t for t in range(400, 900) if monitor.observe(x.astype(after)[t])]
    assert rang == alarms(x)["alarm"].tolist() != []


def test_precision_is_lowered_only_where_nothing_is_lost(rng):
    x = rng.choice([0.1, 0.2, 1 / 3], 800)
    assert alarms(np.r_[x[:400], x[400:].astype("float32")]).empty
    assert (
        len(alarms(1e9 + steps(rng, [0, 3], 500).round(1), average_run_length=1e6)) == 1
    )


@pytest.mark.parametrize("phi", [0, 0.7])
def test_fit_predict_watches_its_rows_once(rng, phi):
    x = ar1(rng, 600, phi) + 5 * (np.arange(600) >= 300)
    monitor = CvMMonitor()
    (rang,) = monitor.fit_predict(x)["ilocs"]
    assert 300 <= rang <= (315 if phi else 304)
    monitor.update(x[:50] - 50)
    assert_allclose(monitor.alarms_["change_point"], [300, 600], atol=3)
    assert monitor.fit_transform(x)["labels"].argmax() == rang


def test_named_cells_go_by_name(rng):
    x = rng.normal(size=(500, 2)) + [0, 100]
    for names in ([0, 1], [1, 0], [7, 3], ["a", "b"]):
        table = pd.DataFrame(x, columns=names)
        swapped = table[names[::-1]]
        monitor = CvMMonitor(1e6).fit(table[:400]).update(swapped[400:430])
        assert not any(monitor.observe(row) for _, row in swapped[430:450].iterrows())
        assert monitor.update(x[450:]).alarms_.empty
    rows = list(swapped[400:430].itertuples(index=False))
    assert not any(map(monitor.observe, rows)) and monitor.update(rows).alarms_.empty
    with pytest.raises(ValueError, match="Expected the columns"):
        monitor.observe(namedtuple("Row", "a c")(0.0, 100.0))
    with pytest.raises(ValueError, match="Expected the columns"):
        CvMMonitor().fit(pd.DataFrame(x, columns=[1, 2])).update(pd.DataFrame(x))


def test_an_unknown_category_is_not_a_missing_value(rng):
    grades = pd.Categorical.from_codes(rng.integers(2, size=200), list("abc"), True)
    monitor = CvMMonitor(nan_policy="omit").fit(grades)
    with pytest.raises(ValueError, match="'z' is none of the categories"):
        monitor.observe("z")
    assert not monitor.observe(None)
    assert any(monitor.observe("c") for _ in range(9))
    assert monitor.alarms_[["change_point", "median_after"]].values.tolist() == [
        [201, "c"]
    ]


@pytest.mark.parametrize("sp", [1, 24])
def test_alarms_say_which_way_and_how_far(rng, sp):
    x = steps(rng, [50, 70, 70, 40], 500, np.repeat([1, 1, 0.1, 0.1], 500))
    found = alarms(x + wave(2000, sp), sp=sp, average_run_length=1e6)
    assert found["kind"].tolist() == ["level", "spread", "level"]
    assert found["direction"].tolist() == ["up", "down", "down"]
    assert_allclose(found["median_before"], [50, 70, 70], atol=0.5)
    assert_allclose(found["median_after"], [70, 70, 40], atol=2)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_the_other_way_is_silent_and_the_way_back_rings(rng, direction, sign):
    def right():
        size, end = 5 * 200 ** rng.random(), 400 + rng.integers(5, 200)
        x = rng.normal(size=end + 50) - sign * size * (np.arange(end + 50) >= 400)
        x[end:] += sign * max(size / 2, 5)
        found = alarms(x, direction=direction)
        return len(found) == 1 and abs(found["change_point"][0] - end) <= 2

    assert np.mean([right() for _ in range(60)]) >= 0.78
    for ratio, rings in ((3.0**sign, True), (3.0**-sign, False)):
        noises = (
            steps(rng, [0, 0], 400, np.repeat([1, ratio], 400)) for _ in range(30)
        )
        rang = [len(alarms(x, direction=direction)) > 0 for x in noises]
        assert np.mean(np.equal(rang, rings)) >= 0.66


def test_a_silent_fall_does_not_hide_a_rise_in_another_column(rng):
    x = np.c_[steps(rng, [0, -50], 400), steps(rng, [0, 1], 400)]
    assert alarms(x, direction="up")["column"].tolist() == [1]


@pytest.mark.parametrize("direction", ["up", "down"])
def test_one_direction_gets_the_whole_run_length(rng, direction):
    x = rng.normal(size=100_000)
    gaps = (
        np.diff(alarms(x, average_run_length=200, direction=direction)["alarm"]) / 200
    )
    assert abs(gaps.mean() - 1) < 0.1 + 3.5 * stats.sem(gaps)
    with pytest.raises(ValueError, match="direction.*'rise'"):
        CvMMonitor(direction="rise").fit(x)


@pytest.mark.parametrize(
    ("make", "disguise"),
    [
        (lambda: StandardScaler() * CvMMonitor(), lambda x: 9 * x),
        (lambda: Differencer() * (StandardScaler() * CvMMonitor()), np.cumsum),
        (
            lambda: Deseasonalizer(sp=12) * CvMMonitor(),
            lambda x: pd.Series(x + wave(330, 12), pd.date_range("2024", periods=330)),
        ),
    ],
)
@pytest.mark.filterwarnings("error:A transformer")
def test_a_transformer_in_front_streams(rng, make, disguise):
    x = disguise(steps(rng, [0, 3], 310)[:330])
    whole, pipeline = make().fit(x[:300]), make().fit(x[:300])
    expected = whole.predict(x[300:])["ilocs"].tolist()
    rang = [
        t - 300 for t in range(300, 312) if len(pipeline.update_predict(x[t : t + 1]))
    ]
    kind, stored = pipeline.save()
    assert b"_monitoring" not in stored
    pipeline = load((kind, stored))
    rang += [t - 300 for t in range(312, 330) if pipeline.observe(np.asarray(x)[t])]
    assert rang == expected and len(rang) == 1 and 10 <= rang[0] <= 16
    assert_frame_equal(pipeline.alarms_, whole.update(x[300:]).alarms_)
    assert_allclose(make().fit_predict(x)["ilocs"], [313], atol=3)
