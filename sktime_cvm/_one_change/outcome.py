"""One test from start to end, for the functions and the detectors alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.observations import Observations, read_series
from .._laws.permutation import PermutationLaw
from .decision import (
    Decision,
    Scan,
    decide,
    misleading_autocorrelation,
    scan,
)
from .options import Options
from .result import ChangePointResult
from .samples import Sample


class Outcome(NamedTuple):
    """A finished test, before it is dressed as a result or a frame."""

    observations: Observations
    options: Options
    found: Scan
    decision: Decision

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
            _observations=self.observations.copied(),
            _options=self.options,
            _split=self.found.change_point,
            _shares=self.found.shares,
        )


def read_for_test(x: Any, options: Options) -> Observations:
    """Read a series and check that it suits ``options``."""
    return check_for_test(read_series(x, options.nan_policy), options)


def check_for_test(observations: Observations, options: Options) -> Observations:
    options.check_length(observations.n)
    options.two_sample.check(observations)
    return observations


def run_test(
    observations: Observations,
    options: Options,
    known: Mapping[str, np.ndarray] | None = None,
    *,
    check_independence: bool = True,
) -> Outcome:
    """Test, reusing a ``known`` simulation where it fits, and warn where due."""
    sample = options.sample(observations.columns)
    found = scan(sample, options)
    decision = decide(sample, found, options, known or {})
    _warn_if_powerless(decision, options)
    if check_independence and decision.reject and options.dependence == "independent":
        _warn_if_autocorrelated(sample, found.change_point)
    return Outcome(observations, options, found, decision)


def _warn_if_powerless(decision: Decision, options: Options) -> None:
    law = decision.calibration.law
    if isinstance(law, PermutationLaw) and law.smallest_pvalue() > options.alpha:
        way_out = (
            f"The values have only {len(law.statistics)} distinct orders: use more data"
            if law.exhaustive
            else "Raise n_resamples"
        )
        warn(
            f"The test cannot reject: alpha={options.alpha:g} is below the smallest "
            f"p-value possible, {law.smallest_pvalue():.3g}. {way_out} or raise alpha."
        )


def _warn_if_autocorrelated(sample: Sample, split: int) -> None:
    autocorrelation = misleading_autocorrelation(sample, split)
    if autocorrelation is not None:
        warn(
            "The p-value assumes independent observations and is probably too small: "
            f"the two segments have a lag-1 autocorrelation of {autocorrelation:.2f}. "
            "Pass dependence='serial'. A trend, a season or further changes look the "
            "same; remove the first two, and use CvMSegmenter for the last.",
            AutocorrelationWarning,
        )
