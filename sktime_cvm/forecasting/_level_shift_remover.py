"""A transformer that moves the past to the latest level."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.transformations.base import BaseTransformer

from .._base.public_path import exported_from
from .._base.stored_state import OpensOlderState
from .._input.layout import Layout
from .._input.timestamps import TimestampReader
from .._one_change.estimators.cvm_detector import CvMChangePointDetector
from ._detection import detect_changes, with_new_rows
from ._step_sizes import at_their_jumps, step_sizes


@exported_from("sktime_cvm.forecasting")
class LevelShiftRemover(OpensOlderState, BaseTransformer):
    """Take the steps out of a series, by moving its past to the latest level.

    ``LevelShiftRemover() * forecaster`` learns the season and the trend from the whole
    history, and forecasts at the latest level. The detector says where the series changed.
    The steps there are measured by a regression on a line, a season and autoregressive
    errors. A change in spread or slope alone is left as it is.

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

    Cochrane, D. and Orcutt, G. H. (1949). Application of least squares regression to
    relationships containing auto-correlated error terms. Journal of the American
    Statistical Association.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_cvm.datasets import load_nile
    >>> from sktime_cvm.forecasting import LevelShiftRemover
    >>> forecaster = LevelShiftRemover() * NaiveForecaster("mean")
    >>> forecaster.fit(load_nile()).predict(fh=1).round(-1).tolist()
    [840.0]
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

    def _fit(self, X: pd.Series, y: Any = None) -> Self:
        self.shifts_ = self._find_shifts(X)
        self._seen = X.copy()
        self._last_offset = 0.0  # what is added to the rows of the latest regime
        return self

    def _find_shifts(self, X: pd.Series) -> pd.Series:
        changes = detect_changes(self.detector, X)
        values = X.astype(float).replace([-np.inf, np.inf], np.nan)
        # A change inside a gap shows at the next value that is present.
        present = np.flatnonzero(values.notna())
        before = np.unique(np.searchsorted(present, changes))
        changes = present[before[(before > 0) & (before < len(present))]]
        filled = values.ffill().bfill().to_numpy()
        changes = at_their_jumps(filled, changes)
        timeline = Layout(dated=TimestampReader(X.index)).timeline(len(X))
        sizes = step_sizes(filled, changes, timeline.clocks)
        return pd.Series(sizes, X.index[changes], name="shift")[sizes != 0]

    def _offsets(self, index: pd.Index) -> np.ndarray:
        if self.shifts_.empty:
            return np.full(len(index), self._last_offset)
        if index.dtype.kind != self.shifts_.index.dtype.kind:
            raise ValueError(
                f"The steps lie at labels such as {self.shifts_.index[0]}, and this series "
                f"has an index of {index.dtype}. Pass the kind of index that fit was given."
            )
        still_to_come = np.append(self.shifts_.to_numpy()[::-1].cumsum()[::-1], 0)
        passed = sum(index >= label for label in self.shifts_.index)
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
        super().update(X, y, update_params)
        # sktime skips _update then, and a hole in a trend would later pass for a step.
        if not update_params and not self._is_vectorized:
            self._seen = with_new_rows(self._seen, convert_to(X, "pd.Series"))
        return self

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
