"""A transformer that moves the past to the latest level."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to

from .._base.public_path import exported_from
from .._base.sklearn_interface import SeriesTransformer
from .._base.stored_state import OpensOlderState
from .._input.collection import is_long_panel, split_panel
from .._one_change.estimators.cvm_detector import CvMChangePointDetector
from ._detection import detect_changes
from ._panels import LONG_FORMS, check_not_empty, is_empty, with_new_rows
from ._step_sizes import level_shifts


@exported_from("sktime_cvm.forecasting")
class LevelShiftRemover(OpensOlderState, SeriesTransformer):
    """Take the steps out of a series, by moving its past to the latest level.

    ``LevelShiftRemover() * forecaster`` learns the season and the trend from the whole
    history, and forecasts at the latest level. The detector says where the series changed.
    The steps there are measured by a regression with autoregressive errors, beside any
    clear line and season, which skips missing values and glitches. A change in spread or
    slope alone is left as it is.

    Only `fit` and `update` look for changes. `transform` and `inverse_transform` go by the
    index, so rows after the training data are in its last regime. Each column and each
    series of a panel is treated by itself.

    Parameters
    ----------
    detector : sktime change detector or None, default=None
        The default is `CvMSegmenter`, which here skips missing values.

    Attributes
    ----------
    shifts_ : pandas.Series
        The size of each step, under the label of its first row.

    References
    ----------
    Box, G. E. P. and Tiao, G. C. (1975). Intervention analysis with applications to
    economic and environmental problems. Journal of the American Statistical Association.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_cvm.datasets import load_nile
    >>> from sktime_cvm.forecasting import LevelShiftRemover
    >>> forecaster = LevelShiftRemover() * NaiveForecaster("mean")
    >>> forecaster.fit(load_nile()).predict(fh=1).round(-1).tolist()
    [850.0]
    """

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "X_inner_mtype": "pd.Series",
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:inverse_transform": True,
        "capability:multivariate": False,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
    }

    def __init__(self, detector: Any = None) -> None:
        self.detector = detector
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the steps of ``X``, and their sizes. ``y`` is ignored."""
        check_not_empty(X, "X")
        return super().fit(X, y)

    def transform(self, X: Any, y: Any = None) -> Any:
        """``X`` with each row moved to the latest level."""
        self.check_is_fitted()
        moved = X.copy() if is_empty(X) else super().transform(X, y)
        wants_frame = vars(self).get("_sklearn_output_config") == {
            "transform": "pandas"
        }
        return pd.DataFrame(moved) if wants_frame else moved

    def inverse_transform(self, X: Any, y: Any = None) -> Any:
        """``X`` with each row moved back to the level of its own time."""
        self.check_is_fitted()
        return X.copy() if is_empty(X) else super().inverse_transform(X, y)

    def _fit(self, X: pd.Series, y: Any = None) -> Self:
        self.shifts_ = self._find_shifts(X)
        self._seen = X.copy()
        self._last_offset = 0.0  # what is added to the rows of the latest regime
        return self

    def _find_shifts(self, X: pd.Series) -> pd.Series:
        return level_shifts(X, detect_changes(self.detector, X))

    def _offsets(self, index: pd.Index) -> np.ndarray:
        if self.shifts_.empty:
            return np.full(len(index), self._last_offset)
        if index.dtype.kind != self.shifts_.index.dtype.kind:
            raise ValueError(
                f"The steps lie at labels such as {self.shifts_.index[0]}, and this series "
                f"has an index of {index.dtype}. Pass the kind of index that fit was given."
            )
        still_to_come = np.append(self.shifts_.to_numpy()[::-1].cumsum()[::-1], 0)
        passed = self.shifts_.index.searchsorted(index, "right")
        return still_to_come[passed] + self._last_offset

    def _transform(self, X: pd.Series, y: Any = None) -> pd.Series:
        return X + self._offsets(X.index)

    def _inverse_transform(self, X: pd.Series, y: Any = None) -> pd.Series:
        offsets = self._offsets(X.index)
        if not (offsets.any() and self._seen.index.is_unique):
            return X - offsets
        # Adding and subtracting a float rounds, so the training values are looked up.
        seen = self._seen.reindex(X.index)
        return (X - offsets).mask(seen + offsets == X, seen)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Add the rows of ``X`` and, if ``update_params``, look for changes again.

        The transformed series stays at the level that it had, on which a forecaster has
        been trained. After a new step, `transform` moves the new rows back to that level,
        and `inverse_transform` moves the forecasts to the new one.
        """
        self.check_is_fitted()
        if is_empty(X):
            return self
        if self._is_vectorized:
            for remover, rows in self._removers_for(X):
                remover.update(rows, update_params=update_params)
            return self
        super().update(X, y, update_params)
        # sktime skips _update then, and a hole in a trend would later pass for a step.
        if not update_params:
            self._seen = with_new_rows(self._seen, convert_to(X, "pd.Series"))
        return self

    def _removers_for(self, X: Any) -> list[tuple["LevelShiftRemover", pd.Series]]:
        """Each series' and column's own remover and rows, matched by name."""
        removers, table = (
            self.transformers_,
            convert_to(X, ["pd.DataFrame", *LONG_FORMS]),
        )
        if set(table.columns) == set(removers.columns):
            table = table[removers.columns]
        panel = split_panel(table)
        is_panel = is_long_panel(table)
        places = removers.index.get_indexer(list(panel.names)) if is_panel else [0]
        is_alike = table.shape[1] == removers.shape[1]
        if not is_alike or min(places) < 0 or (not is_panel and len(removers) > 1):
            raise ValueError(
                "update needs the columns that fit was given, and no series that it has not "
                f"seen; got the columns {list(table.columns)!r:.100}"
                + f" of the series {list(panel.names)!r:.100}" * is_panel
                + ". Call fit instead."
            )
        return [
            (removers.iat[place, j], rows.iloc[:, j])
            for place, rows in zip(places, panel.series, strict=True)
            for j in range(table.shape[1])
        ]

    def _update(self, X: pd.Series, y: Any = None) -> Self:
        earlier, seen = self._seen.index, with_new_rows(self._seen, X)
        offsets = self._offsets(earlier)
        self.shifts_, self._seen = self._find_shifts(seen), seen
        # The median, since a step is often found only some rows after it happened.
        self._last_offset += float(np.median(offsets - self._offsets(earlier)))
        return self

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        eager = CvMChangePointDetector(calibration="asymptotic", alpha=0.9)
        return [{}, {"detector": eager}]
