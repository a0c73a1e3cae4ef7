"""
Watching a service's latency
============================

The latency has a daily cycle, and a deploy lowered it during the reference. Later a small
step stays under ``min_change``, and a leak raises one alarm when it has added up.
"""

import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sktime_cvm import CvMMonitor

times = pd.date_range("2025-03-01", "2025-03-31", freq="h", inclusive="left")
days = np.arange(len(times)) / 24
latency = pd.Series(
    120
    + 15 * np.sin(2 * np.pi * days)
    + np.random.default_rng(0).normal(0, 2, len(days)),
    times,
    name="latency (ms)",
)
latency["2025-03-05":] -= 25  # the deploy
latency["2025-03-17":] += 4  # too small to wake anyone
latency += 5 * (days - 21).clip(0)  # the leak, from 22 March

monitor = CvMMonitor(sp="1D", min_change="10%")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    monitor.fit(latency[:"2025-03-13"])
print(caught[0].message)

for time, value in latency["2025-03-14":].items():
    if monitor.observe(value, time):
        alarm = monitor.alarms_.iloc[-1]
        print(
            f"{time}: from {alarm['median_before']:.0f} to {alarm['median_after']:.0f} ms"
        )
monitor.plot()
pyplot.show()
