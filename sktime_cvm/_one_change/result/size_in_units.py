"""The size of one change, for each column of the input."""

import math
from typing import Any

import numpy as np

from ..._input.column_roles import Explained
from ..._input.columns import seconds_in_unit
from ..._input.figures import figure, percent
from ..._input.magnitudes import fits_floats
from ..._signal.explained_fit import standard_response
from .change_size import KINDS, explained_size, no_sizes, plain_sizes, size_columns

_DAY = 86_400
_TIME_UNITS = {
    "a second": 1,
    "a minute": 60,
    "an hour": 3600,
    "a day": _DAY,
    "a week": 7 * _DAY,
    "a month": 30.44 * _DAY,
    "a quarter": 91.31 * _DAY,
    "a year": 365.25 * _DAY,
}


def column_sizes(
    tested: Explained, split: int, phase: np.ndarray | None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each column's SIZE, and its values as rates or net of the covariates.

    Durations are in seconds. Categories have no size, nor has a column with no row on one
    side of the usable row ``split``.
    """
    observations = tested.observations
    sizes, shown = no_sizes(len(observations.columns)), list(observations.columns)
    for j, coded_as in enumerate(observations.coded_as):
        rows = (
            slice(None) if observations.own_rows is None else observations.own_rows[j]
        )
        values, column_split = (
            observations.columns[j][rows],
            int(observations.own_split(j, split)),
        )
        if observations.is_categorical(j) or not 0 < column_split < len(values):
            continue
        origin, unit, is_plain = 0.0, 1.0, not tested.layout.has_roles
        if not (is_plain and values.dtype.kind != "O" and fits_floats(values)):
            values, origin, unit = standard_response(values, tested.exposure)
            if max(abs(origin), abs(unit)) > np.finfo(float).max:
                continue
        seconds = seconds_in_unit(coded_as)
        origin, unit = float(origin) * seconds, float(unit) * seconds
        own_phase = None if phase is None else phase[rows]
        if is_plain:
            size = plain_sizes(
                values[None].astype(float), np.array([column_split]), own_phase
            )
        else:
            size, net = explained_size(
                values, column_split, tested.covariates, tested.exposure, own_phase
            )
            shown[j] = origin + unit * net
        for name in ("before", "size", "error", "noise"):
            size[name] *= abs(unit) if name in ("error", "noise") else unit
        size["before"] += origin * (size["kind"] == KINDS.index("level"))
        sizes[j] = size[0]
    return sizes, shown


def kind_names(sizes: np.ndarray) -> np.ndarray:
    return np.array([*KINDS, None], object)[sizes["kind"]]


def covariate_name(size: np.void, tested: Explained) -> Any:
    return tested.covariate_names[size["covariate"]] if size["covariate"] >= 0 else None


def keeps_its_sign(tested: Explained, column: int) -> bool:
    """If not, a percentage of its level means nothing."""
    values = tested.observations.columns[column]
    return not values.min() < 0 < values.max()


def _slope_in_words(size: np.void, step: float | None) -> str:
    """With dates it is for the shortest named unit of time that holds a ``step``."""
    factor, name = 1.0, "a row"
    if step is None:
        name = "for each unit of the index"
    elif step:
        name = next(
            (n for n, seconds in _TIME_UNITS.items() if seconds > 0.9 * step), "a year"
        )
        factor = _TIME_UNITS[name] / step
        factor = 1.0 if abs(factor - 1) < 0.1 else factor
    before, after = factor * size["before"], factor * (size["before"] + size["size"])
    return f"slope from {figure(before)} to {figure(after)} {name}"


def size_in_words(
    size: np.void,
    tested: Explained,
    column: int,
    interval: bool = True,
    step: float | None = 0.0,
) -> str:
    """As in ``"level -22% (-28% to -17%)"``; in units where a percentage would mislead.

    A slope is for a ``step`` of so many seconds: 0 is a row, and None a unit of the index.
    """
    if not math.isfinite(size["size"]):
        return ""
    kind, table = KINDS[size["kind"]], size_columns(np.array([size]), 0.95)
    if kind == "slope":
        return _slope_in_words(size, step)
    figures = [float(table[name][0]) for name in ("size", "size_low", "size_high")]
    is_relative = size["covariate"] < 0 and abs(size["before"]) > size["noise"]
    if is_relative and kind == "level":
        is_relative = (
            keeps_its_sign(tested, column) and size["size"] / size["before"] >= -1
        )
    if is_relative:  # what keeps its sign cannot lose more than all it has
        shares = np.maximum(figures / size["before"], -1) * np.sign(size["before"])
        texts = [percent(share) for share in shares]
    else:
        texts = [figure(value) for value in figures]
    if kind == "coefficient":
        kind = f"coefficient of {covariate_name(size, tested)}"
    elif kind == "level" and tested.exposure is not None:
        kind = "rate"
    return f"{kind} {texts[0]}" + f" ({texts[1]} to {texts[2]})" * interval
