from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sktime.detection.dummy import ZeroChangePoints
from sktime.detection.pelt import PELT
from sktime.performance_metrics.detection import DirectedHausdorff, WindowedF1Score
from sktime.transformations.difference import Differencer

from sktime_cvm import CvMChangePointDetector, CvMMonitor, CvMSegmenter
from sktime_cvm._one_change import paper
from sktime_cvm._one_change.calibration import choice_of_law as calibration
from sktime_cvm.model_selection import (
    ChangePointScorer,
    Covering,
    DetectorGridSearch,
    F1Score,
    WholeSeriesSplit,
    covering,
    f1_score,
    segment_labels,
)

from ..reference import steps

positions = st.sets(st.integers(1, 59), max_size=8).map(sorted)


def matched(true, predicted):
    unused, count = sorted(predicted), 0
    for point in sorted(true):
        near = [p for p in unused if abs(p - point) <= 5]
        if near:
            unused.remove(min(near, key=lambda p: abs(p - point)))
            count += 1
    return count


@given(st.lists(positions, min_size=1, max_size=4), positions)
def test_metrics_are_their_definitions(true_sets, predicted):
    def segments(points):
        return [set(range(a, b)) for a, b in pairwise([0, *points, 60])]

    covers = [
        sum(
            len(a) * max(len(a & b) / len(a | b) for b in segments(predicted))
            for a in segments(true)
        )
        for true in true_sets
    ]
    assert covering(true_sets, predicted, 60) == pytest.approx(np.mean(covers) / 60)
    found, sets = {0, *predicted}, [{0, *true} for true in true_sets]
    precision = matched(set().union(*sets), found) / len(found)
    recall = np.mean([matched(true, found) / len(true) for true in sets])
    assert f1_score(true_sets, predicted) == pytest.approx(
        2 / (1 / precision + 1 / recall)
    )


def test_metrics_take_sktimes_formats(nile):
    detector = CvMChangePointDetector().fit(nile)
    for predicted in (detector.predict(nile), detector.predict_segments(nile)):
        for true in (
            [28],
            pd.DataFrame({"ilocs": [28]}),
            {"a": [28], "b": np.array([28])},
        ):
            assert F1Score()(true, predicted) == Covering()(true, predicted, nile) == 1


@pytest.mark.parametrize(
    "true",
    [
        [1899],
        [-1],
        [2.5],
        [pd.Timestamp("2020")],
        [1] * 28 + [2] * 72,
        pd.DataFrame({"at": [3]}),
    ],
)
def test_metrics_refuse_what_is_not_positions(true):
    with pytest.raises(ValueError, match="y_true.*positions"):
        f1_score(true, [28], 100)


@pytest.fixture(params=["array", "dates"])
def bump(request, rng):
    x = steps(rng, [0, 5, 0], 60)
    return (
        x
        if request.param == "array"
        else pd.Series(x, pd.date_range("2020", periods=180))
    )


SKLEARN = {
    "scoring": ChangePointScorer(),
    "cv": WholeSeriesSplit(),
    "error_score": "raise",
}


@pytest.mark.parametrize("marks", [False, True])
def test_scikit_learns_searches_on_one_series(bump, marks):
    grid = {"max_change_points": [1, 2], "min_size": [70, 5]}
    y = np.isin(range(180), [60, 120]) if marks else segment_labels([60, 120], 180)
    for search in (
        GridSearchCV(CvMSegmenter(), grid, **SKLEARN),
        RandomizedSearchCV(CvMSegmenter(), grid, n_iter=4, random_state=0, **SKLEARN),
    ):
        search.fit(bump, y)
        assert search.best_params_ == {"max_change_points": 2, "min_size": 5}
        assert search.best_score_ == 1
        assert search.predict(bump)["ilocs"].tolist() == [60, 120]


@pytest.mark.parametrize("dated", [False, True])
def test_scikit_learns_search_on_several_series_in_processes(rng, dated):
    lengths = [20, 50, 35]
    series = [
        pd.Series(steps(rng, [0, 6], m), pd.date_range("2020", periods=2 * m))
        for m in lengths
    ]
    X = pd.concat(series, ignore_index=not dated).to_frame()
    y = np.concatenate([segment_labels([m], 2 * m) for m in lengths])
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("detect", CvMChangePointDetector())]
    )
    search = GridSearchCV(
        pipeline, {"detect__alpha": [1e-40, 0.01]}, n_jobs=2, **SKLEARN
    )
    search.fit(X, y, groups=np.repeat(list("abc"), np.multiply(lengths, 2)))
    assert (search.best_params_, search.best_score_, search.n_splits_) == (
        {"detect__alpha": 0.01},
        1,
        3,
    )


def test_grid_search_over_a_pipeline(bump):
    pipeline = Differencer() * CvMSegmenter()
    search = DetectorGridSearch(
        pipeline, {"CvMSegmenter__max_change_points": [1, 2]}, "covering"
    )
    found = search.fit_predict(bump.cumsum(), pd.DataFrame({"ilocs": [60, 120]}))
    assert found["ilocs"].tolist() == [60, 120]
    assert search.best_params_ == {"CvMSegmenter__max_change_points": 2}
    assert pd.DataFrame(search.cv_results_)["rank_test_score"].tolist() == [2, 1]


@pytest.mark.parametrize("form", ["list", "dict", "panel"])
def test_grid_search_over_other_peoples_detectors_and_several_series(rng, form):
    X = {
        name: pd.Series(np.repeat([0, size], 70) + rng.standard_cauchy(140))
        for name, size in [("a", 30), ("b", 0)]
    }
    y = {"b": [], "a": [70]}
    if form == "list":
        X, y = list(X.values()), [[70], []]
    elif form == "panel":
        X = pd.concat(X).to_frame()
        y = pd.DataFrame({"ilocs": [70]}, pd.MultiIndex.from_tuples([("a", 0)]))
    grid = [{"estimator": [PELT(), ZeroChangePoints()]}, {"alpha": [0.01]}]
    search = DetectorGridSearch(CvMSegmenter(), grid).fit(X, y)
    assert (search.best_params_, search.best_score_) == ({"alpha": 0.01}, 1)
    assert isinstance(search.best_estimator_, CvMSegmenter)
    assert search.cv_results_["split1_test_score"][1] == 1
    assert search.predict(steps(rng, [0, 9], 40))["ilocs"].tolist() == [40]


def test_a_loss_is_minimised(nile):
    search = DetectorGridSearch(
        CvMChangePointDetector(), {"min_size": [40, 5]}, DirectedHausdorff()
    )
    assert search.fit(nile, [28]).best_params_ == {"min_size": 5}


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=100),
        pd.date_range("2020", periods=100, tz="Asia/Tokyo"),
        pd.period_range("2020", periods=100, freq="M"),
    ],
)
def test_dates_stand_for_their_rows(nile, index):
    x, day = nile.set_axis(index), index[28]
    search = DetectorGridSearch(CvMChangePointDetector(), {}, F1Score(margin=0))
    for y in ([day], [str(day)], {"a": [day], "b": [28]}, pd.Series([day])):
        assert search.fit(x, y).best_score_ == 1
    assert search.fit([x, x[10:]], [[day], [day]]).best_score_ == 1
    assert covering([day], [50], x) == covering([28], [50], 100)
    for outside in ("2019-06-01", "2090-01-01"):
        with pytest.raises(ValueError, match=f"{outside}.*runs from"):
            search.fit(x, [outside])
    with pytest.raises(ValueError, match="y_true=.*cannot be placed"):
        search.fit(nile.reset_index(drop=True), [day])
    assert search.n_splits_ == 2  # as before the refusals


def test_numpys_durations_stand_for_their_rows(nile):
    x = nile.set_axis(pd.timedelta_range(0, periods=100))
    assert covering(x.index.to_numpy()[[28]], [50], x) == covering([28], [50], 100)


@pytest.mark.filterwarnings("error")
def test_a_tie_is_warned_of_only_if_no_candidate_found_anything(nile):
    search = DetectorGridSearch(CvMChangePointDetector(), {"alpha": [0.01, 0.05]})
    assert search.fit(nile, [28]).best_score_ == 1
    assert search.fit(nile[30:], []).best_score_ == 1
    for scoring, y in (("f1", [70]), (WindowedF1Score(), [28])):
        with pytest.warns(UserWarning, match="Every candidate scores"):
            search.set_params(scoring=scoring).fit(nile, y)


@pytest.mark.filterwarnings("ignore:The reference holds")
def test_a_monitor_chosen_on_several_series_predicts_as_it_was_scored(rng):
    first, second = steps(rng, [0, 8], 60), steps(rng, [50, 58], 80)
    search = DetectorGridSearch(CvMMonitor(), {}).fit([first, second], [[60], [80]])
    expected = CvMMonitor().fit_predict(second)
    assert len(expected) == 1 and search.predict(second).equals(expected)
    with pytest.raises(ValueError, match=r"best_estimator_\.fit\(reference\)"):
        search.transform_scores(second)


def test_candidates_share_one_simulation(nile, monkeypatch):
    calls, original = [], paper.score_orders
    monkeypatch.setattr(
        paper, "score_orders", lambda *a: calls.append(1) or original(*a)
    )
    calibration._simulated.clear()
    detector = CvMChangePointDetector(calibration="bootstrap")
    grid = {"alpha": [0.01, 0.05, 0.1], "statistic": ["mean", "max"]}
    DetectorGridSearch(detector, grid).fit(nile, [28])
    GridSearchCV(detector, grid, **SKLEARN).fit(nile, segment_labels([28], 100))
    assert len(calls) == 1


def test_missing_or_mismatched_labels(nile):
    search = DetectorGridSearch(CvMSegmenter(), {})
    with pytest.raises(ValueError, match="needs the true change points"):
        search.fit(nile)
    with pytest.raises(ValueError, match="each of the 2 series"):
        search.fit([nile, nile], [[28]])
    with pytest.raises(ValueError, match="segment_labels"):
        ChangePointScorer()(CvMSegmenter().fit(nile), nile, [28])


def test_an_invalid_candidate_loses_without_ending_the_search(nile):
    detector = CvMChangePointDetector(calibration="asymptotic")
    grid = {"statistic": ["max", "mean"]}
    with pytest.warns(UserWarning, match="no limit law"):
        search = DetectorGridSearch(detector, grid).fit(
            [list(nile)] * 2, np.array([[28], [28]])
        )
    assert (search.best_params_, search.n_splits_) == ({"statistic": "mean"}, 2)
    with pytest.raises(ValueError, match="no limit law"):
        DetectorGridSearch(detector, grid, error_score="raise").fit(nile, [28])
    with pytest.raises(ValueError, match="no candidates"):
        DetectorGridSearch(detector, []).fit(nile, [28])


@pytest.mark.parametrize("as_array", [False, True])
def test_a_step_that_drops_rows_does_not_shift_the_positions(nile, as_array):
    walk = nile.cumsum().to_numpy() if as_array else nile.cumsum()
    pipeline = Differencer(na_handling="drop_na") * CvMChangePointDetector()
    search = DetectorGridSearch(pipeline, {}, F1Score(margin=0)).fit(walk, [28])
    assert search.best_score_ == 1
    assert search.predict(walk)["ilocs"].tolist() == [28]
    assert search.predict(walk).attrs["change_point"] == 28


def test_the_scorer_traces_dropped_rows_or_says_that_it_cannot(nile):
    gappy = nile.mask(np.arange(100) % 3 == 0).to_frame()
    scorer, labels = ChangePointScorer(F1Score(margin=0)), segment_labels([28], 100)

    def score(drop):
        pipeline = make_pipeline(FunctionTransformer(drop), CvMChangePointDetector())
        return scorer(pipeline.fit(gappy), gappy, labels)

    assert score(pd.DataFrame.dropna) == 1
    for loses_the_index in (np.asarray, lambda x: x.reset_index(drop=True)):
        with pytest.raises(ValueError, match="100 rows into 66"):
            score(lambda x, lose=loses_the_index: lose(x.dropna()))


@pytest.mark.parametrize("metric", [f1_score, covering])
@pytest.mark.parametrize("given", [(None, [5]), ([5], None)])
def test_none_for_the_changes_is_a_value_error(metric, given):
    with pytest.raises(ValueError, match="must be a list of integer positions"):
        metric(*given, 20)
