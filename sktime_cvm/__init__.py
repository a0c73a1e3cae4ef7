"""Did this series change, where, and how sure can I be?"""

from . import datasets, model_selection, power
from ._front.estimators.cvm_detector import CvMChangePointDetector
from ._front.estimators.features import CvMFeatures
from ._front.estimators.mean_detector import MeanChangePointDetector
from ._front.estimators.score import CvMScore
from ._front.estimators.segmenter import CvMSegmenter
from ._front.functions import cvm_profile, cvm_test, mean_test
from ._front.limit import wbar_limit
from ._front.result import ChangePointInterval, ChangePointResult
from ._front.screening import screen
from ._front.support import AutocorrelationWarning

__version__ = "0.1.0"

__all__ = [
    "AutocorrelationWarning",
    "ChangePointInterval",
    "ChangePointResult",
    "CvMChangePointDetector",
    "CvMFeatures",
    "CvMScore",
    "CvMSegmenter",
    "MeanChangePointDetector",
    "cvm_profile",
    "cvm_test",
    "datasets",
    "mean_test",
    "model_selection",
    "power",
    "screen",
    "wbar_limit",
]
