import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sktime.base import BaseObject, load
from sktime.detection.base import BaseIntervalScorer
from sktime.exceptions import NotFittedError
from sktime.registry import ESTIMATOR_TAG_LIST
from sktime.transformations.impute import Imputer
from sktime.utils.estimator_checks import check_estimator

import sktime_cvm
from sktime_cvm import (
    CvMChangePointDetector,
    CvMSegmenter,
    MeanChangePointDetector,
    cvm_profile,
    cvm_test,
    model_selection,
)
from sktime_cvm._one_change import paper
from sktime_cvm._one_change.calibration import choice_of_law as calibration

ESTIMATORS = [
    member
    for module in (sktime_cvm, model_selection)
    for _, member in inspect.getmembers(module, inspect.isclass)
    if issubclass(member, BaseObject)
]
DETECTORS = [CvMChangePointDetector, MeanChangePointDetector, CvMSegmenter]


@pytest.fixture
def dated(nile):
    return nile.set_axis(pd.date_range("2020-01-01", periods=100))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sktime_checks_pass(estimator):
    assert not estimator.get_class_tag("tests:skip_all")
    assert not estimator.get_class_tag("tests:skip_by_name")
    outcomes = check_estimator(estimator, verbose=False)
    failures = {
        name: outcome for name, outcome in outcomes.items() if outcome != "PASSED"
    }
    if estimator is sktime_cvm.CvMScore:
        # No interval scorer can pass the two checks of tag names: sktime's base class sets
        # tags that its registry lacks, and a third check forbids dropping them.
        unknown = set(estimator().get_tags()) - set(ESTIMATOR_TAG_LIST)
        assert unknown <= set(BaseIntervalScorer._tags)
        failures = {
            name: error
            for name, error in failures.items()
            if not any(f"invalid tag: {tag!r}" in str(error) for tag in unknown)
        }
    assert len(outcomes) > 20 and not failures


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sktime_checks_pass_on_a_pipeline():
    pipeline = Imputer() * CvMChangePointDetector(calibration="asymptotic")
    assert len(check_estimator(pipeline, raise_exceptions=True, verbose=False)) > 20


@pytest.mark.parametrize("kind", DETECTORS)
def test_all_outputs_tell_the_same_story(kind, dated):
    detector = kind()
    for method in (
        "predict",
        "transform",
        "transform_scores",
        "update",
        "predict_segments",
    ):
        with pytest.raises(NotFittedError):
            getattr(detector, method)(dated)
    points = detector.fit_predict(dated)
    assert_frame_equal(points, pd.DataFrame({"ilocs": [28]}))
    for method in (detector.predict, detector.predict_points, detector.update_predict):
        assert_frame_equal(method(dated), points)
    scores = detector.transform_scores(dated)["score"]
    assert scores.idxmax() == dated.index[28]
    assert detector.predict_scores(dated)["score"].tolist() == [scores.max()]
    assert_frame_equal(kind().fit_transform(dated), detector.transform(dated))
    assert detector.transform(dated).index.equals(dated.index)
    segments = detector.predict_segments(dated)["ilocs"]
    assert segments.tolist() == [
        pd.Interval(0, 28, "left"),
        pd.Interval(28, 100, "left"),
    ]
    assert detector.predict_segments(dated[30:])["ilocs"].tolist() == [
        pd.Interval(0, 70, "left")
    ]
    assert detector.predict(dated[30:]).dtypes.to_dict() == {"ilocs": np.int64}


def test_decision_is_in_attrs_with_or_without_a_change(nile):
    detector = CvMChangePointDetector().fit(nile)
    for x, rows in ((nile, 1), (nile[30:], 0)):
        prediction, result = detector.predict(x), cvm_test(x)
        assert len(prediction) == rows
        names = "change_point", "reject", "pvalue", "statistic"
        assert prediction.attrs == {name: getattr(result, name) for name in names}


def test_transform_output(dated):
    profile = CvMChangePointDetector().fit_transform(dated)
    assert_frame_equal(
        profile, pd.DataFrame({"score": cvm_profile(dated)}, dated.index)
    )
    labels = CvMChangePointDetector(transform_output="labels").fit_transform(dated)
    assert_frame_equal(
        labels, pd.DataFrame({"labels": [0] * 28 + [1] * 72}, dated.index)
    )


@pytest.mark.parametrize(
    "options", [{}, {"statistic": "max"}, {"dependence": "serial"}]
)
def test_another_series_is_judged_by_its_own_law(rng, options):
    x = rng.normal(size=120)
    detector = CvMChangePointDetector(**options).fit(x)
    assert detector.critical_value_ == cvm_test(x, **options).critical_value
    for other in (x[:40], x > 0.5, x > 0.6, np.c_[x, x[::-1]]):
        result, expected = detector.test(other), cvm_test(other, **options)
        assert (result.pvalue, result.calibration) == (
            expected.pvalue,
            expected.calibration,
        )
        assert (
            result.critical_value == expected.critical_value != detector.critical_value_
        )


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(1)])
def test_random_calibration_is_fixed_by_fit(nile, random_state):
    detector = CvMChangePointDetector(statistic="max", random_state=random_state).fit(
        nile
    )
    assert detector.test(nile).critical_value == detector.critical_value_


def test_saved_detector_does_not_simulate_again(nile, tmp_path, monkeypatch):
    detector = CvMChangePointDetector(statistic="max").fit(nile)
    expected = detector.predict(nile).attrs
    detector.save(tmp_path / "detector").close()
    calibration._simulated.clear()
    monkeypatch.delattr(paper, "score_orders")
    for copy in (load(tmp_path / "detector.zip"), pickle.loads(pickle.dumps(detector))):
        assert copy.predict(nile).attrs == expected


@pytest.mark.parametrize("labelled", [True, False])
def test_update_calibrates_for_all_rows_seen(dated, labelled):
    x = dated if labelled else dated.to_numpy()
    detector = CvMChangePointDetector().fit(x[:60])
    assert detector.calibration_ == "bootstrap"
    # Labelled rows may overlap and come late.
    for part in (x[80:], x[50:80]) if labelled else (x[60:99], x[99:]):
        detector.update(part)
    assert detector.calibration_ == "asymptotic"
    assert detector.critical_value_ == cvm_test(x).critical_value
    with pytest.raises(ValueError, match="Expected the columns"):
        detector.update(np.zeros((5, 2)))


def test_columns_are_matched_by_name(rng):
    frame = pd.DataFrame({"a": rng.normal(size=200), "b": rng.poisson(0.2, 200)})
    detector = (
        CvMChangePointDetector().fit(frame[:100]).update(frame[100:150][["b", "a"]])
    )
    assert (
        detector.update(frame[150:]).critical_value_ == cvm_test(frame).critical_value
    )
    with pytest.raises(ValueError, match="Expected the columns"):
        detector.update(frame.rename(columns={"a": "c"}))
    features = sktime_cvm.CvMFeatures().fit_transform([frame, frame[["b", "a"]]])
    assert features.iloc[0].equals(features.iloc[1])


def test_update_refuses_another_unit(nile):
    seconds = pd.to_timedelta(nile, unit="s").dt.as_unit("s")
    detector = CvMChangePointDetector().fit(seconds[:50]).update(seconds[50:80])
    with pytest.raises(ValueError, match="astype"):
        detector.update(seconds[80:].dt.as_unit("ms"))
