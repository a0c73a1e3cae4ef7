"""CvMMonitor on what operations data holds: skew, volatility, leaks and unclean references.

``python tests/benchmarks/monitor_operations.py real=FILE`` streams the series of a .npz file.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from simulation import (
    arma,
    garch,
    main,
    normal,
    percent,
    print_header,
    print_row,
    simulate,
)

from sktime_cvm import CvMMonitor


def rang(x, reference, **options):
    monitor = CvMMonitor(**options).fit(x[:reference])
    return reference + monitor.update_predict(x[reference:])["ilocs"].to_numpy()


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def latency(rng, n):
    return np.exp(rng.uniform(0.2, 1) * arma([rng.uniform(0.5, 0.95)])(rng, n))


def volatile(rng, n):
    reaction = rng.uniform(0.05, 0.2)
    return garch(reaction, rng.uniform(0.85, 0.98) - reaction)(rng, n)


def rolled(statistic):
    def draw(rng, n):
        window = round(log_uniform(rng, 3, 50))
        raw = pd.Series(normal(rng, n + window))
        return raw.rolling(window).agg(statistic).to_numpy()[window:]

    return draw


def autoregressive(rng, n):
    return arma([rng.uniform(0.3, 0.9)])(rng, n)


NOISES = {
    "exp(s AR(φ)), s from 0.2 to 1, φ from 0.5 to 0.95": latency,
    "GARCH, α from 0.05 to 0.2, α + β from 0.85 to 0.98": volatile,
    "rolling mean of 3 to 50 rows": rolled("mean"),
    "rolling median": rolled("median"),
    "rolling standard deviation": rolled("std"),
}


def run_length_ratios(name, draw, runs, reference=1000, **options):
    """All rows over all alarms, in streams of five run lengths."""
    for setting, count in ((2000, runs), (10_000, runs // 2)):

        def alarms(x, setting=setting):
            return len(rang(x, reference, average_run_length=setting, **options))

        found = simulate(name, draw, reference + 5 * setting, alarms, count)
        yield f"{5 / found.mean():.2f}"


def noises(runs):
    """Run lengths, and median delays with the share that is found within 1,000 rows."""
    print_header("no change", "2,000", "10,000", "delay, +2σ", "delay, spread × 3")
    for name, draw in NOISES.items():

        def delay(x, change):
            centre = np.median(x)
            found = rang(
                np.r_[x[:1200], centre + change(x[1200:] - centre, x.std())], 1000
            )
            return np.append(found[found >= 1200] - 1199, 1000)[0]

        delays = (
            simulate(name, draw, 2200, lambda x, c=change: delay(x, c), runs)
            for change in (lambda x, size: x + 2 * size, lambda x, _: 3 * x)
        )
        print_row(
            name,
            *run_length_ratios(name, draw, runs),
            *(f"{np.median(d):.0f} ({np.mean(d < 1000):.0%})" for d in delays),
        )


BACKGROUNDS = {
    "normal": (normal, 1),
    "t(3)": (lambda rng, n: rng.standard_t(3, n), 1),
    "AR(0.3 to 0.9)": (autoregressive, 1),
    "season": (
        lambda rng, n: normal(rng, n) + 5 * np.sin(np.arange(n) * np.pi / 12),
        24,
    ),
}


def leaks(runs):
    """Slopes are log-uniform from 0.002σ to 2σ a row, and last for 1,000 to 5,000 rows."""
    print_header(
        "noise",
        "leak: 1 to 3 alarms",
        "a jump on it",
        "growth: run length",
        "rate triples",
    )
    for name, (noise, sp) in BACKGROUNDS.items():

        def measure(rng, noise=noise, sp=sp):
            reference, slope = rng.integers(300, 1500), log_uniform(rng, 0.002, 2)
            start = reference + rng.integers(300)
            t = np.arange(n := start + rng.integers(1000, 5000))
            x, sign = noise(rng, n), rng.choice([-1, 1])
            leak = x + sign * slope * np.maximum(t - start, 0)
            at, size = (
                rng.integers(start + 500, n - 50),
                rng.choice([-1, 1]) * log_uniform(rng, 8, 100),
            )
            after_jump = rang(leak + size * (t >= at), reference, sp=sp) - at
            growth = x + sign * slope * t
            tripled = rang(growth + 2 * (leak - x), reference, sp=sp) - start
            return (
                1 <= (rang(leak, reference, sp=sp) >= start).sum() <= 3,
                ((after_jump >= 0) & (after_jump < 10)).any(),
                len(rang(growth, reference, sp=sp)) * 10_000 / (n - reference),
                ((tripled >= 0) & (tripled < 1000)).any(),
            )

        once, jump, false, triple = simulate(name, lambda r, _: r, 0, measure, runs).T
        print_row(
            name,
            percent(once),
            percent(jump),
            f"{1 / false.mean():.2f}",
            percent(triple),
        )


def references(runs):
    """One to three steps of 3σ to 100σ lie in a reference of 300 to 2,000 rows."""
    print_header(
        "noise",
        "warned, clean",
        "warned, steps",
        "run length",
        "delay, clean",
        "delay, steps",
    )
    for name, (noise, sp) in (
        BACKGROUNDS | {"latency": (latency, 1), "GARCH": (volatile, 1)}
    ).items():

        def measure(rng, noise=noise, sp=sp):
            reference = rng.integers(300, 2000)
            t = np.arange(reference + 5000)
            x = noise(rng, len(t))
            unit = x.std() if sp == 1 else 1
            steps = sum(
                rng.choice([-unit, unit]) * log_uniform(rng, 3, 100) * (t >= at)
                for at in rng.integers(30, reference - 30, rng.integers(1, 4))
            )
            row = []
            for y in (x, x + steps):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    monitor = CvMMonitor(sp=sp).fit(y[:reference])
                later = (y + 3 * unit * (t >= reference + 100))[reference:][:1100]
                found = monitor.predict(later)["ilocs"].to_numpy()
                row += [
                    any("holds changes" in str(w.message) for w in caught),
                    np.append(found[found >= 100] - 99, 1000)[0],
                ]
            return *row, len(monitor.predict(y[reference:]))

        clean, quick, dirty, slow, false = simulate(
            name, lambda r, _: r, 0, measure, runs
        ).T
        delays = (f"{np.median(delay):.0f}" for delay in (quick, slow))
        print_row(
            name, percent(clean), percent(dirty), f"{0.5 / false.mean():.2f}", *delays
        )


def with_covariate(make):
    def draw(rng, n):
        price = make(rng, n)
        return np.c_[rng.uniform(-3, 3) * price + rng.standard_t(5, n), price]

    return draw


def with_exposure(make):
    def draw(rng, n):
        exposure = np.ceil(log_uniform(rng, 20, 2000) * make(rng, n))
        rate = log_uniform(rng, 0.005, 0.1)
        if rng.random() < 0.5:  # overdispersed
            rate *= rng.gamma(shape := log_uniform(rng, 5, 100), 1 / shape, n)
        return np.c_[rng.poisson(rate * exposure), exposure]

    return draw


def statuses(rng, n):
    shares = rng.dirichlet(0.5 ** np.arange(count := rng.integers(2, 8)) * 10)
    return pd.Series(rng.choice(count, n, p=shares), dtype="category")


def options(runs):
    """The change is a step of 1σ, a rate that doubles, or a fifth of rows in a new category."""
    print_header("no change", "2,000", "10,000", "delay")
    price, traffic = {"covariates": 1}, {"exposure": 1}

    def step(x, rng):
        return x + [1.3, 0]

    def doubled(x, rng):
        return x * [2, 1]

    def renamed(x, rng):
        return x.cat.add_categories([-1]).mask(rng.random(len(x)) < 0.2, -1)

    for name, draw, change, given in [
        (
            "covariate, trending",
            with_covariate(lambda r, n: np.arange(n) / 300 + normal(r, n)),
            step,
            price,
        ),
        ("covariate, AR(0.9)", with_covariate(arma([0.9])), step, price),
        (
            "covariate, stepping",
            with_covariate(lambda r, n: normal(r, n) + 20 * (np.arange(n) // 1500 % 2)),
            step,
            price,
        ),
        (
            "exposure, growing a hundredfold",
            with_exposure(lambda _, n: np.geomspace(1, 100, n)),
            doubled,
            traffic,
        ),
        (
            "exposure, daily cycle",
            with_exposure(lambda _, n: 1.1 + np.sin(np.arange(n) * np.pi / 12)),
            doubled,
            traffic,
        ),
        ("2 to 7 categories", statuses, renamed, {}),
    ]:

        def delay(rng, draw=draw, change=change, given=given):
            x = draw(rng, 2000)
            monitor = CvMMonitor(**given).fit(x[:1000])
            return (
                np.append(monitor.update_predict(change(x[1000:], rng))["ilocs"], 999)[
                    0
                ]
                + 1
            )

        delays = simulate(name, lambda r, _: r, 0, delay, runs)
        print_row(
            name,
            *run_length_ratios(name, draw, runs, **given),
            f"{np.median(delays):.0f}",
        )


def least_change(runs):
    """A benchmark's history with 0.2% of noise, and min_change="5%"."""
    print_header("change", "alarms: none, %", "one, %")
    for name, path in [
        ("a step of 1%", lambda t: 0.01 * (t >= 0)),
        ("a step of 4%", lambda t: 0.04 * (t >= 0)),
        ("a step of 6%", lambda t: 0.06 * (t >= 0)),
        ("a step of 8%", lambda t: 0.08 * (t >= 0)),
        ("eight steps of 1%", lambda t: 0.01 * (t // 50 + 1).clip(0, 8)),
        ("a drift to 8%", lambda t: 0.08 * (t / 800).clip(0, 1)),
    ]:

        def count(rng, path=path):
            reference = rng.integers(50, 1000)
            t = np.arange(reference + 1200) - reference - rng.integers(200)
            noise = (
                normal(rng, len(t)) if rng.random() < 0.5 else arma([0.5])(rng, len(t))
            )
            x = log_uniform(rng, 1e-3, 1e6) * (
                1 + rng.choice([-1, 1]) * path(t) + 0.002 * noise
            )
            return len(rang(x, reference, min_change="5%"))

        counts = simulate(name, lambda r, _: r, 0, count, runs)
        print_row(name, percent(counts == 0), percent(counts == 1))


def real(path, repeats=10):
    """Series of 600 rows or more, with the first third as the reference."""
    warnings.simplefilter("ignore", UserWarning)
    rng, found, rates = np.random.default_rng(0), [], {}
    for name, x in np.load(path).items():
        if (n := len(x)) < 600:
            continue
        x, reference, t = x.astype(float), n // 3, np.arange(n)
        rates[name] = 1000 * len(rang(x, reference)) / (n - reference)
        for _ in range(repeats):
            at, earlier = (
                rng.integers(reference, n - 10),
                rng.integers(10, reference - 10),
            )
            first, second = 3 * np.ptp(x) * rng.choice([-1, 1], 2)
            clean = x + second * (t >= at)
            found.append(
                [
                    np.isin(rang(y, reference), at + np.arange(10)).any()
                    for y in (clean, clean + first * (t >= earlier))
                ]
            )
    print_header(f"{len(rates)} real series", "")
    for title, outcomes in zip(
        ("clean", "with a step"), np.transpose(found), strict=True
    ):
        print_row(
            f"a step rings within 10 rows, reference {title}, %", percent(outcomes)
        )
    for summary in (np.median, np.mean, np.max):
        rate = summary([*rates.values()])
        print_row(f"unplanted alarms in 1,000 rows, {summary.__name__}", f"{rate:.1f}")
    print("\nMost alarms:", *sorted(rates, key=rates.get, reverse=True)[:10])


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("real="):
        real(sys.argv[1].removeprefix("real="))
    else:
        main(noises, leaks, references, options, least_change, runs=200)
