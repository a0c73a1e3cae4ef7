"""Each fast law against the one that it replaces: real levels, false discoveries, power."""

import warnings

import numpy as np
from scipy.stats import false_discovery_control
from simulation import (
    arma,
    binary,
    garch,
    main,
    normal,
    percent,
    poisson,
    print_header,
    print_row,
)

from sktime_cvm import CvMChangePointDetector, MeanChangePointDetector, cvm_test, screen

LEVELS = 0.05, 0.001


def rounded(digits):
    return lambda rng, n: normal(rng, n).round(digits)


def level_row(name, hits, runs):
    cells = (
        f"{h / runs / level:.2f} ± {(level * runs) ** -0.5:.2f}"
        for h, level in zip(hits, LEVELS, strict=True)
    )
    print_row(name, *cells)


def short(runs):
    """A permutation test of such data has its nominal level, up to its resolution."""
    print_header("`screen`, ties", "level over 0.05", "level over 0.001")
    rng = np.random.default_rng(0)
    for name, draw in {
        "Poisson(4)": poisson(4),
        "Poisson(1)": poisson(1),
        "rounded normal": rounded(1),
    }.items():
        for n in (40, 60, 200):
            hits = np.zeros(2)
            for _ in range(runs // 20_000):
                # Few resamples, for the odd series that the fast law leaves to them.
                table = screen(draw(rng, (n, 20_000)), n_resamples=19).query(
                    "calibration == 'asymptotic'"
                )
                hits += [np.mean(table["pvalue"] <= level) * 20_000 for level in LEVELS]
            level_row(f"{name}, n = {n}", hits, runs)


def maximum(runs):
    """The fast law's critical values, among the statistics of real permutations."""
    print_header('`statistic="max"`', "level over 0.05", "level over 0.001")
    rng, count = np.random.default_rng(0), runs // 2
    for name, x in {
        "normal, n = 5,000": normal(rng, 5000),
        "normal, n = 30,000": normal(rng, 30_000),
        "Poisson(1), n = 10,000": poisson(1)(rng, 10_000),
        "0/1, share 0.2, n = 15,000": binary(0.2)(rng, 15_000),
        "two correlated columns, n = 8,000": normal(rng, (8000, 2))
        + normal(rng, (8000, 1)),
    }.items():
        exact = CvMChangePointDetector("max", "bootstrap", n_resamples=count).fit(x)
        (table,) = exact._simulated.values()
        fast = [
            cvm_test(x, statistic="max", alpha=level, n_resamples=count, random_state=1)
            for level in LEVELS
        ]
        assert fast[0].calibration == "extrapolated"
        level_row(
            name, [np.sum(table[1] > result.critical_value) for result in fast], count
        )


def rare(runs):
    print_header("n = 10,000", "level over 0.05", "level over 0.001")
    rng, count = np.random.default_rng(0), runs // 2
    for name, detector, x in [
        ("10 events", CvMChangePointDetector, rng.permutation(10_000) < 10),
        ("Cauchy, mean test", MeanChangePointDetector, rng.standard_cauchy(10_000)),
    ]:
        (table,) = (
            detector(calibration="bootstrap", n_resamples=count)
            .fit(x)
            ._simulated.values()
        )
        fast = [
            detector(alpha=level, n_resamples=3 * count, random_state=1).fit(x)
            for level in LEVELS
        ]
        level_row(name, [np.sum(table[0] > own.critical_value_) for own in fast], count)


def serial(runs):
    print_header(
        '`screen`, `"serial"`, n = 200',
        "% at 0.05",
        "one by one",
        "% at 0.001",
        "one by one",
    )
    rng, count = np.random.default_rng(0), runs // 40
    for name, draw in {
        "independent": normal,
        "AR(1), 0.5": arma([0.5]),
        "AR(1), 0.8": arma([0.8]),
        "GARCH(1,1)": garch(0.1, 0.85),
        "AR(1), 0.5, shift of 1": lambda rng, n: (
            arma([0.5])(rng, n) + (np.arange(n) >= n // 2)
        ),
    }.items():
        X = np.array([draw(rng, 200) for _ in range(count)]).T
        fast, slow = (
            screen(X, dependence="serial")["pvalue"],
            one_by_one(X, dependence="serial"),
        )
        print_row(
            name,
            *(
                f"{100 * np.mean(p <= level):.2f}"
                for level in LEVELS
                for p in (fast, slow)
            ),
        )


def one_by_one(X, **options):
    parts = np.array_split(X, X.shape[1] // 50, axis=1)
    return np.concatenate([screen(part, **options)["pvalue"] for part in parts])


def discoveries(runs):
    print_header(
        "Poisson(4), a tenth changed", "% false", "one by one", "% found", "one by one"
    )
    rng, changed = np.random.default_rng(0), np.arange(runs // 40) % 10 == 0
    for n, size in ((60, 3), (200, 1.5)):
        X = rng.poisson(4 + size * np.outer(np.arange(n) >= n // 2, changed))
        fast, slow = screen(X)["reject"], false_discovery_control(one_by_one(X)) <= 0.05
        print_row(
            f"n = {n}",
            *(percent(~changed[r]) for r in (fast, slow)),
            *(percent(r[changed]) for r in (fast, slow)),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(short, maximum, rare, serial, discoveries, runs=200_000)
