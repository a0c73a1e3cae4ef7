"""Time changes_in="dynamics" beside claspy, which may need an environment of its own."""

import argparse
import subprocess
from pathlib import Path

import numpy as np
from simulation import print_header, print_row
from speed import medians, segment

NAMES = "Adiac", "CricketX", "Ham"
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
    paths = [arguments.checkout / f"{name}.txt" for name in NAMES]
    printed = subprocess.check_output(
        [arguments.python, "-c", TIME_CLASP, *paths], text=True
    )
    print_header("series", "rows", "ms", "ms of ClaSP", "times faster")
    for path, theirs in zip(paths, map(float, printed.split()[1:]), strict=True):
        x = np.loadtxt(path)
        ours = medians(segment(x, changes_in="dynamics"), repeats=5)[0]
        print_row(
            path.stem,
            f"{len(x):,}",
            f"{1000 * ours:.0f}",
            f"{1000 * theirs:,.0f}",
            f"{theirs / ours:.0f}",
        )
