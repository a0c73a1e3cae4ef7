"""Score CvMSegmenter on a checkout of a labelled dataset, and perhaps draw every series."""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import print_header, print_row

from sktime_cvm import CvMSegmenter
from sktime_cvm.model_selection import covering, f1_score


def tcpd(checkout):
    """alan-turing-institute/TCPD."""
    annotations = json.loads((checkout / "annotations.json").read_text())
    for path in sorted(checkout.glob("datasets/*/*.json")):
        if path.stem in annotations:
            columns = [
                series["raw"] for series in json.loads(path.read_text())["series"]
            ]
            yield path.stem, np.array(columns, dtype=float).T, annotations[path.stem]


def skab(checkout):
    """The data folder of waico/SKAB."""
    for path in sorted(checkout.glob("*/*.csv")):
        table = pd.read_csv(path, sep=";", index_col="datetime", parse_dates=True)
        if "changepoint" in table:
            x = table.drop(columns=["anomaly", "changepoint"])
            yield (
                f"{path.parent.name} {path.stem}",
                x,
                np.flatnonzero(table["changepoint"]),
            )


def skab_f1(true, found, _):
    """With a margin of 30 rows, and no free change at 0."""
    matches = f1_score(true, found, margin=30) * (len(true) + len(found) + 2) / 2 - 1
    return 2 * matches / (len(true) + len(found))


def tssb(checkout):
    """The datasets folder of ermshaua/time-series-segmentation-benchmark."""
    for line in (checkout / "desc.txt").read_text().split():
        name, _, *true = line.split(",")
        yield name, np.loadtxt(checkout / f"{name}.txt"), [int(c) for c in true if c]


DATASETS = {
    "tcpd": (tcpd, f1_score, {}),
    "skab": (skab, skab_f1, {}),
    "tssb": (tssb, f1_score, {"changes_in": "dynamics"}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", choices=DATASETS)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--plots", type=Path, help="a folder to draw the series into")
    parser.add_argument("--turns", action="store_true", help='n_change_points="auto"')
    arguments = parser.parse_args()
    read, f1, options = DATASETS[arguments.dataset]
    if arguments.turns:
        options = {**options, "n_change_points": "auto"}
    print_header(
        "series", "changes", "covering", "F1", "covering, no change", "F1, no change"
    )
    table = []
    for name, x, true in read(arguments.checkout):
        segmenter = CvMSegmenter(nan_policy="omit", **options)
        found = segmenter.fit_predict(x)
        table.append(
            [score(true, y, x) for y in (found, []) for score in (covering, f1)]
        )
        print_row(name, len(found), *(f"{score:.2f}" for score in table[-1]))
        if arguments.plots:
            figure = segmenter.plot(x)
            figure.suptitle(name)
            figure.savefig(arguments.plots / f"{name}.png")
    print_row("**mean**", "", *(f"**{score:.3f}**" for score in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
