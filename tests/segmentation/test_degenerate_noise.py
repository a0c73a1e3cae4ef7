"""Noise that is absent, rounded, or tiny beside the trend must not pass for changes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sktime_cvm import find_changes
from sktime_cvm._input.clocks import Clock
from sktime_cvm._segmentation.evidence.level import LevelSource
from sktime_cvm._signal import autoregression as arma
from sktime_cvm._signal.period_search import find_periods

from .test_segmenter import changes

N = 30_000
T = np.arange(N)
STEADY = {
    "a running count": lambda rng, n: rng.poisson(0.5, n).cumsum(),
    "a fast running count": lambda rng, n: rng.poisson(100, n).cumsum(),
    "a rounded walk": lambda rng, n: rng.normal(size=n).cumsum().round(),
    "a walk with a drift": lambda rng, n: rng.normal(1, 1, n).cumsum(),
    "clock readings": lambda rng, n: 1.7e9 + 60 * T[:n] + rng.integers(0, 3, n),
    "a steep line": lambda rng, n: T[:n] + rng.normal(0, 0.01, n),
    "growth": lambda rng, n: np.exp(5 * T[:n] / n + rng.normal(0, 0.05, n)),
}


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize(("n", "runs"), [(3000, 30), (N, 10)])
def test_false_alarms(rng, name, n, runs):
    assert np.mean([len(changes(STEADY[name](rng, n))) > 0 for _ in range(runs)]) <= 0.2


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (T, []),
        (T + 5 * (T >= 9000), [9000]),
        (T // 1000, T[1000::1000]),
        (np.random.default_rng(1).normal(size=300)[T // 100], T[100::100]),
    ],
)
def test_a_long_series_without_noise(x, expected):
    assert changes(x).tolist() == list(expected)


def test_a_glitch_does_not_hide_a_step_without_noise(rng):
    for _ in range(20):
        n = rng.integers(60, 500)
        row, glitch = rng.integers(20, n - 20), rng.choice([8, n - 8])
        x = rng.uniform(1, 9) * (np.arange(n) >= row)
        x[glitch] = rng.choice([-1, 1]) * 10 ** rng.uniform(1.5, 6)
        assert changes(x).tolist() == [row]


@pytest.mark.parametrize("x", [T * T, np.tanh(4 * T / N - 2), T[:300] ** 2])
def test_a_curve_without_noise_gets_a_few_bends_and_no_step(x):
    kinds = find_changes(x).describe()["kind"]
    assert len(kinds) <= 3 and (kinds == "slope").all()


@pytest.mark.parametrize("n", [3000, N])
def test_a_sharp_peak_is_one_bend(n):
    assert_allclose(changes(-np.abs(T[:n] - 1000)), [1000], atol=1)


def test_a_jump_in_a_running_count(rng):
    x = rng.poisson(0.5, 3000).cumsum() + 30 * (T[:3000] >= 1000)
    assert changes(x).tolist() == [1000]


def test_data_from_the_estimators_own_seed():
    x = np.random.default_rng(0).normal(size=N).cumsum().round()
    assert changes(x, random_state=0).tolist() == []


def test_long_noise_has_no_season(rng):
    times = np.arange(200_000.0)
    found = [
        bool(find_periods(rng.normal(size=len(times)), Clock(times, times)))
        for _ in range(15)
    ]
    assert np.mean(found) <= 0.14


@pytest.mark.parametrize("slope", [0, 1e4])
def test_the_memory_fit_is_least_squares(rng, slope):
    e = signal.lfilter([1], [1, -0.5, 0.3], rng.normal(size=5000)) + slope * T[:5000]
    fit = arma.best_arma(e, 2, 2, 1.0)
    u = signal.lfilter([1], [1, -fit[arma.MA_COEFFICIENT]], e)
    lags, squares = np.linalg.lstsq(np.column_stack([u[1:-1], u[:-2]]), u[2:])[:2]
    assert_allclose(fit[[arma.LAG1, arma.LAG2]], lags, atol=1e-6)
    assert_allclose(fit[arma.VARIANCE], squares[0] / 4998, rtol=1e-3)


@pytest.mark.parametrize("name", ["sorted", "row numbers", "filled forward"])
def test_the_work_stays_linear(rng, monkeypatch, name):
    n, test, windows = 30_000, LevelSource.test, []
    x = {
        "sorted": np.sort(rng.exponential(size=n)),
        "row numbers": np.arange(n),
        "filled forward": rng.normal(size=n // 10).repeat(10),
    }[name]

    def counted(self, start, split, stop):
        windows.append(stop - start)
        return test(self, start, split, stop)

    monkeypatch.setattr(LevelSource, "test", counted)
    changes(x)
    assert sum(windows) < 25 * n


def test_a_coarse_sensor_whose_readings_creep_has_no_change_of_shape(rng):
    """Ranks would magnify a creep of a five-hundredth of its step."""
    for _ in range(5):
        readings = rng.normal(rng.uniform(-0.3, 0.3, 4).repeat(300), 0.45).round()
        x = readings + 0.002 * (np.arange(1200) // 300)
        assert "shape" not in find_changes(x).describe()["kind"].tolist()
