"""
Every change in a fleet
=======================

Find all the changes in a long table of stores, and map the changes in a grid of pixels.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot

from sktime_cvm import screen

rng = np.random.default_rng(0)
days, t = pd.date_range("2025", periods=240), np.arange(240)
sales = 100 + 3 * rng.normal(size=(6, 240)) + np.resize([0, 0, 1, 2, 6, 9, -8], 240)
sales[3] += 40 * (t >= 100) - 25 * (t >= 180)
sales[5] -= 30 * (t >= 60)
table = pd.DataFrame(
    {"store": np.repeat(range(6), 240), "day": np.tile(days, 6), "sales": sales.ravel()}
).sample(frac=1, random_state=0)

changes = screen(table, by="store", time="day", changes="all", alpha=0.01).query(
    "reject"
)
for store, day in changes["change_label"].items():
    print(f"store {store} changed on {day.date()}")

# A clearing spreads eastwards through a forest, beside a lake that has no data.
green = rng.normal(size=(240, 12, 16))
green[:, 3:9, 4:14] -= 2 * (t[:, None, None] >= 40 + 16 * np.arange(10))
green[:, :2, :3] = np.nan
pixels = screen(xr.DataArray(green, dims=["time", "y", "x"]))
print("pixels with no data:", pixels["error"].count())

_, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for store, values in enumerate(sales):
    left.plot(t, store + (values - 100) / 70, color="tab:blue", linewidth=0.7)
left.plot(changes["change_point"], changes.index, "|", color="tab:red", ms=30, mew=2)
left.set(xlabel="day", ylabel="store", title="Sales, and the changes found")
when = pixels["change_point"].astype(float).where(pixels["reject"])
when.to_xarray().plot(ax=right)
right.set_title("When each pixel changed")
pyplot.show()
