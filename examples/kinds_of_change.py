"""
Changes in correlation, rhythm and categories
=============================================

None of these changes shows in the level or the spread of a column.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sktime_cvm import CvMSegmenter

rng, late = np.random.default_rng(0), np.arange(400) >= 200

shared, own = rng.normal(size=(2, 400))
sensors = pd.DataFrame(
    {"left": shared, "right": np.where(late, own, 0.95 * shared + 0.3 * own)}
)
vibration = pd.Series(
    np.sin(np.where(late, 0.9, 0.3).cumsum()) + 0.1 * own, name="vibration"
)
codes = rng.choice(["ok", "retry", "timeout"], 400, p=[0.7, 0.25, 0.05])
codes[late & (rng.random(400) < 0.4)] = "timeout"
log = pd.Series(codes, name="status").astype("category")

for x, changes_in in [(sensors, "auto"), (vibration, "dynamics"), (log, "auto")]:
    segmenter = CvMSegmenter(changes_in=changes_in).fit(x)
    print(segmenter.describe(x)[["change_point", "kind", "column"]])
    segmenter.plot(x)
pyplot.show()
