"""The size of a change, in the units of the user's columns."""

from typing import Any

import pandas as pd

from .._input.columns import decode
from .._input.observations import Observations
from .effect_size import describe_change


def column_effect(
    observations: Observations, column: int, start: int, split: int, stop: int
) -> dict[str, Any]:
    """What changed in one column between the usable rows start..split and split..stop."""
    coded_as = observations.coded_as[column]
    categorical = isinstance(coded_as, pd.CategoricalDtype)
    values = observations.columns[column][start:stop]
    effect: dict[str, Any] = describe_change(values, split - start, not categorical)
    for key in effect:
        # A range of categories stays a number of grades.
        if key.startswith("median") or (key.startswith("iqr") and not categorical):
            effect[key] = decode(effect[key], coded_as)
    return effect
