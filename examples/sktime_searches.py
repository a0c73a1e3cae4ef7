"""sktime's own searches on heavy-tailed data, with and without CvMScore."""

import numpy as np
from sktime.detection.moving_window import MovingWindow
from sktime.detection.seeded_binseg import SeededBinarySegmentation

from sktime_cvm import CvMScore

x = np.repeat([0, 8, 0], 100) + np.random.default_rng(0).standard_cauchy(300)
penalty = 0.2 * np.log(len(x)) + 0.4

for search in (MovingWindow, SeededBinarySegmentation):
    found = search(CvMScore(), penalty=penalty).fit_predict(x)["ilocs"].tolist()
    print(
        f"{search.__name__}: {found}; by default, {len(search().fit_predict(x))} changes"
    )
