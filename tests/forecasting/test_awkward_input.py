"""Gaps, glitches, panels, hierarchies, other detectors and horizons that have passed."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression
from sktime.detection.bs import BinarySegmentation
from sktime.detection.clust import ClusterSegmenter
from sktime.detection.pelt import PELT
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster

from .test_forecasting import MEAN, WRAPPERS, At, either, step_sizes


def months(values):
    return pd.Series(values, pd.period_range("2001", periods=len(values), freq="M"))


def panel(rng, changes, n=60):
    series = {
        name: months(10 + 20 * (np.arange(n) >= row) + rng.normal(size=n))
        for name, row in changes.items()
    }
    return pd.concat(series, names=["series", "time"]).to_frame("y")


class Says(At):
    """Predicts the given frame."""

    _tags = {"task": "segmentation"}

    def _predict(self, X):
        return self.positions


def test_gaps_and_glitches_beside_a_shift_leave_its_size(rng):
    for flaw in (
        "gap before",
        "gap after",
        "glitch",
        "near glitch",
        "absent labels",
    ) * 3:
        n, width = int(rng.integers(200, 400)), int(rng.integers(10, 40))
        t, row = np.arange(n), int(rng.integers(60, n - 80))
        y = pd.Series(rng.uniform(-1, 1) * t + 3 * (t >= row) + rng.normal(0, 0.2, n))
        if "gap" in flaw:
            y.iloc[
                slice(row - width, row) if "before" in flaw else slice(row, row + width)
            ] = np.nan
        elif "glitch" in flaw:
            y.iloc[[row + rng.integers(-2, 3) if "near" in flaw else 0, 30, 31]] = -999
        else:
            y = y.drop(range(row, row + width))
        detector = At([row]).set_tags(**{"capability:missing_values": True})
        assert_allclose(LevelShiftRemover(detector).fit(y).shifts_, [3], atol=0.3)
    y = months(np.where(np.arange(100) == 20, -999, 5.0 * (np.arange(100) >= 60)))
    assert_allclose(LevelShiftRemover().fit(y).shifts_, [5])


def test_a_step_in_the_first_cycle_is_measured(rng):
    t = np.arange(240)
    for row in range(6, 16):
        y = 15 * np.sin(t * np.pi / 6) + 0.5 * t + 8 * (t >= row) + rng.normal(size=240)
        assert_allclose(step_sizes(y, np.array([row])), 8, atol=1.5)


def test_a_thousand_steps_are_measured_in_little_memory(rng):
    changes, t = np.arange(1, 1001) * 30, np.arange(30_030)
    sizes = rng.choice([-1, 0, 1], 1000) * rng.uniform(5, 9, 1000)
    y = np.append(0, sizes.cumsum()).repeat(30) + 0.01 * t + rng.normal(size=len(t))
    y += 3 * np.sin(t * np.pi / 6)
    step_sizes(y[:300], changes[:9])  # compiles
    tracemalloc.start()
    found = step_sizes(y, changes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert np.mean((found == 0) == (sizes == 0)) > 0.99
    # A difference of two means of 30 rows has an error of 0.26.
    assert np.std((found - sizes)[sizes != 0]) < 0.28


@pytest.mark.parametrize("name", WRAPPERS)
@settings(max_examples=4)
@given(
    st.integers(0, 99), st.booleans(), st.lists(st.booleans(), min_size=2, max_size=3)
)
def test_a_panel_is_its_series_one_at_a_time(name, seed, as_columns, refits):
    rng = np.random.default_rng(seed)
    wide = panel(rng, {"a": rng.integers(20, 50), "b": rng.integers(20, 50)})[
        "y"
    ].unstack(0)
    wide += np.arange(60)[:, None]
    stops = np.sort(rng.choice(np.arange(15, 60), len(refits) + 1, replace=False))

    def forecasts(shape):
        forecaster = WRAPPERS[name](NaiveForecaster("drift"), At([20, 35]))
        yield forecaster.fit(shape(wide[: stops[0]])).predict(1)
        for start, stop, refit in zip(stops, stops[1:], refits, strict=False):
            yield forecaster.update(
                shape(wide[start:stop]), update_params=refit
            ).predict(1)

    together = forecasts(lambda x: x if as_columns else x.unstack().to_frame("y"))
    alone = [list(forecasts(lambda x, name=name: x[name])) for name in wide]
    assert_allclose([np.ravel(f) for f in together], np.array(alone)[..., 0].T)


def test_a_remover_updates_its_series_by_name(rng):
    y = panel(rng, {"a": 20, "b": 45})
    early = y.index.get_level_values("time") < "2004"
    remover = LevelShiftRemover().fit(y[early])
    remover.update(y[~early].loc[["b"]], update_params=False).update(y.iloc[[-1, 59]])
    shifts = remover.transformers_.iloc[1, 0].shifts_
    assert shifts.to_dict() == {pd.Period("2004-10"): pytest.approx(20, abs=2)}
    with pytest.raises(ValueError, match="no series that it has not seen"):
        remover.update(y.rename({"b": "c"}))


def test_reconciled_forecasts_add_up(rng):
    y = Aggregator().fit_transform(panel(rng, {"a": 20, "b": 40}))
    since = SinceLastChangeForecaster(ReconcilerForecaster(MEAN, "ols"))
    since.fit(y[y.index.get_level_values("time") < "2004"])
    for rows in (y[:0], y):
        forecast = (
            (since.update(rows) if len(rows) else since).predict(1)["y"].droplevel(1)
        )
        assert_allclose(forecast["__total"], forecast["a"] + forecast["b"])
    assert_allclose(forecast[["a", "b"]], 30, atol=1)
    assert (since.train_start_ == pd.Period("2004-05")).all()


def test_a_global_model_pools_the_rows_since_each_series_change(rng):
    y, X = (
        panel(rng, {"a": 20, "b": 40}),
        panel(rng, {"a": 0, "b": 0}, 61).add_prefix("x"),
    )
    model = make_reduction(LinearRegression(), window_length=2, pooling="global")
    recent = y.iloc[np.r_[20:60, 100:120]]
    since = SinceLastChangeForecaster(model).fit(y, X.loc[y.index])
    future = X.drop(y.index)
    expected = model.fit(recent, X.loc[recent.index]).predict(1, future)
    assert_frame_equal(since.predict(1, future), expected)
    assert since.last_change_.tolist() == [pd.Period("2002-09"), pd.Period("2004-05")]


@pytest.mark.parametrize(
    "detector",
    [
        BinarySegmentation(threshold=20),
        PELT(),
        ClusterSegmenter(KMeans(2, random_state=0)),
        Says(pd.DataFrame({"labels": np.repeat(["x", "y"], [40, 20])})),
        Says(
            pd.DataFrame(
                {
                    "ilocs": pd.interval_range(0, 60, closed="left"),
                    "labels": np.arange(60) >= 40,
                }
            )
        ),
    ],
)
def test_other_detectors_conventions_are_converted(rng, detector):
    y = panel(rng, {"a": 40}).loc["a"]
    assert SinceLastChangeForecaster(MEAN, detector).fit(y).last_change_ == y.index[40]
    assert LevelShiftRemover(detector).fit(y).shifts_.index.tolist() == [y.index[40]]


def test_a_prediction_that_is_no_changes_is_refused(rng):
    with pytest.raises(ValueError, match="Says gives neither change points"):
        LevelShiftRemover(Says(pd.DataFrame({"score": [0.5]}))).fit(
            months(rng.random(30))
        )


def test_update_outlives_a_horizon_of_dates(rng):
    y = panel(rng, {"a": 40}).loc["a", "y"]
    since = SinceLastChangeForecaster(
        NaiveForecaster("mean").set_tags(**{"capability:insample": False})
    )
    since.fit(y[:30], fh=ForecastingHorizon(y.index[30:33], is_relative=False))
    for rows in (y[30:31], y[31:35], y[35:]):
        since.update(rows)
    assert since.predict(1).iloc[0] == pytest.approx(y[40:].mean())


@either
def test_empty_input_is_refused_or_changes_nothing(nile, wrap):
    for empty in (nile[:0], np.zeros(0), nile.to_frame()[[]]):
        with pytest.raises(ValueError, match="is empty"):
            (LevelShiftRemover() if wrap is WRAPPERS["remover"] else wrap(MEAN)).fit(
                empty
            )
    remover = LevelShiftRemover().fit(nile).update(nile[:0])
    assert (
        remover.transform(nile[:0]).empty and remover.inverse_transform(nile[:0]).empty
    )
    assert len(remover.shifts_) == 1
