"""What lets a long series be calibrated without permuting all its rows."""

import numpy as np

from ..._laws.one_split import unusual_rows
from ..._laws.rare_events import MOST_EVENTS
from ..statistic.samples import MeanSample, RankSample
from ..statistic.two_sample import CramerVonMises

SHORTEST_FOR_SHORTCUTS, SHORTEST_FOR_OUTLIERS, _OUTLIERS = 2000, 10_000, 48
# A side this long is nearly normal. A skewed score needs this many rows more for each
# unit of its squared skewness. `python tests/benchmarks/fast_laws.py maximum` checks both.
_SHORT, _PER_SKEW = 512, 1000


def event_gram(sample: RankSample) -> np.ndarray | None:
    """For the few rows with any unusual value: the inner products that W is made of."""
    n, most_values = sample.n, max(map(len, sample.cumulative))
    if n < SHORTEST_FOR_SHORTCUTS or most_values > MOST_EVENTS + 1:
        return None
    columns = sample.ranked_columns()
    rows = unusual_rows(columns)
    if len(rows) > MOST_EVENTS or len(rows) ** 2 > n:
        return None
    gram = np.zeros((len(rows), len(rows)))
    for column in columns:
        groups = np.arange(len(column.mass))
        differences = (column.ranks[rows, None] <= groups) * 1.0 - (
            column.commonest <= groups
        )
        gram += (differences * n * column.mass) @ differences.T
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
    shares = sizes / sizes.sum()
    centred = shares.cumsum() - shares / 2 - 0.5
    return float((shares * centred @ centred**2) ** 2 / (shares @ centred**2) ** 3)


def split_outliers(sample: MeanSample) -> tuple[np.ndarray, float]:
    """The farthest values and the others' variance, in the unit of the statistic."""
    values = sample.centred / np.sqrt(sample.variance or sample.centred.var(ddof=1))
    by_size = np.argpartition(-np.abs(values - np.median(values[::7])), _OUTLIERS)
    others = values[by_size[_OUTLIERS:]]
    return np.sort(values[by_size[:_OUTLIERS]]) - others.mean(), float(others.var())
