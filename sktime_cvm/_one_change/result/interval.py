"""A confidence interval for the position of a change.

If the change is at c, the rows on each side of c are exchangeable. So shuffling each
side gives the exact law of the drop max W - W(c), and c is plausible if its own drop is
not extreme under that law. The law varies slowly with c, so it is simulated at the
estimate and at the ends of the interval that this gives.
"""

import math
from functools import partial

import numpy as np

from ..._kernels.shuffle import AT_SPLIT, MAXIMUM, Plan
from ..._laws.permutation import score_orders
from ..._signal.placement import near_the_top, plausible
from ..calibration.dependence import long_run
from ..hypothesis_test.decision import Scan
from ..hypothesis_test.options import AnySample, Options
from ..statistic.explained_sample import ExplainedSample

_VALUES_PER_SIMULATION = 4_000_000
_MOST_RESAMPLES = 299
_FEWEST_IN_TAIL = 5


def change_interval(
    sample: AnySample, found: Scan, level: float, options: Options
) -> tuple[int, int]:
    """The first and last plausible position of the change that was ``found``.

    If it has a likelihood, that takes the place of the profile and the shuffling.
    """
    n, min_size, split = sample.n, options.min_size, found.change_point
    inflation = 1.0  # by which autocorrelation multiplies the drops
    if options.dependence == "serial" and not sample.is_constant:
        inflation = max(long_run(sample, split).inflation, 1.0)
    if found.likelihood is not None:
        return plausible(found.likelihood / inflation, split, min_size, level)
    if sample.is_constant or isinstance(sample, ExplainedSample):
        return min_size, n - min_size
    scorer, rows = sample.order_scorer(), np.arange(n, dtype=np.int32)
    columns = len(sample.series)
    affordable = int(_VALUES_PER_SIMULATION / (n * columns))
    count = max(
        min(affordable, _MOST_RESAMPLES), round(_FEWEST_IN_TAIL / (1 - level)) - 1
    )

    def allowed_drop(position: int) -> float:
        plan = Plan(options.seed, min_size, split=position)
        scores = score_orders(
            scorer, rows, plan, count, columns, options.n_jobs, options.verbose
        )
        drops = np.sort(scores[:, MAXIMUM] - scores[:, AT_SPLIT])
        return inflation * drops[min(math.ceil(level * (count + 1) - 1e-9), count) - 1]

    within = partial(near_the_top, found.profile, split, min_size)

    drop = allowed_drop(split)
    low, high = within(drop)
    return (
        within(max(drop, allowed_drop(max(low - 1, min_size))))[0],
        within(max(drop, allowed_drop(min(high + 1, n - min_size))))[1],
    )
