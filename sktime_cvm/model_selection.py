"""Score predicted changes against labelled ones, and tune detectors by those scores."""

from ._front.selection.grid_search import DetectorGridSearch
from ._front.selection.metrics import Covering, F1Score, covering, f1_score
from ._front.selection.sklearn_search import (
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
