"""The options of a single-change test, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..._input.column_roles import has_roles
from ..._input.durations import Duration
from ..._input.layout import PLAIN, Layout
from ..._input.magnitudes import as_floats
from ..._input.option_checks import (
    SHORTEST_FOR_DYNAMICS,
    check_choice,
    check_enough,
    check_fraction,
    check_integer,
    check_n_jobs,
    is_integer,
    read_kinds,
    read_periods,
)
from ..._laws.long_run import MIN_SERIAL_LENGTH
from ..._signal.within_phases import (
    HARMFUL_DRIFT,
    main_period,
    phase_drift,
    shared_phases,
)
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from ..statistic.samples import Derivation, RankSample, Sample
from ..statistic.tested_columns import tested_columns
from ..statistic.two_sample import CramerVonMises, TwoSample

NAN_POLICIES = ("raise", "omit")
AnySample = Sample | ExplainedSample | GappedSample


@dataclass(frozen=True)
class Options:
    """See `CvMChangePointDetector`. ``two_sample`` scores each split."""

    two_sample: TwoSample
    statistic: str = "mean"
    calibration: str = "auto"
    alpha: float = 0.05
    n_resamples: int = 9999
    min_size: int = 1
    dependence: str = "independent"
    nan_policy: str = "raise"
    seed: int = 0
    n_jobs: int | None = -1
    verbose: bool = False
    sp: Any = 1
    location: str = "profile"
    changes_in: Any = "distribution"
    covariates: Any = None
    exposure: Any = None

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, ("mean", "max"))
        check_choice(
            "calibration", self.calibration, ("auto", "asymptotic", "bootstrap")
        )
        check_fraction("alpha", self.alpha)
        check_integer("n_resamples", self.n_resamples)
        check_integer("min_size", self.min_size)
        check_choice("dependence", self.dependence, ("independent", "serial"))
        check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
        check_choice("location", self.location, ("profile", "refined"))
        check_n_jobs(self.n_jobs)
        if (periods := read_periods(self.sp)) is not None:
            object.__setattr__(self, "sp", periods[0] if periods else 1)
        if "dynamics" in self.kinds:  # overlapping differences are never independent
            object.__setattr__(self, "dependence", "serial")
        if self.kinds != ("distribution",) and has_roles(
            self.covariates, self.exposure
        ):
            raise ValueError(
                f"changes_in={self.changes_in!r} cannot be tested with covariates or "
                "exposure. Leave changes_in out, or pass the residuals or rates themselves."
            )
        if not (isinstance(self.verbose, bool | np.bool_) or is_integer(self.verbose)):
            raise ValueError(f"verbose must be True or False; got {self.verbose!r}.")
        if self.statistic == "max" and self.calibration == "asymptotic":
            raise ValueError(
                "calibration='asymptotic' cannot serve statistic='max': no limit law is "
                "known for the maximum. Use calibration='bootstrap' or 'auto', or "
                "statistic='mean'."
            )
        # Plain Python numbers: one compiled signature, and plain fitted state.
        for name, kind in (("alpha", float), ("n_resamples", int), ("min_size", int)):
            object.__setattr__(self, name, kind(getattr(self, name)))

    def sample(
        self, columns: Sequence[np.ndarray], layout: Layout = PLAIN
    ) -> AnySample:
        """The columns as the statistic sees them."""
        is_plain = not (layout.unordered or layout.own_rows or layout.has_roles)
        if self.sp == 1 and self.kinds == ("distribution",) and is_plain:
            return self.two_sample.sample(columns, self.n_jobs)
        # The sizes of differences swing with the cycle, which few noise models do.
        held_for = 3 if "dynamics" in self.kinds else 1
        derivation = Derivation(*self.season(columns, layout), held_for)
        if layout.has_roles:
            weighted = cast(CramerVonMises, self.two_sample).weight != "uniform"
            return ExplainedSample.of(
                columns, layout.covariates, layout.exposure, weighted, derivation
            )
        if layout.own_rows is None:
            return self._ranked(columns, layout.unordered, derivation)
        parts, phase = [], derivation.phase
        for j, rows in enumerate(layout.own_rows):
            on_rows = derivation._replace(phase=None if phase is None else phase[rows])
            if "dynamics" in self.kinds and len(rows) < SHORTEST_FOR_DYNAMICS:
                parts.append(CramerVonMises().sample([np.zeros(len(rows))], 1))
            else:
                unordered = (0,) * (j in layout.unordered)
                parts.append(self._ranked([columns[j][rows]], unordered, on_rows))
        origins = np.eye(len(parts)).repeat(
            [len(part.series) for part in parts], axis=0
        )
        return GappedSample(
            parts,
            layout.own_rows,
            len(columns[0]),
            derivation._replace(origins=origins),
        )

    def season(
        self, columns: Sequence[np.ndarray], layout: Layout
    ) -> tuple[float | None, np.ndarray | None]:
        """The period and each row's phase, if there is a season."""
        if self.sp == 1:
            return None, None
        timeline = layout.timeline(len(columns[0]), self.periods)
        ordered = [c for j, c in enumerate(columns) if j not in layout.unordered]
        if layout.exposure is not None:
            ordered = [as_floats(column) / layout.exposure for column in ordered]
        if self.sp == "auto":
            period = main_period(ordered, timeline.clocks)
        else:
            period = timeline.period(self.sp)
        if not period:
            return None, None
        commonest = (
            columns[j] == np.bincount(columns[j]).argmax() for j in layout.unordered
        )
        return period, shared_phases([*ordered, *commonest], timeline.clocks, period)

    def _ranked(
        self,
        columns: Sequence[np.ndarray],
        unordered: Sequence[int],
        derivation: Derivation,
    ) -> RankSample:
        phase = derivation.phase
        tested, origins = tested_columns(columns, unordered, self.kinds, phase)
        sample = cast(RankSample, self.two_sample.sample(tested, self.n_jobs))
        drifts = phase is not None and any(
            phase_drift(column[None], phase)[0] > HARMFUL_DRIFT for column in tested
        )
        return replace(
            sample,
            derivation=derivation._replace(origins=origins, drifts=drifts),
        )

    @property
    def periods(self) -> list[int | Duration]:
        """The one that was given, if any."""
        return [] if self.sp in (1, "auto") else [self.sp]

    @property
    def kinds(self) -> tuple[str, ...]:
        return read_kinds(self.changes_in)

    def check_length(self, n: int) -> None:
        cause, way_out = f"min_size={self.min_size} needs", "Pass a longer series, or"
        check_enough(n, 2 * self.min_size, cause, f"{way_out} lower min_size")
        if self.dependence == "serial":
            check_enough(
                n,
                MIN_SERIAL_LENGTH,
                "dependence='serial' needs",
                f"{way_out} use dependence='independent'",
            )
