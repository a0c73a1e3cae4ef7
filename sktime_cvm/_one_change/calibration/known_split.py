"""The null law of the two-sample test at a split that was not chosen from the data."""

import math
from typing import cast

import numpy as np

from ..._kernels.shuffle import AT_SPLIT, Plan
from ..._laws.long_run import StudentisedLaw
from ..._laws.null_law import ConstantLaw, NullLaw
from ..._laws.one_split import (
    all_statistics,
    exact_law,
    moment_matched_limit,
    resampled_statistics,
    shuffles,
)
from ..._laws.permutation import PermutationLaw, score_orders, studentised_law
from ..._signal.within_phases import FEWEST_CYCLES_FOR_LIMIT, phase_widening
from ..hypothesis_test.options import AnySample, Options
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from ..statistic.samples import MIN_VARYING, RankSample
from .choice_of_law import has_limit
from .dependence import long_run
from .explained_law import explained_law

# The exact law serves sides up to this length, as in SciPy, and the limit longer ones.
_SHORT_SIDE = 20
# A side must hold this many independent rows' worth for its long-run variance to apply.
_FEWEST_STRETCHES = 10
# Circular shifts need this many stretches of the side's length to compare it with.
_FEWEST_WINDOWS = 5


def calibrate_at(sample: AnySample, split: int, options: Options) -> NullLaw:
    """The null law of W_n(``split``)."""
    n, asked = sample.n, options.calibration
    has_one_side = isinstance(sample, GappedSample) and not any(
        rows[0] < split <= rows[-1] for _, rows in sample.varying
    )
    if sample.is_constant or has_one_side:
        return ConstantLaw("bootstrap" if asked == "auto" else asked)
    if isinstance(sample, ExplainedSample):
        return explained_law(sample, split, options, searched=False)
    if isinstance(sample, GappedSample):
        return _calibrate_gapped(sample, split, options)
    sample = cast(RankSample, sample)
    side = np.arange(split) if 2 * split <= n else np.arange(split, n)
    k, phase = len(side), sample.derivation.phase
    period = sample.derivation.phase_count
    unusual = n - min(np.diff(sizes, prepend=0).max() for sizes in sample.cumulative)
    nearly_normal = k > _SHORT_SIDE and k * unusual >= MIN_VARYING * n
    has_cycles = k >= FEWEST_CYCLES_FOR_LIMIT * period and not sample.derivation.drifts
    use_limit = asked == "asymptotic" or (
        asked == "auto" and nearly_normal and has_cycles
    )
    if options.dependence == "serial":
        estimate = long_run(sample, split)
        short = not nearly_normal or k < _FEWEST_STRETCHES * estimate.inflation
        if short and asked != "asymptotic" and n >= _FEWEST_WINDOWS * k:
            return _rotated(sample, side, period, options)
        if use_limit:
            return StudentisedLaw(estimate.spectrum, estimate.dof)
        # Permutations give the law its shape, and the long-run estimate its scale.
        scale = estimate.spectrum.mean / sample.spectrum().mean
        statistics = scale * _shuffled(sample, side, options)
        return studentised_law(statistics, estimate.dof, options.seed)
    if use_limit and _is_classical(sample):
        return moment_matched_limit(sample.spectrum(), n, k)
    if use_limit:
        # The spectrum of several columns has the permutations' exact mean already.
        finite = n / (n - 1) if len(sample.varying) == 1 else 1
        return sample.spectrum().scaled(finite * phase_widening(n, period))
    if _is_classical(sample) and n - k <= _SHORT_SIDE:
        return exact_law(n, k)
    if phase is None and k <= _SHORT_SIDE and math.comb(n, k) <= options.n_resamples:
        return PermutationLaw(
            all_statistics(sample.ranked_columns(), k), exhaustive=True
        )
    return PermutationLaw(_shuffled(sample, side, options))


def _calibrate_gapped(sample: GappedSample, split: int, options: Options) -> NullLaw:
    n, asked = sample.n, options.calibration
    spectrum, side = sample.spectrum(split), min(split, n - split)
    shortest = max(
        _SHORT_SIDE + 1, FEWEST_CYCLES_FOR_LIMIT * sample.derivation.phase_count
    )
    scale, dof = 1.0, None
    if options.dependence == "serial":
        estimate = long_run(sample, split)
        scale, dof = estimate.spectrum.mean / sample.spectrum().mean, estimate.dof
    if asked == "asymptotic" or (
        asked == "auto" and side >= shortest and has_limit(sample)
    ):
        law = spectrum.scaled(scale)
        return StudentisedLaw(law, dof) if dof else law
    statistics = score_orders(
        sample.order_scorer(split),
        np.arange(n, dtype=np.int32),
        Plan(options.seed, 1),
        options.n_resamples,
        len(sample.series),
        options.n_jobs,
        options.verbose,
    )[:, AT_SPLIT]
    return studentised_law(scale * statistics, dof, options.seed)


def _is_classical(sample: RankSample) -> bool:
    """Whether this is the textbook statistic, whose law depends on the two sizes alone."""
    plain = not sample.tail_weighted and sample.derivation.phase is None
    return plain and sample.is_continuous


def _shuffled(sample: RankSample, side: np.ndarray, options: Options) -> np.ndarray:
    phase = sample.derivation.phase
    moves = shuffles(np.zeros(sample.n, int) if phase is None else phase, options.seed)
    return resampled_statistics(
        sample.ranked_columns(), side, moves, options.n_resamples
    )


def _rotated(
    sample: RankSample, side: np.ndarray, period: int, options: Options
) -> PermutationLaw:
    """Compare the side with its circular shifts, which keep the autocorrelation.

    Less than a cycle is compared only with the same part of the other cycles.
    """
    n, phase = sample.n, sample.derivation.phase
    shifts = np.arange(1, n)
    if phase is not None and len(side) < period:
        shifts = shifts[phase[(side[0] + shifts) % n] == phase[side[0]]]
    exhaustive = len(shifts) <= options.n_resamples
    if exhaustive:
        shifts = np.append(0, shifts)
    else:
        rng = np.random.default_rng(options.seed)
        shifts = rng.choice(shifts, options.n_resamples, replace=False)
    statistics = resampled_statistics(
        sample.ranked_columns(),
        side,
        lambda rows, some: (rows + shifts[some, None]) % n,
        len(shifts),
    )
    return PermutationLaw(statistics, exhaustive)
