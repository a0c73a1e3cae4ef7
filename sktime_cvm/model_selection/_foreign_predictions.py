"""What other detectors predict, as first positions of new regimes."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.detection.bs import BinarySegmentation

from .._base.change_detector import points_frame


def in_our_convention(prediction: Any, detector: Any, n: int) -> Any:
    """``prediction`` for n rows, as points wherever `as_change_points` would misread it."""
    if isinstance(detector, BinarySegmentation):
        # It may name the last row of the old regime. A plain step tells whether it does.
        step = pd.Series(np.repeat([0.0, 9.0], 5))
        lag = 5 - int(np.ravel(BinarySegmentation(threshold=1).fit_predict(step))[0])
        return points_frame(np.ravel(prediction) + lag)
    table = (
        pd.DataFrame(prediction)
        if isinstance(prediction, pd.DataFrame | pd.Series | np.ndarray)
        else None
    )
    if table is None or table.empty:
        return prediction
    are_segments = isinstance(
        getattr(table.get("ilocs"), "dtype", None), pd.IntervalDtype
    )
    if are_segments and "labels" in table:
        segments, labels = (
            pd.IntervalIndex(table["ilocs"]),
            pd.factorize(table["labels"])[0],
        )
        seams = (segments.left[1:] == segments.right[:-1]) & (np.diff(labels) == 0)
        edges = np.union1d(segments.left, segments.right)
        return points_frame(np.setdiff1d(edges, [0, n, *segments.left[1:][seams]]))
    is_segmenter = (
        hasattr(detector, "get_tag")
        and detector.get_tag("task", None, False) == "segmentation"
    )
    if table.shape == (n, 1) and (
        is_segmenter or "labels" in table or not table.iloc[:, 0].is_unique
    ):
        return points_frame(
            np.flatnonzero(np.diff(pd.factorize(table.iloc[:, 0])[0])) + 1
        )
    return prediction
