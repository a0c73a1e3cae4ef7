"""F1 and covering, as functions and as sktime detection metrics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.performance_metrics.detection import DetectionCount

from .._base.change_detector import points_frame
from .._base.public_path import exported_from
from .._input.foreign_containers import as_pandas
from .._input.known_date import position_of
from .._input.option_checks import is_integer, is_real, require
from ._matching import cover, f1

# sktime exports its detection metrics, but not the class that they derive from.
BaseDetectionMetric: Any = DetectionCount.__base__
# What a metric raises on an empty list, whose largest, first or mean it takes.
SCORING_ERRORS = ValueError, LookupError, ArithmeticError


def as_change_points(y: Any, name: str, X: Any = None) -> np.ndarray:
    """Sorted positions from a list of them, or from sktime's points or segments.

    ``X`` is the series or its length. Given the series, ``y`` may hold its dates or labels.
    """
    n = _length(X)
    if isinstance(y, pd.DataFrame):
        if "ilocs" not in y:
            raise ValueError(
                f"{name} must have its positions in a column 'ilocs'; got {list(y)}."
            )
        y = y["ilocs"]
    if isinstance(getattr(y, "dtype", None), pd.IntervalDtype):
        segments = pd.IntervalIndex(y)
        edges = np.union1d(segments.left, segments.right)
        y = edges[:-1] if n is None else edges
    points = np.asarray(sorted(y) if isinstance(y, set | frozenset) else y)
    if points.ndim == 1 and len(points) and _are_labels(points, as_pandas(X)):
        points = np.array([_row_of(label, as_pandas(X).index, name) for label in y])
    whole = points.dtype.kind in "iuf" and np.all(
        np.isfinite(points) & (points == points // 1)
    )
    if points.ndim != 1 or (len(points) and not whole):
        raise ValueError(
            f"{name} must be a list of integer positions, or of the series' labels; "
            f"got {y!r:.80}. Dates and labels need the series as X, with them as its index."
        )
    if len(points) and (points.min() < 0 or (n is not None and points.max() > n)):
        limit = "" if n is None else f" and at most the length, {n}"
        raise ValueError(
            f"{name} must hold positions of at least 0{limit}; got {points.min()} to "
            f"{points.max()}. Labels need the series as X, with them as its index."
        )
    distinct = np.unique(points).astype(np.int64)
    if len(points) > 2 * len(distinct):
        raise ValueError(
            f"{name} looks like one label a time point. Pass the positions of the "
            "changes, such as np.flatnonzero(np.diff(labels)) + 1."
        )
    return distinct[distinct != n]


def _are_labels(points: np.ndarray, X: Any) -> bool:
    """As for ``at`` in `cvm_test`, integers are positions if they can be."""
    if not isinstance(X, pd.Series | pd.DataFrame) or points.dtype.kind == "b":
        return False
    if points.dtype.kind in "iuf":
        are_positions = np.all(
            (points >= 0) & (points <= len(X)) & (points == np.floor(points))
        )
        return not are_positions and bool(pd.Index(points).isin(X.index).all())
    return points.dtype.kind != "O" or not all(map(is_real, points))


def _row_of(label: Any, index: pd.Index, name: str) -> int:
    row = position_of(float(label) if is_integer(label) else label, index, name)
    if row == len(index) or (row == 0 and label not in index):
        raise ValueError(
            f"{name} holds {label!r}, and the series runs from {index[0]} to {index[-1]}. "
            "Pass only the changes inside it."
        )
    return row


def _true_sets(y_true: Any, X: Any) -> list[np.ndarray]:
    if isinstance(y_true, Mapping):
        sets = list(y_true.values())
    elif isinstance(y_true, list | tuple | np.ndarray) and any(
        hasattr(item, "__len__") and not isinstance(item, str) for item in y_true
    ):
        sets = list(y_true)
    else:
        sets = [y_true]
    return [as_change_points(points, "y_true", X) for points in sets or [[]]]


def _length(X: Any) -> int | None:
    if X is None or is_integer(X):
        return X
    if not hasattr(X, "__len__"):
        raise TypeError(
            f"X must be the series, or its length as an integer; got {X!r}."
        )
    return len(as_pandas(X))


def f1_score(y_true: Any, y_pred: Any, X: Any = None, *, margin: float = 5) -> float:
    """F1 of predicted change points, against one or several sets of true ones.

    A true point is matched by the nearest unused prediction at most ``margin`` away.
    Position 0 is added to every set. Precision counts the matches against the union of
    the true sets, and recall is the mean over them.

    Parameters
    ----------
    y_true : positions, or a list or dict of sets of positions
        Positions are a list, or a frame with a column ``"ilocs"``.
    y_pred : positions
    X : the series or its length, optional
        If given, positions are checked against it. Given the series, its dates or labels
        may stand for positions, and a date stands for the first row at or after it.
    margin : float, default=5
        The largest distance of a match, in rows.

    References
    ----------
    van den Burg, G. J. J. and Williams, C. K. I. (2020). An evaluation of change point
    detection algorithms. arXiv:2003.06222.

    Examples
    --------
    >>> from sktime_cvm.model_selection import f1_score
    >>> f1_score([100, 200], [102])
    0.8
    """
    require("margin", margin, is_real(margin) and margin >= 0, "a number of at least 0")
    return f1(_true_sets(y_true, X), as_change_points(y_pred, "y_pred", X), margin)


def covering(y_true: Any, y_pred: Any, X: Any) -> float:
    """How well the predicted segments cover the true ones, from 0 to 1.

    It is the mean over time points of the best Jaccard overlap between the point's true
    segment and any predicted segment, and then the mean over the true sets.

    Parameters
    ----------
    y_true, y_pred
        As in `f1_score`.
    X : the series or its length

    References
    ----------
    van den Burg, G. J. J. and Williams, C. K. I. (2020). An evaluation of change point
    detection algorithms. arXiv:2003.06222.

    Examples
    --------
    >>> from sktime_cvm.model_selection import covering
    >>> covering([50], [], 100)
    0.5
    """
    n = _length(X)
    if n is None or n < 1:
        raise TypeError(f"covering needs the series, or its length, as X; got {X!r}.")
    return cover(_true_sets(y_true, X), as_change_points(y_pred, "y_pred", X), n)


_METRIC_TAGS = {
    "authors": "sktime_cvm developers",
    "maintainers": "sktime_cvm developers",
    "lower_is_better": False,
}


@exported_from("sktime_cvm.model_selection")
class F1Score(BaseDetectionMetric):
    """`f1_score` as an sktime detection metric.

    Examples
    --------
    >>> from sktime_cvm.model_selection import F1Score
    >>> F1Score(margin=1)([100, 200], [102, 200])
    0.6666666666666666
    """

    _tags = _METRIC_TAGS

    def __init__(self, margin: float = 5) -> None:
        self.margin = margin
        super().__init__()

    def evaluate(self, y_true: Any = None, y_pred: Any = None, X: Any = None) -> float:
        """The score. The arguments are those of `f1_score`."""
        _check_given(y_true, y_pred)
        return f1_score(y_true, y_pred, X, margin=self.margin)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [{}, {"margin": 1}]


@exported_from("sktime_cvm.model_selection")
class Covering(BaseDetectionMetric):
    """`covering` as an sktime detection metric.

    Examples
    --------
    >>> from sktime_cvm.model_selection import Covering
    >>> Covering()([50], [50], range(100))
    1.0
    """

    _tags = {**_METRIC_TAGS, "requires_X": True}

    def evaluate(self, y_true: Any = None, y_pred: Any = None, X: Any = None) -> float:
        """The score. The arguments are those of `covering`."""
        _check_given(y_true, y_pred)
        return covering(y_true, y_pred, X)


def _check_given(y_true: Any, y_pred: Any) -> None:
    if y_true is None or y_pred is None:
        raise TypeError(
            "The metric needs both y_true and y_pred. Pass [] for no change."
        )


def resolve_metric(scoring: Any) -> Any:
    """A callable ``(y_true, y_pred, X)`` from a metric's name, or the metric itself."""
    if callable(scoring):
        return scoring
    require(
        "scoring",
        scoring,
        scoring in ("f1", "covering"),
        "'f1', 'covering', an sktime detection metric or a function (y_true, y_pred, X)",
    )
    return F1Score() if scoring == "f1" else Covering()


def score_prediction(metric: Any, y_true: Any, y_pred: Any, X: Any) -> float:
    """Apply any metric, with the sign that makes higher better."""
    if not isinstance(metric, BaseDetectionMetric) or isinstance(
        metric, F1Score | Covering
    ):
        return float(metric(y_true, y_pred, X))
    found = points_frame(as_change_points(y_pred, "y_pred", X))
    true = None if y_true is None else points_frame(as_change_points(y_true, "y", X))
    X = pd.DataFrame(as_pandas(X))
    # The metrics that can do without X take differences of its labels for numbers.
    if not metric.get_tag("requires_X") and X.index.dtype.kind not in "iuf":
        X = X.reset_index(drop=True)
    try:
        score = float(metric(true, found, X))
    except SCORING_ERRORS as error:
        raise ValueError(
            f"{metric!r} cannot score the changes {found['ilocs'].tolist()!r:.80} against "
            f"{y_true!r:.80} ({error}). 'f1' and 'covering' can score any, or none."
        ) from error
    return -score if metric.get_tag("lower_is_better") else score
