"""
Changes on top of a trend and a season
======================================

Daily sales grow, have a weekly pattern, drop suddenly, and later grow faster.
"""

import numpy as np
import pandas as pd

from sktime_cvm import find_changes

t = np.arange(364)
week = np.array([0, 1, 1, 2, 5, 8, -6])[t % 7]
trend = 100 + 0.05 * t - 12 * (t >= 130) + 0.2 * np.maximum(t - 260, 0)
noise = 1.5 * np.random.default_rng(0).normal(size=len(t))
sales = pd.Series(
    trend + week + noise, pd.date_range("2025", periods=364), name="sales"
)

result = find_changes(sales)
print(result.describe()[["change_label", "kind", "pvalue", "effect"]])
print("periods:", result.decompose().attrs["periods"])
result.plot().savefig("sales.png", dpi=100)
