"""The detector of a change in mean."""

from typing import Any

from ..._base.public_path import exported_from
from ..._input.option_checks import RandomState
from ..statistic.two_sample import MeanDifference
from .shared_detector import SingleChangeDetector


@exported_from("sktime_cvm")
class MeanChangePointDetector(SingleChangeDetector):
    """Test for one change in the mean of a single variable.

    Every split is scored by T_c², the squared two-sample z statistic, and the mean or
    the maximum of the scores is tested. The methods and the other options are those of
    `CvMChangePointDetector`.

    Parameters
    ----------
    sigma : float, "difference" or "sample", default="difference"
        The standard deviation of the noise, if known. Otherwise it is estimated from
        successive differences, which a change hardly affects, or from the whole sample.
        Permutations take the spread from the series itself, so their p-value does not
        depend on a known ``sigma``; pass ``calibration="asymptotic"`` to rely on it.
    calibration : {"auto", "asymptotic", "bootstrap"}, default="auto"
        ``"auto"`` takes the Anderson-Darling limit from 100 observations on (400 with
        ``sigma="difference"``), unless a few outliers hold most of the variance.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics. See its Discussion.

    Anderson, T. W. and Darling, D. A. (1952). Asymptotic theory of certain "goodness of
    fit" criteria based on stochastic processes. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import MeanChangePointDetector
    >>> from sktime_cvm.datasets import load_nile
    >>> MeanChangePointDetector().fit_predict(load_nile())
       ilocs
    0     28
    """

    _tags = {"capability:multivariate": False}

    def __init__(
        self,
        sigma: float | str = "difference",
        statistic: str = "mean",
        calibration: str = "auto",
        alpha: float = 0.05,
        n_resamples: int = 9999,
        min_size: int = 1,
        dependence: str = "independent",
        nan_policy: str = "raise",
        transform_output: str = "profile",
        random_state: RandomState = 0,
        n_jobs: int | None = -1,
        verbose: bool = False,
    ) -> None:
        self.sigma = sigma
        self.statistic = statistic
        self.calibration = calibration
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.min_size = min_size
        self.dependence = dependence
        self.nan_policy = nan_policy
        self.transform_output = transform_output
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def _two_sample(self) -> MeanDifference:
        return MeanDifference(self.sigma)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {"n_resamples": 99},
            {"sigma": 2.0, "calibration": "asymptotic"},
            {
                "sigma": "sample",
                "statistic": "max",
                "n_resamples": 99,
                "dependence": "serial",
            },
        ]
