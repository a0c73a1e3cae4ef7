"""Estimators that an earlier release stored."""

import inspect
from typing import Any


class OpensOlderState:
    """Gives a stored estimator the default of every option that came after it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        self.__dict__.update(defaults | state)
