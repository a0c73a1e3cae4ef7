"""A segmentation in words: the table of its changes, its trend's course and its background."""

import html
import math
from collections import Counter
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._input.figures import figure, percent
from ..._one_change.result.size_in_units import keeps_its_sign, size_in_words
from ..fitted_column import INVISIBLE
from .report import Report

MOST_LISTED = 20
_MOST_COURSES = 4  # of a table's columns
_MOST_PLACES = 3  # in one sentence
# A summary is a list of sentences and of tables from `_changes_as_text`.
Section: TypeAlias = "str | pd.DataFrame"


def _p_in_words(pvalue: float, is_significant: bool) -> str:
    return f"p = {pvalue:.2g}" + " (not significant)" * (not is_significant)


def _listed_rows(sizes: np.ndarray) -> np.ndarray:
    """Of too many changes: the newest and the largest of the others, half and half."""
    older = max(len(sizes) - MOST_LISTED // 2, 0)
    largest = np.argsort(-sizes[:older], kind="stable")[: MOST_LISTED // 2]
    return np.union1d(largest, np.arange(older, len(sizes)))


def _changes_as_text(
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
        group or _p_in_words(pvalue, is_significant)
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


def _background_in_words(report: Report, column: int) -> str:
    """Such as "a line, a season of 12, autocorrelation 0.6"."""
    if (background := report.backgrounds.get(column)) is None:
        return "a constant level"
    model = background.fit.model
    if model.wanders:
        trend = "a level that wanders under noise"
    elif model.level_variance:
        trend = "a random walk" + " with drift" * bool(model.sloped)
    elif model.slope_variance or model.sloped:
        trend = "a smooth curve" if model.slope_variance else "a line"
    else:
        # A flat fit can be drawn as a broken line, and the words follow the plot.
        move = np.ptp(report.sizer.drawn_trend(column).gradual)
        trend = "a broken line" if move**2 > INVISIBLE else "a constant level"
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


def _course_in_words(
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


def headline(report: Report) -> str:
    count = sum(bool(change.is_significant) for change in report.found.changes)
    return f"{count or 'No'} change{'s' * (count > 1)} found at level {report.alpha:g}"


def size_words(report: Report, i: int, interval: bool) -> str:
    change = report.described[i]
    j, duration = change.columns[0], report.duration(change)
    words = size_in_words(report.sizes[i], report.table, j, interval, _step(report, j))
    return (words or change.kind) + f" over {duration} rows" * (duration > 1)


def _step(report: Report, column: int) -> float | None:
    """Seconds in a slope's unit of time: 0 with no dates, and None on a numeric axis."""
    observations, background = (
        report.observations,
        report.found.backgrounds.get(column),
    )
    if background and background.index_step != background.row_step:
        return None
    if not (stamps := observations.stamps):
        return 0.0
    first, last = stamps.since(0)[
        observations.position(np.array([0, observations.n - 1]))
    ]
    return float((last - first) / 1e9 / np.ptp(report.settings.times))


def _change_sections(report: Report, table: pd.DataFrame) -> list[Section]:
    """The table of the changes, and each p-value that several of them share."""
    observations, changes = report.observations, report.found.changes
    groups: list[Any] = [c.placed_by if c.gradual_in else None for c in changes]
    shared = [g for g, count in Counter(groups).items() if g and count > 1]
    marks = {
        group: "shared p" + f" ({k + 1})" * (len(shared) > 1)
        for k, group in enumerate(shared)
    }
    rows = _listed_rows(
        np.array(
            [
                report.sizer.visible_size(*pair)
                for pair in zip(report.described, report.sizes, strict=True)
            ]
        )
    )
    sections: list[Section] = [
        _changes_as_text(
            table.iloc[rows],
            [size_words(report, i, True) for i in rows],
            observations.has_labels,
            len(observations.names) > 1,
            [marks.get(groups[i], "") for i in rows],
        )
    ]
    if len(rows) < len(changes):
        sections.append("These are the largest and the newest. describe() lists all.")
    for group, mark in marks.items():
        change = changes[groups.index(group)]
        evidence = _p_in_words(math.exp(change.log_pvalue), change.is_significant)
        sections.append(
            f"The {mark}{evidence[1:]} is for the whole movement, not for each date."
        )
    return sections


def _course_words(report: Report, column: int) -> str:
    """What the trend did, and whether a random walk could have done it."""
    observations, background = report.observations, report.backgrounds.get(column)
    subject = "The trend" + f" of {observations.names[column]}" * (
        len(observations.names) > 1
    )
    moves = [
        change
        for change, described in zip(
            report.found.changes, report.described, strict=True
        )
        if described.columns[0] == column and described.kind in ("level", "slope")
    ]
    trend = report.parts(column)["trend"]
    # A flat trend steps at a change of any kind, mostly by far less than its noise.
    if background is None or (
        background.fit.model.is_flat
        and not moves
        and np.ptp(trend) <= abs(background.unit) * background.series.scale.mean()
        and np.ptp(report.sizer.drawn_trend(column).gradual) ** 2 <= INVISIBLE
    ):
        return f"{subject} held steady."
    rows = np.arange(observations.n)[report.rows_of(column)]
    course = _course_in_words(
        trend,
        lambda row: _place(report, rows[row]),
        keeps_its_sign(report.table, column) and (trend.min() > 0 or trend.max() < 0),
    )
    could = not any(change.is_significant for change in moves) and (
        background.is_like_a_walk
        or any(
            t.beats_stationary_noise for t in report.found.turns if t.column == column
        )
    )
    drift = "with drift " * bool(background.fit.model.sloped)
    verdict = f"{drift}could have done" if could else "would hardly do"
    return f"{subject} {course}. A random walk {verdict} that."


def background_words(report: Report) -> list[str]:
    observations, names = report.observations, report.table.covariate_names
    explained = f", and the effect of {' and '.join(map(str, names))}" * bool(names)
    words = {
        name: "one mix of categories"
        if j in observations.layout.unordered
        else _background_in_words(report, j)
        + ", with each reading held for some rows" * report.settings.is_held(j)
        + explained
        for j, name in enumerate(observations.names[:MOST_LISTED])
    }
    if len(set(words.values())) == 1:
        return [f"Background: {next(iter(words.values()))}."]
    return [f"Background of {name}: {text}." for name, text in words.items()]


def _place(report: Report, row: int) -> str:
    """The label of a usable row."""
    observations = report.observations
    label = observations.index[observations.position([row])].astype(str)[0]
    return "row " * (not observations.has_labels) + label


def _counted(report: Report, rows: list[int], noun: str) -> str:
    """Such as "2 outliers, at 1871, 1913". Of many, it names the newest."""
    places = [_place(report, row) for row in rows[-_MOST_PLACES:]]
    where = ", the newest at " if len(rows) > len(places) else ", at " * bool(rows)
    return (
        f"{len(rows) or 'no'} {noun}{'s' * (len(rows) > 1)}{where}{', '.join(places)}"
    )


def _news(report: Report) -> str:
    """What differs from the earlier search."""
    new = [
        c.split for c in report.found.changes if c.is_significant and c.status == "new"
    ]
    gone = list((report.found.withdrawn or {}).values())
    return (
        f"Since the last search: {_counted(report, new, 'new change')}; "
        f"{_counted(report, gone, 'withdrawn change')}."
    )


def summary_sections(report: Report, table: pd.DataFrame) -> list[Section]:
    sections: list[Section] = [
        f"{headline(report)}, in {report.observations.n:,} observations.",
    ]
    if report.found.withdrawn is not None:
        sections.insert(0, _news(report))
    if len(report.splits):
        sections += _change_sections(report, table)
    if hidden := len(report.found.hidden):
        sections.append(
            f"{hidden} more {'are' if hidden > 1 else 'is'} under min_change."
        )
    if len(runs := report.outliers):
        sections.append(f"{_counted(report, runs['start'].tolist(), 'outlier')}.")
    if report.observations.n in runs["stop"]:
        sections.append(
            "The series ends in an outlier, which may yet prove to be a step."
        )
    numbers = [j for j in report.leading_columns() if report.has_numbers(j)]
    courses = [_course_words(report, j) for j in numbers[:_MOST_COURSES]]
    return [*sections, *courses, *background_words(report)]
