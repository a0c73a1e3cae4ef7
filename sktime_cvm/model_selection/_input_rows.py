"""A pipeline's changes at the rows of its input, though a step may have dropped some."""

from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline
from sktime.detection.compose import DetectorPipeline

from .._base.change_detector import ChangeDetector, points_frame, points_on_rows
from .._base.change_pipeline import ChangePipeline
from .._input.foreign_containers import as_pandas
from .._input.pipeline_rows import rows_in_input
from ._foreign_predictions import in_our_convention
from ._metrics import as_change_points


def predict_on_input_rows(detector: Any, X: Any, method: str = "predict") -> Any:
    """What that method of ``detector`` gives, with positions that count rows of ``X``."""
    prediction = getattr(detector, method)(X)
    last, seen = _last_step(detector, X)
    prediction = in_our_convention(prediction, last, len(seen))
    if len(seen) == len(X):
        return prediction
    rows = rows_in_input(seen, pd.DataFrame(as_pandas(X)).index)
    return points_on_rows(as_points(prediction, len(seen)), rows)


def as_points(prediction: Any, n: int) -> pd.DataFrame:
    """Points or segments as a frame of points, in which the first row is no change."""
    found = as_change_points(prediction, "The prediction", n)
    frame = points_frame(found[found > 0])
    frame.attrs = dict(getattr(prediction, "attrs", {}))
    return frame


def _last_step(detector: Any, X: Any) -> tuple[Any, Any]:
    """The detector at the end of any pipeline, and the data as it gets them."""
    traces_its_rows = isinstance(detector, ChangePipeline) and isinstance(
        detector.estimator_, ChangeDetector
    )
    if isinstance(detector, Pipeline):
        steps = detector.steps
    elif isinstance(detector, DetectorPipeline) and not traces_its_rows:
        # As that pipeline does, and so an array's rows get labels to be traced by.
        steps, X = detector.steps_, pd.DataFrame(X)
    else:
        return detector, X
    for _, step in steps[:-1]:
        if step not in (None, "passthrough"):
            X = step.transform(X)
    return _last_step(steps[-1][1], X)
