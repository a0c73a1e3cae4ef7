"""The main detector."""

from typing import Any

from ..._base.public_path import exported_from
from ..._input.option_checks import Period, RandomState
from ..statistic.two_sample import CramerVonMises
from .shared_detector import SingleChangeDetector


@exported_from("sktime_cvm")
class CvMChangePointDetector(SingleChangeDetector):
    """Distribution-free test for one change, by the Cramér-von Mises statistic.

    Every split of the series is scored by the two-sample statistic W_n(c). The best
    split estimates the change, and the mean or the maximum of the scores tests it.
    The change point is the position of the first observation of the new regime.

    The defaults give the paper's test, which assumes independent observations. The
    extensions to ties, autocorrelation, seasons and several columns are ours, and their
    asymptotic p-values are checked by simulation.

    Parameters
    ----------
    statistic : {"mean", "max"}, default="mean"
        The mean W̄ has a limiting distribution, and usually more power. The maximum
        needs permutations, and is better for a change near an end.
    calibration : {"auto", "asymptotic", "bootstrap"}, default="auto"
        Where the p-value comes from: the limiting distribution, or permutations of the
        series. ``"auto"`` takes the limit for W̄ from 100 observations on, unless fewer
        than 15 of them differ from the commonest value. For the maximum of a long series
        it approximates the permutations.
    alpha : float, default=0.05
        The level: the chance of reporting a change in a series that has none.
    n_resamples : int, default=9999
        Number of permutations. If there are no more distinct orders, all are used.
    min_size : int, default=1
        The fewest observations on each side of the change point, and of the splits that
        the maximum is taken over. W̄ always averages every split.
    weight : {"uniform", "anderson-darling"}, default="uniform"
        ``"anderson-darling"`` weights the integral by 1 / (H (1 - H)), where H is the
        pooled distribution function. That has more power for changes in spread and tails.
    dependence : {"independent", "serial"}, default="independent"
        ``"serial"`` allows for autocorrelation, by an estimate of the long-run variance.
    nan_policy : {"raise", "omit"}, default="raise"
        ``"omit"`` skips missing values, and each column uses the rows that it has.
        Positions still refer to the input.
    transform_output : {"profile", "labels"}, default="profile"
        Whether `transform` gives the profile or segment numbers. sktime's
        ``StatThresholdAnomaliser`` reads segment numbers, so it needs ``"labels"``.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the permutations.
    n_jobs : int or None, default=-1
        Number of threads; -1 is all. It never changes a result.
    verbose : bool, default=False
        Whether to show a progress bar while resampling.
    sp : int, duration or "auto", default=1
        The seasonal period: a number of steps of the index, or with dates a duration such
        as ``"1D"``. Each value is then ranked among those of its own phase, which takes
        any season out and keeps the test distribution-free. Phases come from the
        timestamps, so absent rows and clock changes do not shift them.
    location : {"profile", "refined"}, default="profile"
        ``"profile"`` is the best split of W_n(c). ``"refined"`` places the change by
        likelihood, which is more precise for a clear step. The p-value is the same.
    changes_in : {"distribution", "correlation", "dynamics"} or tuple, default="distribution"
        What may change: each column's own distribution, how the columns move together,
        or their autocorrelation, frequency and waveform. ``"dynamics"`` implies
        ``dependence="serial"``.
    covariates : column name or position, or a list of them, optional
        Columns of the series that explain the others linearly, and are not tested
        themselves. A change is then one in what they leave, or in a coefficient.
    exposure : column name or position, optional
        The column that holds the other columns' denominators, such as the requests beside
        the errors. A change is then one in a rate. The counts may be overdispersed.

    Attributes
    ----------
    critical_value_ : float
        The statistic above which the fitted series is judged to have changed.
    calibration_ : str
        ``"asymptotic"``, ``"bootstrap"`` or ``"extrapolated"``, as used for the fitted series.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics.

    Anderson, T. W. and Darling, D. A. (1952). Asymptotic theory of certain "goodness of
    fit" criteria based on stochastic processes. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import CvMChangePointDetector
    >>> from sktime_cvm.datasets import load_nile
    >>> flow = load_nile()
    >>> detector = CvMChangePointDetector().fit(flow)
    >>> detector.predict(flow)
       ilocs
    0     28
    >>> detector.test(flow).change_label
    1899
    """

    def __init__(
        self,
        statistic: str = "mean",
        calibration: str = "auto",
        alpha: float = 0.05,
        n_resamples: int = 9999,
        min_size: int = 1,
        weight: str = "uniform",
        dependence: str = "independent",
        nan_policy: str = "raise",
        transform_output: str = "profile",
        random_state: RandomState = 0,
        n_jobs: int | None = -1,
        verbose: bool = False,
        sp: Period = 1,
        location: str = "profile",
        changes_in: str | tuple[str, ...] = "distribution",
        covariates: Any = None,
        exposure: Any = None,
    ) -> None:
        self.statistic = statistic
        self.calibration = calibration
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.min_size = min_size
        self.weight = weight
        self.dependence = dependence
        self.nan_policy = nan_policy
        self.transform_output = transform_output
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.sp = sp
        self.location = location
        self.changes_in = changes_in
        self.covariates = covariates
        self.exposure = exposure
        super().__init__()

    def _two_sample(self) -> CramerVonMises:
        return CramerVonMises(self.weight)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {"calibration": "asymptotic"},
            {
                "calibration": "bootstrap",
                "n_resamples": 99,
                "weight": "anderson-darling",
            },
            {"statistic": "max", "n_resamples": 99, "transform_output": "labels"},
            {"calibration": "asymptotic", "dependence": "serial", "min_size": 2},
            {"n_resamples": 99, "sp": "auto", "location": "refined"},
        ]
