"""
A known date
============

Did the release on 3 March slow the service down? Ten days later, a search over all dates
cannot tell yet. The test of that one date can.
"""

import numpy as np
import pandas as pd

from sktime_cvm import cvm_test

days = pd.date_range("2024-10-01", "2025-03-12")
noise = np.random.default_rng(0).normal(size=len(days))
latency = pd.Series(200 + 8 * noise + 12 * (days >= "2025-03-03"), days, name="ms")

result = cvm_test(latency, at="2025-03-03")
print(result.summary())
print("at the release:", result.reject)
print("by a search:", cvm_test(latency).reject)
result.plot().savefig("release.png", dpi=100)
