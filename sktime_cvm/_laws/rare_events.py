"""The permutation law of a series that has one value in all but a few rows.

Only those rows' places are drawn. Between two of them the profile is a quadratic over
c (n - c), whose sum is one of harmonic numbers and whose maximum lies at an end.
"""

import numpy as np
from scipy import special

from .._kernels.chunks import chunk_sizes

MOST_EVENTS = 200
_BRIDGE_TERMS = 8
_NUMBERS_AT_ONCE = 2_000_000


def draw_places(
    rng: np.random.Generator, count: int, events: int, n: int
) -> np.ndarray:
    """``count`` sorted sets of distinct rows. The events are few beside the root of n."""
    places, clash = np.empty((count, events), np.int64), np.ones(count, bool)
    while clash.any():
        places[clash] = np.sort(rng.integers(n, size=(clash.sum(), events)))
        clash = (np.diff(places) == 0).any(axis=1)
    return places


def _stretches(places: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last of the splits that have the same events before them."""
    return np.pad(places + 1, ((0, 0), (1, 0)), constant_values=1), np.pad(
        places, ((0, 0), (0, 1)), constant_values=n - 1
    )


def _mean_score(
    square: np.ndarray, strip: np.ndarray, whole: float, places: np.ndarray, n: int
) -> np.ndarray:
    """The mean over c of (square - 2 strip c / n + whole c² / n²) / (c (n - c))."""
    first, last = _stretches(places, n)
    from_start = special.digamma(last + 1) - special.digamma(first)
    from_end = special.digamma(n - first + 1) - special.digamma(n - last)
    total = np.sum(
        square * from_start + (square - 2 * strip + whole) * from_end, axis=1
    )
    return total / n / (n - 1) - whole / n**2


def event_scores(
    gram: np.ndarray, orders: np.ndarray, places: np.ndarray, n: int, min_size: int
) -> np.ndarray:
    """The profile's means and maxima, with event ``orders[b, i]`` at ``places[b, i]``.

    ``gram`` holds the inner products of the events' differences from the usual row.
    """
    shuffled = gram[orders[:, :, None], orders[:, None, :]]
    borders = 2 * np.tril(shuffled).sum(axis=2) - np.diag(gram)[orders]
    square, strip = (
        np.pad(part.cumsum(axis=1), ((0, 0), (1, 0)))
        for part in (borders, gram.sum(axis=1)[orders])
    )
    whole = gram.sum()
    first, last = _stretches(places, n)
    low, high = np.maximum(first, min_size), np.minimum(last, n - min_size)
    ends = np.array([low, high]).clip(1, n - 1).astype(float)
    values = (square - 2 * strip * ends / n + whole * (ends / n) ** 2) / (
        ends * (n - ends)
    )
    return np.array(
        [
            _mean_score(square, strip, whole, places, n),
            values.max(axis=(0, 2), where=low <= high, initial=0),
        ]
    )


def shuffle_events(
    gram: np.ndarray, n: int, min_size: int, count: int, seed: int
) -> np.ndarray:
    """`event_scores` of ``count`` random orders of the rows."""
    rng, events, parts = np.random.default_rng(seed), len(gram), []
    for size in chunk_sizes(count, _NUMBERS_AT_ONCE // events**2):
        orders = rng.random((size, events)).argsort(axis=1)
        parts.append(
            event_scores(gram, orders, draw_places(rng, size, events, n), n, min_size)
        )
    return np.hstack(parts)


def shuffle_outliers(
    outliers: np.ndarray, rest: float, n: int, count: int, seed: int
) -> np.ndarray:
    """The mean of T_c² over random orders, where a few values hold most of the variance.

    The ``outliers`` are placed at random. The other values, whose variance is ``rest``,
    add a Brownian bridge, written in the Legendre polynomials that diagonalise the mean.
    """
    rng, events, means = np.random.default_rng(seed), len(outliers), []
    degrees = np.arange(1, _BRIDGE_TERMS + 1)
    for size in chunk_sizes(count, _NUMBERS_AT_ONCE // (8 * events)):
        places = draw_places(rng, size, events, n)
        values = rng.permuted(np.tile(outliers, (size, 1)), axis=1)
        running = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        whole = outliers.sum()
        alone = n * _mean_score(running**2, running * whole, whole**2, places, n)
        bridge = np.sqrt(rest) * rng.normal(size=(size, _BRIDGE_TERMS))
        at = (2 * places + 1) / n - 1
        shared = np.transpose(
            [np.sum(values * special.eval_legendre(j, at), axis=1) for j in degrees]
        )
        shared *= np.sqrt((2 * degrees + 1) / n)
        means.append(
            alone
            + (bridge * (bridge + 2 * shared)) @ (1 / (degrees * (degrees + 1)))
            + rest / (_BRIDGE_TERMS + 1)
        )
    return np.concatenate(means)
