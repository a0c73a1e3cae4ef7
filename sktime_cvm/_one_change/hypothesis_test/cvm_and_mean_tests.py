"""The tests as plain functions."""

from typing import Any

import numpy as np

from ..._input.known_date import read_split
from ..._input.option_checks import Period, RandomState, draw_seed
from ..result.change_point_result import ChangePointResult
from ..statistic.two_sample import CramerVonMises, MeanDifference
from .decision import scan
from .options import Options
from .outcome import read_for_test, run_test


def profile_on_input_rows(x: Any, options: Options) -> tuple[np.ndarray, Any]:
    """The profile of ``x`` with no calibration, and the index that it lies on."""
    tested = read_for_test(x, options)
    observations = tested.observations
    profile = scan(options.sample(observations.columns, tested.layout), options).profile
    return observations.on_input_rows(profile), observations.index


def cvm_profile(
    x: Any, *, weight: str = "uniform", nan_policy: str = "raise"
) -> np.ndarray:
    """The two-sample Cramér-von Mises statistic at every split, in O(n log n).

    With F and G the empirical distribution functions of ``x[:c]`` and ``x[c:]``, and H
    that of all of ``x``, row c holds ``c (n - c) / n * ∫ (F - G)² dH``.

    Parameters
    ----------
    x : list, array, Series or DataFrame
        The series, oldest first. The profiles of several columns are summed.
    weight, nan_policy
        As in `CvMChangePointDetector`.

    Returns
    -------
    numpy.ndarray
        As long as ``x``. Row 0 holds 0, and the argmax is the best split.

    References
    ----------
    Anderson, T. W. (1962). On the distribution of the two-sample Cramér-von Mises
    criterion. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import cvm_profile
    >>> cvm_profile([1, 2, 1, 8, 9, 8]).round(3)
    array([0.   , 0.239, 0.181, 0.528, 0.347, 0.106])
    """
    options = Options(CramerVonMises(weight), nan_policy=nan_policy)
    return profile_on_input_rows(x, options)[0]


def cvm_test(
    x: Any,
    *,
    statistic: str = "mean",
    calibration: str = "auto",
    alpha: float = 0.05,
    n_resamples: int = 9999,
    min_size: int = 1,
    weight: str = "uniform",
    dependence: str = "independent",
    nan_policy: str = "raise",
    random_state: RandomState = 0,
    n_jobs: int | None = -1,
    verbose: bool = False,
    sp: Period = 1,
    location: str = "profile",
    changes_in: str | tuple[str, ...] = "distribution",
    at: Any = None,
    covariates: Any = None,
    exposure: Any = None,
) -> ChangePointResult:
    """Test whether the distribution of a series changed, and find where.

    The statistic is the mean, or the maximum, of `cvm_profile` over all splits. The
    options are those of `CvMChangePointDetector`.

    Parameters
    ----------
    x : list, array, Series or DataFrame
        The series, oldest first, with one column for each variable.
    at : int, date or index label, optional
        Test this split alone, by the two-sample statistic. That has more power than a
        search, but **the split must not have been chosen by looking at the data**. An
        integer is the position of the first row of the new regime; one that cannot be
        a position, such as a year, is a label. A date stands for the first row at or
        after it, or for the period that holds it.

    Returns
    -------
    ChangePointResult

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics.

    Anderson, T. W. (1962). On the distribution of the two-sample Cramér-von Mises
    criterion. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import cvm_test
    >>> from sktime_cvm.datasets import load_nile
    >>> result = cvm_test(load_nile())
    >>> result.reject, result.change_point, result.change_label
    (True, 28, 1899)
    >>> round(result.statistic, 6)
    1.295993
    >>> cvm_test(load_nile().loc[1899:], at=1940).reject
    False
    """
    if at is not None and (statistic == "max" or location == "refined"):
        raise ValueError(
            "statistic='max' and location='refined' belong to a search, and at= tests "
            "one split without any. Leave them out."
        )
    options = Options(
        CramerVonMises(weight),
        sp=sp,
        location=location,
        changes_in=changes_in,
        covariates=covariates,
        exposure=exposure,
        statistic=statistic,
        calibration=calibration,
        alpha=alpha,
        n_resamples=n_resamples,
        min_size=min_size,
        dependence=dependence,
        nan_policy=nan_policy,
        seed=draw_seed(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    tested = read_for_test(x, options)
    split = (
        None if at is None else read_split(at, tested.observations, options.min_size)
    )
    return run_test(tested, options, {}, at=split)


def mean_test(
    x: Any,
    *,
    sigma: float | str = "difference",
    statistic: str = "mean",
    calibration: str = "auto",
    alpha: float = 0.05,
    n_resamples: int = 9999,
    min_size: int = 1,
    dependence: str = "independent",
    nan_policy: str = "raise",
    random_state: RandomState = 0,
    n_jobs: int | None = -1,
    verbose: bool = False,
) -> ChangePointResult:
    """Test whether the mean of a series changed, and find where, in O(n).

    The profile is the squared two-sample statistic
    ``T_c² = c (n - c) / n * (mean(x[:c]) - mean(x[c:]))² / sigma²``. Its mean over all
    splits tends to the Anderson-Darling distribution. The options are those of
    `MeanChangePointDetector`.

    Parameters
    ----------
    x : list, array, Series or one-column DataFrame
        The series, oldest first.

    Returns
    -------
    ChangePointResult

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. See its Discussion.

    Anderson, T. W. and Darling, D. A. (1952). Asymptotic theory of certain "goodness of
    fit" criteria based on stochastic processes. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import mean_test
    >>> from sktime_cvm.datasets import load_nile
    >>> result = mean_test(load_nile())
    >>> result.reject, result.change_label
    (True, 1899)
    """
    options = Options(
        MeanDifference(sigma),
        statistic=statistic,
        calibration=calibration,
        alpha=alpha,
        n_resamples=n_resamples,
        min_size=min_size,
        dependence=dependence,
        nan_policy=nan_policy,
        seed=draw_seed(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return run_test(read_for_test(x, options), options, {})
