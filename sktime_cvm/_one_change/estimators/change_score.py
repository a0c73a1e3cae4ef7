"""The two-sample statistic as a change score for sktime's own searches."""

from typing import Any, Self

import numpy as np
from sktime.detection.base import BaseIntervalScorer

from ..._base.public_path import exported_from
from ..._input.columns import read_column
from ..._input.observations import split_columns
from ..._input.option_checks import check_choice
from ..._kernels.chunks import VALUES_AT_ONCE, chunks
from ..._kernels.row_profiles import row_profiles
from ..statistic.two_sample import WEIGHTS


@exported_from("sktime_cvm")
class CvMScore(BaseIntervalScorer):
    """Cramér-von Mises change score, for `MovingWindow` and `SeededBinarySegmentation`.

    A cut ``[start, split, end]`` scores the two-sample statistic of ``X[start:split]``
    against ``X[split:end]``, for each column.

    Give the search a penalty: sktime's default is made for a score ten times as large.
    For one column of n independent values, use ``0.2 * log(n) + 0.4``. We found that
    value by simulation.

    Parameters
    ----------
    weight : {"uniform", "anderson-darling"}, default="uniform"
        As in `CvMChangePointDetector`.

    References
    ----------
    Anderson, T. W. (1962). On the distribution of the two-sample Cramér-von Mises
    criterion. Annals of Mathematical Statistics.

    Examples
    --------
    >>> from sktime_cvm import CvMScore
    >>> from sktime_cvm.datasets import load_nile
    >>> CvMScore().evaluate(load_nile(), [[0, 28, 100], [28, 60, 100]]).round(3)
    array([[4.032],
           [0.186]])
    """

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "task": "change_score",
    }

    def __init__(self, weight: str = "uniform") -> None:
        self.weight = weight
        super().__init__()

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Check the options. There is nothing to learn, and `evaluate` needs no fit."""
        check_choice("weight", self.weight, WEIGHTS)
        self._is_fitted = True
        return self

    def evaluate(self, X: Any, cuts: Any) -> np.ndarray:
        """Score each cut ``[start, split, end]``: one row a cut, one column a variable."""
        # The inherited method would force one dtype on all columns, and drop masks.
        columns = split_columns(X)[0]
        cuts, n = np.atleast_2d(cuts), len(columns[0])
        is_table = cuts.dtype.kind in "iu" and cuts.shape[1:] == (3,)
        if (
            not is_table
            or np.any((cuts < 0) | (cuts > n))
            or np.any(np.diff(cuts.astype(np.int64)) < (self.min_size or 1))
        ):
            raise ValueError(
                f"cuts must be rows of three rising integers from 0 to {n}: a start, a "
                f"split and an end; got {cuts!r:.80}."
            )
        check_choice("weight", self.weight, WEIGHTS)
        scores = np.empty((len(cuts), len(columns)))
        if not len(cuts):
            return scores
        # A search calls once for each small interval, so only what it spans is read.
        first = int(cuts[:, 0].min())
        starts, splits, ends = cuts.astype(np.int64).T - first
        for j, data in enumerate(columns):
            column = read_column(data[first : first + ends.max()])
            if column.missing is not None:
                raise ValueError(
                    f"Column {j} has a missing value at position "
                    f"{first + column.missing.argmax()}. Fill it in or drop its row."
                )
            for length in np.unique(ends - starts):
                same = ends - starts == length
                scores[same, j] = self._score(
                    column.values, starts[same], splits[same], length
                )
        return scores

    def _score(
        self, values: np.ndarray, starts: np.ndarray, splits: np.ndarray, length: int
    ) -> np.ndarray:
        """The scores of cuts whose intervals have one length."""
        windows = np.lib.stride_tricks.sliding_window_view(values, length)
        distinct, interval = np.unique(starts, return_inverse=True)
        scores = np.empty(len(starts))
        for chunk in chunks(len(distinct), VALUES_AT_ONCE // length):
            profiles = row_profiles(windows[distinct[chunk]], self.weight).profiles
            members = (chunk.start <= interval) & (interval < chunk.stop)
            scores[members] = profiles[
                interval[members] - chunk.start, splits[members] - starts[members]
            ]
        return scores

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [{}, {"weight": "anderson-darling"}]
