"""Estimators stored by released versions still open, whole. Run this file to add one."""

import gzip
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.difference import Differencer

import sktime_cvm
from sktime_cvm.datasets import load_nile, load_seatbelts
from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster
from sktime_cvm.model_selection import Covering, DetectorGridSearch, F1Score

STORED = Path(__file__).parents[1] / "stored"


def hourly():
    """Ten days with a daily rhythm, and a rise of 20 from the ninth."""
    t = np.arange(240)
    values = 10 * np.sin(2 * np.pi * t / 24) + np.sin(t**2) + 20 * (t >= 192)
    return pd.Series(
        values, pd.date_range("2024", periods=240, freq="h", tz="Europe/Berlin")
    )


def explained():
    """A column that follows x, and rises by 20 from row 192."""
    t = np.arange(240)
    x = np.cos(t**3)
    return pd.DataFrame({"y": 30 * x + np.sin(t**2) + 20 * (t >= 192), "x": x})


def fitted_estimators():
    nile = load_nile()
    search = DetectorGridSearch(
        sktime_cvm.CvMSegmenter(), {"min_size": [40, 5]}, F1Score()
    )
    return {
        "limit": sktime_cvm.CvMChangePointDetector(alpha=0.01).fit(nile),
        "bootstrap": sktime_cvm.CvMChangePointDetector("max", n_resamples=99).fit(nile),
        "mean": sktime_cvm.MeanChangePointDetector("sample").fit(nile),
        "segmenter": sktime_cvm.CvMSegmenter(min_size=7).fit(nile),
        "search": search.fit(nile, [28]),
        "features": sktime_cvm.CvMFeatures(min_size=3).fit(nile),
        "score": sktime_cvm.CvMScore(),
        "covering": Covering(),
        "seasonal": sktime_cvm.CvMChangePointDetector(sp=2, location="refined").fit(
            nile
        ),
        "monitor": sktime_cvm.CvMMonitor(1000, max_history=100)
        .fit(nile[:25])
        .update(nile[25:60]),
        "dated monitor": sktime_cvm.CvMMonitor(sp="1D", direction="up")
        .fit(hourly()[:150])
        .update(hourly()[150:180]),
        "explained segmenter": sktime_cvm.CvMSegmenter(
            n_change_points=1,
            min_change="5%",
            covariates=["petrol_price"],
            exposure="distance",
        ).fit(load_seatbelts()),
        "explained monitor": sktime_cvm.CvMMonitor(min_change=5, covariates="x")
        .fit(explained()[:100])
        .update(explained()[100:150]),
        "remover": LevelShiftRemover().fit(nile),
        "forecaster": SinceLastChangeForecaster(NaiveForecaster("mean")).fit(nile),
    }


def fitted_pipelines():
    total = load_nile().cumsum().to_numpy()
    monitor = Differencer() * sktime_cvm.CvMMonitor(1000, max_history=100)
    return {
        "monitor": monitor.fit(total[:25]).update(total[25:35]),
        "detector": (Differencer() * sktime_cvm.CvMChangePointDetector()).fit(total),
    }


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*.pickle")), ids=lambda path: path.stem
)
@pytest.mark.skipif(
    int(pd.__version__[0]) < 3, reason="stored with a later pandas and NumPy"
)
def test_stored_estimators_still_work(path, nile):
    stored, fresh = pickle.loads(path.read_bytes()), fitted_estimators()
    for name, estimator in stored.items():
        assert repr(estimator.get_params()) == repr(fresh[name].get_params())
    for name in ("limit", "bootstrap", "mean"):
        detector = stored[name]
        assert detector.test(nile).critical_value == pytest.approx(
            detector.critical_value_
        )
        more = pd.Series([700.0, 800.0], [1971, 1972])
        expected = fresh[name].update(more).critical_value_
        assert detector.update(more).critical_value_ == pytest.approx(expected)
    for name in ("limit", "bootstrap", "mean", "segmenter", "search"):
        assert stored[name].predict(nile)["ilocs"].tolist() == [28]
    if path.stem != "0.1.0":
        assert stored["seasonal"].predict(nile)["ilocs"].tolist() == [28]
        flood = pd.concat(
            [nile[60:], pd.Series(5000.0 + np.arange(9), range(1971, 1980))]
        )
        alarms = stored["monitor"].update(flood).alarms_
        assert len(alarms) == 2 and alarms.equals(
            fresh["monitor"].update(flood).alarms_
        )
    if path.stem not in ("0.1.0", "0.2.0"):
        (alarm,) = stored["dated monitor"].predict(hourly()[180:])["ilocs"]
        assert 12 <= alarm < 20
        later = nile.iloc[28:].mean()
        assert stored["forecaster"].predict([1]).item() == pytest.approx(later)
        assert stored["remover"].transform(nile).mean() == pytest.approx(
            later, rel=0.02
        )
    if path.stem >= "0.4.0":
        assert len(stored["explained segmenter"].predict(load_seatbelts())) == 1
        (alarm,) = stored["explained monitor"].predict(explained()[150:])["ilocs"]
        assert 42 <= alarm < 52
    if path.stem <= "0.4.0":
        with pytest.raises(ValueError, match="stored without the names"):
            stored["features"].get_feature_names_out()
    else:
        assert "location" in stored["features"].get_feature_names_out()
    assert stored["search"].best_params_ == {"min_size": 5}
    assert stored["features"].transform(nile)["location"].item() == 0.28
    assert stored["score"].evaluate(nile, [[0, 28, 100]]).item() == pytest.approx(
        4.031924603
    )


@pytest.mark.skipif(
    int(pd.__version__[0]) < 3, reason="stored with a later pandas and NumPy"
)
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("pipelines_*")), ids=lambda path: path.stem
)
def test_stored_pipelines_still_work(path, nile):
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    total = nile.cumsum().to_numpy()
    fresh = Differencer() * sktime_cvm.CvMMonitor(1000, max_history=100)
    alarms = stored["monitor"].update(total[35:]).alarms_
    assert len(alarms) and alarms.equals(
        fresh.fit(total[:25]).update(total[25:]).alarms_
    )
    assert stored["detector"].predict(total)["ilocs"].tolist() == [28]


def test_pickles_name_no_private_module(nile):
    pipeline = (Differencer() * sktime_cvm.CvMSegmenter()).fit(nile)
    stored = pickle.dumps([fitted_estimators(), pipeline])
    words = [str(word) for _, word, _ in pickletools.genops(stored)]
    modules = {word for word in words if word.startswith("sktime_cvm")}
    assert modules == {
        "sktime_cvm",
        "sktime_cvm.forecasting",
        "sktime_cvm.model_selection",
    }
    assert list(STORED.glob("*.pickle"))


if __name__ == "__main__":
    with (STORED / f"{sktime_cvm.__version__}.pickle").open("xb") as file:
        pickle.dump(fitted_estimators(), file, protocol=5)
    with gzip.open(
        STORED / f"pipelines_{sktime_cvm.__version__}.pickle.gz", "xb"
    ) as file:
        pickle.dump(fitted_pipelines(), file, protocol=5)
