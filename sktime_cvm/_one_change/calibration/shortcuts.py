"""What lets a long series be calibrated without permuting all its rows."""

import numpy as np

from ..._kernels.ranks import group_midranks
from ..._laws.rare_events import MOST_EVENTS
from ..statistic.samples import MeanSample, RankSample
from ..statistic.two_sample import CramerVonMises

SHORTEST_FOR_SHORTCUTS, SHORTEST_FOR_OUTLIERS, _OUTLIERS = 2000, 10_000, 48
# A side this long is nearly normal. A skewed score needs this many rows more for each
# unit of its squared skewness. `python tests/benchmarks/fast_laws.py maximum` checks both.
_SHORT, _PER_SKEW = 512, 1000


def event_gram(sample: RankSample) -> np.ndarray | None:
    """For the few rows with any unusual value: the inner products that W is made of."""
    n = sample.n
    sizes = [np.diff(sample.cumulative[j], prepend=0) for j in sample.varying]
    if n < SHORTEST_FOR_SHORTCUTS or any(
        n - ties.max() > MOST_EVENTS for ties in sizes
    ):
        return None
    columns, unusual = [sample.series[j] for j in sample.varying], np.zeros(n, bool)
    for column, ties in zip(columns, sizes, strict=True):
        unusual |= column != ties.argmax()
    rows = np.flatnonzero(unusual)
    if len(rows) > MOST_EVENTS or len(rows) ** 2 > n:
        return None
    gram = np.zeros((len(rows), len(rows)))
    for column, ties in zip(columns, sizes, strict=True):
        groups, below = np.arange(len(ties) - 1), ties.cumsum()[:-1] / n
        mass = ties[:-1] / (below * (1 - below) if sample.tail_weighted else 1)
        differences = (column[rows, None] <= groups) * 1.0 - (ties.argmax() <= groups)
        gram += (differences * mass) @ differences.T
    return gram


def short_stand_in(sample: RankSample, min_size: int) -> RankSample | None:
    """Far fewer rows with the same distribution, if that many can stand for the ends."""
    if sample.tail_weighted or sample.n < 4 * _SHORT:
        return None  # under that weight the ends grow with the length
    sizes = [np.diff(sample.cumulative[j], prepend=0) for j in sample.varying]
    skew = max(map(_squared_skew, sizes))
    length = max(_SHORT * min(len(sizes), 4) + int(_PER_SKEW * skew), 16 * min_size)
    if 4 * length > sample.n:
        return None
    middles = ((np.arange(length) + 0.5) * sample.n / length).astype(np.int64)
    if len(sizes) == 1:
        columns = [
            np.searchsorted(sample.cumulative[sample.varying[0]], middles, "right")
        ]
    else:
        rows = np.argsort(sample.series[sample.varying[0]], kind="stable")[middles]
        columns = [sample.series[j][rows] for j in sample.varying]
    return CramerVonMises().sample(columns, sample.n_jobs)


def _squared_skew(sizes: np.ndarray) -> float:
    """Of the midranks, which are nearly the leading score."""
    n = sizes.sum()
    if sizes.max() < n / 100:
        return 0.0
    shares, centred = sizes / n, group_midranks(sizes) - 0.5
    return float((shares @ centred**3) ** 2 / (shares @ centred**2) ** 3)


def split_outliers(sample: MeanSample) -> tuple[np.ndarray, float]:
    """The farthest values and the others' variance, in the unit of the statistic."""
    values = sample.centred / np.sqrt(sample.variance or sample.centred.var(ddof=1))
    by_size = np.argpartition(-np.abs(values - np.median(values[::7])), _OUTLIERS)
    others = values[by_size[_OUTLIERS:]]
    return np.sort(values[by_size[:_OUTLIERS]]) - others.mean(), float(others.var())
