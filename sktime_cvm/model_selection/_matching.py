"""How well predicted change points match true ones, as in van den Burg and Williams."""

from collections.abc import Sequence

import numpy as np


def _matches(true: np.ndarray, predicted: np.ndarray, margin: float) -> int:
    """True points, in order, that find their nearest unused prediction within margin."""
    used = np.zeros(len(predicted), bool)
    firsts = np.searchsorted(predicted, true - margin, "left")
    afters = np.searchsorted(predicted, true + margin, "right")
    for point, first, after in zip(true, firsts, afters, strict=True):
        free = first + np.flatnonzero(~used[first:after])
        if len(free):
            used[free[np.abs(predicted[free] - point).argmin()]] = True
    return int(used.sum())


def f1(true_sets: Sequence[np.ndarray], predicted: np.ndarray, margin: float) -> float:
    # Position 0 counts as a change in every set, so that no set is empty.
    true_sets = [np.union1d(true, [0]) for true in true_sets]
    predicted = np.union1d(predicted, [0])
    union = np.unique(np.concatenate(true_sets))
    precision = _matches(union, predicted, margin) / len(predicted)
    recall = np.mean([_matches(t, predicted, margin) / len(t) for t in true_sets])
    return float(2 * precision * recall / (precision + recall))


def cover(true_sets: Sequence[np.ndarray], predicted: np.ndarray, n: int) -> float:
    found = np.union1d(predicted, [0, n])
    scores = []
    for changes in true_sets:
        true = np.union1d(changes, [0, n])
        # Two segments that overlap do so in exactly one piece of the common partition.
        pieces = np.union1d(true, found)
        in_true = np.searchsorted(true, pieces[:-1], "right") - 1
        in_found = np.searchsorted(found, pieces[:-1], "right") - 1
        overlap = np.diff(pieces)
        jaccard = overlap / (
            np.diff(true)[in_true] + np.diff(found)[in_found] - overlap
        )
        best = np.maximum.reduceat(jaccard, np.searchsorted(pieces, true[:-1]))
        scores.append(best @ np.diff(true) / n)
    return float(np.mean(scores))
