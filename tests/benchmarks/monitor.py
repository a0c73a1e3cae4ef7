"""Run lengths and delays of CvMMonitor, alone and against other online detectors."""

import numpy as np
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


def run_length(name, draw, reference, setting, runs, limit=None):
    """Rows to the first alarm, over the setting. Long streams are drawn in pieces."""

    def measure(rng):
        piece = min(3 * setting, 100_000)
        x = draw(rng, reference + piece)
        monitor = CvMMonitor(
            setting, max_history=min(40 * setting + 2000, 100_000), random_state=rng
        ).fit(x[:reference])
        monitor.threshold_ = limit or monitor.threshold_
        x, seen = x[reference:], 0
        while not len(rang := monitor.update_predict(x)):
            x, seen = draw(rng, piece), seen + piece
        return (seen + rang["ilocs"][0] + 1) / setting

    return simulate(name, lambda rng, _: rng, reference + setting, measure, runs).mean()


def overshoot(runs):
    """The table in `stopping_rule`."""
    print_header("threshold", "mean run length", "ratio")
    for limit in (10, 20, 60, 150, 500, 4000):
        ratio = run_length("overshoot", normal, 1000, limit, 2 * runs, limit)
        print_row(limit, f"{ratio * limit:.0f}", f"{ratio:.2f}")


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
    x = normal(np.random.default_rng(0), 10**7)
    between = [
        len(x) / len(CvMMonitor(s).fit(x[:20]).update_predict(x[20:])) / s
        for s in settings
    ]
    print_row(
        "normal, from one alarm to the next", "", *(f"{ratio:.2f}" for ratio in between)
    )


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
    main(overshoot, run_lengths, million, steps, delays, rivals, runs=1500)
