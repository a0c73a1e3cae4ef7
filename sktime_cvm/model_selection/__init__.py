"""Score predicted changes against labelled ones, and tune detectors by those scores."""

from ._grid_search import DetectorGridSearch
from ._metrics import Covering, F1Score, covering, f1_score
from ._sklearn_search import (
    ChangePointScorer,
    WholeSeriesSplit,
    segment_labels,
)

__all__ = [
    "ChangePointScorer",
    "Covering",
    "DetectorGridSearch",
    "F1Score",
    "WholeSeriesSplit",
    "covering",
    "f1_score",
    "segment_labels",
]
