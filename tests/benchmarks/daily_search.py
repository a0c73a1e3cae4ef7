"""A history that is searched again after each row: its alerts, and its outliers.

The table of each search reaches the next through a CSV file. The real series are those of
an .npz file with one series an entry.
"""

import argparse
import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import percent, print_header, print_row, simulate

from sktime_cvm import find_changes

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import drawn

BEFORE, AFTER, NEAR, SHORTEST, LONGEST = 5, 40, 10, 100, 600  # rows
NOISES = (
    drawn.independent,
    drawn.counts,
    drawn.autocorrelated,
    drawn.line,
    drawn.growth,
    drawn.walk,
    drawn.season,
    drawn.on_and_off,
    drawn.daylight,
    drawn.rain,
)


def replay(x, first, **options):
    """For each length from ``first`` on: the rows that are new, kept and withdrawn."""
    y, table = pd.Series(x, pd.date_range("2020", periods=len(x))), None
    for n in range(first, len(x) + 1):
        result = find_changes(y[:n], previous=table, **options)
        table = pd.read_csv(io.StringIO(result.describe().to_csv()))
        is_new = table["status"] == "new"
        rows = table[is_new], table[~is_new], result.withdrawn()
        yield [part["change_point"].tolist() for part in rows]


def deviation(x, row):
    """In the 100 rows around: of the residuals together with the trend's moves."""
    parts = find_changes(x).decompose()[max(row - 50, 0) : row + 50]
    return np.hypot(parts["residual"].std(), parts["trend"].diff().std())


def alerts(x, size):
    """For a step of this size: how often it is new, and the days until it first is. Then
    of all changes: how many were kept, and how many of those were withdrawn and new again.

    An alert is the step's if it is placed near it, on that day or once it is kept.
    """
    row = len(x) - AFTER
    x = x + size * (np.arange(len(x)) >= row)
    days, kept, gone, returns, last_alert = [], [], [], 0, 0
    for day, (new, held, withdrawn) in enumerate(replay(x, row - BEFORE), -BEFORE):
        days += [day for change in new if is_near(change, [row]) and day > 0]
        last_alert = day if new else last_alert
        if not days and is_near(row, held) and last_alert > 0:
            days.append(last_alert)
        returns += sum(is_near(change, gone) for change in new)
        gone = [change for change in gone if not is_near(change, new)]
        kept += [change for change in held if not is_near(change, kept)]
        gone += [change for change in withdrawn if is_near(change, kept)]
    return len(days), min(days, default=np.nan), len(kept), returns


def is_near(row, others):
    return any(abs(row - other) <= NEAR for other in others)


def history(rng, _, source, unit):
    while len(x := source(rng)) < SHORTEST:
        pass
    x = x[-LONGEST:].astype(float)
    return x, rng.choice([-3, 3]) * unit(x)


def steps(runs, real):
    def of_noise(x):
        return deviation(x, len(x) - AFTER)

    def any_real(rng):
        return real[rng.integers(len(real))]

    sources = {
        family.__name__: (
            partial(drawn.background, family=family, longest=LONGEST),
            of_noise,
        )
        for family in (drawn.independent, drawn.counts, drawn.line, drawn.season)
    }
    sources["real"] = any_real, of_noise
    sources["real, by the whole series' deviation"] = any_real, np.std
    titles = "% never new", "once", "more often", "median delay", "kept", "came back"
    print_header("history", *titles)
    for name, (source, unit) in sources.items():
        draw = partial(history, source=source, unit=unit)
        times, delays, kept, returns = simulate(
            name, draw, 0, lambda case: alerts(*case), runs
        ).T
        shares = map(percent, (times == 0, times == 1, times > 1))
        print_row(name, *shares, np.nanmedian(delays), kept.sum(), returns.sum())


def year(runs, _):
    """A year of history that never changes, and then a year of daily searches."""

    def false_alerts(x, alpha):
        _, *later = replay(x, 365, alpha=alpha)
        return sum(len(new) for new, _, _ in later)

    def draw(rng, n):
        return drawn.autocorrelated(rng, n, 0.5)

    print_header("alpha", "false new changes a year", "its error", "% with any")
    for alpha in 0.05, 0.01, 0.001:
        counts = simulate("year", draw, 730, partial(false_alerts, alpha=alpha), runs)
        error = counts.std() / runs**0.5
        print_row(alpha, f"{counts.mean():.2f}", f"{error:.2f}", percent(counts > 0))


def spike_unit(x, row, family):
    """The deviation of the noise: at that row if it grows, and at noon for daylight."""
    if family is drawn.growth:
        return deviation(x, row)
    parts = find_changes(x).decompose()
    if family is drawn.daylight:
        parts = parts[np.abs(x - x[np.abs(np.diff(x)).argmin()]) > np.ptp(x) / 2]
    return (np.diff(x) if family is drawn.walk else parts["residual"]).std()


def outliers(runs, _):
    def draw(rng, _, family):
        x = drawn.background(rng, family)
        row = rng.integers(len(x))
        return x, row, rng.choice([-10, 10]) * spike_unit(x, row, family)

    def measure(case):
        x, row, size = case
        spiked = x + size * (np.arange(len(x)) == row)
        listed = find_changes(spiked).outliers()
        is_listed = ((listed["start"] <= row) & (row < listed["end"])).any()
        return len(find_changes(x).outliers()) > 0, is_listed

    print_header("background", "% with any outlier", "% of spikes listed")
    for family in NOISES:
        name = family.__name__
        outcomes = simulate(name, partial(draw, family=family), 0, measure, runs)
        print_row(name, *map(percent, outcomes.T))


def main():
    tables = {table.__name__: table for table in (steps, year, outliers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}")
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        tables[name](arguments.runs, list(np.load(arguments.file).values()))


if __name__ == "__main__":
    main()
