import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.detection.compose import DetectorAsTransformer
from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT
from sktime.detection.seeded_binseg import SeededBinarySegmentation
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer
from sktime.transformations.paa import PAA

from sktime_cvm import (
    CvMChangePointDetector,
    CvMFeatures,
    CvMMonitor,
    CvMScore,
    CvMSegmenter,
    MeanChangePointDetector,
    cvm_test,
)
from sktime_cvm.forecasting import LevelShiftRemover

from ..reference import steps

DETECTORS = [CvMChangePointDetector, MeanChangePointDetector, CvMSegmenter]
TIME = np.arange(240)


@pytest.fixture(params=["positions", "dates"])
def index(request):
    return (
        pd.RangeIndex(240)
        if request.param == "positions"
        else pd.date_range("2020", periods=240)
    )


@pytest.fixture
def step(rng, index):
    return pd.Series(steps(rng, [0, 6], 120), index, name="y")


@pytest.mark.parametrize("kind", DETECTORS)
@pytest.mark.parametrize(
    ("transformer", "disguise"),
    [
        (Deseasonalizer(sp=12), lambda x: x + 20 * np.sin(TIME * np.pi / 6)),
        (Differencer(), lambda x: x.cumsum()),
        (Imputer(method="ffill"), lambda x: x.mask(TIME % 50 == 7)),
        (StandardScaler(), lambda x: 1000 * x),
    ],
)
def test_transformer_in_front(kind, transformer, disguise, step):
    x = disguise(step).to_frame()
    pipeline = (transformer * kind()).fit(x)
    assert pipeline.predict(x)["ilocs"].tolist() == [120]
    assert [segment.left for segment in pipeline.predict_segments(x)["ilocs"]] == [
        0,
        120,
    ]


def test_detrender_in_front(rng, index):
    x = pd.Series(TIME + rng.normal(size=240) * np.where(TIME < 160, 1, 8), index)
    found = (Detrender() * CvMChangePointDetector(dependence="serial")).fit_predict(x)
    assert_allclose(found["ilocs"], [160], atol=5)
    x = pd.Series(TIME + steps(rng, [0, 6, 0], 80), index)
    assert (Detrender() * CvMSegmenter()).fit_predict(x)["ilocs"].tolist() == [80, 160]


def test_pvalue_and_profile_come_out_of_a_pipeline(step):
    x, expected = step.cumsum(), cvm_test(step.where(TIME > 0, 0))
    pipeline = Differencer() * CvMChangePointDetector()
    assert pipeline.fit_predict(x).attrs["pvalue"] == pytest.approx(
        expected.pvalue, abs=0
    )
    profile = (
        Differencer() * DetectorAsTransformer(CvMChangePointDetector())
    ).fit_transform(x)
    assert profile.index.equals(x.index)
    assert_allclose(np.ravel(profile), expected.profile)


def test_update_fits_again_to_all_rows(step):
    x = step + 0.1 * TIME
    pipeline = (Detrender() * CvMChangePointDetector()).fit(x[:150])
    expected = pipeline.clone().fit(x).transform_scores(x)
    assert not np.allclose(pipeline.transform_scores(x), expected)
    pipeline.update(x[140:200]).update(x[200:].to_numpy())
    assert_allclose(pipeline.transform_scores(x), expected)


def test_a_refused_series_leaves_the_pipeline_as_it_was(step):
    pipeline = (StandardScaler() * CvMChangePointDetector()).fit(step)
    before = pickle.dumps(pipeline)
    for call in (pipeline.fit, pipeline.fit_predict):
        with pytest.raises(ValueError, match="missing value"):
            call(step.mask(TIME == 7) + 50)
    with pytest.raises(AttributeError, match="End it in CvMMonitor"):
        pipeline.observe(1.0)
    assert pickle.dumps(pipeline) == before


def test_any_detector_can_take_the_last_place(step):
    pipeline = Imputer() * CvMSegmenter()
    pipeline.set_params(CvMSegmenter=CvMMonitor()).fit(step[:100])
    assert sum(pipeline.observe(value) for value in step[100:140]) == 1
    found = pipeline.set_params(CvMSegmenter=PELT()).fit_predict(step)
    assert found.equals(PELT().fit_predict(step))


def test_rows_that_cannot_be_traced_are_warned_of(rng):
    x = pd.Series(steps(rng, [0, 6], 120), pd.date_range("2020", periods=240))
    with pytest.warns(UserWarning, match="240 rows into 120.*transformed rows"):
        found = (PAA(120) * CvMChangePointDetector()).fit_predict(x)
    assert found["ilocs"].tolist() == [60]


@pytest.mark.parametrize("shape", [(30,), (30, 2), (3, 1, 30), (3, 2, 30)])
def test_names_of_the_features_of_an_array(rng, shape):
    X, features = rng.normal(size=shape), CvMFeatures(n_resamples=9)
    columns = list(features.fit_transform(X))
    assert features.get_feature_names_out().tolist() == columns


@pytest.mark.parametrize("kind", [CvMFeatures, LevelShiftRemover])
def test_a_refused_series_leaves_a_transformer_as_it_was(kind, step):
    transformer = kind().fit(step)
    with pytest.raises(TypeError, match="rising times"):
        transformer.fit(step[::-1])
    assert transformer.transform(step).equals(kind().fit_transform(step))


def test_a_remover_gives_a_frame_if_asked(step):
    remover = clone(LevelShiftRemover().set_output(transform="pandas"))
    x = step.to_numpy()[:, None]
    assert remover.fit_transform(x).equals(
        pd.DataFrame(LevelShiftRemover().fit_transform(x))
    )
    with pytest.raises(ValueError, match="transform.*'polars'"):
        remover.set_output(transform="polars")


@pytest.mark.parametrize("search", [MovingWindow, SeededBinarySegmentation])
def test_score_makes_sktimes_searches_robust(rng, index, search):
    x = pd.Series(np.repeat([0, 20, 0], 80) + rng.standard_cauchy(240), index)
    found = search(CvMScore(), penalty=0.2 * np.log(240) + 0.4).fit_predict(x)
    assert_allclose(found["ilocs"], [80, 160], atol=2)


def test_features_are_those_of_the_test(step):
    result = cvm_test(step)
    increase = stats.mannwhitneyu(step[120:], step[:120]).statistic / 120**2
    expected = [
        result.statistic,
        result.profile.max(),
        np.log(result.pvalue),
        0.5,
        increase,
    ]
    assert_allclose(CvMFeatures().fit_transform(step), [expected])
    both = CvMFeatures().fit_transform(pd.DataFrame({"flat": 1.0, "y": step}))
    assert_allclose(both.filter(like="y__"), [expected])
    assert both["flat__log_pvalue"].item() == 0


def test_log_pvalue_does_not_underflow():
    log_pvalue = CvMFeatures().fit_transform(np.arange(5000.0))["log_pvalue"].item()
    assert -np.inf < log_pvalue < -1000


@pytest.mark.parametrize(
    "make",
    [
        lambda: CvMFeatures() * LogisticRegression(),
        lambda: make_pipeline(CvMFeatures(), LogisticRegression()),
    ],
)
def test_features_feed_a_classifier(rng, index, make):
    y = np.arange(40) % 2
    series = [
        pd.DataFrame({"v": steps(rng, [0, 1.5 * label], 120)}, index) for label in y
    ]
    train, test = (
        pd.concat(part, keys=range(20)) for part in (series[:20], series[20:])
    )
    assert make().fit(train, y[:20]).predict(test).tolist() == y[20:].tolist()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-20", periods=300, freq="h", tz="Europe/Paris", unit="s"),
        pd.period_range("1990", periods=300, freq="M"),
        pd.timedelta_range(0, periods=300, freq="15min"),
        pd.RangeIndex(5, 905, 3),
    ],
    ids=lambda index: type(index).__name__,
)
def test_rows_without_labels_continue_those_of_a_monitors_reference(rng, index):
    x = rng.normal(size=300) + 8 * (np.arange(300) >= 250)
    pipeline = (StandardScaler() * CvMMonitor()).fit(pd.Series(x[:100], index[:100]))
    alarms = pipeline.update(x[100:200]).update(x[200:]).alarms_
    assert 250 in alarms["change_point"].tolist()
    assert alarms["change_label"].tolist() == index[alarms["change_point"]].tolist()
