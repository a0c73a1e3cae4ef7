"""The two-sample statistics that can score a split. A caller picks one and hands it in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..._input.magnitudes import unit_interval
from ..._input.option_checks import check_choice, is_real, require
from ..._kernels.threads import MIN_LENGTH_FOR_THREADS, run_jobs
from .. import paper
from .samples import MeanSample, RankSample

WEIGHTS = ("uniform", "anderson-darling")


@dataclass(frozen=True)
class CramerVonMises:
    """W_n(c), summed over the columns."""

    weight: str = "uniform"

    symbol = "W"  # in plain ASCII, so that any console can print it
    axis_label = "$W_n(c)$"

    def __post_init__(self) -> None:
        check_choice("weight", self.weight, WEIGHTS)

    @property
    def title(self) -> str:
        return "Cramér-von Mises" if self.weight == "uniform" else "Anderson-Darling"

    def check(self, observations: Any) -> None:
        """Refuse `Observations` that cannot be scored. Whatever has an order will do."""

    def sample(self, columns: Sequence[np.ndarray], n_jobs: int | None) -> RankSample:
        n_jobs = n_jobs if len(columns[0]) >= MIN_LENGTH_FOR_THREADS else 1
        ranks, cumulative = zip(*run_jobs(paper.ranks, columns, n_jobs), strict=True)
        return RankSample(ranks, cumulative, self.weight == "anderson-darling", n_jobs)


@dataclass(frozen=True)
class MeanDifference:
    """T_c², the squared two-sample z statistic of one column."""

    sigma: float | str

    title = "Mean"
    symbol = "T2"
    axis_label = "$T_c^2$"

    def __post_init__(self) -> None:
        sigma: Any = self.sigma
        named = isinstance(sigma, str) and sigma in ("difference", "sample")
        require(
            "sigma",
            sigma,
            named or (is_real(sigma) and 0 < sigma < math.inf),
            "a positive number, 'difference' or 'sample'",
        )

    def check(self, observations: Any) -> None:
        instead = "cvm_test and CvMChangePointDetector"
        if len(observations.columns) > 1:
            raise ValueError(
                f"The mean test takes one column; got {len(observations.columns)}. Select "
                f"one, or see {instead}, which take several."
            )
        if observations.is_categorical(0):
            raise TypeError(
                f"Categories have no mean. {instead} need only their order."
            )
        if observations.coded_as[0] is not None and not isinstance(self.sigma, str):
            raise TypeError(
                f"sigma={self.sigma!r} has no unit, and the series holds durations. Convert it "
                "with .dt.total_seconds(), and give sigma in seconds."
            )
        infinite = np.isin(observations.columns[0], [-np.inf, np.inf])
        if infinite.any():
            raise ValueError(
                "The series has no mean: it is infinite at position "
                f"{observations.position(infinite.argmax())}. {instead} accept infinities."
            )

    def sample(self, columns: Sequence[np.ndarray], n_jobs: int | None) -> MeanSample:
        centred, span = unit_interval(columns[0])
        centred -= centred.mean()
        if self.sigma == "difference":
            return MeanSample(centred, 0.0)
        if self.sigma == "sample":
            return MeanSample(centred, float(centred.var(ddof=1)))
        scaled = float(min(Fraction(float(self.sigma)) / span, Fraction(10**145)))
        return MeanSample(centred, max(scaled**2, 1e-290))


TwoSample = CramerVonMises | MeanDifference
