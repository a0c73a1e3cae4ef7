"""What all our detectors share: sktime's and scikit-learn's interfaces.

The public methods of `BaseDetector` are replaced here, not only its hooks. The originals
refuse lists and repeated dates, let panels through, drop the index, write to the
estimator in `predict`, and never call `transform` from `fit_transform`.
"""

from typing import Any

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.utils.sklearn import is_sklearn_transformer

from .._input.foreign_containers import as_pandas
from .sklearn_interface import SklearnInterface
from .stored_state import OpensOlderState


def points_frame(positions: Any) -> pd.DataFrame:
    return pd.DataFrame({"ilocs": np.asarray(positions, dtype=np.int64)})


def points_on_rows(points: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """A prediction for some ``rows`` of a series, with positions in the whole of it."""
    frame = points_frame(np.unique(rows[points["ilocs"]]))
    frame.attrs = dict(points.attrs)
    if "change_point" in frame.attrs:
        frame.attrs["change_point"] = int(rows[frame.attrs["change_point"]])
    return frame


def segment_numbers(positions: Any, n: int) -> np.ndarray:
    """0 up to the first position, 1 from there to the second, and so on."""
    return np.searchsorted(positions, np.arange(n), "right")


def labels_frame(positions: Any, x: Any) -> pd.DataFrame:
    """Segment numbers on the index of ``x``."""
    x = as_pandas(x)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    return pd.DataFrame({"labels": segment_numbers(positions, len(x))}, index=index)


class ChangeDetector(OpensOlderState, SklearnInterface, BaseDetector):
    """Derives every output from `fit`, `predict` and `transform_scores`."""

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "task": "change_point_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
    }

    def __rmul__(self, other: Any) -> Any:
        """``transformer * detector``: a pipeline that has all the detector's methods."""
        from .change_pipeline import ChangePipeline  # which derives from this class

        if is_sklearn_transformer(other):
            other = TabularToSeriesAdaptor(other)
        made = super().__rmul__(other)
        return made if made is NotImplemented else ChangePipeline(made.steps)

    def transform(self, X: Any) -> pd.DataFrame:
        """Segment numbers 0, 1, ... in a column ``"labels"``, on the index of ``X``."""
        return labels_frame(self.predict(X)["ilocs"], X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Segment numbers that rise at each change or alarm of `fit_predict`."""
        return labels_frame(self.fit_predict(X, y)["ilocs"], X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The one column of `transform`, whatever the ``input_features``."""
        return np.array(["labels"], dtype=object)

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The same as `predict`."""
        return self.predict(X)

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """One row a segment: its positions in ``"ilocs"``, its number in ``"labels"``.

        A series with no change is one segment.
        """
        breaks = [0, *self.predict(X)["ilocs"], len(as_pandas(X))]
        segments = pd.IntervalIndex.from_breaks(breaks, closed="left")
        return pd.DataFrame({"ilocs": segments, "labels": np.arange(len(segments))})

    def predict_scores(self, X: Any) -> pd.DataFrame:
        """The rows of `transform_scores` at the changes that `predict` reports."""
        positions = self.predict(X)["ilocs"].to_numpy()
        return self.transform_scores(X).iloc[positions].reset_index(drop=True)

    def update(self, X: Any, y: Any = None) -> "ChangeDetector":
        """Do nothing: each series is searched afresh."""
        self.check_is_fitted()
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`update` with ``X``, then `predict` on ``X`` alone.

        A change between two chunks is not seen. `CvMMonitor` is made for streams.
        """
        # Predicting first lets a series be refused before any of it is stored.
        prediction = self.predict(X)
        self.update(X, y)
        return prediction
