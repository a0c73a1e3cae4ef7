"""The estimator around a test for one change, whatever its statistic."""

from abc import abstractmethod
from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._base.change_detector import ChangeDetector, labels_frame, points_frame
from ..._input.observations import Observations
from ..._input.option_checks import check_choice, draw_seed
from ..calibration.choice_of_law import Simulations
from ..hypothesis_test.cvm_and_mean_tests import profile_on_input_rows
from ..hypothesis_test.options import Options
from ..hypothesis_test.outcome import prepare, read_for_test, read_table, run_test
from ..result.change_point_result import ChangePointResult
from ..statistic.two_sample import TwoSample
from . import history

_OPTION_NAMES = [field.name for field in fields(Options)]


class SingleChangeDetector(ChangeDetector):
    """Subclasses store their options, and name their statistic in `_two_sample`.

    Stored state, all plain data: ``_seed``; ``_simulated``, null statistics by the digest
    of what they depend on; and ``_seen``, the rows so far, as `history.record` gives them.
    """

    _tags = {
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    @abstractmethod
    def _two_sample(self) -> TwoSample:
        """The statistic that scores each split."""

    def _options(self, seed: int) -> Options:
        check_choice("transform_output", self.transform_output, ("profile", "labels"))
        given = {
            name: getattr(self, name) for name in _OPTION_NAMES if name in vars(self)
        }
        return Options(self._two_sample(), **given, seed=seed)

    def _calibrate(
        self, table: Observations, options: Options, predicting: bool
    ) -> ChangePointResult:
        simulated: Simulations = {}
        result = run_test(
            prepare(table, options), options, simulated, check_independence=predicting
        )
        self._simulated = simulated
        self.critical_value_ = result.critical_value
        self.calibration_ = result.calibration
        self._seed = options.seed
        self._seen = history.record(table)
        self._is_fitted = True
        return result

    def _fit_to(self, X: Any, predicting: bool) -> ChangePointResult:
        options = self._options(draw_seed(self.random_state))
        return self._calibrate(read_table(X, options), options, predicting)

    def _fitted_options(self) -> Options:
        self.check_is_fitted()
        return self._options(self._seed)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Calibrate the test for series like ``X``. ``y`` is ignored.

        Sets ``critical_value_`` and ``calibration_``. Any other series given later is
        still compared with its own null distribution.
        """
        self._fit_to(X, predicting=False)
        return self

    def test(self, X: Any) -> ChangePointResult:
        """Test ``X``, and return the full `ChangePointResult`."""
        options = self._fitted_options()
        # A copy, since a test stores nothing.
        return run_test(read_for_test(X, options), options, dict(self._simulated))

    def predict(self, X: Any) -> pd.DataFrame:
        """The change in a column ``"ilocs"``: one row if the test rejects, else none.

        ``attrs`` always holds ``change_point``, ``reject``, ``pvalue`` and ``statistic``.
        """
        return _prediction(self.test(X))

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`fit`, then `predict`, with the test computed only once."""
        return _prediction(self._fit_to(X, predicting=True))

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The profile in a column ``"score"``, on the index of ``X``."""
        profile, index = profile_on_input_rows(X, self._fitted_options())
        return pd.DataFrame({"score": profile}, index=index)

    def transform(self, X: Any) -> pd.DataFrame:
        """The profile, or segment numbers if ``transform_output="labels"``."""
        if self.transform_output == "labels":
            return labels_frame(self.predict(X)["ilocs"], X)
        return self.transform_scores(X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`fit`, then `transform`."""
        return self.fit(X, y).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The one column of `transform`, whatever the ``input_features``."""
        name = "labels" if self.transform_output == "labels" else "score"
        return np.array([name], dtype=object)

    def update(self, X: Any, y: Any = None) -> Self:
        """Calibrate again, on the rows seen so far together with those of ``X``.

        As everywhere in sktime, a new row replaces an old one with the same index label.
        Rows without an index are appended.
        """
        options = self._fitted_options()
        new = read_table(X, options, at_least=0)
        if new.n:
            self._calibrate(history.merge(self._seen, new), options, predicting=False)
        return self


def _prediction(result: ChangePointResult) -> pd.DataFrame:
    # A second column would be read as positions by sktime's helpers; hence attrs.
    frame = points_frame([result.change_point] if result.reject else [])
    names = "change_point", "reject", "pvalue", "statistic"
    frame.attrs = {name: getattr(result, name) for name in names}
    return frame
