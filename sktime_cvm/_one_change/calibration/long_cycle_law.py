"""The null law of a seasonal test whose cycles are few, or have phases that differ."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from numpy.polynomial import hermite_e

from ..._kernels.shuffle import MEAN, Plan, draw_orders
from ..._laws.long_run import block_bounds, estimate_long_run
from ..._laws.null_law import MixtureLaw, NullLaw
from ..._laws.phase_limit import phase_limit, phase_means
from ..._laws.quadratic_form import QuadraticForm
from ..._signal.within_phases import orders_within, phase_widening
from ..hypothesis_test.options import Options
from ..statistic.samples import RankSample

_ORDERS_FOR_LIMIT, _NODES = 64, 7


def long_cycle_law(sample: RankSample, split: int, options: Options) -> NullLaw:
    phase, scorer = cast(np.ndarray, sample.derivation.phase), sample.order_scorer()
    rows, plan = np.arange(sample.n, dtype=np.int32), Plan(options.seed, 1)

    def permutations() -> Iterator[tuple[np.ndarray, float]]:
        for resample in range(_ORDERS_FOR_LIMIT):
            order = orders_within(phase, draw_orders(rows, plan, resample, 1))
            scorer(order, plan, score := np.empty((1, 3)))
            yield order[0], score[0, MEAN]

    scores = sample.block_scores(np.arange(sample.n + 1))
    law = phase_limit(scores, phase, permutations())
    if options.dependence == "independent":
        return law
    # Autocorrelation widens the noise about the drift, and leaves the drift as it is.
    noise = scores - phase_means(scores, phase)[phase]
    variances = np.maximum(noise.var(axis=0), 1e-12)
    edges = np.cumsum([len(of_column) for of_column, _ in sample.score_variances()])[
        :-1
    ]
    bounds = block_bounds(sample.n, sample.derivation.held_for)
    columns = [(of_column, 0.0) for of_column in np.split(variances, edges)]
    sums = np.add.reduceat(noise, bounds[:-1])
    estimate = estimate_long_run(sums, bounds, split, columns, sample.is_sparse)
    inflation = estimate.spectrum.mean / variances.sum()
    whole = variances.sum() * phase_widening(sample.n, sample.derivation.phase_count)
    unlisted = whole - law.weights @ law.dof  # the noise's share of the law's shift
    errors, chances = hermite_e.hermegauss(_NODES)  # of the log of the inflation
    laws = [
        QuadraticForm.of(
            law.weights * factor,
            law.dof,
            law.noncentrality / factor,
            law.shift + (factor - 1) * unlisted,
        )
        for factor in inflation * np.exp(errors * np.sqrt(2 / estimate.dof))
    ]
    return MixtureLaw(laws, chances / chances.sum())
