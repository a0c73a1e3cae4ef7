"""Did this series change, where, and how sure can I be?"""

from . import datasets, model_selection, power
from ._base.warning_classes import AutocorrelationWarning
from ._many_series.features import CvMFeatures
from ._many_series.screening import screen
from ._monitoring.monitor import CvMMonitor
from ._one_change.calibration import limit_distribution as _limit_distribution
from ._one_change.estimators.change_score import CvMScore
from ._one_change.estimators.cvm_detector import CvMChangePointDetector
from ._one_change.estimators.mean_detector import MeanChangePointDetector
from ._one_change.hypothesis_test.cvm_and_mean_tests import (
    cvm_profile,
    cvm_test,
    mean_test,
)
from ._one_change.result.change_point_result import (
    ChangePointInterval,
    ChangePointResult,
)
from ._segmentation.segmentation_result import SegmentationResult
from ._segmentation.segmenter import CvMSegmenter, find_changes

#: The limiting distribution of W̄ for continuous data with no change, as a frozen SciPy
#: distribution. It is that of Theorem 1 of Erlemann, Lockhart and Yao (2022).
#: Both tails keep their relative accuracy, and ``logsf`` stays finite where ``sf`` underflows.
wbar_limit = _limit_distribution.WbarLimit(a=0.0, name="wbar_limit")()

__version__ = "0.5.0"

__all__ = [
    "AutocorrelationWarning",
    "ChangePointInterval",
    "ChangePointResult",
    "CvMChangePointDetector",
    "CvMFeatures",
    "CvMMonitor",
    "CvMScore",
    "CvMSegmenter",
    "MeanChangePointDetector",
    "SegmentationResult",
    "cvm_profile",
    "cvm_test",
    "datasets",
    "find_changes",
    "mean_test",
    "model_selection",
    "power",
    "screen",
    "wbar_limit",
]
