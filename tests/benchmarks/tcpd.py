"""Score CvMSegmenter on the series in a checkout of the Turing Change Point Dataset."""

import argparse
import json
from pathlib import Path

import numpy as np
from simulation import print_header, print_row

from sktime_cvm import CvMSegmenter
from sktime_cvm.model_selection import covering, f1_score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkout = parser.parse_args().checkout
    annotations = json.loads((checkout / "annotations.json").read_text())
    print_header(
        "series", "changes", "covering", "F1", "covering, no change", "F1, no change"
    )
    table = []
    for path in sorted(checkout.glob("datasets/*/*.json")):
        if path.stem not in annotations:
            continue
        columns = [series["raw"] for series in json.loads(path.read_text())["series"]]
        x, true = np.array(columns, dtype=float).T, annotations[path.stem]
        found = CvMSegmenter(nan_policy="omit").fit_predict(x)
        table.append(
            [score(true, y, x) for y in (found, []) for score in (covering, f1_score)]
        )
        print_row(path.stem, len(found), *(f"{score:.2f}" for score in table[-1]))
    print_row("**mean**", "", *(f"**{score:.3f}**" for score in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
