"""Recognise a series that is nothing but steps."""

import math

import numpy as np
from scipy import special

from .._one_change.samples import RankSample

# The search spends nearly all of alpha, so this second chance gets a hundredth.
_SHARE_OF_ALPHA = 0.01
# Inner runs too short to be a segment: an outlier, or a value passed on the way.
_MOST_SHORT_RUNS = 0.25


def noise_free_steps(sample: RankSample, min_size: int) -> tuple[np.ndarray, float]:
    """Where one long run of equal rows gives way to another, and a log p-value.

    Ranks cannot tell a clean step from a noisy one that just separates its sides, so
    the search would need a dozen points a segment. Counting runs needs far fewer. The
    p-value is that of so few runs in independent data, and infinite if many are short.
    """
    no_steps = np.zeros(0, np.int64), math.inf
    differs = np.any([column[1:] != column[:-1] for column in sample.series], axis=0)
    if np.count_nonzero(differs) > sample.n / 2:
        return no_steps
    starts = np.flatnonzero(np.append(True, differs))
    long = np.diff(starts, append=sample.n) >= max(min_size, 2)
    if np.count_nonzero(~long[1:-1]) > _MOST_SHORT_RUNS * len(starts):
        return no_steps
    levels = np.array([column[starts[long]] for column in sample.series])
    steps = starts[long][1:][np.diff(levels).any(axis=0)]
    if not len(steps):
        return no_steps
    # Of all the orders of one column, those with so few runs are at most these many.
    sizes = np.diff(max(sample.cumulative, key=len), prepend=0)
    cuts = np.arange(len(starts))
    log_few = special.logsumexp(
        special.gammaln(sample.n)
        - special.gammaln(cuts + 1)
        - special.gammaln(sample.n - cuts)
        + cuts * math.log(len(sizes) - 1)
    ) + math.log(len(sizes))
    log_all = special.gammaln(sample.n + 1) - special.gammaln(sizes + 1).sum()
    return steps, float(log_few - log_all - math.log(_SHARE_OF_ALPHA))
