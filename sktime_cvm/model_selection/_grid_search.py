"""A grid search for what scikit-learn's cannot take."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import ParameterGrid

from .._base.change_detector import points_frame
from .._base.detector_wrapper import DetectorWrapper
from .._base.public_path import exported_from
from .._input.caller_warning import warn
from .._input.collection import is_panel, read_collection
from .._input.foreign_containers import as_pandas
from .._input.observations import as_array
from .._input.option_checks import check_choice, check_n_jobs, is_real
from .._many_series.backends import run_on_backend
from ._input_rows import as_points, predict_on_input_rows
from ._metrics import SCORING_ERRORS, resolve_metric, score_prediction


@exported_from("sktime_cvm.model_selection")
class DetectorGridSearch(DetectorWrapper):
    """Choose the detector, or its options, that best finds labelled changes.

    Each candidate is scored by its `fit_predict`. The fitted search then has the methods of
    the best one, and streams if that is a monitor. Only `transform` is its own, and always
    gives segment numbers.

    Parameters
    ----------
    estimator : sktime detector
        Any detector or pipeline. Where a step drops rows, the changes are scored, and
        predicted, at their positions in the input.
    param_grid : dict or list of dicts
        As for `sklearn.model_selection.ParameterGrid`. The key ``"estimator"`` lists
        whole detectors, to which the other keys of its dict then apply.
    scoring : "f1", "covering", sktime detection metric or callable, default="f1"
        A callable takes ``(y_true, y_pred, X)``. A metric for which lower is better is
        negated. If all candidates tie, and no change would score as well, `fit` warns.
    n_jobs : int or None, default=None
        How many candidates to try at once, in threads unless `joblib.parallel_config`
        says otherwise.
    error_score : float or "raise", default=numpy.nan
        The score, given with a warning, of a candidate that refuses a series or its own
        options, or whose changes the metric cannot score.

    Attributes
    ----------
    best_params_ : dict
        The first candidate with the highest mean score.
    best_score_ : float
    best_index_ : int
    best_estimator_ : sktime detector
        That candidate, fitted to the first series. After a search over several series,
        `predict` is the `fit_predict` of a copy, and `update` goes on from the first.
    cv_results_ : dict
        Columns for `pandas.DataFrame`, named as scikit-learn names them. Each of its
        "splits" is one series here.

    Examples
    --------
    >>> from sktime_cvm import CvMChangePointDetector
    >>> from sktime_cvm.datasets import load_nile
    >>> from sktime_cvm.model_selection import DetectorGridSearch
    >>> search = DetectorGridSearch(CvMChangePointDetector(), {"min_size": [40, 5]})
    >>> search.fit(load_nile(), [28]).best_params_
    {'min_size': 5}
    """

    _tags = {"learning_type": "supervised"}

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        scoring: Any = "f1",
        n_jobs: int | None = None,
        error_score: float | str = np.nan,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.error_score = error_score
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score every candidate, and keep the best.

        Parameters
        ----------
        X : one series, or a list, dict or sktime panel of them
        y : true change points, as positions, dates or labels; see `f1_score`
            For several series, a list with an entry for each, or a dict by their names.
        """
        self._search(X, y, "fit")
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Choose on the one series ``X``, and give the best candidate's `fit_predict`."""
        return self._search(X, y, "fit_predict")

    def _search(self, X: Any, y: Any, method: str) -> Any:
        """What that method of the best candidate gives. If it fails, nothing is stored."""
        check_n_jobs(self.n_jobs)
        if not is_real(self.error_score):
            check_choice("error_score, if no number,", self.error_score, ("raise",))
        metric = resolve_metric(self.scoring)
        needs_labels = not hasattr(metric, "get_tag") or metric.get_tag(
            "requires_y_true"
        )
        if y is None and needs_labels:
            raise ValueError(
                "DetectorGridSearch needs the true change points: call fit(X, y) with "
                "their positions, or with [] for a series that has none."
            )
        labelled = _labelled_series(X, y)
        grid = list(ParameterGrid(self.param_grid))
        if not grid:
            raise ValueError("param_grid has no candidates. Pass at least one, or {}.")
        jobs = [(self._candidate(params), labelled, metric) for params in grid]
        outcomes = run_on_backend(_score, jobs, None, None, self.n_jobs, None)
        errors = {k: o for k, o in enumerate(outcomes) if isinstance(o, Exception)}
        for row, error in errors.items():
            if self.error_score == "raise" or len(errors) == len(grid):
                raise error
            warn(f"Candidate {grid[row]} gets the score {self.error_score}: {error}")
            outcomes[row] = [self.error_score] * len(labelled)
        scores = np.array(outcomes, float)
        means = scores.mean(axis=1)
        if np.isnan(means).all():
            raise ValueError(
                "scoring gave NaN for every candidate. Use another metric."
            )
        if np.nanmin(means) == np.nanmax(means):
            _warn_if_none_found_anything(np.nanmax(means), metric, labelled)
        ranks = stats.rankdata(np.where(np.isnan(means), np.inf, -means), "min")
        names = sorted({name for params in grid for name in params})
        results = {
            "params": grid,
            **{
                f"param_{name}": [params.get(name) for params in grid] for name in names
            },
            **{f"split{i}_test_score": column for i, column in enumerate(scores.T)},
            "mean_test_score": means,
            "std_test_score": scores.std(axis=1),
            "rank_test_score": ranks.astype(int),
        }
        best = int(ranks.argmin())
        chosen, first = self._candidate(grid[best]), labelled[0][0]
        answer = chosen.fit(first) if method == "fit" else _points(chosen, X, method)
        self.__dict__.update(
            cv_results_=results,
            best_index_=best,
            best_params_=grid[best],
            best_score_=float(means[best]),
            best_estimator_=chosen,
            n_splits_=len(labelled),
        )
        self._is_fitted = True
        return answer

    def _candidate(self, params: dict[str, Any]) -> Any:
        params = dict(params)
        estimator = params.pop("estimator", self.estimator)
        # Cloned again, since a value in the grid may be an estimator too.
        return estimator.clone().set_params(**params).clone()

    @property
    def _detector(self) -> Any:
        return self.best_estimator_ if self.is_fitted else self.estimator

    def _best(self) -> Any:
        self.check_is_fitted()
        return self.best_estimator_

    def _ask(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        best, X = self._best(), _for_sktime(X)
        if self.n_splits_ > 1 and self._is_monitor:
            raise ValueError(
                f"{method} of a monitor needs the reference that X follows, and the search "
                f"had several series. Use best_estimator_.fit(reference).{method}(X)."
            )
        if self.n_splits_ > 1:
            best = best.clone().fit(X)
        return getattr(best, method)(X, *args, **kwargs)

    def predict(self, X: Any) -> pd.DataFrame:
        """The best candidate's changes, in a column ``"ilocs"``."""
        best = self._best()
        if self.n_splits_ == 1:
            return _points(best, X, "predict")
        # What a pipeline learned from one series, such as its trend, suits no other.
        return _points(best.clone(), X, "fit_predict")

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The best candidate's scores, if it has any."""
        return self._ask("transform_scores", X)

    def update(self, X: Any, y: Any = None) -> Self:
        """Update the best candidate. The choice is not made again."""
        self._best().update(X if self._is_monitor else _for_sktime(X))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """The best candidate's `update_predict`."""
        return _points(self._best(), X, "update_predict")

    def observe(self, value: Any, time: Any = None) -> bool:
        """`CvMMonitor.observe`, if the best candidate has it."""
        return self._best().observe(value, time)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks, which pass no labels."""
        from sktime.performance_metrics.detection import DetectionCount

        from .._one_change.estimators.cvm_detector import CvMChangePointDetector
        from .._segmentation.segmenter import CvMSegmenter

        detector = CvMChangePointDetector(calibration="asymptotic")
        grids = {"alpha": [0.01, 0.5]}, {"estimator": [detector, CvMSegmenter()]}
        return [
            {
                "estimator": detector,
                "param_grid": grid,
                "scoring": DetectionCount(target=1),
            }
            for grid in grids
        ]


def _for_sktime(x: Any) -> Any:
    return as_array(x) if isinstance(x, list | tuple) else as_pandas(x)


def _points(detector: Any, X: Any, method: str) -> pd.DataFrame:
    if getattr(detector, "_is_monitor", False):  # it may ring at a chunk's first row
        return getattr(detector, method)(X)
    X = _for_sktime(X)
    return as_points(predict_on_input_rows(detector, X, method), len(X))


def _labelled_series(X: Any, y: Any) -> list[tuple[Any, Any]]:
    if not is_panel(X):
        return [(_for_sktime(X), y)]
    collection = read_collection(X)
    names = collection.names
    if y is None:
        y = [None] * len(names)
    elif isinstance(y, pd.DataFrame) and y.index.nlevels == names.nlevels + 1:
        events = read_collection(y[["ilocs"]]) if len(y) else None
        found = dict(zip(events.names, events.series, strict=True)) if events else {}
        y = {**dict.fromkeys(names, ()), **found}
    if isinstance(y, Mapping) and set(y) == set(names):
        y = [y[name] for name in names]
    if not isinstance(y, list | tuple | np.ndarray) or len(y) != len(names):
        raise ValueError(
            f"y must have the change points of each of the {len(names)} series: a list "
            "in their order, or a dict by their names."
        )
    return list(zip(map(_for_sktime, collection.series), y, strict=True))


def _score(
    candidate: Any, labelled: list[tuple[Any, Any]], metric: Any
) -> list[float] | Exception:
    """One score a series, or the complaint of the candidate or the metric."""
    try:
        return [
            score_prediction(
                metric, y, predict_on_input_rows(candidate.clone(), x, "fit_predict"), x
            )
            for x, y in labelled
        ]
    except SCORING_ERRORS as error:
        return error


def _warn_if_none_found_anything(
    tied: float, metric: Any, labelled: list[tuple[Any, Any]]
) -> None:
    """A tie is fine if all are right: if they beat reporting nothing, or that is perfect."""
    if hasattr(metric, "get_tag") and metric.get_tag("lower_is_better"):
        return  # a distance from no changes says nothing
    with suppress(*SCORING_ERRORS):
        nothing = [
            score_prediction(metric, y, points_frame([]), x) for x, y in labelled
        ]
        if tied <= np.mean(nothing) < 1:
            warn(
                f"Every candidate scores {tied:g}, which is no better than reporting no "
                "change, so best_params_ is merely the first. Check y, widen the grid, or "
                "give the metric a wider margin."
            )
