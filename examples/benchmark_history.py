"""
Tracking a benchmark every day
==============================

Each night's timing is added to the history, which is then searched again. One slow night is
an outlier. A regression and its fix are each reported once.
"""

import io

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sktime_cvm import find_changes

nights = pd.date_range("2025-01-01", "2025-05-31")
noise = np.random.default_rng(0).normal(0, 2, len(nights))
timings = pd.Series(200 + noise, nights, name="time (ms)")
timings["2025-03-10"] += 40  # a busy machine
timings["2025-04-01":"2025-04-30"] += 12  # the regression, until its fix

previous = None
for night in nights[59:]:
    result = find_changes(timings[:night], previous=previous, alpha=0.01)
    table = result.describe()
    if (table["status"] == "new").any() or len(result.withdrawn()):
        print(f"{night:%d %b}. {result.summary().splitlines()[0]}")
    if night in list(result.outliers()["start_label"]):
        print(f"{night:%d %b}. Tonight's timing is an outlier, or the start of a step.")
    # A nightly job would keep this in a file.
    previous = pd.read_csv(io.StringIO(table.to_csv()))

print(result.summary())
result.plot()
pyplot.show()
