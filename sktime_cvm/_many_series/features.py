"""The test's outcome as features for time series classification and regression."""

from typing import Any, Self

import pandas as pd

from .._base.public_path import exported_from
from .._base.sklearn_interface import SeriesTransformer
from .._input.collection import Collection, split_panel
from .._input.foreign_containers import as_pandas
from .._input.observations import column_order
from .._input.option_checks import RandomState, draw_seed
from .._one_change.calibration.choice_of_law import calibrate
from .._one_change.hypothesis_test.decision import scan
from .._one_change.hypothesis_test.options import Options
from .._one_change.hypothesis_test.outcome import read_for_test
from .._one_change.statistic.two_sample import CramerVonMises
from .._signal.effect_size import probability_of_increase

_FEATURES = ("w_mean", "w_max", "log_pvalue", "location", "prob_increase")


@exported_from("sktime_cvm")
class CvMFeatures(SeriesTransformer):
    """Turn each series into five numbers that describe its clearest change.

    They are ``w_mean`` and ``w_max``, the statistics W̄ and W_max; ``log_pvalue``, the natural
    logarithm of the p-value of ``w_mean``, which never underflows; ``location``, the
    change point divided by the length; and ``prob_increase``, the chance that a later value
    exceeds an earlier one. Several variables give five each, named
    ``variable__feature``.

    Parameters
    ----------
    calibration, n_resamples, min_size, weight, dependence, nan_policy, random_state
        As in `CvMChangePointDetector`.

    References
    ----------
    Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change
    points. Scandinavian Journal of Statistics.

    Examples
    --------
    >>> from sktime_cvm import CvMFeatures
    >>> from sktime_cvm.datasets import load_nile
    >>> CvMFeatures().fit_transform(load_nile()).round(2)
       w_mean  w_max  log_pvalue  location  prob_increase
    0     1.3   4.03      -13.47      0.28            0.1
    """

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "scitype:transform-input": "Series",
        "scitype:transform-output": "Primitives",
        "scitype:instancewise": True,
        "X_inner_mtype": [
            "pd.DataFrame",
            "df-list",
            "pd-multiindex",
            "pd_multiindex_hier",
        ],
        "y_inner_mtype": "None",
        "fit_is_empty": True,
        "capability:multivariate": True,
        "capability:unequal_length": True,
        "capability:unequal_length:removes": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        calibration: str = "auto",
        n_resamples: int = 9999,
        min_size: int = 1,
        weight: str = "uniform",
        dependence: str = "independent",
        nan_policy: str = "raise",
        random_state: RandomState = 0,
    ) -> None:
        self.calibration = calibration
        self.n_resamples = n_resamples
        self.min_size = min_size
        self.weight = weight
        self.dependence = dependence
        self.nan_policy = nan_policy
        self.random_state = random_state
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns of ``X``. There is nothing else to learn."""
        return super().fit(_for_sktime(X), y)

    def transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """One row of features for each series, under that series' label."""
        features = super().transform(_for_sktime(X), y)
        if isinstance(X, pd.DataFrame) and isinstance(X.iat[0, 0], pd.Series):
            features.index = X.index  # sktime's conversion of nested frames drops it
        return features

    def _transform(
        self, X: pd.DataFrame | list[pd.DataFrame], y: Any = None
    ) -> pd.DataFrame:
        params = self.get_params()
        two_sample = CramerVonMises(params.pop("weight"))
        options = Options(
            two_sample, seed=draw_seed(params.pop("random_state")), **params
        )
        panel = (
            Collection(pd.RangeIndex(len(X)), X)
            if isinstance(X, list)
            else split_panel(X)
        )
        variables = list(panel.series[0].columns)
        rows = [
            [
                value
                for j in column_order(list(frame.columns), variables)
                for value in _features(frame.iloc[:, j], options)
            ]
            for frame in panel.series
        ]
        return pd.DataFrame(rows, panel.names, columns=self._names_out(variables))

    def _names_out(self, variables: list[Any]) -> list[str]:
        prefixes = [f"{name}__" for name in variables] if len(variables) > 1 else [""]
        return [prefix + name for prefix in prefixes for name in _FEATURES]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {"n_resamples": 99},
            {"calibration": "asymptotic", "weight": "anderson-darling"},
        ]


def _for_sktime(X: Any) -> Any:
    """sktime's own polars panels keep their index in columns, which only it can read."""
    has_index = any(
        isinstance(name, str) and name.startswith("__index__")
        for name in getattr(X, "columns", ())
    )
    return X if has_index else as_pandas(X)


def _features(x: pd.Series, options: Options) -> tuple[float, ...]:
    observations = read_for_test(x, options).observations
    sample = options.sample(observations.columns)
    profile, split, statistic, *_ = scan(sample, options)
    return (
        statistic,
        profile[split],
        float(calibrate(sample, split, options, {}).log_pvalues(statistic)),
        observations.position(split) / len(x),
        probability_of_increase(sample.series[0], split),
    )
