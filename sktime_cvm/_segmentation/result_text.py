"""A segmentation's summary, as plain text and for a notebook."""

import html
from typing import TypeAlias

import pandas as pd

MOST_LISTED = 20
# A summary is a list of sentences and of tables from `changes_as_text`.
Section: TypeAlias = "str | pd.DataFrame"


def changes_as_text(
    table: pd.DataFrame, sizes: list[str], has_labels: bool, has_columns: bool
) -> pd.DataFrame:
    """From `SegmentationResult.describe`. An interval is in labels if the series has any."""
    names = (
        ("change_label", "low_label", "high_label")
        if has_labels
        else ("change_point", "low", "high")
    )
    at, low, high = (table[name].astype(str) for name in names)
    shown = pd.DataFrame({"change": at, "size": sizes})
    if has_columns:
        shown["column"] = table["column"].map(str)
    shown["p"] = [
        f"{pvalue:.2g}" + " (not significant)" * (not is_significant)
        for pvalue, is_significant in zip(
            table["pvalue"], table["significant"], strict=True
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
        for row in section.head(MOST_LISTED).to_dict("records"):
            line = f"  {row['change']}: {row['size']}"
            line += f" in {row['column']}" if "column" in row else ""
            line += f", p = {row['p']}"
            line += f", position {row['position']}" if "position" in row else ""
            lines.append(
                line + f", placed {row['placed']}" * (row["placed"] != row["change"])
            )
        if (more := len(section) - MOST_LISTED) > 0:
            lines.append(f"  ... and {more:,} more, which describe() lists.")
    return "\n".join(lines)


def as_html(sections: list[Section]) -> str:
    return "".join(
        f"<p>{html.escape(section)}</p>"
        if isinstance(section, str)
        else section.to_html(index=False, max_rows=MOST_LISTED)
        for section in sections
    )
