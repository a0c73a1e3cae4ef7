"""Recognise a series that is nothing but steps."""

import math

import numpy as np
from scipy import special

from .samples import RankSample

# The search spends nearly all of alpha, so this second chance gets a hundredth.
_SHARE_OF_ALPHA = 0.01


def noise_free_steps(sample: RankSample, min_size: int) -> tuple[np.ndarray, float]:
    """Where the rows change, and a log p-value for there being so few such places.

    Ranks cannot tell a clean step from a noisy one that just separates its sides, so
    the search would need a dozen points a segment. Counting runs needs far fewer. The
    p-value is infinite unless every run has ``min_size`` rows, and at least two.
    """
    differs = np.any([column[1:] != column[:-1] for column in sample.series], axis=0)
    shortest = max(min_size, 2)
    if (np.count_nonzero(differs) + 1) * shortest > sample.n:
        return np.zeros(0, np.int64), math.inf
    steps = np.flatnonzero(differs) + 1
    if np.diff(steps, prepend=0, append=sample.n).min() < shortest:
        return steps, math.inf
    # Of all the orders of one column, those with so few runs are at most these many.
    sizes = np.diff(max(sample.cumulative, key=len), prepend=0)
    cuts = np.arange(len(steps) + 1)
    log_few = special.logsumexp(
        special.gammaln(sample.n)
        - special.gammaln(cuts + 1)
        - special.gammaln(sample.n - cuts)
        + cuts * math.log(len(sizes) - 1)
    ) + math.log(len(sizes))
    log_all = special.gammaln(sample.n + 1) - special.gammaln(sizes + 1).sum()
    return steps, float(log_few - log_all - math.log(_SHARE_OF_ALPHA))
