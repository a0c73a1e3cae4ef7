"""A lock that an estimator can hold among its attributes."""

import _thread
from typing import Any


class EstimatorLock(_thread.RLock):  # type: ignore[misc]
    """A re-entrant lock that is no part of the state: a copy is a new lock, and all are equal.

    sktime copies and compares an estimator's attributes. Leave the lock out of pickles.
    """

    def __deepcopy__(self, memo: Any) -> "EstimatorLock":
        return EstimatorLock()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EstimatorLock)

    def __hash__(self) -> int:
        return 0
