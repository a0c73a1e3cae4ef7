"""Choose the null law of a sample: the paper's, or that of one of our extensions."""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._kernels.shuffle import MEAN, Plan
from ..._laws.long_maximum import LongMaximumLaw
from ..._laws.long_run import StudentisedLaw
from ..._laws.null_law import ConstantLaw, NullLaw
from ..._laws.permutation import PermutationLaw, count_orders, studentised_law
from ..._laws.rare_events import shuffle_events, shuffle_outliers
from ..._signal.within_phases import FEWEST_CYCLES_FOR_LIMIT, orders_within
from .. import paper
from ..hypothesis_test.options import AnySample, Options
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from ..statistic.samples import MeanSample, RankSample, Sample
from .dependence import long_run
from .explained_law import explained_law
from .long_cycle_law import long_cycle_law
from .shortcuts import SHORTEST_FOR_OUTLIERS, event_gram, short_stand_in, split_outliers

METHODS = ("bootstrap", "asymptotic", "extrapolated", "sequential")
# With so many rows beyond one for each phase, `long_cycle_law` serves any number of cycles.
_MANY_ROWS = 1000
_CACHE_BYTES = 64 << 20
_CACHE_ENTRIES = 1024
# Sorted null statistics, by a digest of all that they depend on.
Simulations = dict[str, np.ndarray]
# Oldest first. No lock: a fork could inherit it held.
_simulated: Simulations = {}


def calibrate(
    sample: AnySample, split: int, options: Options, known: Simulations
) -> NullLaw:
    """The null law of ``sample``. Its simulation is taken from ``known``, or added to it."""
    method = options.calibration
    if method == "auto":
        is_suited = isinstance(sample, ExplainedSample) or (
            options.statistic == "mean" and has_limit(sample)
        )
        method = "asymptotic" if is_suited else "bootstrap"
    if sample.is_constant:
        return ConstantLaw(method)
    if isinstance(sample, ExplainedSample):
        return explained_law(sample, split, options, searched=True)
    if (
        method == "asymptotic"
        and isinstance(sample, RankSample)
        and _has_long_cycles(sample)
    ):
        return long_cycle_law(sample, split, options)
    if options.dependence == "serial":
        return _serial(sample, split, method, options, known)
    # The paper's two calibrations.
    if method == "asymptotic":
        return sample.limit_law()
    return _shortcut(sample, options, known) or _permutations(sample, options, known)


def _serial(
    sample: Sample | GappedSample,
    split: int,
    method: str,
    options: Options,
    known: Simulations,
) -> NullLaw:
    """For autocorrelated rows, whose spectrum is that of the long-run covariance.

    Permuted blocks give the law only its shape, and that estimate its scale. Blocks alone
    understate the variance at their seams, and overstate it after a change.
    """
    estimate = long_run(sample, split)
    if method == "asymptotic":
        return StudentisedLaw(paper.averaged_law(estimate.spectrum), estimate.dof)
    # The best length for an AR(1) with this inflation, 2ρ / (1 - ρ²) being `memory`.
    memory = (estimate.inflation - 1 / estimate.inflation) / 2
    block = round(min((1.5 * sample.n * memory**2) ** (1 / 3), sample.n / 8))
    plan = shuffle_plan(options)._replace(block=max(block, 1))
    table = _simulate(sample, plan, options, known)
    scale = estimate.spectrum.mean / table[MEAN].mean()
    statistics = paper.bootstrap_law(table, options.statistic).statistics
    return studentised_law(statistics * scale, estimate.dof, options.seed)


def _shortcut(
    sample: Sample | GappedSample, options: Options, known: Simulations
) -> NullLaw | None:
    """A faster stand-in for the permutations of a long series, if there is one."""
    if options.calibration != "auto" or sample.derivation.phase is not None:
        return None
    if isinstance(sample, RankSample):
        if (gram := event_gram(sample)) is not None:
            n, plan, count = sample.n, shuffle_plan(options), options.n_resamples
            simulate = partial(shuffle_events, gram, n, plan.min_size, count, plan.seed)
            table = _remembered(("events", n, *plan, count), [gram], simulate, known)
            return paper.bootstrap_law(table, options.statistic)
        if options.statistic == "max" and (
            short := short_stand_in(sample, options.min_size)
        ):
            ends = _permutations(short, options, known)
            return LongMaximumLaw(ends, sample.spectrum(), short.n, sample.n)
    elif (
        isinstance(sample, MeanSample)
        and options.statistic == "mean"
        and sample.n >= SHORTEST_FOR_OUTLIERS
    ):
        means = shuffle_outliers(
            *split_outliers(sample), sample.n, options.n_resamples, options.seed
        )
        return PermutationLaw(np.sort(means), method="extrapolated")
    return None


def _has_few_cycles(sample: Sample) -> bool:
    return sample.n < FEWEST_CYCLES_FOR_LIMIT * sample.derivation.phase_count


def _has_long_cycles(sample: RankSample) -> bool:
    """Whether ranks within phases bend the plain limit law."""
    is_long = sample.n - sample.derivation.phase_count >= _MANY_ROWS
    return sample.derivation.drifts or (is_long and _has_few_cycles(sample))


def has_limit(sample: Sample | GappedSample) -> bool:
    """Whether a limit law of the mean statistic is accurate."""
    if isinstance(sample, GappedSample):
        # A short column's law has a lighter tail than its limit, so one long one will do.
        parts = [part for part, _ in sample.varying]
        drifts = any(part.derivation.drifts for part in parts)
        return not drifts and any(
            has_limit(p) and not _has_few_cycles(p) for p in parts
        )
    if sample.n < sample.shortest_for_limit or sample.is_sparse:
        return False
    is_long = sample.n - sample.derivation.phase_count >= _MANY_ROWS
    return is_long or not _has_few_cycles(sample)


def shuffle_plan(options: Options) -> Plan:
    # The mean ignores min_size, so candidates that differ only in it share a law.
    return Plan(options.seed, options.min_size if options.statistic == "max" else 1)


def _permutations(
    sample: Sample | GappedSample, options: Options, known: Simulations
) -> PermutationLaw:
    plan, rows, orders = shuffle_plan(options), None, None
    if isinstance(sample, GappedSample):  # sorting would move its gaps
        return paper.bootstrap_law(
            _simulate(sample, plan, options, known), options.statistic
        )
    # Sorted, all series without ties look alike and share a law.
    sample, phase = sample.sorted(), sample.derivation.phase
    if phase is None:
        changes = np.any([c[1:] != c[:-1] for c in sample.series], axis=0)
        starts = np.flatnonzero(np.append(True, changes)).astype(np.int32)
        sizes = np.diff(starts, append=sample.n)
        # Equal rows share a number, so that each distinct order is met once.
        rows, orders = (
            np.repeat(starts, sizes),
            count_orders(sizes, options.n_resamples),
        )
        plan = plan._replace(exhaustive=orders is not None)
    table = _simulate(sample, plan, options, known, rows, orders, phase)
    return paper.bootstrap_law(table, options.statistic, plan.exhaustive)


def _simulate(
    sample: Sample | GappedSample,
    plan: Plan,
    options: Options,
    known: Simulations,
    rows: np.ndarray | None = None,
    orders: int | None = None,
    phase: np.ndarray | None = None,
) -> np.ndarray:
    """The bootstrap of ``rows``, which have so many ``orders`` or must keep their ``phase``."""
    count = orders or options.n_resamples

    def simulate() -> np.ndarray:
        scorer = sample.order_scorer()
        return paper.bootstrap(
            scorer
            if phase is None
            else lambda drawn, *job: scorer(orders_within(phase, drawn), *job),
            np.arange(sample.n, dtype=np.int32) if rows is None else rows,
            plan,
            count,
            len(sample.series),
            options.n_jobs,
            options.verbose,
        )

    arrays = sample.series if phase is None else [phase, *sample.series]
    settings = sample.settings, sample.n, *plan, count
    return _remembered(settings, arrays, simulate, known)


def _remembered(
    settings: tuple,
    arrays: Sequence[np.ndarray],
    simulate: Callable[[], np.ndarray],
    known: Simulations,
) -> np.ndarray:
    """A simulation's sorted statistics, kept under a digest of all that they depend on."""
    digest = hashlib.sha256(repr(settings).encode())
    for array in arrays:
        digest.update(array.data)
    key = digest.hexdigest()
    if key not in known:
        table = _simulated.pop(key, None)
        known[key] = np.sort(simulate(), axis=1) if table is None else table
        _simulated[key], size = known[key], 0
        for age, (other, entry) in enumerate(reversed(_simulated.copy().items())):
            size += entry.nbytes
            if size > _CACHE_BYTES or age >= _CACHE_ENTRIES:
                _simulated.pop(other, None)
    return known[key]
