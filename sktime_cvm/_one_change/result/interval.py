"""A confidence interval for the position of a change.

If the change is at c, the rows on each side of c are exchangeable. So shuffling each
side gives the exact law of the drop max W - W(c), and c is plausible if its own drop is
not extreme under that law. The law varies slowly with c, so it is simulated at the
estimate and at the ends of the interval that this gives.
"""

import math

import numpy as np

from ..._kernels.shuffle import AT_SPLIT, MAXIMUM, Plan
from ..._laws.permutation import score_orders
from ..calibration.dependence import long_run
from ..hypothesis_test.options import AnySample, Options
from ..statistic.gapped_sample import GappedSample
from ..statistic.samples import Sample

_VALUES_PER_SIMULATION = 4_000_000
_MOST_RESAMPLES = 299
_FEWEST_IN_TAIL = 5


def inflation_at(sample: AnySample, split: int, options: Options) -> float:
    """The factor by which autocorrelation multiplies the drops of a profile."""
    return (
        max(long_run(sample, split).inflation, 1.0)
        if options.dependence == "serial"
        else 1.0
    )


def change_interval(
    sample: Sample | GappedSample,
    profile: np.ndarray,
    split: int,
    level: float,
    options: Options,
) -> tuple[int, int]:
    """The first and last plausible position of the change estimated at ``split``."""
    n, min_size = sample.n, options.min_size
    if sample.is_constant:
        return min_size, n - min_size
    scorer, rows = sample.order_scorer(), np.arange(n, dtype=np.int32)
    columns = len(sample.series)
    affordable = int(_VALUES_PER_SIMULATION / (n * columns))
    count = max(
        min(affordable, _MOST_RESAMPLES), round(_FEWEST_IN_TAIL / (1 - level)) - 1
    )
    inflation = inflation_at(sample, split, options)

    def allowed_drop(position: int) -> float:
        plan = Plan(options.seed, min_size, split=position)
        scores = score_orders(
            scorer, rows, plan, count, columns, options.n_jobs, options.verbose
        )
        drops = np.sort(scores[:, MAXIMUM] - scores[:, AT_SPLIT])
        return inflation * drops[min(math.ceil(level * (count + 1) - 1e-9), count) - 1]

    def plausible(drop: float) -> tuple[int, int]:
        lowest = profile[split] * (1 - 1e-12) - drop
        inside = np.flatnonzero(profile[min_size : n - min_size + 1] >= lowest)
        return min_size + int(inside[0]), min_size + int(inside[-1])

    drop = allowed_drop(split)
    low, high = plausible(drop)
    return (
        plausible(max(drop, allowed_drop(max(low - 1, min_size))))[0],
        plausible(max(drop, allowed_drop(min(high + 1, n - min_size))))[1],
    )
