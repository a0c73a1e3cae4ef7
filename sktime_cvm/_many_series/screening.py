"""Test many series at once, with control of false discoveries."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.collection import Collection, check_some_were_tested, one_series
from .._input.column_roles import Explained, has_roles
from .._input.fleet import read_fleet, with_roles
from .._input.layout import PLAIN, Layout
from .._input.least_change import LeastChange, read_min_change
from .._input.magnitudes import fits_floats
from .._input.misread_data import may_be_rounding_error
from .._input.observations import Observations, read_series
from .._input.option_checks import (
    RandomState,
    check_choice,
    check_integer,
    check_min_effect,
    check_n_jobs,
    draw_seed,
)
from .._kernels.ranks import dense_ranks
from .._one_change.calibration.choice_of_law import METHODS
from .._one_change.hypothesis_test.batch import VERDICT, judge_rows, judge_series
from .._one_change.hypothesis_test.options import Options
from .._one_change.hypothesis_test.outcome import (
    plain_season,
    read_for_test,
)
from .._one_change.result.change_size import no_sizes, plain_sizes, size_columns
from .._one_change.result.size_in_units import column_sizes, covariate_name, kind_names
from .._one_change.statistic.two_sample import CramerVonMises
from .._segmentation.segmenter import CvMSegmenter
from .all_changes import screen_all
from .backends import configured, run_on_backend
from .screened_sizes import is_large_enough, leading_size, warn_if_near_zero

_VALUES_PER_JOB = 250_000
_SERIES_PER_SLOW_JOB = 100
_SERIES_SEARCHED = 3
# Fewer series get exactly the p-values of `cvm_test`, which then cost little.
_MANY = 100


class _DefaultInt(int):
    """Marks a default, which ``changes="all"`` or `joblib.parallel_config` replaces."""


class _DefaultStr(str):
    """The same for text."""


_ONE, _INDEPENDENT = _DefaultInt(1), _DefaultStr("independent")
_ALL_CORES = _DefaultInt(-1)


class _Part(NamedTuple):
    """The outcome of one job. A verdict's split is a position in the input."""

    verdicts: np.ndarray
    lengths: np.ndarray  # 0 for a series that could not be tested
    sizes: np.ndarray
    labels: np.ndarray
    errors: np.ndarray
    columns: np.ndarray  # the name of the one that the size is of, among several
    covariates: np.ndarray


def screen(
    X: Any,
    *,
    alpha: float = 0.05,
    fdr_method: str = "bh",
    statistic: str = "mean",
    calibration: str = "auto",
    n_resamples: int = 9999,
    min_size: int = _ONE,
    weight: str = "uniform",
    dependence: str = _INDEPENDENT,
    nan_policy: str = "raise",
    random_state: RandomState = 0,
    n_jobs: int | None = _ALL_CORES,
    backend: str | None = None,
    backend_params: dict[str, Any] | None = None,
    verbose: bool = False,
    sp: Any = _ONE,
    location: str = "profile",
    min_effect: float = 0.0,
    by: Any = None,
    time: Any = None,
    changes: str = "one",
    min_change: Any = None,
    covariates: Any = None,
    exposure: Any = None,
) -> pd.DataFrame:
    """Look for changes in every series, and control the false discovery rate.

    Options not listed here are those of `CvMChangePointDetector`. Each series' own
    timestamps give its phases under ``sp``.

    Parameters
    ----------
    X : DataFrame, array, xarray, dict, list, or sktime panel or hierarchy
        A series is a column of a wide frame or 2-D array, an item of a dict or list, or
        one combination of an xarray's dimensions other than time. The variables of one
        panel instance, or of one pixel, are tested together.
    alpha : float, default=0.05
        The false discovery rate: the expected share of rejected series with no change.
    fdr_method : {"bh", "by"}, default="bh"
        Benjamini-Hochberg, or Benjamini-Yekutieli for any dependence between series.
    backend : {"loky", "multiprocessing", "threading", "joblib", "dask"}, optional
        Where to run. The default is what `joblib.parallel_config` has set, or else
        threads; for a large collection under ``changes="all"``, processes.
        ``"dask"`` uses the current Dask client, if there is one.
    n_jobs : int or None, default=-1
        The number of workers. Left out, it is what `joblib.parallel_config` has set, or all.
    backend_params : dict, optional
        Passed to `joblib.Parallel` or `dask.compute`.
    min_effect : float, default=0.0
        The smallest ``effect`` for which a series is rejected.
    by : column name or list of them, optional
        Reads ``X`` as a long table, in which these columns name a series. All other
        columns except ``time`` are its variables.
    time : column or dimension name, optional
        What holds the time. The rows may then come in any order. Without it, a long
        table's times are the dates in its index, or else the order of its rows.
    changes : {"one", "all"}, default="one"
        ``"one"`` runs `cvm_test`, and ``"all"`` runs `CvMSegmenter`. Then ``min_size``,
        ``dependence`` and ``sp`` are the segmenter's options, with its defaults.
    min_change : float or percentage such as "5%", optional
        The smallest magnitude of ``size`` for which a series is rejected.
    covariates, exposure : column names or positions, optional
        Among each series' own variables. If the series have one variable each, as in a
        wide frame, they name some of the series, which then serve all the others.

    Returns
    -------
    pandas.DataFrame
        One row a series: ``n`` (observations used), ``change_point``, ``change_label``,
        ``statistic``, ``pvalue``, ``qvalue``, ``reject`` (``qvalue <= alpha``, and large
        enough), ``calibration``, ``error`` and ``effect``, the Kolmogorov distance between
        the two sides: 0 if alike, 1 if they do not overlap. Where ``qvalue <= alpha``, the
        columns of `ChangePointResult.describe` give the size, with an interval at
        ``1 - alpha``, and ``column`` names the variable that it is of, among several.
        A series that cannot be tested has the reason in ``error``, is not rejected, and
        does not count towards the others' q-values. An error that several series all share
        is raised. From 100 series on, ``calibration`` can be ``"sequential"``:
        permutations that stop once the p-value is plainly large.

        Under ``changes="all"``, one row a change, indexed by its series: ``n``,
        ``qvalue``, ``reject``, ``error`` and the columns of `CvMSegmenter.describe`. A
        series with none keeps one row, with ``reject`` false. That row shows the
        strongest change that the segmenter proposed, if there was one.

    References
    ----------
    Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a
    practical and powerful approach to multiple testing. Journal of the Royal Statistical
    Society B.

    Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in
    multiple testing under dependency. Annals of Statistics.

    Benjamini, Y. and Bogomolov, M. (2014). Selective inference on multiple families of
    hypotheses. Journal of the Royal Statistical Society B.

    Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cvm import screen
    >>> X = np.random.default_rng(0).normal(size=(200, 50))
    >>> X[120:, 7] += 3
    >>> screen(X).query("reject")[["change_point"]]  # doctest: +NORMALIZE_WHITESPACE
            change_point
    series
    7                120
    """
    check_choice("fdr_method", fdr_method, ("bh", "by"))
    check_min_effect(min_effect)
    check_choice("changes", changes, ("one", "all"))
    least = read_min_change(min_change)
    if n_jobs is _ALL_CORES:
        n_jobs = configured("n_jobs") or -1
    run = partial(
        run_on_backend,
        backend=backend,
        backend_params=backend_params,
        n_jobs=n_jobs,
        label="Screening" if verbose else None,
    )
    collection, covariates, exposure = with_roles(
        read_fleet(X, by, time), covariates, exposure
    )
    if changes == "all":
        _refuse_options_of_one(statistic, calibration, n_resamples, location)
        check_integer("min_size", min_size)
        check_n_jobs(n_jobs)
        shared = {"min_size": min_size, "dependence": dependence, "sp": sp}
        given = {
            k: v for k, v in shared.items() if v is not _ONE and v is not _INDEPENDENT
        }
        segmenter = CvMSegmenter(
            alpha=alpha,
            weight=weight,
            nan_policy=nan_policy,
            random_state=draw_seed(random_state),
            n_jobs=1,
            min_change=min_change,
            covariates=covariates,
            exposure=exposure,
            **given,
        )
        return screen_all(collection, segmenter, fdr_method, min_effect, run)
    options = Options(
        CramerVonMises(weight),
        statistic=statistic,
        calibration=calibration,
        alpha=alpha,
        n_resamples=n_resamples,
        min_size=min_size,
        dependence=str(dependence),
        nan_policy=nan_policy,
        seed=draw_seed(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
        sp=1 if sp is _ONE else sp,
        location=location,
        covariates=covariates,
        exposure=exposure,
    )
    parts = run(_screen_part, _jobs(collection, options, least))
    whole = _Part(*map(np.concatenate, zip(*parts, strict=True)))
    check_some_were_tested(whole.errors.tolist())
    _warn_if_seasonal(collection, whole, options)
    return _report(whole, collection.names, options, fdr_method, min_effect, least)


def _refuse_options_of_one(
    statistic: str, calibration: str, n_resamples: int, location: str
) -> None:
    for name, value, default in (
        ("statistic", statistic, "mean"),
        ("calibration", calibration, "auto"),
        ("n_resamples", n_resamples, 9999),
        ("location", location, "profile"),
    ):
        if value != default:
            raise ValueError(
                f"{name}={value!r} is an option of the test for one change, which "
                "changes='all' does not run. Leave it out."
            )


def _jobs(
    collection: Collection, options: Options, least: LeastChange | None
) -> list[tuple]:
    """The division depends on the data alone, so every backend gives the same bits."""
    count = len(collection.names)
    most = count if isinstance(collection.series, np.ndarray) else _SERIES_PER_SLOW_JOB
    parts = collection.parts(most, _VALUES_PER_JOB)
    n_jobs = options.n_jobs if len(parts) == 1 else 1
    options = replace(options, n_jobs=n_jobs, verbose=False)
    return [(part, collection.times, options, count >= _MANY, least) for part in parts]


def _screen_part(
    series: Sequence[Any] | np.ndarray,
    index: pd.Index | None,
    options: Options,
    many: bool,
    least: LeastChange | None,
) -> _Part:
    count = len(series)
    part = _Part(
        np.zeros(count, VERDICT),
        np.zeros(count, int),
        no_sizes(count),
        *np.full((4, count), None),
    )
    unread = np.ones(count, bool)
    if isinstance(series, np.ndarray) and index is not None:
        # With no fault in the index, a fault can only be in a series' own values.
        with contextlib.suppress(ValueError):
            zeros = pd.Series(np.zeros(len(index)), index)
            blank = _read(zeros, options, least).observations
            unread = np.isnan(series).any(axis=1) | may_be_rounding_error(series)
        if not unread.all():
            complete = series[~unread] if unread.any() else series
            verdicts, sizes = _judge_matrix(
                complete, blank, blank.layout, options, many
            )
            part.verdicts[~unread], part.sizes[~unread] = verdicts, sizes
            part.lengths[~unread] = len(index)
            part.labels[~unread] = index.take(verdicts["split"]).to_numpy(object)

    read: dict[int, Explained] = {}
    for row in np.flatnonzero(unread).tolist():
        try:
            read[row] = _read(one_series(series[row], index), options, least)
        except (TypeError, ValueError) as error:
            part.errors[row] = str(error)
    _judge_together(read, options, many, least, part)
    for row, (observations, *_) in read.items():
        position = observations.position(part.verdicts["split"][row])
        part.verdicts["split"][row], part.lengths[row] = position, observations.n
        part.labels[row] = observations.labels([position])[0]
    return part


def _read(x: Any, options: Options, least: LeastChange | None) -> Explained:
    tested = read_for_test(x, options)
    if least:
        least.for_columns(tested.observations)  # raises if the units differ
    return tested


def _judge_matrix(
    matrix: np.ndarray, like: Observations, layout: Layout, options: Options, many: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The verdicts of series that differ from ``like`` only in their values, and sizes.

    No series with a p-value above alpha can be rejected, so its size is not worked out.
    """
    verdicts, sizes = judge_rows(matrix, options, many, layout), no_sizes(len(matrix))
    rows = np.flatnonzero(verdicts["pvalue"] <= options.alpha)
    chosen, splits = matrix[rows], verdicts["split"][rows]
    are_floats = matrix.dtype.kind != "O" and fits_floats(chosen.ravel())
    are_in_phase = options.sp == 1 or (
        options.periods and len(like.timeline(options.periods).clocks) == 1
    )
    if len(rows) and are_floats and are_in_phase and like.coded_as[0] is None:
        phase = options.season([chosen[0]], layout)[1]
        sizes[rows] = plain_sizes(chosen.astype(float, copy=False), splits, phase)
        return verdicts, sizes
    for row in rows:
        tested = Explained(replace(like, columns=[matrix[row]]))
        phase = options.season([matrix[row]], layout)[1]
        sizes[row] = column_sizes(tested, verdicts["split"][row], phase)[0][0]
    return verdicts, sizes


def _judge_together(
    read: dict[int, Explained],
    options: Options,
    many: bool,
    least: LeastChange | None,
    part: _Part,
) -> None:
    batches = defaultdict(list)
    for row, tested in read.items():
        observations, layout = tested.observations, tested.layout
        columns, coded_as = observations.columns, observations.coded_as[0]
        if len(columns) == 1 and not (layout.unordered or layout.has_roles):
            timing = _timing(observations, options)
            batches[observations.n, columns[0].dtype, str(coded_as), timing].append(row)
            continue
        part.verdicts[row], shares, phase = judge_series(columns, options, layout)
        if part.verdicts["pvalue"][row] <= options.alpha:
            split = part.verdicts["split"][row]
            column, part.sizes[row] = leading_size(tested, split, phase, shares, least)
            part.columns[row] = observations.names[column] if len(columns) > 1 else None
            part.covariates[row] = covariate_name(part.sizes[row], tested)
    for (*_, timing), rows in batches.items():
        matrix = np.stack([read[row].observations.columns[0] for row in rows])
        like = read[rows[0]].observations
        part.verdicts[rows], part.sizes[rows] = _judge_matrix(
            matrix, like, like.layout if timing else PLAIN, options, many
        )


def _timing(observations: Observations, options: Options) -> tuple:
    """Equal for series whose phases are equal, and empty if times do not matter."""
    if options.sp == 1:
        return ()
    timeline = observations.timeline(options.periods)
    readings = (clock.readings.tobytes() for clock in timeline.clocks)
    periods = (
        tuple(map(timeline.period, options.periods)) or timeline.clocks[0].calendar
    )
    return *readings, timeline.unit, periods


def _warn_if_seasonal(collection: Collection, whole: _Part, options: Options) -> None:
    """Judged by the first few series, since those of one collection are alike."""
    season = None
    is_plain = options.sp == 1 and not has_roles(options.covariates, options.exposure)
    for row in np.flatnonzero(whole.lengths)[: _SERIES_SEARCHED if is_plain else 0]:
        series = one_series(collection.series[row], collection.times)
        read = read_series(series, "omit", warnings=False)
        columns = [
            c for j, c in enumerate(read.columns) if j not in read.layout.unordered
        ]
        season = plain_season(read, [dense_ranks(column)[0] for column in columns])
        if not season:
            return
    if season:
        warn(
            f"The series have a season of about {season[0]}, which can hide a change "
            f"or pass for one. Pass sp={season[1]}, or use CvMSegmenter."
        )


def _report(
    whole: _Part,
    names: pd.Index,
    options: Options,
    fdr_method: str,
    min_effect: float,
    least: LeastChange | None,
) -> pd.DataFrame:
    verdicts, tested, alpha = whole.verdicts, whole.lengths > 0, options.alpha
    qvalues = np.full(len(names), np.nan)
    qvalues[tested] = stats.false_discovery_control(
        verdicts["pvalue"][tested], method=fdr_method
    )
    reject = qvalues <= alpha
    doubtful = int(np.sum(reject & verdicts["doubtful"]))
    # A few are expected by chance, and would not spoil the false discovery rate.
    if doubtful > alpha * reject.sum():
        fault, way_out = "are autocorrelated", "Pass dependence='serial'. "
        if options.dependence == "serial":
            fault, way_out = "wander like a random walk or a trend", ""
        warn(
            f"{doubtful} of the {reject.sum()} rejected series {fault}, so their p-values "
            f"are probably too small. {way_out}CvMSegmenter allows for a trend, a season, "
            "a random walk and several changes.",
            AutocorrelationWarning if way_out else UserWarning,
        )
    at_floor = (verdicts["method"] != METHODS.index("asymptotic")) & (
        verdicts["pvalue"] <= 1.01 / (options.n_resamples + 1)
    )
    held_back = int(np.sum(tested & at_floor & ~reject))
    if held_back:
        warn(
            f"{held_back} series got the smallest p-value that {options.n_resamples} "
            f"resamples allow, which is too large to reject among {tested.sum()}. Raise "
            f"n_resamples to {int(tested.sum() / alpha)}, or use calibration='asymptotic'."
        )
    sizes = whole.sizes
    sizes[~reject] = no_sizes(1)[0]
    is_large = verdicts["effect"] >= min_effect
    if least:
        warn_if_near_zero(sizes[reject], least)
        is_large &= is_large_enough(sizes, least)
    methods = np.array([*METHODS, None], dtype=object)
    return pd.DataFrame(
        {
            "n": whole.lengths,
            "change_point": pd.arrays.IntegerArray(verdicts["split"].copy(), ~tested),
            "change_label": pd.array(whole.labels),
            "statistic": np.where(tested, verdicts["statistic"], np.nan),
            "pvalue": np.where(tested, verdicts["pvalue"], np.nan),
            "qvalue": qvalues,
            "reject": reject & is_large,
            "calibration": methods[np.where(tested, verdicts["method"], -1)],
            "error": whole.errors,
            "effect": np.where(tested, verdicts["effect"], np.nan),
            **{
                name: pd.Series(np.where(reject, cells, np.array(None)), names, object)
                for name, cells in (
                    ("kind", kind_names(sizes)),
                    ("column", whole.columns),
                    ("covariate", whole.covariates),
                )
            },
            **size_columns(sizes, 1 - alpha),
        },
        index=names,
    )
