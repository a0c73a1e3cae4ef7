"""Run lengths and delays of CvMMonitor, alone and against other online detectors."""

import pickle
import resource
import time
import tracemalloc

import numpy as np
import pandas as pd
from simulation import (
    arma,
    binary,
    cauchy,
    main,
    normal,
    percent,
    poisson,
    print_header,
    print_row,
    simulate,
)

from sktime_cvm import CvMMonitor

CHANGES = {
    **{
        f"normal, +{size}σ": (normal, lambda x, size=size: x + size)
        for size in (0.5, 1, 2, 5)
    },
    "spread × 2": (normal, lambda x: 2 * x),
    "spread × 0.5": (normal, lambda x: x / 2),
    "Cauchy, +1": (cauchy, lambda x: x + 1),
    "exponential, mean 1 to 2": (
        lambda rng, n: rng.exponential(size=n),
        lambda x: 2 * x,
    ),
}


def run_length(name, draw, reference, setting, runs, limit=None, **options):
    """Rows to the first alarm, over the setting. Long streams are drawn in pieces."""

    def measure(rng):
        piece = min(3 * setting, 100_000)
        x = draw(rng, reference + piece)
        monitor = CvMMonitor(
            setting,
            max_history=min(40 * setting + 2000, 100_000),
            random_state=rng,
            **options,
        ).fit(x[:reference])
        monitor.threshold_ = limit or monitor.threshold_
        x, seen = x[reference:], 0
        while not len(rang := monitor.update_predict(x)):
            x, seen = draw(rng, piece), seen + piece
        return (seen + rang["ilocs"][0] + 1) / setting

    return simulate(name, lambda rng, _: rng, reference + setting, measure, runs).mean()


def overshoot(runs):
    """The table in `stopping_rule`."""
    print_header("threshold", "both", "up", "down")
    for limit in (10, 20, 120, 600, 6000):
        ratios = (
            run_length("overshoot", normal, 1000, limit, 2 * runs, limit, direction=way)
            for way in ("both", "up", "down")
        )
        print_row(limit, *(f"{ratio:.2f}" for ratio in ratios))


def run_lengths(runs):
    def columns(rng, n):
        return rng.normal(size=(n, 1)) + rng.normal(size=(n, 5))

    settings = 200, 1000, 10_000
    print_header("no change", "reference", *(f"{s:,}" for s in settings))
    for name, draw, references in [
        ("normal", normal, (20, 1000)),
        ("Cauchy", cauchy, (20, 1000)),
        ("Poisson(1)", poisson(1), (1000,)),
        ("Poisson(4)", poisson(4), (1000,)),
        ("0/1, share 0.5", binary(0.5), (1000,)),
        ("0/1, share 0.1", binary(0.1), (1000,)),
        ("five columns, correlated at 0.5", columns, (1000,)),
        ("AR(1), 0.5", arma([0.5]), (1000,)),
        ("AR(1), 0.8", arma([0.8]), (1000,)),
    ]:
        for reference in references:
            ratios = [
                run_length(name, draw, reference, s, runs // (1 + 2 * (s > 1000)))
                for s in settings
            ]
            print_row(name, f"{reference:,}", *(f"{ratio:.2f}" for ratio in ratios))


def between_alarms(runs):
    """Rows from one false alarm to the next, over the setting."""
    settings = 200, 1000, 10_000
    print_header("normal", *(f"{s:,}" for s in settings))
    for options in ({}, {"sp": 24}, {"direction": "up"}, {"direction": "down"}):
        cells = []
        for setting in settings:
            x = normal(np.random.default_rng(0), min(runs * setting, 5 * 10**6))
            rang = CvMMonitor(setting, **options).fit(x[:480]).update_predict(x[480:])
            cells.append(f"{len(x) / len(rang) / setting:.2f}")
        print_row(
            ", ".join(f"`{k}={v!r}`" for k, v in options.items()) or "default", *cells
        )


def directions(runs):
    print_header("direction", "200", "1,000")
    for way in ("up", "down"):
        ratios = (
            run_length(way, normal, 1000, s, runs, direction=way) for s in (200, 1000)
        )
        print_row(way, *(f"{ratio:.2f}" for ratio in ratios))


def season(n, sp):
    return 10 * np.sin(2 * np.pi * np.arange(n) / sp) * (sp > 1)


def two_jumps(runs):
    """Sizes are log-uniform from 5σ to 1,000σ, of either sign, and 3 to 30 rows apart."""
    print_header("sp", "reference", "outage", "second jump", "a third alarm")
    for sp, start in ((1, 400), (7, 400), (24, 400), (168, 700)):
        found = []
        for returns in (True, False):

            def measure(rng, sp=sp, start=start, returns=returns):
                end = start + rng.integers(3, 31)
                first, second = 5 * 200 ** rng.random(2) * rng.choice([-1, 1], 2)
                x = normal(rng, end + 100) + season(end + 100, sp)
                x[start:] += first
                x[end:] += -first if returns else second
                monitor = CvMMonitor(sp=sp, max_history=2000).fit(x[:start])
                rang = start + monitor.update_predict(x[start:])["ilocs"].to_numpy()
                both = (rang < end).any() and ((end <= rang) & (rang < end + 20)).any()
                return both, len(rang) > 2

            found.append(simulate(f"{returns}", lambda r, _: r, sp, measure, runs // 3))
        shares = *(kind[:, 0] for kind in found), np.array(found)[..., 1]
        print_row(sp, start, *map(percent, shares))


def once(runs):
    """Changes of other shapes, with 400 rows after them."""
    print_header("change", "rings exactly once, %")
    after, wave = np.arange(1000) >= 600, 30 + season(1000, 24)
    for name, sp, change in [
        ("+100σ", 1, lambda x: x + 100 * after),
        ("spread × 10", 1, lambda x: x * (1 + 9 * after)),
        ("+20σ and spread × 3", 1, lambda x: x * (1 + 2 * after) + 20 * after),
        ("+3σ on a season", 24, lambda x: x + wave + 3 * after),
        ("a seasonal series drops to 0", 24, lambda x: (x + wave) * ~after),
        ("a seasonal series doubles", 24, lambda x: (x + wave) * (1 + after)),
    ]:

        def rings_once(noise, sp=sp, change=change):
            x = change(noise)
            monitor = CvMMonitor(sp=sp, max_history=1000).fit(x[:500])
            return (monitor.update_predict(x[500:])["ilocs"] >= 100).sum() == 1

        print_row(name, percent(simulate(name, normal, 1000, rings_once, runs // 3)))


def memory(_, chunk=200):
    """Each chunk is a slice of a larger Series, which must not be kept alive.

    Run it alone, since the peak is that of the whole process.
    """
    print_header("labelled rows", "peak memory of the process, MB", "pickle, MB")
    rng, size = np.random.default_rng(0), 100_000
    monitor = CvMMonitor().fit(normal(rng, 1000))
    for block in range(1, 101):
        times = pd.to_datetime(np.arange(size) + block * size, unit="s")
        x = pd.Series(normal(rng, size), times)
        for first in range(0, size, chunk):
            monitor.update(x.iloc[first : first + chunk])
        stored = len(pickle.dumps(monitor))
        if block in (10, 20, 50, 100):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # on Linux
            print_row(f"{block * size:,}", f"{peak:.0f}", f"{stored / 2**20:.1f}")


def wide(_):
    print_header("1,000 columns, rows", "peak allocation, MB")
    for rows in (300, 3000):
        x = np.random.default_rng(0).normal(size=(rows, 1000))
        tracemalloc.start()
        CvMMonitor().fit(x[:200]).update(x[200:])
        print_row(f"{rows:,}", f"{tracemalloc.get_traced_memory()[1] / 2**20:.0f}")
        tracemalloc.stop()


def row_times(_):
    """To compare two versions, run this under each."""
    x = normal(np.random.default_rng(0), 10**6)
    values = x[:50_000].tolist()
    print_header("work", "ns a row")
    for name, options, work, rows in [
        ("one chunk", {}, lambda m: m.update(x), len(x)),
        ("one chunk, sp=24", {"sp": 24}, lambda m: m.update(x), len(x)),
        ("observe", {}, lambda m: [*map(m.observe, values)], len(values)),
        (
            "chunks of 10",
            {},
            lambda m: [*map(m.update, x[:9000].reshape(-1, 10))],
            9000,
        ),
    ]:
        times = []
        for _ in range(9):
            monitor, start = CvMMonitor(**options).fit(x[-1000:]), time.process_time()
            work(monitor)
            times.append(time.process_time() - start)
        print_row(name, f"{min(times) / rows * 1e9:,.0f}")


def million(runs):
    print_header("setting", "mean run length over it")
    print_row(
        "1,000,000", f"{run_length('million', normal, 1000, 10**6, runs // 10):.2f}"
    )


def steps(runs):
    x = normal(np.random.default_rng(0), 500 * (runs + 1)) + 2 * (
        np.arange(500 * (runs + 1)) // 500 % 2
    )
    alarms = CvMMonitor().fit(x[:500]).update(x[500:]).alarms_
    by_step = alarms.groupby(alarms["alarm"] // 500)["change_point"]
    once = (by_step.size() == 1) & (
        (by_step.first() - 500 * by_step.size().index).abs() <= 5
    )
    print_header("a 2σ step every 500 rows", "%")
    print_row(
        "rings exactly once, with the change point within 5", percent(once.sum() / runs)
    )


def ours(x):
    rang = (
        CvMMonitor(1000, max_history=5000, random_state=None)
        .fit(x[:100])
        .update_predict(x[100:])
    )
    return 100 + rang["ilocs"][0] if len(rang) else len(x)


def first_alarm(make):
    """Row by row. The peers too may learn from the first 100 rows, and not ring there."""

    def run(x):
        rang = make(x[:100])
        return next(
            (t for t, value in enumerate(x.tolist()) if rang(value) and t >= 100),
            len(x),
        )

    return run


def river_detector(name, **options):
    from river import drift

    def make(_):
        detector = getattr(drift, name)(**options)
        return lambda value: detector.update(value) or detector.drift_detected

    return first_alarm(make)


def np_focus(limit):
    from changepoint_online import NPFocus

    def make(reference):
        detector = NPFocus(list(np.quantile(reference, [0.05, 0.25, 0.5, 0.75, 0.95])))
        return lambda value: detector.update(value) or sum(detector.statistic()) > limit

    return first_alarm(make)


def mean_run(run, noise, runs):
    rows = simulate("run", noise, 8000, run, runs) - 99
    return rows.sum() / max(np.sum(rows <= 7900), 1)


def tuned(make, low, high, runs):
    """The detector whose setting, between ``low`` and ``high``, runs 1,000 normal rows."""
    for _ in range(7):
        middle = (low * high) ** 0.5
        low, high = (
            (middle, high)
            if mean_run(make(middle), normal, runs) < 1000
            else (low, middle)
        )
    return make((low * high) ** 0.5)


def delays(runs, peers=None):
    detectors = {"CvMMonitor": (ours, runs), **(peers or {})}
    print_header("change after 300 rows", *detectors)
    for name, noise in (("normal", normal), ("Cauchy", cauchy)):
        print_row(
            f"none: run length, {name}",
            *(
                f"{mean_run(run, noise, count):,.0f}"
                for run, count in detectors.values()
            ),
        )
    for name, (noise, change) in CHANGES.items():

        def draw(rng, n, noise=noise, change=change):
            return np.append(noise(rng, 300), change(noise(rng, n - 300)))

        cells = []
        for run, count in detectors.values():
            rang = simulate(name, draw, 3300, run, 2 * count)
            cells.append(
                f"{np.mean(rang[rang >= 300] - 299):.1f}"
                if (rang >= 300).sum() > count / 10
                else "rang before"
            )
        print_row(name, *cells)


def rivals(runs):
    few = runs // 10
    peers = {
        "ADWIN": tuned(
            lambda c: river_detector("ADWIN", delta=1 / c, clock=1), 0.2, 50, few
        ),
        "Page-Hinkley": tuned(
            lambda c: river_detector("PageHinkley", threshold=c), 20, 80, few
        ),
        "NP-FOCuS": tuned(np_focus, 12, 30, few // 2),
    }
    delays(runs, {name: (run, few) for name, run in peers.items()})


if __name__ == "__main__":
    main(
        *(overshoot, run_lengths, between_alarms, directions, million),
        *(steps, once, two_jumps, delays, rivals, memory, wide, row_times),
        runs=1500,
    )
