"""Absent rows, clock changes and uneven times: false alarms, power and the cost of an index."""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import main, percent, print_header, print_row, simulate
from sktime.detection.dummy import DummyRegularChangePoints

from sktime_cvm import CvMMonitor, cvm_test, find_changes
from sktime_cvm.forecasting import LevelShiftRemover

sys.path.insert(0, str(Path(__file__).parents[1]))
from dated import (
    BERLIN,
    around_clock_change,
    daily_rhythm,
    events,
    hours,
    office_hours,
    present,
    stepped,
)


def absent(share, blocks=0):
    return lambda rng: daily_rhythm(rng, hours(60))[present(rng, 1440, share, blocks)]


def jittered(rng):
    x = daily_rhythm(rng, hours(60))
    return x.set_axis(x.index + pd.to_timedelta(rng.uniform(-5, 5, len(x)), "min"))


def moved(clock, freq="h", days=60):
    return lambda rng: daily_rhythm(rng, around_clock_change(rng, days, freq), clock)


def in_office(clock, size=10):
    return lambda rng: daily_rhythm(rng, office_hours(250, tz=BERLIN), clock, size)


def trend_with_gap(rng):
    days = np.flatnonzero(present(rng, 400, 0.2, blocks=1))
    index = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    return pd.Series(0.1 * days + rng.normal(size=len(days)), index)


def few_a_month(rng):
    index = events(rng, 300, 3000).normalize().unique()
    years = np.asarray((index - index[0]).days) / 365.2425
    return pd.Series(7 * years + 5 * np.sin(2 * np.pi * years), index) + rng.normal(
        size=len(index)
    )


SEASONAL = {
    "all rows": absent(0),
    "one row absent": absent(1 / 1440),
    "seven rows absent": absent(7 / 1440),
    "a tenth absent": absent(0.1),
    "a fifth absent": absent(0.2),
    "30% absent, in three blocks": absent(0.3, 3),
    "jitter of 5 minutes": jittered,
    "clock change, local rhythm": moved("local"),
    "clock change, solar rhythm": moved("sun"),
    "the same every 6 hours, local": moved("local", "6h", 360),
    "office hours, local": in_office("local"),
    "office hours, solar": in_office("sun"),
    "office hours, solar, amplitude 2": in_office("sun", 2),
    "1,440 events in 60 days": lambda rng: daily_rhythm(rng, events(rng, 1440, 60)),
}
TRENDING = {
    "daily `0.1 t`, 80 of 400 days absent": trend_with_gap,
    "three readings a month, trend and year": few_a_month,
}


def by_test(x):
    changed = stepped(x, 1, len(x) // 2)
    return [
        cvm_test(own, sp="1D", n_resamples=199, n_jobs=1).reject for own in (x, changed)
    ]


def by_segmenter(x):
    found = find_changes(stepped(x, 2, len(x) // 2), n_jobs=1).change_points
    is_right = len(found) == 1 and abs(found[0] - len(x) // 2) <= 5
    return len(find_changes(x, n_jobs=1).change_points) > 0, is_right


def by_monitor(x):
    first, change = len(x) - 1000, len(x) - 200
    if first < 200:
        first = len(x) // 3
    monitor = CvMMonitor(sp="1D", max_history=5000).fit(x[:first])
    rang = first + monitor.predict(stepped(x, 2, change)[first:])["ilocs"]
    return len(monitor.predict(x[first:])) > 0, rang.between(change, change + 48).any()


def rates(runs):
    titles = (f"{job}, {what}" for job in JOBS for what in ("false", "found"))
    print_header("series", *titles)
    for name, draw in (SEASONAL | TRENDING).items():
        cells = []
        for job, measure in JOBS.items():
            if name in TRENDING and job != "segmenter":
                cells += ["", ""]
                continue
            outcomes = simulate(
                name, lambda rng, n, draw=draw: draw(rng), 0, measure, runs
            )
            cells += map(percent, outcomes.T)
        print_row(name, *cells)


JOBS = {"test": by_test, "segmenter": by_segmenter, "monitor": by_monitor}


def cost(runs):
    """CPU time with an hourly index over that with an index of numbers, taken in turns."""
    calls = {
        "`cvm_test`": lambda x: cvm_test(x.diff(24).fillna(0), n_jobs=1),
        "`cvm_test(sp=24)`": lambda x: cvm_test(x, sp=24, n_jobs=1),
        "`find_changes`": lambda x: find_changes(x, n_jobs=1),
        "`CvMMonitor(sp=24).fit_predict`": lambda x: CvMMonitor(sp=24).fit_predict(x),
    }
    indexes = {
        "60 days": hours(60),
        "10 years": hours(3652),
        "60 days with a clock change": hours(60, "2024-03-01", BERLIN),
    }
    print_header("time, against numbers as index", *indexes)
    for name, call in calls.items():
        cells = []
        for index in indexes.values():
            dated = daily_rhythm(
                np.random.default_rng(0), index, "sun" if index.tz else "local"
            )
            pair, spent = (dated, dated.reset_index(drop=True)), []
            for x in pair * (40 if len(index) < 10_000 else 7):
                start = time.process_time()
                call(x)
                spent.append(time.process_time() - start)
            cells.append(f"{np.median(spent[2::2]) / np.median(spent[3::2]):.2f}")
        print_row(name, *cells)


def bursts(rng, n, step, most):
    sizes = rng.integers(1, most + 1, n) if most > 2 else rng.choice([1, 2, 2, 2], n)
    firsts = np.arange(n) if rng.random() < 0.5 else rng.exponential(size=n).cumsum()
    place = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    delay = 10.0 ** rng.integers(-6, -1)
    return np.sort(firsts.repeat(sizes) * step * sizes.mean() // 1 + delay * place)[:n]


def strays(rng, n, step):
    seconds = np.arange(n) * step
    seconds[: rng.integers(1, 5)] = -1_704_067_200  # 1970
    return seconds


def long_gaps(rng, n, step):
    gaps = np.ones(n)
    gaps[rng.integers(n, size=rng.integers(1, 6))] = rng.integers(n // 10, 3 * n)
    return gaps.cumsum() * step


PATTERNS = {
    "pairs": lambda rng, n, step: bursts(rng, n, step, 2),
    "bursts": lambda rng, n, step: bursts(
        rng, n, step, int(10 ** rng.uniform(0.7, 2.5))
    ),
    "strays": strays,
    "long gaps": long_gaps,
    "jitter": lambda rng, n, step: (
        np.sort(np.arange(n) + rng.normal(0, rng.random(), n)) * step
    ),
}


def spent(call, x):
    """The lesser CPU time of two runs, and the peak of memory in a third."""
    times = []
    for _ in range(2):
        start = time.process_time()
        call(x)
        times.append(time.process_time() - start)
    tracemalloc.start()
    call(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def patterns(runs):
    """The worst of four draws of each pattern, against evenly spaced rows."""
    warnings.simplefilter("ignore", UserWarning)
    calls = {
        '`cvm_test(sp="1D")`': lambda x: cvm_test(x, sp="1D", n_jobs=1),
        "`find_changes`": lambda x: find_changes(x, n_jobs=1),
        "remover": LevelShiftRemover().fit,
    }

    def costs(rng, seconds):
        index = pd.Timestamp("2024") + pd.to_timedelta((seconds * 1e6).round(), "us")
        x = stepped(daily_rhythm(rng, index), 3, len(index) // 2)
        return np.array([spent(call, x) for call in calls.values()])

    print_header("time, memory", "rows", *calls)
    for n in (10_000, 100_000):
        rng = np.random.default_rng(n)
        even = {step: costs(rng, np.arange(n) * step) for step in (600.0, 3600.0)}
        for name, draw in PATTERNS.items():
            ratios = [
                costs(rng, draw(rng, n, step)) / even[step] for step in [*even] * 2
            ]
            worst = np.max(ratios, axis=0)
            print_row(name, f"{n:,}", *(f"{t:.1f}, {m:.1f}" for t, m in worst))


def remover(runs):
    """Its cost for each row, against that of the first line."""
    print_header("rows", "steps", "time a row", "memory a row")
    rng, first = np.random.default_rng(0), None
    for n, count in ((10_000, 10), (10_000, 100), (100_000, 100), (100_000, 1000)):
        levels = rng.normal(0, 10, count + 1)[np.arange(n) // (n // count + 1)]
        fit = LevelShiftRemover(DummyRegularChangePoints(n // count + 1)).fit
        own = spent(fit, pd.Series(levels + rng.normal(size=n))) / n
        first = own if first is None else first
        print_row(f"{n:,}", f"{count:,}", *(f"{ratio:.1f}" for ratio in own / first))


if __name__ == "__main__":
    main(rates, cost, patterns, remover, runs=200)
