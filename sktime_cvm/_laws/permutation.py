"""The law of a statistic over reorderings of the observed rows."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._kernels.chunks import chunks
from .._kernels.shuffle import Plan, draw_orders
from .._kernels.threads import run_jobs
from .null_law import NullLaw

# (orders, plan, scores to fill)
OrderScorer = Callable[[np.ndarray, Plan, np.ndarray], None]

# Statistics this close count as equal: they differ by the order of a summation.
EQUAL = 1e-11
# A job takes about ten milliseconds, which keeps Ctrl-C prompt and the threads level.
_VALUES_PER_JOB = 500_000


@dataclass(frozen=True, eq=False)
class PermutationLaw(NullLaw):
    """Ascending statistics of random orders or, if ``exhaustive``, of all orders.

    If each stands for several orders, ``reaching`` counts those that reach it, and ends in 0.
    """

    statistics: np.ndarray
    exhaustive: bool = False
    reaching: np.ndarray | None = None
    method: str = "bootstrap"

    def orders_from(self, place: Any) -> Any:
        """How many orders reach the statistic at ``place``. The observed one always does."""
        if self.reaching is not None:
            return self.reaching[place]
        return len(self.statistics) - place + (not self.exhaustive)

    def pvalues(self, w: ArrayLike) -> np.ndarray:
        below = np.searchsorted(self.statistics, np.divide(w, 1 + EQUAL))
        return self.orders_from(below) / self.orders_from(0)

    def log_pvalues(self, w: ArrayLike) -> np.ndarray:
        return np.log(self.pvalues(w))

    def smallest_pvalue(self) -> float:
        return float(self.pvalues(self.statistics[-1] if self.exhaustive else math.inf))

    def critical_value(self, alpha: float) -> float:
        if self.smallest_pvalue() > alpha:
            return math.inf
        places, orders = range(len(self.statistics)), self.orders_from(0)
        rare = bisect_left(
            places, True, key=lambda k: self.orders_from(k) / orders <= alpha
        )
        return float(self.statistics[rare - 1] * (1 + EQUAL))


def studentised_law(
    statistics: np.ndarray, dof: float | None, seed: int | np.random.Generator
) -> PermutationLaw:
    """For ``statistics`` whose scale was estimated on ``dof`` degrees of freedom, if it was."""
    errors = (
        np.random.default_rng(seed).chisquare(dof, len(statistics)) / dof if dof else 1
    )
    return PermutationLaw(np.sort(statistics / errors))


def count_orders(sizes: np.ndarray, limit: int) -> int | None:
    """Distinct orders of groups of equal rows, or None if there are over ``limit``."""
    log_orders = math.lgamma(sizes.sum() + 1) - special.gammaln(sizes + 1).sum()
    if log_orders > math.log(limit) + 1:
        return None  # the exact count could have millions of digits
    orders = math.prod(map(math.comb, sizes.cumsum().tolist(), sizes.tolist()))
    return orders if orders <= limit else None


def score_orders(
    scorer: OrderScorer,
    rows: np.ndarray,
    plan: Plan,
    count: int,
    columns: int,
    n_jobs: int | None,
    verbose: bool,
) -> np.ndarray:
    """Scores of ``count`` orders of ``rows``, one row an order."""
    scores = np.empty((count, 3))

    def score(chunk: slice) -> None:
        orders = draw_orders(rows, plan, chunk.start, chunk.stop - chunk.start)
        scorer(orders, plan, scores[chunk])

    run_jobs(
        score,
        chunks(count, _VALUES_PER_JOB // (len(rows) * columns)),
        1 if plan.exhaustive else n_jobs,  # each order is made from the one before
        "Resampling" if verbose else None,
    )
    return scores
