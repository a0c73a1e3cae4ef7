"""The changes of a training series, by any sktime detector."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector

from .._segmentation.segmenter import CvMSegmenter
from ..model_selection._input_rows import predict_on_input_rows
from ..model_selection._metrics import as_change_points


def detect_changes(detector: Any, y: pd.Series | pd.DataFrame) -> np.ndarray:
    """The first position of each new regime. ``detector`` itself is not fitted."""
    if detector is None:
        detector = CvMSegmenter(nan_policy="omit")
        if len(y.dropna()) < 2 * detector.min_size:  # too short to hold a change
            return np.zeros(0, np.int64)
    if not isinstance(detector, BaseDetector):
        raise TypeError(
            "detector must be an sktime change detector, such as CvMSegmenter(), or None; "
            f"got {detector!r}."
        )
    if detector.get_tag("task") == "anomaly_detection":
        raise TypeError(
            f"detector must find changes or segments, and {type(detector).__name__} finds "
            "anomalies. Pass a change detector, such as CvMSegmenter()."
        )
    prediction = predict_on_input_rows(detector.clone(), pd.DataFrame(y), fit=True)
    positions = as_change_points(prediction, "The detector's prediction", len(y))
    return positions[positions > 0]


def with_new_rows(seen: Any, new: Any) -> Any:
    """As everywhere in sktime, a new row replaces an old one with the same label."""
    if seen is None or new is None:
        return seen if new is None else new.copy()
    rows = pd.concat([seen[~seen.index.isin(new.index)], new])
    return rows if rows.index.is_monotonic_increasing else rows.sort_index()
