"""One test from start to end, for the functions and the detectors alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.warning_classes import AutocorrelationWarning
from ..._input.caller_warning import warn
from ..._input.column_roles import Explained, explain, has_roles
from ..._input.observations import Observations, read_series
from ..._input.option_checks import check_cycles, check_kinds
from ..._input.timestamps import looks_even
from ..._kernels.ranks import dense_ranks
from ..._laws.long_maximum import LongMaximumLaw
from ..._laws.null_law import NullLaw
from ..._laws.permutation import PermutationLaw
from ..._signal.unsteady import clear_period, line_rivals_step
from ..calibration.choice_of_law import Simulations, calibrate
from ..calibration.dependence import excess_memory, own_series
from ..calibration.known_split import calibrate_at
from ..result.change_point_result import ChangePointResult
from .decision import Scan, decide, locate, scan
from .options import AnySample, Options


def read_for_test(x: Any, options: Options) -> Explained:
    """Read a series and check that it suits ``options``."""
    return prepare(read_table(x, options), options)


def read_table(x: Any, options: Options, at_least: int = 2) -> Observations:
    """All of a series' columns. Those that are tested apart keep their own rows."""
    is_plain = not has_roles(options.covariates, options.exposure)
    by_column = is_plain and "correlation" not in options.kinds
    return read_series(x, options.nan_policy, at_least, is_plain, by_column)


def prepare(table: Observations, options: Options) -> Explained:
    """Give the columns of `read_table` their roles, and check that they suit ``options``."""
    tested = explain(table, options.covariates, options.exposure)
    observations = tested.observations
    options.check_length(observations.n)
    check_cycles(options.periods, observations.n)
    for sp in options.periods:
        timeline = observations.timeline([sp])
        timeline.period(sp)  # raises if the index cannot support it
        timeline.warn_if_miscounted(sp)
    check_kinds(
        options.kinds,
        observations.n,
        len(observations.columns) - len(observations.layout.unordered),
    )
    options.two_sample.check(observations)
    return tested


def run_test(
    tested: Explained,
    options: Options,
    known: Simulations,
    *,
    check_independence: bool = True,
    at: int | None = None,
) -> ChangePointResult:
    """The result, with warnings where due. ``known`` is as in `calibrate`.

    ``at`` is the one split to test, among the usable rows. The formulas are in ../paper.py.
    """
    observations, layout = tested.observations, tested.layout
    sample = options.sample(observations.columns, layout)  # the ranks
    found = scan(sample, options, at)  # W_n(c), ĉ, and W̄ or W_max
    law = (  # the limit law, or the bootstrap
        calibrate(sample, found.change_point, options, known)
        if at is None
        else calibrate_at(sample, at, options)
    )
    pvalue, critical_value = decide(found.statistic, law, options.alpha)
    _warn_if_powerless(law, options.alpha)
    if check_independence and "dynamics" not in options.kinds:
        _warn_if_unsteady(observations, sample, found, pvalue <= options.alpha, options)
    found = locate(found, sample, observations.columns, layout, options)
    change_point = int(observations.position(found.change_point))
    profile = observations.on_input_rows(found.profile)
    profile.flags.writeable = False
    del sample  # before the values are copied
    return ChangePointResult(
        statistic=found.statistic,
        pvalue=pvalue,
        critical_value=critical_value,
        alpha=options.alpha,
        reject=pvalue <= options.alpha,
        change_point=change_point,
        change_label=observations.labels([change_point])[0],
        profile=profile,
        calibration=law.method,
        _tested=tested._replace(observations=observations.copied()),
        _options=options,
        _found=found,
        _searched=at is None,
    )


def _warn_if_powerless(law: NullLaw, alpha: float) -> None:
    law = law.ends if isinstance(law, LongMaximumLaw) else law
    if isinstance(law, PermutationLaw) and (smallest := law.smallest_pvalue()) > alpha:
        way_out = (
            f"The values have only {law.orders_from(0):.0f} distinct orders: use more data"
            if law.exhaustive
            else "Raise n_resamples"
        )
        warn(
            f"The test cannot reject: alpha={alpha:g} is below the smallest "
            f"p-value possible, {smallest:.3g}. {way_out} or raise alpha."
        )


def plain_season(
    observations: Observations, ranks: Sequence[np.ndarray]
) -> tuple[str, str] | None:
    """A season that shows plainly: in words, and as ``sp``."""
    is_even = observations.kept is None and looks_even(observations.index)
    clock = None if is_even else observations.timeline().clocks[0]
    period = clear_period(ranks, clock)
    return observations.timeline().as_sp(period) if period else None


def _warn_if_unsteady(
    observations: Observations,
    sample: AnySample,
    found: Scan,
    reject: bool,
    options: Options,
) -> None:
    split, series = found.change_point, sample.series
    if observations.own_rows:
        series = [dense_ranks(column)[0] for column in observations.columns]
    is_independent = options.dependence == "independent"
    if reject and (doubt := excess_memory(sample, split, found.shares, options)):
        warn(doubt, AutocorrelationWarning if is_independent else UserWarning)
    elif options.sp == 1 and (season := plain_season(observations, series)):
        warn(
            f"The series has a season of about {season[0]}, which can hide a change or "
            f"pass for one. Pass sp={season[1]} to cvm_test or its detector, or use "
            "CvMSegmenter."
        )
    elif (
        reject
        and is_independent
        and line_rivals_step(*own_series(sample, split)[found.shares.argmax()])
    ):
        warn(
            "A steady trend fits the series as well as a step does, and this test takes "
            "a trend for a change. CvMSegmenter tells the two apart."
        )
