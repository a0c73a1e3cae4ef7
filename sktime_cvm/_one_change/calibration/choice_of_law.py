"""Choose the null law of a sample: the paper's, or that of one of our extensions."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..._kernels.scores import hold
from ..._kernels.shuffle import MEAN, Plan
from ..._laws.long_maximum import LongMaximumLaw
from ..._laws.long_run import LongRun, StudentisedLaw, block_bounds, estimate_long_run
from ..._laws.null_law import ConstantLaw, NullLaw
from ..._laws.permutation import PermutationLaw, count_orders, studentised_law
from ..._laws.rare_events import shuffle_events, shuffle_outliers
from ..._signal.within_phases import (
    FEWEST_CYCLES_FOR_LIMIT,
    orders_within,
    phase_widening,
)
from .. import paper
from ..hypothesis_test.options import AnySample, Options
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from ..statistic.samples import MeanSample, RankSample, Sample
from .explained_law import explained_law
from .long_cycle_law import long_cycle_law
from .shortcuts import SHORTEST_FOR_OUTLIERS, event_gram, short_stand_in, split_outliers

METHODS = ("bootstrap", "asymptotic", "extrapolated", "sequential")
# With so many rows beyond one for each phase, `long_cycle_law` serves any number of cycles.
_MANY_ROWS = 1000
_CACHE_BYTES = 64 << 20
_CACHE_ENTRIES = 1024
# Sorted null statistics by digest, oldest first. No lock: a fork could inherit it held.
_simulated: dict[str, np.ndarray] = {}


class Calibration(NamedTuple):
    """A null law, the method behind it, and any simulation worth keeping."""

    law: NullLaw
    method: str
    simulated: dict[str, np.ndarray]


def own_series(sample: AnySample, split: int) -> list[tuple[np.ndarray, int]]:
    """Each series of the sample, and ``split`` among its own rows."""
    if isinstance(sample, GappedSample):
        return sample.own_series(split)
    return [(column, split) for column in sample.series]


def long_run(sample: AnySample, split: int) -> LongRun:
    """The sample's long-run spectrum, allowing for a change at ``split``."""
    holds = [hold(c, at) for c, at in own_series(sample, split) if c.min() < c.max()]
    held = float(np.mean(holds or 1.0))
    bounds = block_bounds(sample.n, max(held, sample.derivation.held_for))
    sums, columns = sample.block_scores(bounds), sample.score_variances()
    return estimate_long_run(sums, bounds, split, columns, sample.is_sparse)


def calibrate(
    sample: AnySample, split: int, options: Options, known: Mapping[str, np.ndarray]
) -> Calibration:
    """The null law of ``sample``, reusing a ``known`` simulation only if it is its own."""
    method = options.calibration
    if method == "auto":
        is_suited = isinstance(sample, ExplainedSample) or (
            options.statistic == "mean" and has_limit(sample)
        )
        method = "asymptotic" if is_suited else "bootstrap"
    if sample.is_constant:
        return Calibration(ConstantLaw(), method, {})
    if isinstance(sample, ExplainedSample):
        return calibrate_explained(sample, split, options, searched=True)
    if isinstance(sample, RankSample) and sample.derivation.phase is not None:
        return _seasonal(sample, split, method, options, known)
    if options.dependence == "serial":
        return _serial(sample, split, method, options, known)
    # The paper's two calibrations.
    if method == "asymptotic":
        return Calibration(sample.limit_law(), method, {})
    return _shortcut(sample, options, known) or _permutations(sample, options, known)


def _seasonal(
    sample: RankSample,
    split: int,
    method: str,
    options: Options,
    known: Mapping[str, np.ndarray],
) -> Calibration:
    """For values that were ranked within their phases."""
    period = sample.derivation.phase_count
    is_long = sample.n - period >= _MANY_ROWS and _has_few_cycles(sample)
    if method == "asymptotic" and (is_long or sample.derivation.drifts):
        return Calibration(long_cycle_law(sample, split, options), method, {})
    if options.dependence == "serial":
        return _serial(sample, split, method, options, known)
    if method == "asymptotic":
        spectrum = sample.spectrum().scaled(phase_widening(sample.n, period))
        return Calibration(paper.averaged_law(spectrum), method, {})
    return _phase_permutations(sample, options, known)


def _serial(
    sample: Sample | GappedSample,
    split: int,
    method: str,
    options: Options,
    known: Mapping[str, np.ndarray],
) -> Calibration:
    """For autocorrelated rows, whose spectrum is that of the long-run covariance."""
    estimate = long_run(sample, split)
    if method == "asymptotic":
        law = StudentisedLaw(paper.averaged_law(estimate.spectrum), estimate.dof)
        return Calibration(law, method, {})
    return _block_permutations(sample, estimate, options, known)


def _shortcut(
    sample: Sample | GappedSample, options: Options, known: Mapping[str, np.ndarray]
) -> Calibration | None:
    """A faster stand-in for the permutations of a long series, if there is one."""
    if options.calibration != "auto":
        return None
    if isinstance(sample, RankSample):
        if (gram := event_gram(sample)) is not None:
            n, plan, count = sample.n, shuffle_plan(options), options.n_resamples
            simulate = partial(shuffle_events, gram, n, plan.min_size, count, plan.seed)
            return _remembered(
                ("events", n, *plan, count), [gram], simulate, options, known
            )
        if options.statistic == "max" and (
            short := short_stand_in(sample, options.min_size)
        ):
            ends, _, simulated = _permutations(short, options, known)
            longer = LongMaximumLaw(
                cast(PermutationLaw, ends), sample.spectrum(), short.n, sample.n
            )
            return Calibration(longer, "extrapolated", simulated)
    elif (
        isinstance(sample, MeanSample)
        and options.statistic == "mean"
        and sample.n >= SHORTEST_FOR_OUTLIERS
    ):
        means = shuffle_outliers(
            *split_outliers(sample), sample.n, options.n_resamples, options.seed
        )
        return Calibration(PermutationLaw(np.sort(means)), "extrapolated", {})
    return None


def calibrate_explained(
    sample: ExplainedSample, split: int, options: Options, searched: bool
) -> Calibration:
    memory = long_run(sample, split) if options.dependence == "serial" else None
    return Calibration(*explained_law(sample, split, searched, options, memory), {})


def _has_few_cycles(sample: Sample) -> bool:
    return sample.n < FEWEST_CYCLES_FOR_LIMIT * sample.derivation.phase_count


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
    sample: Sample | GappedSample, options: Options, known: Mapping[str, np.ndarray]
) -> Calibration:
    if isinstance(sample, GappedSample):  # sorting would move its gaps
        return _simulate(sample, shuffle_plan(options), options, known)
    sample = sample.sorted()
    changes = np.any([column[1:] != column[:-1] for column in sample.series], axis=0)
    starts = np.flatnonzero(np.append(True, changes)).astype(np.int32)
    sizes = np.diff(starts, append=sample.n)
    orders = count_orders(sizes, options.n_resamples)
    plan = shuffle_plan(options)._replace(exhaustive=orders is not None)
    # Equal rows share a number, so that each distinct order is met once.
    return _simulate(sample, plan, options, known, np.repeat(starts, sizes), orders)


def _phase_permutations(
    sample: RankSample, options: Options, known: Mapping[str, np.ndarray]
) -> Calibration:
    phase = cast(np.ndarray, sample.derivation.phase)
    # Sorted within each phase, all series without ties look alike and share a law.
    order = orders_within(phase, np.lexsort(sample.series))
    sample = replace(sample, series=[column[order] for column in sample.series])
    return _simulate(sample, shuffle_plan(options), options, known, phase=phase)


def _block_permutations(
    sample: Sample | GappedSample,
    estimate: LongRun,
    options: Options,
    known: Mapping[str, np.ndarray],
) -> Calibration:
    """Blocks give the law its shape, and the long-run estimate its scale.

    Blocks alone understate the variance at their seams, and overstate it after a change.
    """
    # The best length for an AR(1) with this inflation, 2ρ / (1 - ρ²) being `memory`.
    memory = (estimate.inflation - 1 / estimate.inflation) / 2
    block = round(min((1.5 * sample.n * memory**2) ** (1 / 3), sample.n / 8))
    plan = shuffle_plan(options)._replace(block=max(block, 1))
    simulated = _simulate(sample, plan, options, known).simulated
    (table,) = simulated.values()
    scale = estimate.spectrum.mean / table[MEAN].mean()
    statistics = paper.bootstrap_law(table, options.statistic).statistics
    law = studentised_law(statistics * scale, estimate.dof, options.seed)
    return Calibration(law, "bootstrap", simulated)


def _simulate(
    sample: Sample | GappedSample,
    plan: Plan,
    options: Options,
    known: Mapping[str, np.ndarray],
    rows: np.ndarray | None = None,
    orders: int | None = None,
    phase: np.ndarray | None = None,
) -> Calibration:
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
    return _remembered(settings, arrays, simulate, options, known, plan.exhaustive)


def _remembered(
    settings: tuple,
    arrays: Sequence[np.ndarray],
    simulate: Callable[[], np.ndarray],
    options: Options,
    known: Mapping[str, np.ndarray],
    exhaustive: bool = False,
) -> Calibration:
    """The law of a simulation, which is kept under a digest of all that it depends on."""
    digest = hashlib.sha256(repr(settings).encode())
    for array in arrays:
        digest.update(array.data)
    key = digest.hexdigest()
    if (table := known.get(key)) is None:
        if (table := _simulated.pop(key, None)) is None:
            table = np.sort(simulate(), axis=1)
        _remember(key, table)
    law = paper.bootstrap_law(table, options.statistic, exhaustive)
    return Calibration(law, "bootstrap", {key: table})


def _remember(key: str, table: np.ndarray) -> None:
    _simulated[key], size = table, 0
    for age, (other, entry) in enumerate(reversed(_simulated.copy().items())):
        size += entry.nbytes
        if size > _CACHE_BYTES or age >= _CACHE_ENTRIES:
            _simulated.pop(other, None)
