"""One test from start to end, for the functions and the detectors alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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
from .samples import Sample, make_sample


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
    if options.sigma is not None:
        _check_has_mean(observations, options.sigma)
    return observations


def _check_has_mean(observations: Observations, sigma: float | str) -> None:
    instead = "cvm_test and CvMChangePointDetector"
    if len(observations.columns) > 1:
        raise ValueError(
            f"The mean test takes one column; got {len(observations.columns)}. Select "
            f"one, or see {instead}, which take several."
        )
    if isinstance(observations.coded_as[0], pd.CategoricalDtype):
        raise TypeError(f"Categories have no mean. {instead} need only their order.")
    if observations.coded_as[0] is not None and not isinstance(sigma, str):
        raise TypeError(
            f"sigma={sigma!r} has no unit, and the series holds durations. Convert it "
            "with .dt.total_seconds(), and give sigma in seconds."
        )
    infinite = np.isin(observations.columns[0], [-np.inf, np.inf])
    if infinite.any():
        raise ValueError(
            "The series has no mean: it is infinite at position "
            f"{observations.position(infinite.argmax())}. {instead} accept infinities."
        )


def run_test(
    observations: Observations,
    options: Options,
    known: Mapping[str, np.ndarray] | None = None,
    *,
    check_independence: bool = True,
) -> Outcome:
    """Test, reusing a ``known`` simulation where it fits, and warn where due."""
    sample = make_sample(observations.columns, options)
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
