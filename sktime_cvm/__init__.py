"""Did this series change, where, and how sure can I be?"""

from . import datasets
from ._front.estimators.cvm_detector import CvMChangePointDetector
from ._front.estimators.mean_detector import MeanChangePointDetector
from ._front.functions import cvm_profile, cvm_test, mean_test
from ._front.limit import wbar_limit
from ._front.result import ChangePointInterval, ChangePointResult
from ._front.support import AutocorrelationWarning

__version__ = "0.1.0"

__all__ = [
    "AutocorrelationWarning",
    "ChangePointInterval",
    "ChangePointResult",
    "CvMChangePointDetector",
    "MeanChangePointDetector",
    "cvm_profile",
    "cvm_test",
    "datasets",
    "mean_test",
    "wbar_limit",
]
