"""What a pipeline and a search share: each answers as the detector inside it does."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from .change_detector import ChangeDetector


class DetectorWrapper(ChangeDetector):
    """Passes on the methods that only some detectors have."""

    _tags = {"capability:update": True}

    @property
    @abstractmethod
    def _detector(self) -> Any:
        """The one inside, fitted if the wrapper is."""

    @abstractmethod
    def _ask(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        """The detector's answer for the series ``X``."""

    @property
    def _is_monitor(self) -> bool:
        """Whether each call takes its rows as the next ones of a stream."""
        return getattr(self._detector, "_is_monitor", False)

    def _position(self) -> int:
        return self._detector._position()

    def test(self, X: Any) -> Any:
        """`CvMChangePointDetector.test`, if the detector inside has it."""
        return self._ask("test", X)

    def find_changes(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """`CvMSegmenter.find_changes`, if the detector inside has it."""
        return self._ask("find_changes", X, *args, **kwargs)

    def describe(self, X: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """`CvMSegmenter.describe`, if the detector inside has it."""
        return self._ask("describe", X, *args, **kwargs)

    def decompose(self, X: Any) -> pd.DataFrame:
        """`CvMSegmenter.decompose`, if the detector inside has it."""
        return self._ask("decompose", X)

    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """`CvMSegmenter.plot` or `CvMMonitor.plot`, if the detector inside has it."""
        if self._is_monitor:
            return self._detector.plot(*args, **kwargs)
        return self._ask("plot", *args, **kwargs)

    @property
    def alarms_(self) -> pd.DataFrame:
        """`CvMMonitor.alarms_`, if the detector inside has them."""
        return self._detector.alarms_
