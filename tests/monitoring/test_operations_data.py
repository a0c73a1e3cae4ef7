"""What server metrics hold: unclean references, skew, leaks, logs and long seasons.

tests/benchmarks/monitor_operations.py measures the rates that these only bound.
"""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.preprocessing import StandardScaler
from sktime.transformations.difference import Differencer

from sktime_cvm import CvMMonitor

from ..reference import ar1
from .test_monitor import assert_ranks_these

pytestmark = pytest.mark.filterwarnings("ignore:The reference")
ROWS = np.arange(3000)


def rang(x, reference=1000, **options):
    monitor = CvMMonitor(**options).fit(x[:reference])
    return reference + monitor.update_predict(x[reference:])["ilocs"].to_numpy()


def latency(rng, n):
    return np.exp(0.5 * ar1(rng, n, 0.9))


def garch(rng, n):
    values, variance = [], 1.0
    for shock in rng.normal(size=n).tolist():
        values.append(variance**0.5 * shock)
        variance = 0.05 + 0.15 * values[-1] ** 2 + 0.8 * variance
    return np.array(values)


def rolling(statistic, window):
    def draw(rng, n):
        raw = pd.Series(rng.normal(size=n + window))
        return raw.rolling(window).agg(statistic).to_numpy()[window:]

    return draw


def minutes(values, start="2024", **options):
    return pd.Series(
        values, pd.date_range(start, periods=len(values), freq="min", **options)
    )


@pytest.mark.parametrize(
    "draw",
    [
        latency,
        rolling("mean", 50),
        lambda rng, n: rng.normal(size=n).cumsum(),
        lambda rng, n: 9 * np.sin(np.arange(n) / 20) + rng.standard_t(2, n),
    ],
)
def test_a_large_jump_rings_at_once_whatever_the_noise_and_the_reference(rng, draw):
    for earlier in (0, 1, 0, -1):
        x, at = draw(rng, 900), rng.integers(400, 880)
        jumps = rng.choice([-1, 1]) * (at <= ROWS) + earlier * (
            rng.integers(20, 380) <= ROWS
        )
        delays = rang(x + 3 * np.ptp(x) * jumps[:900], 400) - at
        assert np.count_nonzero((delays >= 0) & (delays < 10)) == 1


@pytest.mark.parametrize("sp", [1, 24])
def test_new_rows_are_compared_with_the_latest_regime_of_the_reference(rng, sp):
    x = rng.normal(size=1100) + 5 * np.sin(ROWS[:1100] * 2 * np.pi / sp)
    x += 4 * (ROWS[:1100] >= 400) + 2 * (ROWS[:1100] >= 1000)
    with pytest.warns(
        UserWarning, match=r"holds changes, the last at position (399|40[01]) "
    ):
        monitor = CvMMonitor(1e6, sp=sp).fit(minutes(x)[:800])
    (alarm,) = monitor.update(x[800:]).alarms_.itertuples()
    assert 1000 < alarm.alarm < 1025 and abs(alarm.median_before - 4) < 0.3


@pytest.mark.filterwarnings("error:The reference holds")
def test_memory_and_clusters_are_no_changes_in_the_reference(rng):
    for draw in (latency, garch, rolling("median", 20)) * 4:
        CvMMonitor().fit(draw(rng, 800))


@pytest.mark.filterwarnings("error:The reference holds")
def test_plain_noise_and_glitches_are_no_changes_in_the_reference(rng):
    for size in [0, 0, 0, 1e4] * 40:
        x, at = rng.normal(size=rng.integers(100, 600)), rng.integers(5, 90)
        x[at : at + rng.integers(1, 3)] += size
        CvMMonitor().fit(x)


def test_a_change_of_spread_in_the_reference_is_no_cluster(rng):
    x = rng.normal(size=1400) * np.repeat([5, 1, 2.5], [500, 700, 200])
    with pytest.warns(UserWarning, match="holds changes"):
        (alarm,) = rang(x, average_run_length=1e5)
    assert 1200 < alarm < 1240


def test_fit_predict_rings_for_each_step_and_for_a_leak(rng):
    t, monitor = ROWS[:1200], CvMMonitor(1e6)
    found = monitor.fit_predict(rng.normal(size=1200) + 5 * (t // 200 % 2))["ilocs"]
    assert_allclose(found, np.arange(204, 1200, 200), atol=4)
    found = monitor.fit_predict(rng.normal(size=1200) + 0.05 * (t - 500).clip(0))[
        "ilocs"
    ]
    assert 1 <= len(found) <= 3 and 500 < found[0] < 580


@pytest.mark.parametrize(
    "draw", [latency, garch, rolling("median", 5), rolling("std", 5)]
)
def test_the_run_length_holds_on_skewed_volatile_and_rolling_metrics(rng, draw):
    # 48 alarms are due, so the bounds are 2.6 and 4.6 Poisson deviations away.
    counts = [len(rang(draw(rng, 13_000), average_run_length=2000)) for _ in range(8)]
    assert 48 / 1.6 < sum(counts) < 48 / 0.6


def test_a_line_leaves_the_recursive_residuals_of_discounted_least_squares(rng):
    x, residuals = 0.3 * ROWS[:900] + rng.uniform(-1, 1, 900), np.zeros(900)
    for t in range(3, 900):
        design = np.c_[np.ones(t), ROWS[:t] - t]
        weighted = design.T * (1 + 1 / 500) ** (ROWS[:t] - t)
        inverse = np.linalg.inv(weighted @ design)
        residuals[t] = (x[t] - (inverse @ weighted @ x[:t])[0]) / np.sqrt(
            1 + inverse[0, 0]
        )
    assert_ranks_these(residuals, x)


@pytest.mark.parametrize("noise", [1, 0, "floor"])
def test_a_leak_is_one_incident_and_a_jump_on_it_another(rng, noise):
    for slope in np.geomspace(0.01, 2, 6) * rng.choice([-1, 1], 6):
        x = slope * (ROWS - 1100).clip(0)
        x = np.floor(x) if noise == "floor" else x + noise * rng.normal(size=3000)
        found = rang(x - 12 * (ROWS >= 2500), average_run_length=1e5)
        assert 1 <= np.count_nonzero(found < 2500) <= 3 and 1100 <= found[0] < 1250
        assert np.count_nonzero(found >= 2500) == 1 and found[-1] < 2510


@pytest.mark.parametrize("is_counter", [False, True])
def test_steady_growth_is_quiet_across_a_gap_and_rings_when_it_triples(rng, is_counter):
    for slope in np.geomspace(0.02, 5, 6):
        rates = slope * np.where(ROWS < 2000, 1, 3)
        x = (
            rng.poisson(20 * rates).cumsum()
            if is_counter
            else rates.cumsum() + rng.normal(size=3000)
        )
        present = minutes(x).iloc[np.r_[:1400, 1500:3000]]
        monitor = CvMMonitor(1e6).fit(present[:1000]).update(present[1000:])
        first = monitor.alarms_.iloc[-1 if is_counter else 0]
        assert first["direction"] == "up" and 1900 <= first["alarm"] < 2100


@pytest.mark.parametrize("options", [{}, {"min_change": 1}])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_end_of_a_climb_is_a_change_of_slope(rng, sign, options):
    away, back = ["up", "down"][::sign]
    kinds = []
    for rows in [300, 1000, *rng.integers(200, 1200, 8)]:
        x = rng.normal(size=3000) + sign * 3 * ((ROWS - 600) / rows).clip(0, 1)
        alarms = CvMMonitor(1e6, **options).fit(x[:500]).update(x[500:]).alarms_
        assert alarms["direction"][0] == away
        for alarm in alarms[alarms["direction"] == back].itertuples():
            kinds.append(alarm.kind)
            if alarm.kind == "slope":
                # With min_change, it is the level of a line through these rows.
                since = np.median(x[alarm.change_point : alarm.alarm + 1])
                assert_allclose(alarm.median_after, since, atol=0.5 * bool(options))
                assert alarm.alarm > 600 + rows and 0 < sign * alarm.median_before < 3.2
    # In about 1 run of 100, the noise dips so far that it passes for a step.
    assert kinds.count("slope") >= max(len(kinds) - 1, 5)


def test_a_counter_that_slows_down_has_not_fallen_but_a_drop_on_a_climb_has(rng):
    def kinds(x):
        alarms = CvMMonitor(1e6).fit(x[:1000]).update(x[1000:1800]).alarms_
        return alarms[["kind", "direction"]].values.tolist()

    slower = rng.poisson(np.where(ROWS < 1500, 20, 10)).cumsum()
    assert kinds(slower) == [["slope", "down"]]
    dropped = rng.normal(size=3000) + 0.01 * ROWS - 4 * (ROWS >= 1500)
    assert kinds(dropped) == [["level", "down"]]


def test_a_line_that_chance_suggested_is_given_up(rng):
    x = rng.normal(size=150_000)
    x[:1000] += np.linspace(-1.2, 0, 1000)
    # 400 alarms are due, with a deviation of 20. A line that stayed would halve them.
    monitor = CvMMonitor(370).fit(x[:1000]).update(x[1000:])
    assert 340 < len(monitor.alarms_) < 490


def test_logs_may_repeat_a_timestamp(rng):
    times = pd.Timestamp("2024") + pd.to_timedelta(ROWS[:600] // 3, unit="s")
    x = pd.Series(rng.normal(size=600) + 6 * (ROWS[:600] >= 500), times)
    for make, rows in (
        (lambda: CvMMonitor(1e6), x),
        (lambda: StandardScaler() * CvMMonitor(1e6), x),
        (lambda: Differencer() * CvMMonitor(1e6), x.cumsum()),
    ):
        monitor = make().fit(rows[:301]).update(rows[301:500])
        found = [t for t in range(500, 510) if monitor.observe(rows.iloc[t], times[t])]
        assert found == monitor.alarms_["alarm"].tolist() and len(found) == 1
        assert monitor.alarms_["alarm_label"][0] == times[found[0]]
        with pytest.raises(ValueError, match="older"):
            monitor.update(rows[503:520])
    with pytest.raises(ValueError, match="repeats"):  # these are no times
        CvMMonitor().fit(x.to_numpy()).update(pd.Series([1.0])).update(pd.Series([1.0]))


def test_categories_are_matched_by_name_and_may_be_new(rng):
    status = rng.choice(["ok", "slow", "lost"], 1200, p=[0.8, 0.15, 0.05])
    status[600:][rng.random(600) < 0.4] = "lost"
    status[1000:] = "down"
    log = pd.DataFrame({"ms": rng.normal(size=1200), "status": status})
    monitor = CvMMonitor(1e6).fit(log[:500].astype({"status": "category"}))
    monitor.update(log[500:900][["status", "ms"]])
    monitor.update(log[900:1000].astype({"status": "category"}))
    assert any(monitor.observe(row) for row in log[1000:1020].to_dict("records"))
    first, second = monitor.alarms_.to_dict("records")
    assert (first["kind"], first["column"], first["category"]) == (
        "share",
        "status",
        "lost",
    )
    assert first["median_before"] < 0.1 < 0.3 < first["median_after"]
    assert (
        abs(first["change_point"] - 600) < 15 and abs(second["change_point"] - 1000) < 3
    )
    assert (second["category"], second["direction"]) == ("(other)", "up")
    assert "lost" in [
        tick.get_text() for tick in monitor.plot().axes[0].get_yticklabels()
    ]


@pytest.mark.filterwarnings("error:A transformer")
def test_a_pipeline_outlasts_its_context_in_any_time_zone(rng):
    steps = rng.normal(size=1800) + 5 * (ROWS[:1800] >= 1700)
    x = minutes(steps.cumsum(), tz="Europe/Berlin")
    pipeline = (Differencer() * CvMMonitor(1e6)).fit(x[:300])
    for first in range(300, 1800, 500):
        pipeline.update(x[first : first + 500].tz_convert("UTC"))
    assert pipeline.alarms_["change_label"].tolist() == [x.index[1700]]


def test_the_default_history_grows_with_the_season(rng):
    x = minutes(rng.normal(size=22_000) + 30 * (np.arange(22_000) >= 21_000))
    (alarm,) = rang(x, 20_500, sp="7D", average_run_length=1e6)
    assert 21_000 < alarm < 21_010
    with pytest.raises(ValueError, match="max_history.*100800"):
        CvMMonitor(sp="7D", max_history=50_000).fit(x)


def test_memory_follows_the_rows_seen(rng):
    x = rng.normal(size=(400, 40))
    CvMMonitor().fit(x[:50, :2]).update(x[:9, :2])
    tracemalloc.start()
    monitor = CvMMonitor().fit(x[:50]).update(x[50:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(peak, len(pickle.dumps(monitor))) < 40 * x.nbytes


@pytest.mark.parametrize("draw", [latency, garch])
def test_refitting_does_not_depend_on_chunks_or_storage(rng, draw):
    x = draw(rng, 1500) + 8 * (ROWS[:1500] >= 500) + 0.05 * (ROWS[:1500] - 900).clip(0)
    whole, cut = (CvMMonitor(max_history=700).fit(x[:400]) for _ in range(2))
    for rows in np.array_split(x[400:], 23):
        cut = pickle.loads(pickle.dumps(cut.update(rows)))
    assert len(whole.update(x[400:]).alarms_) > 1
    assert_frame_equal(cut.alarms_, whole.alarms_)
    assert_frame_equal(cut.transform_scores(x[-9:]), whole.transform_scores(x[-9:]))
