import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sktime.detection.base import BaseDetector
from sktime.detection.moving_window import MovingWindow
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.difference import Differencer
from sktime.utils.estimator_checks import check_estimator
from statsmodels.datasets import elec_equip

from sktime_cvm import CvMChangePointDetector, CvMSegmenter, cvm_test, find_changes
from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster

from ..reference import ar1

MEAN = NaiveForecaster("mean")
WRAPPERS = {
    "remover": lambda f, detector=None: LevelShiftRemover(detector) * f,
    "since": SinceLastChangeForecaster,
}
either = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


class At(BaseDetector):
    """Reports those of the given positions that the series has reached."""

    _tags = {"task": "change_point_detection", "fit_is_empty": True}

    def __init__(self, positions):
        self.positions = positions
        super().__init__()

    def _predict(self, X):
        return pd.DataFrame({"ilocs": [p for p in self.positions if p < len(X)]})


def step_sizes(values, changes):
    """What the remover takes out at each of these rows, or within three of it."""
    shifts = LevelShiftRemover(At(list(changes))).fit(pd.Series(values)).shifts_
    return shifts.reindex(
        changes, method="nearest", tolerance=3, fill_value=0
    ).to_numpy()


class Outliers(At):
    _tags = {"task": "anomaly_detection"}


@pytest.fixture
def y(rng):
    values = 10 + 20 * (np.arange(120) >= 70) + rng.normal(size=120)
    return pd.Series(
        values, pd.period_range("2015-01", periods=120, freq="M"), name="y"
    )


@pytest.mark.parametrize(
    ("estimator", "own"),
    [
        (LevelShiftRemover, "transform_inverse_transform_equivalent"),
        (SinceLastChangeForecaster, "update_with_exogenous_variables"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sktimes_quick_checks_pass(estimator, own):
    """`tests/benchmarks/forecaster_checks.py` runs them all."""
    names = "constructor", "set_params", "clone", "fit_updates_state", own
    outcomes = check_estimator(
        estimator,
        raise_exceptions=True,
        tests_to_run=[f"test_{name}" for name in names],
        verbose=False,
    )
    assert {name.partition("[")[0][5:] for name in outcomes} == set(names)


@either
@pytest.mark.parametrize("detector", [None, CvMChangePointDetector()])
def test_the_nile_is_forecast_at_its_new_level(nile, wrap, detector):
    forecast = wrap(MEAN, detector).fit(nile).predict([1, 2])
    assert forecast.index.tolist() == [1971, 1972]
    assert_allclose(forecast, nile[28:].mean(), rtol=0.02)
    assert detector is None or not detector.is_fitted


@either
def test_other_detectors_and_containers(y, wrap):
    for detector, data in (
        (MovingWindow(bandwidth=10), y),
        (CvMSegmenter(), y.to_numpy()),
        (None, y.to_timestamp().to_frame()),
        (None, y.mask(np.arange(120) % 10 == 0)),
    ):
        assert_allclose(wrap(MEAN, detector).fit(data).predict(1), 30, atol=1)
    panel = pd.concat({"up": y, "down": -y}, names=["series", "time"]).to_frame()
    forecast = wrap(MEAN).fit(panel).predict(1)["y"]
    assert_allclose([forecast["up"], forecast["down"]], [[30], [-30]], atol=1)


@pytest.mark.parametrize("background", ["noise", "season", "autoregression", "walk"])
def test_steps_are_measured_apart_from_the_background(rng, background):
    """Within the noise of one move, which a difference of means is far from."""
    for _ in range(8):
        n = rng.integers(100, 400)
        t, noise = np.arange(n), rng.normal(size=n)
        x = {
            "noise": noise,
            "season": noise + 0.5 * t + 15 * np.sin(2 * np.pi * t / 12),
            "autoregression": ar1(rng, n, 0.8) - 0.3 * t,
            "walk": (noise + 1).cumsum(),
        }[background]
        changes = np.array([rng.integers(20, n // 2), rng.integers(n // 2 + 15, n - 5)])
        sizes = rng.choice([-1, 1], 2) * rng.uniform(8, 100, 2)
        x = x + (t[:, None] >= changes) @ sizes
        found = step_sizes(x, changes)
        assert_allclose(found, sizes, atol=3.5 if background == "walk" else 2.2)
        assert_allclose(step_sizes(1e3 + 4 * x, changes), 4 * found, rtol=1e-4)


def test_a_step_has_one_size_in_all_calls(rng, nile):
    drawn = []
    for n in rng.integers(100, 400, 5):
        later = np.arange(n) >= rng.uniform(0.2, 0.8) * n
        drawn.append(pd.Series(rng.normal(size=n) + rng.uniform(4, 9) * later))
    for y in (nile, *drawn):
        found = find_changes(y, alpha=0.001).describe()
        size, row = found["size"].item(), found["change_point"].item()
        assert_allclose(cvm_test(y, at=row).describe()["size"], size, rtol=0.02)
        for detector in (CvMSegmenter(alpha=0.001), At([row])):
            assert_allclose(
                LevelShiftRemover(detector).fit(y).shifts_, [size], rtol=0.02
            )
    assert_allclose(LevelShiftRemover().fit(nile).shifts_, [-248], rtol=0.02)


def test_a_step_in_the_last_rows_or_a_faint_one_is_measured_if_it_is_named(rng):
    t, noise = np.arange(200), rng.normal(size=200)
    for row in (198, 196):
        assert_allclose(step_sizes(noise + 30 * (t >= row), [row]), 30, atol=3.5)
    assert_allclose(step_sizes(noise + 1.2 * (t >= 90), [90]), 1.2, atol=0.5)


def test_changes_that_are_no_steps_and_steps_with_no_noise(rng):
    t, noise, middle = np.arange(200), rng.normal(size=200), np.array([100])
    assert not step_sizes(noise * (1 + 4 * (t >= 100)), middle).any()
    assert not step_sizes(noise + np.maximum(t - 100, 0), middle).any()
    assert not step_sizes(np.ones(200), middle).any()
    assert_allclose(step_sizes(2.0 * t + 7 * (t >= 100), middle), 7, rtol=1e-4)
    early = LevelShiftRemover(At([100])).fit(pd.Series(noise + 20 * (t >= 102)))
    assert early.shifts_.to_dict() == {102: pytest.approx(20, abs=1)}


def test_the_past_moves_and_comes_back_exactly(y):
    before, remover = y.copy(), LevelShiftRemover().fit(y)
    moved = remover.transform(y)
    assert remover.shifts_.index[0] == y.index[70]
    assert_series_equal(moved[70:], y[70:], check_exact=True)
    assert_allclose((moved - y)[:70], 20, atol=1)
    assert_series_equal(remover.transform(y[60:80]), moved[60:80])
    assert_series_equal(remover.inverse_transform(moved), y, check_exact=True)
    assert_allclose(remover.inverse_transform(moved + 1), y + 1)
    assert_series_equal(y, before)
    with pytest.raises(ValueError, match="kind of index"):
        remover.transform(y.to_numpy())


def test_the_season_is_learned_from_the_whole_history(rng):
    t = np.arange(132)
    truth = pd.Series(10 * np.sin(2 * np.pi * t / 12) + 80 * (t >= 112))
    forecaster = LevelShiftRemover(At([112])) * NaiveForecaster("mean", sp=12)
    forecaster.fit(truth[:120] + rng.normal(size=120))
    assert_allclose(forecaster.predict(range(1, 13)), truth[120:], atol=2)


@either
@pytest.mark.parametrize("rows", [1, 20])
def test_update_follows_a_new_step(y, wrap, rows):
    forecaster = wrap(MEAN).fit(y[:66])
    for start in range(66, 86, rows):
        forecaster.update(y[start : start + rows])
    forecast = forecaster.predict(1)
    # Rows that came before the step could be seen stay in the remover's forecaster.
    assert forecast.index[0] == y.index[86] and abs(forecast.iloc[0] - 30) < 2


def test_rows_that_change_no_parameters_are_remembered(y):
    line = y + np.arange(120)
    remover = LevelShiftRemover(At([70])).fit(line[:40])
    assert remover.update(line[40:80], update_params=False).shifts_.empty
    expected = LevelShiftRemover(At([70])).fit(line).shifts_
    assert_series_equal(remover.update(line[80:]).shifts_, expected)
    since = SinceLastChangeForecaster(MEAN, At([70])).fit(y[:40])
    assert since.update(y[40:80], update_params=False).last_change_ is None
    assert since.update(y[80:]).predict(1).iloc[0] == pytest.approx(y[70:].mean())
    assert since.update(y).predict(1).iloc[0] == pytest.approx(y[70:].mean())
    assert since.update(y[:60]).predict(1).iloc[0] == pytest.approx(y[:60].mean())


@either
@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_a_backtest_never_looks_ahead(y, wrap, strategy):
    cv = ExpandingWindowSplitter(fh=1, initial_window=65, step_length=20)
    forecasts = [
        [
            forecast.iloc[0]
            for forecast in evaluate(
                wrap(MEAN),
                cv,
                data,
                strategy=strategy,
                return_data=True,
                error_score="raise",
            )["y_pred"]
        ]
        for data in (y, y + 100 * (np.arange(120) >= 85))
    ]
    assert_array_equal(forecasts[0][:2], forecasts[1][:2])
    assert_allclose(forecasts, [[10, 30, 30], [10, 30, 130]], atol=1.5)


@pytest.mark.parametrize(
    ("name", "key"), [("remover", "LevelShiftRemover__detector"), ("since", "detector")]
)
def test_grid_search(y, name, key):
    search = ForecastingGridSearchCV(
        WRAPPERS[name](MEAN, CvMSegmenter()),
        ExpandingWindowSplitter(fh=1, initial_window=100, step_length=10),
        {f"{key}__min_size": [50, 5]},
        error_score="raise",
    )
    assert search.fit(y).best_params_ == {f"{key}__min_size": 5}


def test_exogenous_data_and_intervals_are_passed_on(rng, y):
    X = pd.DataFrame({"price": rng.normal(size=120)}, y.index)
    y, inner = y + 3 * X["price"], YfromX(LinearRegression())
    since = SinceLastChangeForecaster(inner, At([70])).fit(y[:60], X[:60])
    since.update(y[60:118], X[60:118])
    expected = inner.clone().fit(y[70:118], X[70:118]).predict([1, 2], X[118:])
    assert_series_equal(since.predict([1, 2], X[118:]), expected)
    since = SinceLastChangeForecaster(MEAN, At([70])).fit(y)
    bare = MEAN.clone().fit(y[70:])
    for method in ("predict_interval", "predict_quantiles", "predict_var"):
        assert_frame_equal(
            getattr(since, method)([1, 2]), getattr(bare, method)([1, 2])
        )
    low, high = (LevelShiftRemover(At([70])) * MEAN).fit(y).predict_interval(1).iloc[0]
    assert 20 < low < 30 < high < 40


@pytest.mark.parametrize(
    ("forecaster", "fewest", "rows"),
    [
        (MEAN, 2, 3),
        (MEAN, 10, 10),
        (MEAN, 500, 120),
        (make_reduction(LinearRegression(), window_length=15), 5, 20),
    ],
)
def test_never_too_few_rows(y, forecaster, fewest, rows):
    since = SinceLastChangeForecaster(forecaster, At([30, 117]), fewest).fit(y, fh=1)
    assert (since.last_change_, since.train_start_) == (y.index[117], y.index[-rows])
    assert since.predict().notna().all()


@pytest.mark.parametrize(
    ("forecaster", "rows"),
    [
        (MEAN, 10),
        (NaiveForecaster("mean", sp=12), 24),
        (make_reduction(DummyRegressor(), window_length=15), 30),
    ],
)
def test_a_regime_is_used_once_it_has_enough_rows(forecaster, rows):
    for since, start in (rows, 120 - rows), (rows - 1, 0):
        y = pd.Series(np.random.default_rng(0).normal(size=120))
        y[-since:] += 50
        wrapper = SinceLastChangeForecaster(forecaster, At([120 - since]))
        assert wrapper.fit(y, fh=1).train_start_ == start


def test_a_line_is_not_drawn_through_the_few_rows_around_a_step():
    y = pd.Series(np.r_[np.zeros(95), np.full(5, 10.0)])
    wrapper = SinceLastChangeForecaster(TrendForecaster(), At([95]))
    assert 0 < wrapper.fit(y).predict([12]).item() <= 10


def test_an_autoregression_keeps_enough_rows_after_a_slump():
    """From the last 30 rows it would forecast a negative turnover."""
    turnover = elec_equip.load().data.squeeze().to_period("M")
    past, future = turnover[:"2009-03"], turnover["2009-04":"2010-03"]
    since = SinceLastChangeForecaster(AutoREG(lags=13), At([len(past) - 30]))
    wrapped, bare = (
        np.abs(f.fit(past).predict(future.index) - future).mean()
        for f in (since, AutoREG(lags=13))
    )
    assert len(past[since.train_start_ :]) >= 65 and wrapped < 1.25 * bare


def test_a_recent_spike_does_not_wreck_a_fit_to_a_short_history(rng):
    x = rng.normal(size=(3, 410))
    x[:, np.r_[140:146, 228:234]] += 180
    x[:, 404:406] += 80
    for values in x:
        y = pd.Series(values, pd.period_range("2000", periods=410, freq="M"))
        wrapped, bare = (
            f.fit(y).predict(np.arange(1, 13)).abs().mean()
            for f in (SinceLastChangeForecaster(AutoREG(lags=13)), AutoREG(lags=13))
        )
        assert wrapped < 1.25 * bare


def test_rows_are_dropped_only_where_that_helps(y):
    starts = [
        SinceLastChangeForecaster(f, At([70, 100])).fit(y).train_start_
        for f in (MEAN, NaiveForecaster("last"))
    ]
    assert starts == [y.index[70], y.index[0]]


def test_a_detector_pipeline_that_drops_rows(nile):
    detector = Differencer(na_handling="drop_na") * CvMChangePointDetector()
    assert (
        SinceLastChangeForecaster(MEAN, detector).fit(nile.cumsum()).last_change_
        == 1899
    )


def test_a_forecast_of_nothing_warns(y):
    since = SinceLastChangeForecaster(MEAN, At([110])).fit(
        y.mask(np.arange(120) >= 110)
    )
    with pytest.warns(UserWarning, match="only NaN"):
        since.predict(1)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LevelShiftRemover("cvm"), "detector must be"),
        (LevelShiftRemover(Outliers([5])), "finds anomalies"),
        (SinceLastChangeForecaster(LinearRegression()), "make_reduction"),
        (SinceLastChangeForecaster(MEAN, min_train_size=0), "min_train_size must be"),
        (SinceLastChangeForecaster(NaiveForecaster("median")), "median"),
    ],
)
def test_errors(y, estimator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(y)
    assert not estimator.is_fitted


@either
def test_pickles_name_no_private_module(y, wrap):
    forecaster = wrap(MEAN).fit(y)
    stored = pickle.dumps(forecaster)
    words = {str(word) for _, word, _ in pickletools.genops(stored)}
    assert {w for w in words if w.startswith("sktime_cvm")} == {
        "sktime_cvm.forecasting"
    }
    assert_series_equal(pickle.loads(stored).predict(1), forecaster.predict(1))


def test_a_step_in_a_gap_is_measured_without_the_trend_across_it(rng):
    days = np.r_[0:150, 230:400]
    index = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    y = pd.Series(0.1 * days + 30 * (days > 200) + rng.normal(size=len(days)), index)
    shifts = LevelShiftRemover().fit(y).shifts_
    assert shifts.index.tolist() == [index[150]]
    assert shifts.iloc[0] == pytest.approx(30, abs=1.5)
