"""The size of a change, in the units of the user's columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import decode, is_unordered
from ..._input.observations import Observations
from ..._signal.effect_size import EFFECT_NAMES, describe_change, describe_mix


def column_effect(
    observations: Observations, column: int, start: int, split: int, stop: int
) -> dict[str, Any]:
    """What changed in one column between the usable rows start..split and split..stop."""
    coded_as = observations.coded_as[column]
    categorical = isinstance(coded_as, pd.CategoricalDtype)
    start, split, stop = (
        observations.own_split(column, row) for row in (start, split, stop)
    )
    if not start < split < stop:  # the column has no row on one side
        return dict.fromkeys(EFFECT_NAMES, np.nan)
    values = observations.column(column).columns[0][start:stop]
    effect: dict[str, Any] = (
        describe_mix(values, split - start)
        if is_unordered(coded_as)
        else describe_change(values, split - start, not categorical)
    )
    for key in effect:
        # A range of categories stays a number of grades.
        if key.startswith("median") or (key.startswith("iqr") and not categorical):
            effect[key] = decode(effect[key], coded_as)
    return effect


def effect_series(values: list[Any], index: Any = None) -> pd.Series:
    """One figure of several `column_effect`."""
    # pandas fails to infer a dtype for months, and for integers past any float.
    exotic = any(
        isinstance(v, np.timedelta64) or (isinstance(v, int) and abs(v) >= 2**63)
        for v in values
    )
    return pd.Series(values, index, object if exotic else None if values else float)
