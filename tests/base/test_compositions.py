"""Each estimator in each composition of the guide's table, against the same steps by hand."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.detection.compose import DetectorAsTransformer, DetectorPipeline
from sktime.detection.moving_window import MovingWindow
from sktime.detection.naive import ThresholdDetector
from sktime.detection.seeded_binseg import SeededBinarySegmentation
from sktime.detection.stat_threshold import StatThresholdAnomaliser
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.detection import (
    DirectedChamfer,
    DirectedHausdorff,
    RandIndex,
)
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

from sktime_cvm import (
    CvMChangePointDetector,
    CvMFeatures,
    CvMMonitor,
    CvMScore,
    CvMSegmenter,
    MeanChangePointDetector,
)
from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster
from sktime_cvm.model_selection import (
    ChangePointScorer,
    DetectorGridSearch,
    WholeSeriesSplit,
    f1_score,
    segment_labels,
)

from ..reference import steps

# The grids have a candidate that can find nothing, and fit a monitor to the whole series.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The test cannot reject", "ignore:The reference holds"
)

N, STEP, REFERENCE = 120, 60, 40
INDEXES = {
    "dated": pd.date_range("2020", periods=N),
    "years": pd.Index(np.arange(1871, 1871 + N)),
    "plain": pd.RangeIndex(N),
}
OFFLINE = [CvMChangePointDetector, MeanChangePointDetector, CvMSegmenter]
DETECTORS = [*OFFLINE, CvMMonitor]
TRANSFORMERS = [CvMFeatures, LevelShiftRemover]
# For each detector, an option with a value that misses the step and one that finds it.
GRIDS = dict.fromkeys(OFFLINE[:2], ("alpha", [1e-300, 0.05])) | {
    CvMSegmenter: ("min_change", [100, 1]),
    CvMMonitor: ("direction", ["down", "up"]),
}
CASES = []


def row(name, estimators):
    """Register a check of the table's row that begins with ``name``."""

    def register(check):
        CASES.extend((name, check, kind) for kind in estimators)
        return check

    return register


def positions(prediction):
    return prediction["ilocs"].tolist()


def the_step(prediction):
    """The one position, which for a monitor is that of an alarm soon after the step."""
    (found,) = positions(prediction)
    assert STEP <= found <= STEP + 5
    return found


def labels(found, y):
    return pd.DataFrame({"labels": (np.arange(N) >= found).astype(int)}, y.index)


def gappy(y):
    """With two holes, and with those filled forward."""
    holed = y.mask(np.isin(np.arange(N), [7, 90]))
    return holed, holed.ffill()


def assert_acts_as(wrapper, detector, given, seen):
    """``wrapper`` on the series ``given`` is ``detector`` on the series ``seen``."""
    if isinstance(detector, CvMMonitor):
        given, seen = given.iloc[REFERENCE:], seen.iloc[REFERENCE:]
    for method in ("predict", "predict_segments", "predict_scores", "transform_scores"):
        ours, expected = (
            getattr(wrapper, method)(given),
            getattr(detector, method)(seen),
        )
        assert len(expected)
        assert_frame_equal(ours, expected)
        assert ours.attrs == expected.attrs
    if isinstance(detector, CvMSegmenter):
        assert_frame_equal(wrapper.describe(given, 0.8), detector.describe(seen, 0.8))
        assert_frame_equal(wrapper.decompose(given), detector.decompose(seen))
        assert wrapper.find_changes(given, at=30).change_points.tolist() == [30, STEP]
    elif isinstance(detector, CvMMonitor):
        rang = [
            REFERENCE + t
            for t in range(30)
            if positions(wrapper.update_predict(given.iloc[[t]])) == [0]
        ]
        assert not wrapper.update(given.iloc[30:-1]).observe(given.iloc[-1])
        assert (
            rang == detector.update(seen).alarms_["alarm"].tolist() and len(rang) == 1
        )
        assert_frame_equal(wrapper.alarms_, detector.alarms_)
    else:
        assert wrapper.test(given).summary() == detector.test(seen).summary()


def training(kind, y):
    return y.iloc[:REFERENCE] if kind is CvMMonitor else y


@row("transformer * detector", DETECTORS)
def behind_an_imputer(kind, y):
    holed, filled = gappy(y)
    pipeline = Imputer(method="ffill") * kind()
    found = the_step(kind().fit_predict(filled))
    assert positions(pipeline.fit_predict(holed)) == [found]
    assert_frame_equal(pipeline.fit_transform(holed), labels(found, y))
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(training(kind, holed))))
    assert_acts_as(pipeline, kind().fit(training(kind, filled)), holed, filled)


@row("transformer * detector", DETECTORS)
def behind_steps_that_drop_rows(kind, y):
    total = y.cumsum()
    pipeline = StandardScaler() * (Differencer(na_handling="drop_na") * kind())
    found = 1 + positions(kind().fit_predict(total.diff().iloc[1:]))[0]
    assert the_step(pipeline.fit_predict(total)) == found
    assert_frame_equal(pipeline.fit_transform(total), labels(found, y))
    if kind is not CvMMonitor:
        scores = pipeline.transform_scores(total)["score"]
        assert scores.index.equals(y.index) and scores.argmax() == found


@row("DetectorPipeline", OFFLINE)
def in_sktimes_own_pipeline(kind, y):
    holed, filled = gappy(y)
    pipeline = DetectorPipeline([Imputer(method="ffill"), kind()])
    assert positions(pipeline.fit_predict(holed)) == [
        the_step(kind().fit_predict(filled))
    ]


@row("make_pipeline", DETECTORS)
def last_in_scikit_learns_pipeline(kind, y):
    x, scaled = y.to_frame(), ((y - y.mean()) / y.std(ddof=0)).to_frame()
    pipeline = clone(
        make_pipeline(StandardScaler(), kind()).set_output(transform="pandas")
    )
    assert positions(pipeline.fit_predict(x)) == [the_step(kind().fit_predict(scaled))]
    expected = kind().fit_transform(scaled)
    assert_frame_equal(pipeline.fit_transform(x), expected)
    assert pipeline.get_feature_names_out().tolist() == list(expected)


def panel(y):
    """Eight series, of which every other has the step, and which those are."""
    rng, has_step = np.random.default_rng(1), np.arange(8) % 2
    series = [y * size + rng.normal(size=N) for size in has_step]
    return pd.concat(series, keys=range(8)).to_frame(), has_step


@row("make_pipeline", TRANSFORMERS)
def anywhere_in_scikit_learns_pipeline(kind, y):
    x = panel(y)[0] if kind is CvMFeatures else y.to_frame()
    expected = kind().fit_transform(x)
    alone = make_pipeline(kind()).fit(x)
    assert_frame_equal(alone.transform(x), expected)
    assert alone.get_feature_names_out().tolist() == list(expected)
    pipeline = make_pipeline(kind(), StandardScaler()).set_output(transform="pandas")
    scaled = (expected - expected.mean()) / expected.std(ddof=0)
    assert_frame_equal(clone(pipeline).fit(x).transform(x), scaled)


@row("ColumnTransformer", [*DETECTORS, LevelShiftRemover])
def on_one_column_of_a_table(kind, y):
    table, expected = y.to_frame().assign(other=1.0), kind().fit_transform(y.to_frame())
    columns = ColumnTransformer([("cvm", kind(), ["y"])], remainder="passthrough")
    assert_allclose(columns.fit_transform(table)[:, :1], expected)
    assert_frame_equal(
        columns.set_output(transform="pandas").fit_transform(table),
        expected.add_prefix("cvm__").assign(remainder__other=1.0),
    )


@row("ColumnTransformer", [CvMFeatures])
def features_of_some_columns_as_the_way_round(kind, y):
    x = panel(y)[0].assign(other=1.0, twice=lambda frame: 2 * frame["y"])
    chosen, expected = kind()[["y", "twice"]], kind().fit_transform(x[["y", "twice"]])
    assert_frame_equal(chosen.fit_transform(x), expected)


@row("GridSearchCV", DETECTORS)
def in_scikit_learns_search(kind, y):
    (holed, filled), (option, values) = gappy(y), GRIDS[kind]
    first = REFERENCE if kind is CvMMonitor else 0
    folds = [(np.arange(first), np.arange(first, N))] if first else WholeSeriesSplit()
    expected = [
        f1_score(
            [STEP - first],
            kind(**{option: value})
            .fit(training(kind, filled))
            .predict(filled.iloc[first:]),
        )
        for value in values
    ]
    assert expected[0] < expected[1] == 1
    for estimator, prefix, x in (
        (kind(), "", filled),
        (Imputer(method="ffill") * kind(), f"{kind.__name__}__", holed),
    ):
        grid, scoring = {prefix + option: values}, ChangePointScorer()
        search = GridSearchCV(estimator, grid, scoring=scoring, cv=folds)
        search.fit(x, segment_labels([STEP], N))
        assert search.cv_results_["mean_test_score"].tolist() == expected
        assert first or positions(search.predict(x)) == [STEP]


@row("GridSearchCV", [CvMFeatures])
def features_in_a_searched_classifier(kind, y):
    x, has_step = panel(y)
    series = [rows.droplevel(0) for _, rows in x.groupby(level=0)]
    pipeline = make_pipeline(kind(), LogisticRegression())
    folds = [(np.arange(4), np.arange(4, 8))]
    search = GridSearchCV(pipeline, {"cvmfeatures__min_size": [9]}, cv=folds)
    features = kind(min_size=9).fit_transform(x)
    expected = LogisticRegression().fit(features, has_step).predict_proba(features)
    assert_allclose(search.fit(series, has_step).predict_proba(series), expected)
    assert search.best_score_ == 1


@row("DetectorGridSearch", DETECTORS)
def in_our_search(kind, y):
    (holed, filled), (option, values) = gappy(y), GRIDS[kind]
    pipeline, best = Imputer(method="ffill") * kind(), kind(**{option: values[1]})
    found = the_step(best.fit_predict(filled))
    for search, x in (
        (DetectorGridSearch(kind(), {option: values}), filled),
        (DetectorGridSearch(pipeline, {f"{kind.__name__}__{option}": values}), holed),
    ):
        assert positions(search.fit_predict(x, y.index[[STEP]])) == [found]
        assert (search.best_index_, search.best_score_) == (1, 1)
    search = DetectorGridSearch(kind(), {option: values[1:]})
    assert_frame_equal(search.fit_transform(filled, [STEP]), labels(found, y))
    search.fit(training(kind, filled), [] if kind is CvMMonitor else [STEP])
    assert_acts_as(search, best.fit(training(kind, filled)), filled, filled)


@row("DetectorGridSearch", DETECTORS)
def in_our_search_with_sktimes_metrics(kind, y):
    (option, values), true = GRIDS[kind], pd.DataFrame({"ilocs": [STEP - 2]})
    found = kind(**{option: values[1]}).fit_predict(y)
    for metric, sign in ((DirectedChamfer(), -1), (RandIndex(), 1)):
        search = DetectorGridSearch(kind(), {option: values[1:]}, metric)
        expected = sign * metric(true, found, y.to_numpy())
        assert search.fit(y, y.index[[STEP - 2]]).best_score_ == expected != 0
    search = DetectorGridSearch(
        kind(), {option: values}, DirectedHausdorff(), None, -99
    )
    with pytest.warns(UserWarning, match=r"score -99: .*cannot score the changes \[\]"):
        search.fit(y, true)
    expected = [-99, STEP - 2 - the_step(found)]
    assert search.cv_results_["mean_test_score"].tolist() == expected


@row("StatThresholdAnomaliser", OFFLINE)
def inside_the_anomaliser(kind, y):
    bare = kind() if kind is CvMSegmenter else kind(transform_output="labels")
    expected = [pd.Interval(the_step(kind().fit_predict(y)), N, "left")]
    for detector in (bare, Imputer() * kind()):
        anomaliser = StatThresholdAnomaliser(detector, stat_lower=-3, stat_upper=3)
        assert positions(anomaliser.fit_predict(y)) == expected


@row("StatThresholdAnomaliser", [CvMMonitor])
def a_monitors_segments_as_the_way_round(kind, y):
    means = y.groupby(kind().fit_transform(y)["labels"]).mean()
    found = the_step(kind().fit_predict(y))
    assert_allclose(means, [y.iloc[:found].mean(), y.iloc[found:].mean()])


@row("DetectorAsTransformer", DETECTORS)
def in_front_of_another_detector(kind, y):
    later = y.iloc[REFERENCE:] if kind is CvMMonitor else y
    output = kind().fit(training(kind, y)).transform(later).squeeze()
    above = ThresholdDetector(upper=0.9 * output.max(), lower=-1, mode="points")
    pipeline = (DetectorAsTransformer(kind()) * above).fit(training(kind, y))
    expected = positions(above.fit_predict(output))
    assert expected and positions(pipeline.predict(later)) == expected


@row("detector=", DETECTORS)
def inside_our_forecasting_tools(kind, y):
    found = the_step(kind().fit_predict(y))
    for detector in (kind(), StandardScaler() * kind()):
        forecaster = SinceLastChangeForecaster(NaiveForecaster("mean"), detector)
        assert_allclose(forecaster.fit(y).predict(1), y.iloc[found:].mean())
        if kind is not CvMMonitor:  # whose alarm comes after the step
            shifts = LevelShiftRemover(detector).fit(y).shifts_
            assert shifts.index.equals(y.index[[STEP]])


@row("transformer * estimator", [LevelShiftRemover])
def a_remover_in_front(kind, y):
    level = kind().fit_transform(y)
    forecast = (kind() * NaiveForecaster("mean")).fit(y).predict(1)
    assert_allclose(forecast, level.mean())
    result = (kind() * CvMChangePointDetector()).fit(y).test(y)
    assert (
        result.pvalue == CvMChangePointDetector().fit(level).test(level).pvalue > 0.05
    )


@row("transformer * estimator", [CvMFeatures])
def features_in_front(kind, y):
    x, has_step = panel(y)
    features = kind().fit_transform(x)
    expected = LogisticRegression().fit(features, has_step).predict_proba(features)
    classifier = (kind() * LogisticRegression()).fit(x, has_step)
    assert_allclose(classifier.predict_proba(x), expected)


@row("transformer * estimator", [SinceLastChangeForecaster])
def a_forecaster_behind(kind, y):
    holed, filled = gappy(y)
    pipeline = Imputer(method="ffill") * kind(NaiveForecaster("mean"))
    assert_allclose(pipeline.fit(holed).predict(1), filled.iloc[STEP:].mean())


@row("MovingWindow", [CvMScore])
def inside_sktimes_searches(kind, y):
    best = np.argmax(CvMChangePointDetector().fit_transform(y))
    for search in (MovingWindow, SeededBinarySegmentation):
        tuned = DetectorGridSearch(search(kind()), {"penalty": [100.0, 1.5]})
        assert positions(tuned.fit_predict(y, y.index[[STEP]])) == [best]


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize(
    ("check", "kind"),
    [
        pytest.param(*case, id=f"{case[0].__name__}-{case[1].__name__}")
        for _, *case in CASES
    ],
)
def test_a_composition_is_its_steps_by_hand(check, kind, index, rng):
    check(kind, pd.Series(steps(rng, [0, 8], STEP), INDEXES[index], name="y"))


def test_the_guides_table_has_these_rows():
    guide = Path(__file__).parents[2] / "docs" / "guide" / "workflows.md"
    rows = re.findall(r"^\| `([^`(]+)", guide.read_text(encoding="utf-8"), re.MULTILINE)
    assert set(rows) == {name for name, *_ in CASES}
