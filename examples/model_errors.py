"""
Watching a model's errors
=========================

A regression goes live. Later the world changes under it, and its errors ring an alarm.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression

from sktime_cvm import CvMMonitor

rng = np.random.default_rng(0)
X = rng.normal(size=(2000, 3))
y = X @ [1, 2, -1] + 0.5 * rng.standard_t(3, 2000)
y[1200:] += 1  # a sensor slips
y[1600:] += 3 * X[1600:, 0]  # and then a coefficient changes

model = LinearRegression().fit(X[:500], y[:500])
errors = y[500:] - model.predict(X[500:])

monitor = CvMMonitor(average_run_length=100_000).fit(errors[:300])
for error in errors[300:]:
    if monitor.observe(error):
        alarm = monitor.alarms_.iloc[-1]
        print(
            f"row {alarm['alarm']}: the {alarm['kind']} went {alarm['direction']} "
            f"at {alarm['change_point']}"
        )
monitor.plot()
pyplot.show()
