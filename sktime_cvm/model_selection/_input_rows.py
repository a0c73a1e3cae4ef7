"""A pipeline's changes at the rows of its input, though a step may have dropped some."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sktime.detection.compose import DetectorPipeline

from .._base.change_detector import points_frame
from .._input.foreign_containers import as_pandas
from ._foreign_predictions import in_our_convention
from ._metrics import as_change_points


def predict_on_input_rows(detector: Any, X: Any, fit: bool = False) -> Any:
    """``detector.predict(X)``, or ``fit_predict``, with positions that count rows of ``X``."""
    prediction = detector.fit_predict(X) if fit else detector.predict(X)
    last, seen = _last_step(detector, X)
    prediction = in_our_convention(prediction, last, len(seen))
    if len(seen) == len(X):
        return prediction
    found = as_change_points(prediction, "The prediction", len(seen))
    rows = _rows_in_input(seen, pd.DataFrame(as_pandas(X)).index)
    frame = points_frame(np.unique(rows[found[found > 0]]))
    frame.attrs = dict(getattr(prediction, "attrs", {}))
    if "change_point" in frame.attrs:
        frame.attrs["change_point"] = int(rows[frame.attrs["change_point"]])
    return frame


def _last_step(detector: Any, X: Any) -> tuple[Any, Any]:
    """The detector at the end of any pipeline, and the data as it gets them."""
    if isinstance(detector, DetectorPipeline):
        # As that pipeline does, and so an array's rows get labels to be traced by.
        steps, X = detector.steps_, pd.DataFrame(X)
    elif isinstance(detector, Pipeline):
        steps = detector.steps
    else:
        return detector, X
    for _, step in steps[:-1]:
        if step not in (None, "passthrough"):
            X = step.transform(X)
    return _last_step(steps[-1][1], X)


def _rows_in_input(seen: Any, index: pd.Index) -> np.ndarray:
    """Each row's position in ``index``. A new date, as after resampling, takes the next."""
    if isinstance(seen, pd.Series | pd.DataFrame) and index.is_unique:
        rows = index.get_indexer(seen.index)
        if (rows >= 0).all():
            return rows
        if (
            index.is_monotonic_increasing
            and index.dtype.kind == seen.index.dtype.kind == "M"
        ):
            return index.searchsorted(seen.index)
    raise ValueError(
        f"The pipeline turns {len(index)} rows into {len(seen)}, and its changes cannot be "
        "traced back to the input. Pass pandas data with an index that has no repeats, "
        "through steps that keep it."
    )
