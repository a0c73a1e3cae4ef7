"""A segmentation in words: the table of its changes, its trend's course and its background."""

import html
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._input.figures import figure, percent
from ..fitted_column import Background

MOST_LISTED = 20
# A summary is a list of sentences and of tables from `changes_as_text`.
Section: TypeAlias = "str | pd.DataFrame"


def p_in_words(pvalue: float, is_significant: bool) -> str:
    return f"p = {pvalue:.2g}" + " (not significant)" * (not is_significant)


def listed_rows(sizes: np.ndarray) -> np.ndarray:
    """Of too many changes: the newest and the largest of the others, half and half."""
    older = max(len(sizes) - MOST_LISTED // 2, 0)
    largest = np.argsort(-sizes[:older], kind="stable")[: MOST_LISTED // 2]
    return np.union1d(largest, np.arange(older, len(sizes)))


def changes_as_text(
    table: pd.DataFrame,
    sizes: list[str],
    has_labels: bool,
    has_columns: bool,
    shared: list[str],
) -> pd.DataFrame:
    """From `SegmentationResult.describe`. An interval is in labels if the series has any.

    ``shared`` names the group, if any, whose p-value each change has.
    """
    names = (
        ("change_label", "low_label", "high_label")
        if has_labels
        else ("change_point", "low", "high")
    )
    at, low, high = (table[name].astype(str) for name in names)
    shown = pd.DataFrame({"change": at, "size": sizes})
    if has_columns:
        shown["column"] = table["column"].map(str)
    shown["evidence"] = [
        group or p_in_words(pvalue, is_significant)
        for pvalue, is_significant, group in zip(
            table["pvalue"], table["significant"], shared, strict=True
        )
    ]
    if has_labels:
        shown["position"] = table["change_point"]
    return shown.assign(placed=low.where(low == high, low + " to " + high))


def as_plain_text(sections: list[Section]) -> str:
    lines = []
    for section in sections:
        if isinstance(section, str):
            lines.append(section)
            continue
        for row in section.to_dict("records"):
            line = f"  {row['change']}: {row['size']}"
            line += f" in {row['column']}" if "column" in row else ""
            line += f", {row['evidence']}"
            line += f", position {row['position']}" if "position" in row else ""
            lines.append(
                line + f", placed {row['placed']}" * (row["placed"] != row["change"])
            )
    return "\n".join(lines)


def as_html(sections: list[Section]) -> str:
    return "".join(
        f"<p>{html.escape(section)}</p>"
        if isinstance(section, str)
        else section.to_html(index=False)
        for section in sections
    )


_NOTABLE_AUTOCORRELATION = 0.05
# A course has at most so many legs, and leaves out moves under this share of the range.
_MOST_LEGS, _NOTABLE_MOVE = 6, 0.15


def background_in_words(background: Background | None) -> str:
    """Such as "a line, a season of 12, autocorrelation 0.6"."""
    if background is None:
        return "a constant level"
    model = background.fit.model
    if model.wanders:
        trend = "a level that wanders under noise"
    elif model.level_variance:
        trend = "a random walk" + " with drift" * bool(model.sloped)
    elif model.slope_variance:
        trend = "a smooth curve"
    else:
        trend = "a line" if model.sloped else "a constant level"
    parts = [trend]
    if periods := [f"{p:.5g}" for p in background.periods]:
        seasons = "seasons" if len(periods) > 1 else "a season"
        parts.append(f"{seasons} of {' and '.join(periods)}")
    has_noise = background.has_noise and model.noise_variance > model.level_variance
    if has_noise and abs(model.phi) >= _NOTABLE_AUTOCORRELATION:
        parts.append(f"autocorrelation {model.phi:.{1 + (model.phi > 0.9)}f}")
    return ", ".join(parts)


def _corners(trend: np.ndarray, least: float) -> list[int] | None:
    """The rows of a polygon within ``least`` of the trend, by Douglas-Peucker splitting.

    None if it has too many legs, and the main ones leave out much.
    """
    corners, rows = [0, len(trend) - 1], np.arange(len(trend))
    while True:
        distances = np.abs(trend - np.interp(rows, corners, trend[corners]))
        if distances.max() <= least or len(corners) > _MOST_LEGS:
            return corners if distances.max() < np.ptp(trend) / 2 else None
        corners = sorted([*corners, int(distances.argmax())])


def course_in_words(
    trend: np.ndarray, label: Callable[[int], str], in_percent: bool
) -> str:
    """Such as "rose by 60% until 2006, and has fallen by 30% since"."""
    least = _NOTABLE_MOVE * np.ptp(trend)
    if not least:
        return "held steady"
    if not (corners := _corners(trend, least)):
        low, high = (figure(end).lstrip("+") for end in (trend.min(), trend.max()))
        return f"went up and down between {low} and {high}"

    def direction(leg: tuple[int, int]) -> int:
        move = trend[leg[1]] - trend[leg[0]]
        return int(np.sign(move)) * (abs(move) > least)

    phrases = []
    for way, alike in groupby(pairwise(corners), direction):
        (start, *_, stop) = [row for leg in alike for row in leg]
        move = abs(trend[stop] - trend[start])
        amount = percent(move / abs(trend[start])) if in_percent else figure(move)
        by = f" by {amount[1:]}" * bool(way)
        if start and stop == len(trend) - 1:
            phrases.append(
                f"and has {('held steady', 'risen', 'fallen')[way]}{by} since"
            )
        else:
            end = f" {'until' if stop > start + 1 else 'at'} {label(stop)}"
            phrases.append(
                ("held steady", "rose", "fell")[way]
                + by
                + end * (stop < len(trend) - 1)
            )
    return ", ".join(phrases)
