"""The changes of a training series, by an sktime detector."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector

from .._segmentation.segmenter import CvMSegmenter
from ..model_selection._input_rows import as_points, predict_on_input_rows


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
    prediction = predict_on_input_rows(detector.clone(), pd.DataFrame(y), "fit_predict")
    try:
        return as_points(prediction, len(y))["ilocs"].to_numpy()
    except ValueError as error:
        raise ValueError(
            f"{type(detector).__name__} gives neither change points, segments nor a label "
            f"for each row. Pass another detector, such as CvMSegmenter(). {error}"
        ) from error
