"""
Inside sktime's searches
========================

sktime's own searches on heavy-tailed data, with and without CvMScore.
"""

import numpy as np
from matplotlib import pyplot
from sktime.detection.moving_window import MovingWindow
from sktime.detection.seeded_binseg import SeededBinarySegmentation

from sktime_cvm import CvMScore

x = np.repeat([0, 8, 0], 100) + np.random.default_rng(0).standard_cauchy(300)
penalty = 0.2 * np.log(len(x)) + 0.4

_, panels = pyplot.subplots(2, sharex=True, figsize=(8, 4.5), layout="constrained")
for search, axes in zip((MovingWindow, SeededBinarySegmentation), panels, strict=True):
    found = search(CvMScore(), penalty=penalty).fit_predict(x)["ilocs"].tolist()
    default = search().fit_predict(x)["ilocs"].tolist()
    print(f"{search.__name__}: {found}; by default, {len(default)} changes")
    axes.plot(x, linewidth=0.8)
    axes.vlines(found, 0, 30, "tab:red", label="with CvMScore")
    axes.vlines(default, -30, 0, "gray", label="by default")
    axes.set(title=search.__name__, ylim=(-30, 30))
panels[0].legend(loc="upper left")
pyplot.show()
