"""One test from start to end, for the functions and the detectors alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.warning_classes import AutocorrelationWarning
from ..._input.caller_warning import warn
from ..._input.column_roles import Explained, explain
from ..._input.observations import Observations, read_series
from ..._input.option_checks import check_cycles, check_kinds
from ..._input.timestamps import looks_even
from ..._kernels.ranks import dense_ranks
from ..._laws.long_maximum import LongMaximumLaw
from ..._laws.one_split import ExactLaw
from ..._laws.permutation import PermutationLaw
from ..._signal.unsteady import clear_period, line_rivals_step, wandering
from ..calibration.choice_of_law import calibrate
from ..calibration.known_split import calibrate_at
from ..result.change_point_result import ChangePointResult
from .decision import (
    Decision,
    Scan,
    decide,
    leading_series,
    locate,
    misleading_autocorrelation,
    scan,
)
from .options import AnySample, Options


class Outcome(NamedTuple):
    """A finished test, before it is dressed as a result or a frame."""

    tested: Explained
    options: Options
    found: Scan
    decision: Decision
    searched: bool

    @property
    def observations(self) -> Observations:
        return self.tested.observations

    @property
    def change_point(self) -> int:
        return int(self.observations.position(self.found.change_point))

    def result(self) -> ChangePointResult:
        profile = self.observations.on_input_rows(self.found.profile)
        profile.flags.writeable = False
        return ChangePointResult(
            statistic=self.found.statistic,
            pvalue=self.decision.pvalue,
            critical_value=self.decision.critical_value,
            alpha=self.options.alpha,
            reject=self.decision.reject,
            change_point=self.change_point,
            change_label=self.observations.labels([self.change_point])[0],
            profile=profile,
            calibration=self.decision.calibration.method,
            _tested=self.tested._replace(observations=self.observations.copied()),
            _options=self.options,
            _split=self.found.change_point,
            _shares=self.found.shares,
            _likelihood=self.found.likelihood,
            _searched=self.searched,
        )


def read_for_test(x: Any, options: Options) -> Observations:
    """Read a series and check that it suits ``options``."""
    return check_for_test(read_series(x, options.nan_policy), options)


def read_table(x: Any, options: Options, at_least: int = 2) -> Observations:
    """All of a series' columns. Those that are tested apart keep their own rows."""
    if options.has_roles:
        return read_series(x, options.nan_policy, at_least, warnings=False)
    by_column = "correlation" not in options.kinds
    return read_series(x, options.nan_policy, at_least, by_column=by_column)


def prepare(table: Observations, options: Options) -> Explained:
    """Give the columns of `read_table` their roles, and check that they suit ``options``."""
    tested = Explained(table)
    if options.has_roles:
        tested = explain(table, options.covariates, options.exposure)
    check_for_test(tested.observations, options)
    return tested


def check_for_test(observations: Observations, options: Options) -> Observations:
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
    return observations


def run_test(
    tested: Explained,
    options: Options,
    known: Mapping[str, np.ndarray] | None = None,
    *,
    check_independence: bool = True,
    at: int | None = None,
) -> Outcome:
    """Test, reusing a ``known`` simulation where it fits, and warn where due.

    ``at`` is the one split to test, among the usable rows. The formulas are in ../paper.py.
    """
    observations, layout = tested.observations, tested.layout
    sample = options.sample(observations.columns, layout)  # the ranks
    found = scan(sample, options, at)  # W_n(c), ĉ, and W̄ or W_max
    if at is None:  # the limit law, or the bootstrap
        calibration = calibrate(sample, found.change_point, options, known or {})
    else:
        calibration = calibrate_at(sample, at, options)
    decision = decide(found, calibration, options)  # the p-value
    _warn_if_powerless(decision, options)
    if check_independence and "dynamics" not in options.kinds:
        _warn_if_unsteady(observations, sample, found, decision.reject, options)
    found = locate(found, sample, observations.columns, layout, options)
    return Outcome(tested, options, found, decision, searched=at is None)


def _warn_if_powerless(decision: Decision, options: Options) -> None:
    law = decision.calibration.law
    if isinstance(law, LongMaximumLaw):
        law = law.ends
    if isinstance(law, ExactLaw):
        smallest, way_out = float(law.tails[-1]), "Use more data"
    elif isinstance(law, PermutationLaw):
        smallest, way_out = law.smallest_pvalue(), "Raise n_resamples"
        if law.exhaustive:
            orders = len(law.statistics)
            way_out = f"The values have only {orders} distinct orders: use more data"
    else:
        return
    if smallest > options.alpha:
        warn(
            f"The test cannot reject: alpha={options.alpha:g} is below the smallest "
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
    if reject and options.dependence == "independent":
        autocorrelation = misleading_autocorrelation(sample, split)
        if autocorrelation is not None:
            warn(
                "The p-value assumes independent observations and is probably too small: "
                f"the two segments have a lag-1 autocorrelation of {autocorrelation:.2f}. "
                "Pass dependence='serial'. A trend, a season or further changes look the "
                "same; CvMSegmenter allows for all three.",
                AutocorrelationWarning,
            )
            return
    if (
        reject
        and options.dependence == "serial"
        and (how := wandering(*leading_series(sample, found)))
    ):
        warn(
            f"The series {how}, which dependence='serial' does not allow for, so the "
            "p-value is probably too small. CvMSegmenter takes that as background."
        )
    elif options.sp == 1 and (season := plain_season(observations, series)):
        warn(
            f"The series has a season of about {season[0]}, which can hide a change or "
            f"pass for one. Pass sp={season[1]} to cvm_test or its detector, or use "
            "CvMSegmenter."
        )
    elif (
        reject
        and options.dependence == "independent"
        and line_rivals_step(*leading_series(sample, found))
    ):
        warn(
            "A steady trend fits the series as well as a step does, and this test takes "
            "a trend for a change. CvMSegmenter tells the two apart."
        )
