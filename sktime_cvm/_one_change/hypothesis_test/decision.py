"""The test for one change: profile, location, p-value and decision."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.layout import Layout
from ..._laws.null_law import NullLaw
from ..._signal.placement import likeliest
from .. import paper
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from .options import AnySample, Options
from .refinement import refined_profile


class Scan(NamedTuple):
    """What the profile alone says."""

    profile: np.ndarray
    change_point: int
    statistic: float
    shares: np.ndarray  # of each column in the profile at the change point
    likelihood: np.ndarray | None = None  # the profile that refined the change point


def scan(sample: AnySample, options: Options, at: int | None = None) -> Scan:
    """The profile, read at its best split or, with no search, at the split ``at``."""
    profiles = sample.profiles()
    profile = sum(profiles[1:], profiles[0])
    split = paper.c_hat(profile, options.min_size) if at is None else at
    if at is not None:
        statistic = profile[at]
    elif options.statistic == "max":
        statistic = paper.w_max(profile, options.min_size)
    elif isinstance(sample, GappedSample):
        statistic = sample.mean_statistic()
    else:
        statistic = paper.w_bar(profile)
    parts = np.array([column[split] for column in profiles])
    return Scan(profile, split, float(statistic), parts / (parts.sum() or 1.0))


def locate(
    found: Scan,
    sample: AnySample,
    columns: Sequence[np.ndarray],
    layout: Layout,
    options: Options,
) -> Scan:
    """``found`` with the shares of the input's columns, placed as ``options.location`` asks."""
    origins = sample.derivation.origins
    located = (
        found if origins is None else found._replace(shares=found.shares @ origins)
    )
    if sample.is_constant or sample.n < 4:
        return located
    if isinstance(sample, ExplainedSample):
        likelihood = sample.likelihood  # its interval always rests on this
    elif options.location == "profile":
        return located
    else:
        likelihood = refined_profile(
            sample, found.shares, found.change_point, columns, layout, options
        )
    if options.location == "refined":
        located = located._replace(change_point=likeliest(likelihood, options.min_size))
    return located._replace(likelihood=likelihood)


def decide(statistic: float, law: NullLaw, alpha: float) -> tuple[float, float]:
    """The p-value and the critical value."""
    pvalue, critical = float(law.pvalues(statistic)), law.critical_value(alpha)
    # The quantile is a root found to rounding; the p-value has the last word.
    if pvalue <= alpha:
        return pvalue, min(critical, math.nextafter(statistic, -math.inf))
    return pvalue, max(critical, math.nextafter(statistic, math.inf))
