"""The Cramér-von Mises test on many series of one length."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._input.layout import PLAIN, Layout
from ..._kernels.row_profiles import best_splits, row_profiles
from ..._kernels.scores import row_lag_one_sums
from ..._signal.effect_size import distance, mix_distance
from ..._signal.unsteady import wandering, wandering_rows
from ..._signal.within_phases import (
    FEWEST_CYCLES_FOR_LIMIT,
    HARMFUL_DRIFT,
    phase_drift,
    rank_rows_within,
    shared_phases,
)
from ..calibration.batch_laws import limit_pvalues, permuted_pvalues
from ..calibration.choice_of_law import METHODS, calibrate
from ..calibration.dependence import (
    is_misleading,
    misleading_autocorrelation,
    own_series,
)
from ..calibration.shortcuts import SHORTEST_FOR_SHORTCUTS
from ..statistic.two_sample import CramerVonMises
from .decision import (
    leading_series,
    locate,
    scan,
)
from .options import Options

# One record a series. `method` indexes METHODS, and `doubtful` says that the series has
# more memory than the test allowed for.
VERDICT = np.dtype(
    [
        ("split", np.int64),
        ("statistic", float),
        ("pvalue", float),
        ("effect", float),
        ("method", np.int8),
        ("doubtful", bool),
    ]
)


def judge_series(
    columns: Sequence[np.ndarray], options: Options, layout: Layout = PLAIN
) -> tuple[tuple, np.ndarray, np.ndarray | None]:
    """The VERDICT of one series, its columns' shares in it, and its rows' phases."""
    sample = options.sample(columns, layout)
    found = scan(sample, options)
    law = calibrate(sample, found.change_point, options, {})
    pvalue = law.pvalues(found.statistic)
    if options.dependence == "independent":
        doubtful = misleading_autocorrelation(sample, found.change_point) is not None
    else:
        doubtful = not sample.is_constant and bool(
            wandering(*leading_series(sample, found))
        )
    found = locate(found, sample, columns, layout, options)
    split, compared = found.change_point, own_series(sample, found.change_point)
    if layout.unordered:
        rows = layout.own_rows or [np.arange(sample.n)] * len(columns)
        compared = [
            (c[r], int(r.searchsorted(split)))
            for c, r in zip(columns, rows, strict=True)
        ]
    distances = (
        (mix_distance if j in layout.unordered else distance)(column, at)
        for j, (column, at) in enumerate(compared)
        if 0 < at < len(column)
    )
    effect, code = max(distances, default=0.0), METHODS.index(law.method)
    verdict = split, found.statistic, pvalue, effect, code, doubtful
    return verdict, found.shares, sample.derivation.phase


def judge_rows(
    matrix: np.ndarray, options: Options, many: bool = False, layout: Layout = PLAIN
) -> np.ndarray:
    """The VERDICT of each row of ``matrix``. Among ``many``, coarser laws may serve."""
    verdicts = np.zeros(len(matrix), VERDICT)
    verdicts["pvalue"] = np.nan
    seasonless = matrix
    if options.sp == 1:
        _judge_at_once(matrix, options, many, verdicts)
    elif many and options.periods:
        timeline = layout.timeline(matrix.shape[1], options.periods)
        period, clocks = timeline.period(options.sp), timeline.clocks
        phase = np.array(
            [
                shared_phases([row], clocks, period)
                for row in (matrix if len(clocks) > 1 else matrix[:1])
            ]
        )
        seasonless = rank_rows_within(matrix, phase)
        count = max(np.count_nonzero(np.bincount(of_row)) for of_row in phase)
        in_turn = bool((phase == np.arange(matrix.shape[1]) % count).all())
        # A drift needs a law of its own, and a long series gets one sooner than it permutes.
        shared = np.ones(len(matrix), bool)
        if options.statistic == "mean" and options.calibration != "bootstrap":
            if (
                matrix.shape[1] >= FEWEST_CYCLES_FOR_LIMIT * count
                or options.calibration != "auto"
            ):
                shared = phase_drift(seasonless, phase) <= HARMFUL_DRIFT
            else:
                shared[:] = matrix.shape[1] < SHORTEST_FOR_SHORTCUTS
        if shared.any():
            judged = verdicts[shared]
            _judge_at_once(
                seasonless[shared], options, many, judged, int(count), in_turn
            )
            verdicts[shared] = judged
    for row, alone in enumerate(np.isnan(verdicts["pvalue"]).tolist()):
        if alone:
            verdicts[row] = judge_series([matrix[row]], options, layout)[0]
        elif options.location == "refined":
            sample = options.sample([matrix[row]], layout)
            found = locate(
                scan(sample, options), sample, [matrix[row]], layout, options
            )
            verdicts["split"][row] = found.change_point
            verdicts["effect"][row] = distance(seasonless[row], found.change_point)
    return verdicts


def _judge_at_once(
    matrix: np.ndarray,
    options: Options,
    many: bool,
    verdicts: np.ndarray,
    period: int = 1,
    in_turn: bool = True,
) -> None:
    """Leaves the p-value NaN for the rows that need a calibration of their own.

    The values were ranked within ``period`` phases, which may come ``in_turn``.
    """
    (count, n), weight = matrix.shape, cast(CramerVonMises, options.two_sample).weight
    profiles, ranks, _, groups = rows = row_profiles(matrix, weight)
    splits, verdicts["effect"] = best_splits(rows, options.min_size)
    verdicts["split"] = splits
    verdicts["statistic"] = statistics = (
        profiles[np.arange(count), splits]
        if options.statistic == "max"
        else profiles[:, 1:].mean(axis=1)
    )
    pvalues = verdicts["pvalue"]
    methods = verdicts["method"]
    tail_weighted = weight != "uniform"
    serial = options.dependence == "serial"
    if many:
        pvalues[:] = limit_pvalues(
            rows, statistics, splits, tail_weighted, options, period
        )
        methods[:] = METHODS.index("asymptotic")
    untied = groups == n
    if untied.any() and not serial and options.sp == 1:  # these all share one law
        law = calibrate(options.sample([np.arange(n)]), 1, options, {})
        pvalues[untied], methods[untied] = (
            law.pvalues(statistics[untied]),
            METHODS.index(law.method),
        )
    rest = np.flatnonzero(np.isnan(pvalues))
    may_stop_early = many and options.calibration == "auto" and in_turn and not serial
    # In a longer series a single test has shortcuts that cost less.
    if len(rest) and may_stop_early and (n < SHORTEST_FOR_SHORTCUTS or options.sp != 1):
        pvalues[rest] = permuted_pvalues(
            rows, statistics, rest, tail_weighted, options, period
        )
        methods[rest] = METHODS.index("sequential")
    small = np.flatnonzero(pvalues <= options.alpha)
    sums = row_lag_one_sums(ranks[small], splits[small])
    verdicts["doubtful"][small] = (
        np.any(wandering_rows(ranks[small], sums), axis=0)
        if serial
        else is_misleading(sums)
    )
