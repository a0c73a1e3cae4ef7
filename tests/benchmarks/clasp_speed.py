"""Time changes_in="dynamics" beside claspy, which may need an environment of its own."""

import argparse
import subprocess
from pathlib import Path

import numpy as np
from real_series import tssb
from simulation import print_header, print_row
from speed import medians, segment

LENGTHS = (0, 2000), (2000, 5000), (5000, 10_000), (10_000, 20_000), (0, 20_000)
TIME_CLASP = """
import sys, time, numpy as np
from claspy.segmentation import BinaryClaSPSegmentation
for path in sys.argv[1:2] + sys.argv[1:]:  # the first is a warm-up
    x, start = np.loadtxt(path), time.perf_counter()
    BinaryClaSPSegmentation().fit_predict(x)
    print(time.perf_counter() - start)
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the benchmark's datasets folder")
    parser.add_argument("python", help="an interpreter that has claspy")
    arguments = parser.parse_args()
    series = {name: x for name, x, _ in tssb(arguments.checkout)}
    paths = [arguments.checkout / f"{name}.txt" for name in series]
    printed = subprocess.check_output(
        [arguments.python, "-c", TIME_CLASP, *paths], text=True
    )
    theirs = np.array(printed.split()[1:], float)
    works = (segment(x, changes_in="dynamics") for x in series.values())
    ours = np.array([medians(work, repeats=3)[0] for work in works])
    rows = np.array([len(x) for x in series.values()])
    print_header("rows", "series", "mean ms", "mean ms of ClaSP", "times faster")
    for low, high in LENGTHS:
        chosen = (low < rows) & (rows <= high)
        own, rival = 1000 * ours[chosen].mean(), 1000 * theirs[chosen].mean()
        span = f"{rows[chosen].min():,} to {rows[chosen].max():,}"
        print_row(
            span, chosen.sum(), f"{own:.1f}", f"{rival:,.0f}", f"{rival / own:.0f}"
        )
