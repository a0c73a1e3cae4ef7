"""Test whether the largest of some sizes are too large for the tail of the others.

Some size is always the largest, so ranks cannot judge it, and a tail must be assumed. The
first of two is exp(-x ** 0.35) or lighter, which is far heavier than the normal and the
exponential tail. The roots of the largest sizes then exceed a threshold by exponential
amounts, whose mean is estimated from them (Weissman 1978). The second is Student's t(5)
or lighter, and gives the chance that a size is so many times the next, if that one is as
large as the second largest usually is. The smaller p-value counts. As in Rosner's (1983)
test, each size is judged among the smaller ones alone, and is an outlier if any smaller
one is.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

_ROOT, _FREEDOM = 0.35, 5
# The two p-values mostly agree. This factor calibrates the smaller one under t(5).
_TWO_TRIES = 1.5
# The tail is the largest 1.3 sqrt(n) sizes, and a normal tail counts as 8 more.
_IN_TAIL, _PRIOR_SIZES = 1.3, 8
_ELIGIBLE_SHARE, _FIRST_BATCH = 0.8, 256


def outlying(
    sizes: np.ndarray,
    most: int,
    grain: float,
    is_eligible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of up to ``most`` of the largest ``sizes``, and their log p-values.

    Each p-value allows for the number of sizes. Those within ``grain`` count as equal.
    ``is_eligible`` says which positions hold the sort of size that is sought.
    """
    n = len(sizes)
    most = min(most, n // 3)
    k = min(math.ceil(_IN_TAIL * math.sqrt(n)), n - most - 1)
    if most < 1 or k < 2:
        return np.zeros(0, int), np.zeros(0)
    if is_eligible is None:
        order = _largest(sizes, most + k + 1)
        return order[:most], _log_pvalues(sizes[order], n, k, grain, 1.0)
    batch = min(most, _FIRST_BATCH)
    while True:
        order = _largest(sizes, batch + k + 1)
        shares = is_eligible(order[:batch]).cumsum() / np.arange(1, batch + 1)
        if batch == most or shares[-1] < _ELIGIBLE_SHARE / 2:
            break
        batch = min(16 * batch, most)
    # A gap below sizes of another sort is a trait of the noise.
    (counted,) = (shares >= _ELIGIBLE_SHARE).nonzero()
    if not len(counted):
        return counted, np.zeros(0)
    most = counted[-1] + 1
    largest, counts = sizes[order[: most + k + 1]], shares[:most] >= _ELIGIBLE_SHARE
    return order[:most], _log_pvalues(largest, n, k, grain, counts)


def _largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """The positions of that many, the largest first."""
    negated = -sizes
    order = negated.argpartition(count - 1)[:count]
    return order[negated[order].argsort(kind="stable")]


def _log_pvalues(
    largest: np.ndarray, n: int, k: int, grain: float, counts: np.ndarray | float
) -> np.ndarray:
    """For all but the last k + 1 of the ``largest`` of n. Not each gap ``counts``."""
    most = len(largest) - k - 1
    roots = np.maximum(largest, grain + 1e-300) ** _ROOT
    threshold, sums = roots[k + 1 :], roots.cumsum()
    excess = sums[k:-1] - sums[:most] - k * threshold
    # Few or tied sizes say little, so the mean excess is drawn towards that of normal noise.
    normal = threshold * (_ROOT / (special.ndtri(k / 2 / n) ** 2 + 2.5))
    weight = k + _PRIOR_SIZES
    total = np.maximum(excess + _PRIOR_SIZES * normal, weight * normal) + 1e-300
    logs = math.log(k + 1) - weight * np.log1p((roots[:most] - threshold) / total)
    ratios = np.minimum(roots[:most] / roots[1 : most + 1], 1e9) ** (1 / _ROOT)
    second = special.stdtrit(_FREEDOM, 1 / n)  # minus the usual second largest size
    chances = n * special.stdtr(_FREEDOM, second * ratios)
    logs = (np.minimum(logs, np.log(chances)) + math.log(_TWO_TRIES)) * counts
    return np.minimum.accumulate(np.minimum(logs, 0)[::-1])[::-1]
