"""Tell the columns that are searched from their covariates and their exposure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .caller_warning import warn
from .columns import is_unordered, seconds_in_unit
from .layout import Layout
from .magnitudes import as_floats
from .observations import Observations, warn_if_misread
from .option_checks import check_enough, check_roles, is_integer

# A covariate repeats the others if they leave less than this share of its deviation.
_REPEATED = 1e-6


class ColumnRoles(NamedTuple):
    """Positions among the columns of the input."""

    searched: list[int]
    covariates: list[int]
    exposure: int | None


class Explained(NamedTuple):
    """The searched columns, and on their usable rows what explains them, as floats."""

    observations: Observations
    covariates: np.ndarray | None = None  # one column for each name
    covariate_names: tuple[Any, ...] = ()
    exposure: np.ndarray | None = None

    @property
    def layout(self) -> Layout:
        layout = self.observations.layout
        return layout._replace(covariates=self.covariates, exposure=self.exposure)


def column_roles(names: Sequence[Any], covariates: Any, exposure: Any) -> ColumnRoles:
    """Find the options' columns among ``names``."""
    listed = check_roles(covariates, exposure)
    if isinstance(covariates, tuple) and covariates in names:  # a MultiIndex's label
        listed = [covariates]
    explaining = [_position(names, name, "covariates") for name in listed]
    below = None if exposure is None else _position(names, exposure, "exposure")
    if len(set(explaining)) < len(explaining):
        raise ValueError(f"covariates={covariates!r} names a column twice. Drop one.")
    searched = [j for j in range(len(names)) if j not in explaining and j != below]
    if not searched:
        raise ValueError(
            f"covariates and exposure take all of the columns {list(names)!r:.200}, and "
            "leave none to search. Pass a table that also holds the series itself."
        )
    return ColumnRoles(searched, explaining, below)


def _position(names: Sequence[Any], name: Any, option: str) -> int:
    """An integer is a position unless the columns have integers as names."""
    matches = [j for j, other in enumerate(names) if other == name]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(
            f"{option} names {name!r}, and {len(matches)} columns are called that. Give "
            "them different names."
        )
    are_labels = any(is_integer(other) and other != j for j, other in enumerate(names))
    if is_integer(name) and -len(names) <= name < len(names) and not are_labels:
        return int(name) % len(names)
    raise ValueError(
        f"{option} names {name!r}, which is not a column of the series. Its columns are "
        f"{list(names)!r:.200}. Pass one of those, or add it to the table."
    )


def has_roles(covariates: Any, exposure: Any) -> bool:
    return bool(check_roles(covariates, exposure)) or exposure is not None


def explain(table: Observations, covariates: Any, exposure: Any) -> Explained:
    """`split_roles`, with every check. A ``table`` with roles was read with no warnings."""
    if not has_roles(covariates, exposure):
        return Explained(table)
    explained = split_roles(table, covariates, exposure)
    check_covariates(explained)
    # Counts may well rise with their exposure.
    warn_if_misread(explained.observations, named=True, counters=exposure is None)
    had = dict(zip(table.names, table.counts, strict=False))
    most = max(had.get(name, 0) for name in explained.observations.names)
    if 2 * table.n < most:
        warn(
            f"Only {table.n} of the {most} rows with a value are used, since rows with a "
            f"gap are skipped, and column {min(had, key=had.__getitem__)!r} has the most "
            "gaps. Fill them in, or drop that column."
        )
    return explained


def split_roles(
    table: Observations, covariates: Any, exposure: Any, at_least: int = 2
) -> Explained:
    """Take the covariates and the exposure out of ``table``.

    A row with no exposure and no count says nothing, and is skipped like a missing one.
    """
    roles = column_roles(table.names, covariates, exposure)
    for j in roles.searched:
        if table.is_categorical(j):
            raise TypeError(
                f"Column {table.names[j]!r} holds categories, and covariates and exposure "
                "apply to numbers. Search it separately, or pass its .cat.codes."
            )
    denominators = None
    if roles.exposure is not None:
        denominators = _exposure(table, roles.exposure, roles.searched)
        if not denominators.all():
            table = table.take(np.flatnonzero(denominators))
            denominators = denominators[denominators > 0]
        check_enough(table.n, at_least, "rows with an exposure above 0 must number")
    design = [_finite(table, j, "Covariate") for j in roles.covariates]
    searched = replace(
        table,
        columns=[table.columns[j] for j in roles.searched],
        names=[table.names[j] for j in roles.searched],
        coded_as=[table.coded_as[j] for j in roles.searched],
    )
    return Explained(
        searched,
        np.column_stack(design) if design else None,
        tuple(table.names[j] for j in roles.covariates),
        denominators,
    )


def _finite(table: Observations, column: int, role: str) -> np.ndarray:
    """A column as floats. Durations count in seconds."""
    name, coded_as = table.names[column], table.coded_as[column]
    if table.is_categorical(column) and (
        role == "Exposure" or (is_unordered(coded_as) and len(coded_as.categories) > 2)
    ):
        way_out = "pd.get_dummies(..., drop_first=True)"
        raise TypeError(
            f"{role} {name!r} holds categories. Convert it to numbers, with "
            f"{'pd.to_numeric' if role == 'Exposure' else way_out}."
        )
    values = as_floats(table.columns[column]) * seconds_in_unit(coded_as)
    if not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"{role} {name!r} is infinite at position "
            f"{table.position(int(finite.argmin()))}. Replace that with NaN, and pass "
            "nan_policy='omit'."
        )
    return values


def _exposure(table: Observations, column: int, searched: list[int]) -> np.ndarray:
    values, name = _finite(table, column, "Exposure"), table.names[column]
    if (negative := values < 0).any():
        row = int(negative.argmax())
        raise ValueError(
            f"Exposure {name!r} is negative, {values[row]:g} at position "
            f"{table.position(row)}, and a denominator cannot be. Correct or drop that row."
        )
    for j in searched:
        if (orphans := (values == 0) & (table.columns[j] != 0)).any():
            row = int(orphans.argmax())
            raise ValueError(
                f"Column {table.names[j]!r} has a count with no exposure: it is "
                f"{table.columns[j][row]} at position {table.position(row)}, where {name!r} "
                "is 0. Correct or drop that row."
            )
    return values


def check_covariates(explained: Explained) -> None:
    """Refuse covariates whose effects these rows cannot tell apart."""
    design, names = explained.covariates, explained.covariate_names
    if design is None:
        return
    cause = f"{len(names)} covariate{'s' * (len(names) > 1)} and a level need"
    check_enough(
        len(design), len(names) + 3, cause, "Pass a longer series, or fewer covariates"
    )
    sizes = np.abs(design).max(axis=0)
    design = design / np.where(sizes > 0, sizes, 1)
    for name, span in zip(names, np.ptp(design, axis=0), strict=True):
        if span <= 4 * np.finfo(float).eps:
            raise ValueError(
                f"Covariate {name!r} is constant, so it explains nothing. Leave it out of "
                "covariates, and drop its column."
            )
    design -= design.mean(axis=0)
    triangle = np.asarray(np.linalg.qr(design / np.linalg.norm(design, axis=0), "r"))
    for j in np.flatnonzero(np.abs(triangle.diagonal()) < _REPEATED)[:1]:
        parts = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = " and ".join(repr(names[k]) for k in np.flatnonzero(parts > 1e-4))
        raise ValueError(
            f"Covariate {names[j]!r} repeats {others}: it is a linear function of "
            f"{'them' if ' and ' in others else 'it'}, so their effects cannot be told "
            "apart. Leave it out of covariates, and drop its column."
        )
