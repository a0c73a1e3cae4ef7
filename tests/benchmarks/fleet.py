"""screen(changes="all") on 2,000 series of 365 rows, of which 5% change.

--runs is the number of collections for each background.
"""

import numpy as np
from simulation import arma, main, normal, percent, poisson, print_header, print_row

from sktime_cvm import screen

SERIES, ROWS, CHANGED = 2000, 365, 100


def sales(rng, n):
    """A weekly pattern and a trend of random sizes, on autocorrelated noise."""
    week = np.resize(rng.normal(size=7), n) * rng.uniform(0, 3)
    line = rng.normal(0, 3) * np.arange(n) / n
    return week + line + arma([rng.uniform(0, 0.7)])(rng, n)


def counts(rng, n):
    rate = np.exp(rng.uniform(0, 4))
    return poisson(rate)(rng, n) / np.sqrt(rate)


BACKGROUNDS = {"normal": normal, "counts": counts, "trend, season and AR(1)": sales}


def collection(rng, draw):
    """The first series have one to three steps of 1.5 to 4 deviations of the noise."""
    X = np.column_stack([draw(rng, ROWS) for _ in range(SERIES)])
    truth = []
    for j in range(CHANGED):
        places = rng.choice(np.arange(40, 330, 40), rng.integers(1, 4), replace=False)
        truth.append(places + rng.integers(-10, 11, len(places)))
        for place in truth[-1]:
            X[place:, j] += rng.choice([-1, 1]) * rng.uniform(1.5, 4)
    return X, truth


def false_discoveries(runs):
    titles = "series reported", "false among them, %", "changed series found, %"
    print_header("background", *titles, "changes not within 10 rows of a true one, %")
    for seed, (name, draw) in enumerate(BACKGROUNDS.items()):
        reported, false, found, misplaced = [], [], [], []
        for run in range(runs):
            X, truth = collection(np.random.default_rng([seed, run]), draw)
            table = screen(X, changes="all")
            assert table["error"].isna().all()
            changes = table.query("reject")["change_point"]
            series = changes.index.unique()
            reported.append(len(series))
            false.append(np.mean(series >= CHANGED))
            found.append(np.sum(series < CHANGED) / CHANGED)
            misplaced += [
                j >= CHANGED or np.abs(truth[j] - c).min() > 10
                for j, c in changes.items()
            ]
        print_row(
            name, round(np.mean(reported)), *map(percent, (false, found, misplaced))
        )


if __name__ == "__main__":
    main(false_discoveries, runs=3)
