"""Each fast law against the one that it replaces: real levels, false discoveries, power."""

import warnings

import numpy as np
from joblib import Parallel, delayed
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
    shifted,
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


def batch_levels(title, cases, runs):
    """A permutation test has its nominal level, up to its resolution."""
    print_header(title, "level over 0.05", "level over 0.001")
    rng, batches = np.random.default_rng(0), runs // 20_000
    for name, draw, n, options in cases:
        pvalues = np.concatenate(
            [
                screen(draw(rng, (n, 20_000)), **options)["pvalue"]
                for _ in range(batches)
            ]
        )
        hits = [np.sum(pvalues <= level) for level in LEVELS]
        level_row(f"{name}, n = {n}", hits, len(pvalues))


def short(runs):
    draws = {
        "Poisson(4)": poisson(4),
        "Poisson(1)": poisson(1),
        "rounded normal": rounded(1),
    }
    cases = [(*named, n, {}) for named in draws.items() for n in (40, 60, 200)]
    batch_levels("`screen`, ties", cases, runs)


def sequential(runs):
    cases = [
        ("Poisson(4)", poisson(4), 25, {}),
        ("Poisson(0.05)", poisson(0.05), 200, {}),
        ('Poisson(4), `"max"`', poisson(4), 100, {"statistic": "max"}),
        (
            "Poisson(4), Anderson-Darling",
            poisson(4),
            60,
            {"weight": "anderson-darling"},
        ),
        ("normal, `sp=7`", normal, 56, {"sp": 7}),
    ]
    batch_levels("`screen`, stopped early", cases, runs)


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
        '`screen`, `"serial"`', "% at 0.05", "one by one", "% at 0.001", "one by one"
    )
    rng, count, memory = np.random.default_rng(0), runs // 10, arma([0.5])

    def counts(rng, n):
        return rng.poisson(4 * np.exp(memory(rng, n) / 2))

    for name, draw, n, sp in [
        ("independent", normal, 200, 1),
        ("AR(1), 0.5", memory, 40, 1),
        ("AR(1), 0.5", memory, 70, 1),
        ("AR(1), 0.5", memory, 200, 1),
        ("AR(1), 0.5", memory, 1500, 1),
        ("AR(1), 0.8", arma([0.8]), 200, 1),
        ("GARCH(1,1)", garch(0.1, 0.85), 200, 1),
        ("counts", counts, 60, 1),
        ("counts", counts, 200, 1),
        ("counts, `sp=7`", counts, 200, 7),
        ("0/1", lambda rng, n: memory(rng, n) > 0.3, 200, 1),
        ("AR(1), 0.5, shift of 1", shifted(memory, 1), 200, 1),
    ]:
        X = np.array([draw(rng, n) for _ in range(count)]).T
        options = {"dependence": "serial", "sp": sp}
        both = screen(X, **options)["pvalue"], one_by_one(X, **options)
        rates = (np.mean(p <= level) for level in LEVELS for p in both)
        print_row(f"{name}, n = {n:,}", *(f"{100 * rate:.2f}" for rate in rates))


def one_by_one(X, **options):
    """Each part has its own seed, or all would share one Monte Carlo error."""

    def pvalues(seed, part):
        warnings.simplefilter("ignore", UserWarning)
        return screen(part, random_state=seed, n_jobs=1, **options)["pvalue"]

    parts = enumerate(np.array_split(X, X.shape[1] // 50, axis=1))
    return np.concatenate(Parallel(-1)(delayed(pvalues)(*part) for part in parts))


def discoveries(runs):
    print_header(
        "Poisson(4), a tenth changed", "% false", "one by one", "% found", "one by one"
    )
    rng, changed = np.random.default_rng(0), np.arange(runs // 4) % 10 == 0
    for n, size in ((30, 4), (60, 3), (200, 1.5)):
        X = rng.poisson(4 + size * np.outer(np.arange(n) >= n // 2, changed))
        fast, slow = screen(X)["reject"], false_discovery_control(one_by_one(X)) <= 0.05
        print_row(
            f"n = {n}",
            *(percent(~changed[r]) for r in (fast, slow)),
            *(percent(r[changed]) for r in (fast, slow)),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(short, sequential, maximum, rare, serial, discoveries, runs=200_000)
