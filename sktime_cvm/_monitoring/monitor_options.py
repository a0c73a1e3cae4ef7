"""The monitor's options, checked."""

import math
from typing import Any, NamedTuple

from .._input.durations import Duration
from .._input.least_change import LeastChange, read_min_change
from .._input.option_checks import (
    check_choice,
    check_integer,
    check_roles,
    draw_seed,
    is_real,
    read_one_period,
)
from .._one_change.hypothesis_test.options import NAN_POLICIES
from .ranking.stopping_rule import SIGNS, threshold

_DEFAULT_HISTORY, _LONGEST_HISTORY, _ROWS_A_PHASE = 100_000, 10_000_000, 10


class MonitorOptions(NamedTuple):
    """``limit`` is the threshold, and ``watched`` the sign of the direction."""

    limit: float
    watched: int
    dependence: str
    sp: int | Duration
    max_history: int
    nan_policy: str
    seed: int
    least: LeastChange | None
    covariates: Any
    exposure: Any

    @classmethod
    def of(cls, monitor: Any) -> "MonitorOptions":
        run_length = monitor.average_run_length
        if not (is_real(run_length) and 10 <= run_length < math.inf):
            raise ValueError(
                "average_run_length must be a number of rows of at least 10; "
                f"got {run_length!r}."
            )
        check_choice(
            "dependence", monitor.dependence, ("auto", "independent", "serial")
        )
        check_choice("nan_policy", monitor.nan_policy, NAN_POLICIES)
        check_choice("direction", monitor.direction, tuple(SIGNS))
        if (sp := read_one_period(monitor.sp)) is None:
            raise ValueError(
                "sp must be an integer of at least 1 or a duration such as '1D'; "
                f"got {monitor.sp!r}."
            )
        check_integer("max_history", monitor.max_history, 100)
        if monitor.max_history > _LONGEST_HISTORY:
            raise ValueError(
                f"max_history must be at most {_LONGEST_HISTORY:,}; got {monitor.max_history}."
            )
        check_roles(monitor.covariates, monitor.exposure)
        return cls(
            threshold(run_length, monitor.direction),
            SIGNS[monitor.direction],
            monitor.dependence,
            sp,
            int(monitor.max_history),
            monitor.nan_policy,
            draw_seed(monitor.random_state),
            read_min_change(monitor.min_change),
            monitor.covariates,
            monitor.exposure,
        )

    def history(self, phases: int) -> int:
        """The rows to remember. The default grows with a long season."""
        needed = _ROWS_A_PHASE * phases
        if self.max_history != _DEFAULT_HISTORY:
            check_integer("max_history", self.max_history, needed)
        return max(self.max_history, needed)
