"""The columns that a test compares, made from those of the input."""

from collections.abc import Sequence

import numpy as np

from ..._input.magnitudes import standardise
from ..._signal.derived_columns import (
    exact_normal_scores,
    factors,
    few_categories,
    indicators,
    products,
    step_sizes,
)
from ..._signal.within_phases import rank_within


def tested_columns(
    columns: Sequence[np.ndarray],
    unordered: Sequence[int],
    kinds: Sequence[str],
    phase: np.ndarray | None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each tested column, and how much it stands for each column of the input."""
    ordered = [j for j in range(len(columns)) if j not in unordered]
    identity = np.eye(len(columns))
    pairs: list[tuple[np.ndarray, np.ndarray]] = []

    def seasonless(column: np.ndarray) -> np.ndarray:
        return column if phase is None else rank_within(column, phase)

    if "distribution" in kinds:
        pairs += [(columns[j], identity[j]) for j in ordered]
        pairs += [
            (row, identity[j])
            for j in unordered
            for row in indicators(few_categories(columns[j]))
        ]
    if "correlation" in kinds:
        scores = np.array(
            [exact_normal_scores(seasonless(columns[j])) for j in ordered]
        )
        rows, paired, loadings = factors(scores)
        origins = loadings @ identity[ordered] / 2
        pairs += zip(
            products(rows, paired),
            (origins[i] + origins[k] for i, k in paired),
            strict=True,
        )
    if "dynamics" in kinds:
        pairs += [
            (row, identity[j])
            for j in ordered
            for row in step_sizes(standardise(columns[j]).values)
        ]
    pairs = pairs or [(columns[0], identity[0])]  # every column is constant
    return (
        [seasonless(column) for column, _ in pairs],
        np.array([origin for _, origin in pairs]),
    )
