"""The monitor's state survives interrupts, threads, storage and a long life."""

import gzip
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.base import load
from sktime.exceptions import NotFittedError

from sktime_cvm import CvMMonitor
from sktime_cvm.datasets import load_seatbelts

from ..base.test_stored import explained, fitted_estimators, hourly
from ..reference import ar1, steps


def interrupt(work, line):
    """Press Ctrl-C at the given line of the monitor's code. True if ``work`` got so far."""
    left, earlier = [line], sys.gettrace()

    def trace(frame, event, _):
        if "_monitoring" not in frame.f_code.co_filename:
            return None
        left[0] -= event == "line"
        if left[0] < 0:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    with suppress(KeyboardInterrupt):
        work()
    sys.settrace(earlier)
    return left[0] < 0


class Service(RuleBasedStateMachine):
    """However the rows arrive, the alarms are those of one plain pass."""

    @initialize(
        seed=st.integers(0, 999),
        sp=st.sampled_from([1, 3]),
        columns=st.sampled_from([1, 2]),
        direction=st.sampled_from(["both", "up", "down"]),
        dependence=st.sampled_from(["independent", "serial"]),
    )
    def start(self, seed, columns, **options):
        rng = np.random.default_rng(seed)
        jumps = 8 * rng.normal(size=4000) * (rng.random(4000) < 0.02)
        jumps[:100] = 0
        x = ar1(rng, (4000, columns), 0.3) + jumps.cumsum()[:, None]
        x[rng.random(4000) < 0.05, 0] = np.nan
        self.x, self.done = pd.DataFrame(x, pd.date_range("2024", periods=4000)), 100
        self.monitor, self.plain = (
            CvMMonitor(300, max_history=100, nan_policy="omit", **options).fit(
                self.x[:100]
            )
            for _ in range(2)
        )
        self.scores = self.plain.transform_scores(self.x[100:])["score"]
        self.rang = 100 + self.plain.predict(self.x[100:])["ilocs"].to_numpy()

    def next(self, n):
        due = self.rang[(self.done <= self.rang) & (self.rang < self.done + n)]
        return self.x[self.done : self.done + n], (due - self.done).tolist()

    @rule(n=st.integers(0, 150))
    def update(self, n):
        chunk, due = self.next(n)
        assert self.monitor.update_predict(chunk)["ilocs"].tolist() == due
        self.done += n

    @rule(n=st.integers(1, 30))
    def observe(self, n):
        chunk, due = self.next(n)
        rows = chunk.to_numpy().squeeze(1) if chunk.shape[1] == 1 else chunk.to_numpy()
        assert [k for k, row in enumerate(rows) if self.monitor.observe(row)] == due
        self.done += n

    @rule(n=st.integers(1, 150))
    def predict(self, n):
        chunk, due = self.next(n)
        assert self.monitor.predict(chunk)["ilocs"].tolist() == due

    @rule()
    def refuse(self):
        for chunk in (self.x[90:200], np.ones((9, 3)), self.next(9)[0][::-1]):
            with pytest.raises(ValueError, match="older|columns|newest first"):
                self.monitor.update(chunk)

    @rule(n=st.integers(1, 150), line=st.integers(0, 600), again=st.integers(0, 60))
    def interrupt_update(self, n, line, again):
        interrupt(lambda: self.monitor.update(self.next(n)[0]), line)
        interrupt(lambda: self.monitor.alarms_, again)
        taken = self.monitor._position() - self.done
        assert taken in (0, n)
        self.done += taken

    @rule(line=st.integers(0, 150))
    def interrupt_a_row_that_rings(self, line):
        self.update(min([*self.next(150)[1], 150]))
        row = self.x.iloc[self.done].to_numpy().squeeze().tolist()
        interrupt(lambda: self.monitor.observe(row), line)
        assert self.monitor._position() - self.done in (0, 1)
        self.done = self.monitor._position()

    @rule()
    def save_and_load(self):
        self.monitor = load(self.monitor.save())

    def teardown(self):
        if not hasattr(self, "rang"):
            return
        scores = self.monitor.transform_scores(self.next(200)[0])["score"]
        assert scores.equals(self.scores[scores.index])
        labels = ["alarm_label", "change_label"]  # an observed row has none
        expected = self.plain.update(self.x[100 : self.done]).alarms_.drop(
            columns=labels
        )
        assert_frame_equal(self.monitor.alarms_.drop(columns=labels), expected)


Service.TestCase.settings = settings(max_examples=25, stateful_step_count=15)
TestService = Service.TestCase


def test_an_interrupted_chunk_can_be_sent_again(rng):
    x = pd.Series(steps(rng, [0, 9, 0], 150), pd.date_range("2024", periods=450))
    stored = pickle.dumps(CvMMonitor(max_history=100).fit(x[:120]))
    expected = pickle.loads(stored).update(x[120:]).alarms_
    for line in range(0, 400, 23):
        monitor = pickle.loads(stored)
        assert interrupt(lambda monitor=monitor: monitor.update(x[120:]), line)
        assert monitor.alarms_.empty
        assert_frame_equal(monitor.update(x[120:]).alarms_, expected)


def test_threads_take_turns(rng):
    chunk = steps(rng, [0, 9], 1500)
    shared, plain = (CvMMonitor(max_history=5000).fit(chunk[:300]) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shared.update, [chunk] * 40))
        list(pool.map(shared.observe, [1.0] * 500))
    plain.update(np.r_[np.tile(chunk, 40), np.ones(500)])
    assert_frame_equal(shared.alarms_, plain.alarms_)
    assert shared.transform_scores(chunk).equals(plain.transform_scores(chunk))


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_every_estimator_works_from_a_mapped_file(tmp_path, nile, mode):
    fresh, path = fitted_estimators(), tmp_path / "stored"
    joblib.dump(fresh, path)
    written, more = path.read_bytes(), nile.set_axis(nile.index + 100)
    for name, mapped in joblib.load(path, mmap_mode=mode).items():
        if name == "features":
            assert mapped.transform(nile).equals(fresh[name].transform(nile))
        elif name == "score":
            assert mapped.evaluate(nile, [[0, 28, 100]]) > 4
        elif name == "remover":
            assert mapped.transform(nile).equals(fresh[name].transform(nile))
        elif name == "forecaster":
            assert mapped.predict([1]).equals(fresh[name].predict([1]))
        elif name == "dated monitor":
            rest = hourly()[180:]
            assert mapped.update_predict(rest).equals(fresh[name].update_predict(rest))
        elif name.startswith("explained"):
            rest = explained()[150:] if "monitor" in name else load_seatbelts()
            assert mapped.update_predict(rest).equals(fresh[name].update_predict(rest))
        elif name != "covering":
            assert mapped.update_predict(more).equals(fresh[name].update_predict(more))
            assert mapped.predict(nile).equals(fresh[name].predict(nile))
    assert path.read_bytes() == written


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="stored with a later pandas")
def test_a_seasonal_monitor_of_release_0_2_carries_on():
    """The file has that release's alarms, and its evidence on the rows that came next."""
    path = Path(__file__).with_name("seasonal_0.2.0.pickle.gz")
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    monitor, rest = stored["monitor"], stored["rest"]
    alarms = monitor.alarms_
    assert alarms.iloc[:, :6].values.tolist() == stored["alarms"]
    assert alarms.iloc[0, 6:].isna().all()  # its rows were forgotten
    assert alarms["direction"][1] == "down"
    assert_allclose(alarms["median_after"][1] - alarms["median_before"][1], -12, atol=2)
    assert_allclose(monitor.transform_scores(rest[:110])["score"], stored["scores"])
    # That release counted rows. Now the dates keep the phases when a day is absent.
    assert monitor.predict(rest[1:110]).empty
    last = monitor.update(rest).alarms_.iloc[-1]
    assert (last["column"], last["direction"], last["change_point"]) == ("a", "up", 600)


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="stored with a later pandas")
def test_monitors_of_release_0_3_carry_on():
    """The file has that release's evidence on the rows that came next."""
    path = Path(__file__).with_name("streams_0.3.0.pickle.gz")
    for name, stored in pickle.loads(gzip.decompress(path.read_bytes())).items():
        monitor, rest = stored["monitor"], stored["rest"]
        assert_allclose(
            monitor.transform_scores(rest)["score"], stored["scores"], err_msg=name
        )
        if name != "pipeline":
            (rang,) = monitor.update(rest[:60]).update_predict(rest[60:] + 100)["ilocs"]
            assert rang < 5


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="stored with a later pandas")
def test_monitors_of_release_0_4_carry_on():
    """The file has that release's alarms, and its evidence on the rows that came next."""
    path = Path(__file__).with_name("streams_0.4.0.pickle.gz")
    streams = pickle.loads(gzip.decompress(path.read_bytes()))
    for name, stored in streams.items():
        monitor = pickle.loads(pickle.dumps(stored["monitor"]))
        assert_frame_equal(monitor.alarms_, stored["alarms"])
        scores = monitor.transform_scores(stored["rest"])["score"]
        assert_allclose(scores, stored["scores"], err_msg=name)
    holding = streams["holding a change"]  # it rose by 3, and min_change is 5
    (alarm,) = holding["monitor"].update(holding["rest"] + 4).alarms_.itertuples()
    assert_allclose([alarm.median_before, alarm.median_after], [0, 7], atol=1)


def test_a_later_format_is_refused(rng):
    state = CvMMonitor().fit(rng.normal(size=50)).__getstate__()
    with pytest.raises(ValueError, match="later release.*Upgrade"):
        CvMMonitor().__setstate__(state | {"_format": state["_format"] + 1})


def test_slices_do_not_keep_their_frames_alive(rng):
    monitor = CvMMonitor().fit(rng.normal(size=100)).update([0.0])
    tracemalloc.start()
    for k in range(70):
        times = pd.to_datetime(np.arange(20_000) + k, unit="s")
        monitor.update(pd.Series(rng.normal(), times).iloc[:1])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 70 * 20_000 * 8 / 10


def test_the_labels_of_a_dead_sensor_are_forgotten(rng):
    monitor = CvMMonitor(max_history=100, nan_policy="omit").fit(rng.normal(size=100))
    x = pd.Series(np.nan, pd.date_range("2024", periods=20_000, freq="s"))
    sizes = [
        len(pickle.dumps(monitor.update(x[k : k + 500]))) for k in range(0, len(x), 500)
    ]
    assert max(sizes) < 1.2 * sizes[3]


def test_new_options_end_the_stream(rng):
    monitor = CvMMonitor().fit(rng.normal(size=100)).set_params(direction="up")
    with pytest.raises(NotFittedError):
        monitor.observe(1.0)
