"""
Slow waves are not changes
==========================

The plain test takes autocorrelation for a change. ``dependence="serial"`` allows for it.
"""

import warnings

import numpy as np
from matplotlib import pyplot
from scipy.signal import lfilter

from sktime_cvm import AutocorrelationWarning, cvm_test

noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=500))
series = {"no change": noise, "a step at 300": noise + 3 * (np.arange(500) >= 300)}

_, panels = pyplot.subplots(2, sharex=True, figsize=(8, 4), layout="constrained")
for (name, x), axes in zip(series.items(), panels, strict=True):
    with warnings.catch_warnings(action="ignore", category=AutocorrelationWarning):
        plain = cvm_test(x)
    serial = cvm_test(x, dependence="serial")
    print(f"{name}: plain {plain.reject}, serial {serial.reject}")
    axes.plot(x, linewidth=0.8)
    axes.set_title(
        f"{name}: plain p = {plain.pvalue:.1g}, serial p = {serial.pvalue:.1g}"
    )
pyplot.show()
