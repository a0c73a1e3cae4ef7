"""Permutations that stop once a p-value is plainly large (Besag and Clifford, 1991).

If the h-th statistic to reach the observed one is that of resample L, the p-value is h / L.
It is as exact as that of a fixed number of resamples, and most series need a few dozen.
"""

import numpy as np

from .._kernels.jit import kernel
from .._kernels.profile import Tree, fill_masses, sweep_for
from .._kernels.shuffle import GOLDEN, Plan, mix, shuffle, summarise
from .permutation import EQUAL

# h. A p-value is then known to about a quarter of itself, which costs `screen` under a
# point of power: python tests/benchmarks/fast_laws.py discoveries.
_ENOUGH = 20


@kernel
def sequential_pvalues(
    ranks: np.ndarray,
    cumulative: np.ndarray,
    groups: np.ndarray,
    observed: np.ndarray,
    statistic: int,
    tail_weighted: bool,
    plan: Plan,
    period: int,
    most: int,
    tree: Tree,
) -> np.ndarray:
    """For each row of ``ranks``, whose `MEAN` or `MAXIMUM` was ``observed``.

    The rows are shuffled in place, and values keep their phase in the ``period``.
    """
    n, pvalues = ranks.shape[1], np.empty(len(ranks))
    table, profile, score = np.empty((n, 2), np.int64), np.empty(n), np.empty(3)
    for row, order in enumerate(ranks):
        unit = fill_masses(cumulative[row, : groups[row]], tail_weighted, table)
        # Seeded by the series, so that no two share their Monte Carlo error.
        state = np.uint64(plan.seed)
        for rank in order:
            state = mix(state + GOLDEN + np.uint64(rank))
        reached = drawn = 0
        while reached < _ENOUGH and drawn < most:
            for phase in range(period):
                in_phase = order[phase::period]
                state = shuffle(in_phase, 0, len(in_phase), state)
            profile[:] = 0.0
            sweep_for(tree)(order, table[: groups[row]], unit, tree, profile)
            summarise(profile, plan, score)
            reached += score[statistic] * (1 + EQUAL) >= observed[row]
            drawn += 1
        pvalues[row] = (
            reached / drawn if reached == _ENOUGH else (reached + 1) / (most + 1)
        )
    return pvalues
