"""The Cramér-von Mises test on many series of one length."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._input.layout import PLAIN, Layout
from ..._kernels.row_profiles import row_profiles
from ..._signal.effect_size import distance, mix_distance
from ..._signal.within_phases import (
    FEWEST_CYCLES_FOR_LIMIT,
    HARMFUL_DRIFT,
    phase_drift,
    rank_rows_within,
    shared_phases,
)
from ..calibration.batch_laws import limit_pvalues, permuted_pvalues
from ..calibration.choice_of_law import METHODS, calibrate
from ..calibration.dependence import excess_memory, have_excess_memory, own_series
from ..calibration.shortcuts import SHORTEST_FOR_SHORTCUTS
from ..statistic.two_sample import CramerVonMises
from .decision import locate, scan
from .options import Options

# One record a series. `method` indexes METHODS, and `doubtful` says that a significant
# series has more memory than the test allowed for.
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
    doubtful = pvalue <= options.alpha and bool(
        excess_memory(sample, found.change_point, found.shares, options)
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
    seasonless, n = matrix, matrix.shape[1]
    if options.sp == 1:
        verdicts = _judge_at_once(matrix, options, many)
    elif many and options.periods:
        timeline = layout.timeline(n, options.periods)
        period, clocks = timeline.period(options.sp), timeline.clocks
        phase = np.array(
            [
                shared_phases([row], clocks, period)
                for row in (matrix if len(clocks) > 1 else matrix[:1])
            ]
        )
        seasonless = rank_rows_within(matrix, phase)
        count = max(np.count_nonzero(np.bincount(of_row)) for of_row in phase)
        in_turn = bool((phase == np.arange(n) % count).all())
        # A drift needs a law of its own, and a long series gets one sooner than it permutes.
        if options.statistic == "max" or options.calibration == "bootstrap":
            shared = np.ones(len(matrix), bool)
        elif options.calibration == "auto" and n < FEWEST_CYCLES_FOR_LIMIT * count:
            shared = np.full(len(matrix), n < SHORTEST_FOR_SHORTCUTS)
        else:
            shared = phase_drift(seasonless, phase) <= HARMFUL_DRIFT
        if shared.any():
            verdicts[shared] = _judge_at_once(
                seasonless[shared], options, many, int(count), in_turn
            )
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
    period: int = 1,
    in_turn: bool = True,
) -> np.ndarray:
    """Each row's VERDICT, whose p-value is NaN if it needs a calibration of its own.

    The values were ranked within ``period`` phases, which may come ``in_turn``.
    """
    (count, n), weight = matrix.shape, cast(CramerVonMises, options.two_sample).weight
    rows = row_profiles(matrix, weight, options.min_size)
    statistics = (
        rows.profiles[np.arange(count), rows.splits]
        if options.statistic == "max"
        else rows.profiles[:, 1:].mean(axis=1)
    )
    tail_weighted, serial = weight != "uniform", options.dependence == "serial"
    pvalues = (
        limit_pvalues(rows, statistics, tail_weighted, options, period)
        if many
        else np.full(count, np.nan)
    )
    methods = np.full(count, METHODS.index("asymptotic"))
    untied = rows.groups == n
    if untied.any() and not serial and options.sp == 1:  # these all share one law
        law = calibrate(options.sample([np.arange(n)]), 1, options, {})
        pvalues[untied] = law.pvalues(statistics[untied])
        methods[untied] = METHODS.index(law.method)
    rest = np.flatnonzero(np.isnan(pvalues))
    may_stop_early = many and options.calibration == "auto" and in_turn and not serial
    # In a longer series a single test has shortcuts that cost less.
    if len(rest) and may_stop_early and (n < SHORTEST_FOR_SHORTCUTS or options.sp != 1):
        pvalues[rest] = permuted_pvalues(
            rows, statistics, rest, tail_weighted, options, period
        )
        methods[rest] = METHODS.index("sequential")
    small, doubtful = pvalues <= options.alpha, np.zeros(count, bool)
    doubtful[small] = have_excess_memory(rows.ranks[small], rows.splits[small], options)
    fields = rows.splits, statistics, pvalues, rows.distances, methods, doubtful
    return np.rec.fromarrays(fields, VERDICT).view(VERDICT, np.ndarray)
