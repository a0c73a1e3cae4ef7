"""Columns whose distribution changes when a correlation, a rhythm or a mix of categories does.

Products and indicators treat all rows alike, so rows that were exchangeable stay so.
"""

import zlib
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._kernels.ranks import midranks
from .components import principal_components

_MOST_PAIRED_COLUMNS, _COMPONENTS_PAIRED = 12, 6
_SOFTENING = 0.4
_LAGS = (1, 2, 4, 8, 16, 32)
_COARSENER = 3.0 * 2**16  # a sum with it is rounded to 3e-11
_OWN_CATEGORIES, _SHARED_CATEGORIES = 24, 12


def exact_normal_scores(column: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1, unless the column is constant."""
    scores = special.ndtri(midranks(column))
    scores -= scores.mean()
    return scores / (scores.std() or 1.0)


def factors(scores: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]], np.ndarray]:
    """Rows to multiply, the pairs of them, and each row's squared loadings on the columns.

    Few columns are paired as they are. Of many, the leading components are, each with
    itself too: columns that begin to move together raise one component's variance.
    """
    if len(scores) <= _MOST_PAIRED_COLUMNS:
        rows, loadings, offset = scores, np.eye(len(scores)), 1
    else:
        (rows, loadings), offset = principal_components(scores, _COMPONENTS_PAIRED), 0
    return (
        rows,
        list(zip(*np.triu_indices(len(rows), offset), strict=True)),
        loadings**2,
    )


def differences(values: np.ndarray, widest: float) -> Iterator[np.ndarray]:
    """First and second differences at doubling lags, centred and ``widest`` rows at most.

    ``values`` are standardised. Differences that rounding alone tells apart come out equal.
    """
    for lag in _LAGS:
        difference = values
        for order in (1, 2):
            if (lost := lag * order) <= widest:
                difference = difference[..., lag:] - difference[..., :-lag]
                ends = [(0, 0)] * (values.ndim - 1) + [(lost - lost // 2, lost // 2)]
                padded = np.pad(difference, ends, "reflect")
                padded += _COARSENER
                padded -= _COARSENER
                yield padded


def few_categories(codes: np.ndarray) -> np.ndarray:
    """Codes 0, 1, ... for a few dozen groups, whatever the categories' names and order.

    The commonest keep a group each, and those seen once share one. The others are dealt
    out at random, which keeps much of a shift among them.
    """
    _, first, inverse, counts = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    by_appearance = np.argsort(first)
    codes, counts = np.argsort(by_appearance)[inverse], counts[by_appearance]
    if len(counts) <= _OWN_CATEGORIES:
        return codes
    # Seeded by the data: a fixed deal would favour whatever comes first.
    groups = np.random.default_rng(zlib.crc32(codes.data)).integers(
        _SHARED_CATEGORIES, size=len(counts)
    )
    common = np.flatnonzero(counts > np.sort(counts)[-1 - _OWN_CATEGORIES])
    groups[common] = _SHARED_CATEGORIES + np.arange(len(common))
    groups[counts == 1] = -1
    return np.unique(groups, return_inverse=True)[1][codes]


def indicators(groups: np.ndarray) -> np.ndarray:
    """One row of booleans for each group."""
    return groups == np.arange(groups.max() + 1)[:, None]


def products(rows: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Of the rows scaled to nearly one length in time, so that no loud moment rules."""
    scaled = rows / np.sqrt(np.mean(rows**2, axis=0) + _SOFTENING)
    return np.array([scaled[i] * scaled[k] for i, k in pairs])


def step_sizes(values: np.ndarray) -> list[np.ndarray]:
    """The sizes of the shorter `differences`, whose level is what a rhythm sets.

    The first keeps its sign too, for waveforms that rise and fall at different speeds.
    """
    found = list(differences(values, max(len(values) / 25, 2)))
    shorter = [found[1], *found[::2]]
    return [found[0], *(np.abs(row - np.median(row)) for row in shorter)]
