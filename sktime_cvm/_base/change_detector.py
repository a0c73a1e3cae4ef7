"""What all our detectors share: sktime's and scikit-learn's interfaces.

The public methods of `BaseDetector` are replaced here, not only its hooks. The originals
refuse lists and repeated dates, let panels through, drop the index, write to the
estimator in `predict`, and never call `transform` from `fit_transform`.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags
from sktime.detection.base import BaseDetector

from .._input.foreign_containers import as_pandas
from .._input.option_checks import check_choice
from .stored_state import OpensOlderState


def points_frame(positions: Any) -> pd.DataFrame:
    return pd.DataFrame({"ilocs": np.asarray(positions, dtype=np.int64)})


def segment_numbers(positions: Any, n: int) -> np.ndarray:
    """0 up to the first position, 1 from there to the second, and so on."""
    lengths = np.diff([0, *positions, n]).astype(int)
    return np.repeat(np.arange(len(lengths)), lengths)


def labels_frame(positions: Any, x: Any) -> pd.DataFrame:
    """Segment numbers on the index of ``x``."""
    x = as_pandas(x)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    return pd.DataFrame({"labels": segment_numbers(positions, len(x))}, index=index)


class ChangeDetector(OpensOlderState, BaseDetector):
    """Derives every output from `fit`, `predict` and `transform_scores`."""

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "task": "change_point_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
    }

    def transform(self, X: Any) -> pd.DataFrame:
        """Segment numbers 0, 1, ... in a column ``"labels"``, on the index of ``X``."""
        return labels_frame(self.predict(X)["ilocs"], X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit to ``X``, then `transform` it."""
        return self.fit(X, y).transform(X)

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

    def set_output(self, *, transform: str | None = None) -> "ChangeDetector":
        """For scikit-learn's pipelines. The output is always a pandas frame."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas"))
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=[]),
            input_tags=InputTags(
                one_d_array=True, allow_nan=getattr(self, "nan_policy", "") == "omit"
            ),
        )
