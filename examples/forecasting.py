"""
Forecasting after a change
==========================

Monthly sales have a trend and a season, and fell eight months ago. One forecaster is
fitted on all the rows, on the latest rows, and on all the rows without the step.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.detrend import Detrender

from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster

t = np.arange(132)
noise = 2 * np.random.default_rng(0).normal(size=132)
values = 200 + 0.4 * t + 12 * np.sin(2 * np.pi * t / 12) - 70 * (t >= 112) + noise
sales = pd.Series(values, pd.period_range("2015-01", periods=132, freq="M"))
past, future = sales[:120], sales[120:]

bare = Detrender() * NaiveForecaster("mean", sp=12)
forecasters = {
    "bare": bare,
    "SinceLastChangeForecaster": SinceLastChangeForecaster(bare),
    "LevelShiftRemover": LevelShiftRemover() * bare,
}

_, axes = pyplot.subplots(figsize=(9, 4), layout="constrained")
axes.plot(sales.to_timestamp(), color="black", linewidth=0.9, label="sales")
errors = {}
for name, forecaster in forecasters.items():
    forecast = forecaster.fit(past).predict(range(1, 13))
    errors[name] = (forecast - future).abs().mean()
    print(f"{name}: mean absolute error {errors[name]:.1f}")
    axes.plot(forecast.to_timestamp(), label=name)
print("smallest error:", min(errors, key=errors.get))

moved = LevelShiftRemover().fit_transform(past)
axes.plot(moved.to_timestamp(), ":", color="tab:green", label="the past, moved")
axes.legend(loc="lower center", ncols=3)
pyplot.show()
