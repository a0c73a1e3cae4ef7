"""What scikit-learn's own searches need in order to tune a detector."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from .._base.change_detector import points_frame, segment_numbers
from .._base.public_path import exported_from
from .._input.option_checks import check_integer
from ._input_rows import predict_on_input_rows
from ._metrics import as_change_points, resolve_metric, score_prediction


def segment_labels(change_points: Any, n: int) -> np.ndarray:
    """One segment number for each of ``n`` rows: the ``y`` that scikit-learn can split.

    Examples
    --------
    >>> from sktime_cvm.model_selection import segment_labels
    >>> segment_labels([2, 3], 5)
    array([0, 0, 1, 2, 2])
    """
    check_integer("n", n)
    points = as_change_points(change_points, "change_points", n)
    return segment_numbers(points[points > 0], n)


@exported_from("sktime_cvm.model_selection")
class ChangePointScorer:
    """The ``scoring`` of `GridSearchCV` and `RandomizedSearchCV`, for a detector.

    ``y`` has one segment label a row, as from `segment_labels`, and a change is where
    the label changes. If ``y`` is 0 but for isolated ones, each 1 marks a change.

    Parameters
    ----------
    metric : "f1", "covering", sktime detection metric or callable, default="f1"
        A callable takes ``(y_true, y_pred, X)``, the first two as ``"ilocs"`` frames.
        A metric for which lower is better is negated.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sktime_cvm import CvMChangePointDetector
    >>> from sktime_cvm.datasets import load_nile
    >>> from sktime_cvm.model_selection import *
    >>> search = GridSearchCV(
    ...     CvMChangePointDetector(),
    ...     {"min_size": [40, 5]},
    ...     scoring=ChangePointScorer(),
    ...     cv=WholeSeriesSplit(),
    ... )
    >>> search.fit(load_nile(), segment_labels([28], 100)).best_params_
    {'min_size': 5}
    """

    def __init__(self, metric: Any = "f1") -> None:
        resolve_metric(metric)
        self.metric = metric

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        labels = np.ravel(y)
        if y is None or len(labels) != len(X):
            raise ValueError(
                "y must have one segment label for each row of X. Make it with "
                "segment_labels(change_points, len(X))."
            )
        ones = labels == 1
        if np.all(ones | (labels == 0)) and not np.any(ones[1:] & ones[:-1]):
            changes = np.flatnonzero(ones)
        else:
            changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        metric = resolve_metric(self.metric)
        found = predict_on_input_rows(estimator, X)
        return score_prediction(metric, points_frame(changes), found, X)

    def __repr__(self) -> str:
        return f"ChangePointScorer({self.metric!r})"


@exported_from("sktime_cvm.model_selection")
class WholeSeriesSplit(BaseCrossValidator):
    """The ``cv`` of scikit-learn's searches, for a detector: one fold a series.

    A detector learns nothing from labels, and cutting a series would change its answer.
    So each fold is fitted and scored on one whole series. For several series, put them
    end to end and pass ``groups`` with each row's series. The search's last refit sees
    them all as one, so use ``pd.concat(series, ignore_index=True)`` or ``refit=False``.

    Examples
    --------
    >>> from sktime_cvm.model_selection import WholeSeriesSplit
    >>> folds = WholeSeriesSplit().split(range(5), groups=list("aaabb"))
    >>> [test.tolist() for train, test in folds]
    [[0, 1, 2], [3, 4]]
    """

    __metadata_request__split = {"groups": True}

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each series' rows, as both the training and the test rows."""
        codes = np.zeros(len(X), int) if groups is None else _codes(groups)
        if len(codes) != len(X):
            raise ValueError(
                f"groups must name a series for each of the {len(X)} rows; got {len(codes)}."
            )
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
            yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of series."""
        return 1 if groups is None else int(_codes(groups).max()) + 1


def _codes(groups: Any) -> np.ndarray:
    return pd.factorize(np.asarray(groups), use_na_sentinel=False)[0]
