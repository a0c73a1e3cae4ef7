"""A segmentation's summary, as plain text and for a notebook."""

import html
from typing import TypeAlias

import numpy as np
import pandas as pd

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
