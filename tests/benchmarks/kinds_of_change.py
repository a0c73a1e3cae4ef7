"""Changes in correlation, dynamics and categories: recovery and false alarms."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal
from simulation import (
    arma,
    main,
    normal,
    percent,
    print_header,
    print_rates,
    print_row,
    simulate,
)
from sklearn.metrics import adjusted_rand_score

from sktime_cvm import CvMSegmenter, cvm_test


def changes(x, **options):
    return CvMSegmenter(n_jobs=1, **options).fit_predict(x)["ilocs"].to_numpy()


def right(true, margin, **options):
    def measure(x):
        found = changes(x, **options)
        return len(found) == len(true) and np.abs(found - true).max() <= margin

    return measure


def correlated(rng, correlation, columns):
    """Normal rows, each with its own common correlation."""
    rho = np.asarray(correlation, float)[:, None]
    own, shared = rng.normal(size=(len(rho), columns)), rng.normal(size=(len(rho), 1))
    signs = np.where(np.arange(columns) % 2, np.sign(rho), 1)
    return np.sqrt(1 - abs(rho)) * own + np.sqrt(abs(rho)) * shared * signs


def sine(rng, n):
    return np.sin(0.3 * np.arange(n)) + 0.1 * normal(rng, n)


def clean_sine(period):
    return lambda rng, n: (
        np.sin(2 * np.pi * np.arange(n) / period(rng)) + 0.01 * normal(rng, n)
    )


def flipped_memory(rng, n):
    halves = (
        signal.lfilter([1], [1, -phi], normal(rng, n // 2)) for phi in (0.7, -0.7)
    )
    return np.concatenate(list(halves))


def categories(count):
    return lambda rng, n: pd.Categorical(rng.integers(count, size=n))


def recovery(runs):
    def agreement(x):
        labels = np.searchsorted(changes(x), np.arange(600), "right")
        return adjusted_rand_score(np.arange(600) // 200, labels)

    def one_step(rng, n):
        return rng.normal(size=(n, 5)) + np.outer(
            np.arange(n) >= n // 2, [1, 0, 0, 0, 0]
        )

    cases = {
        "five columns, correlated at 0.7 on rows 200 to 399 of 600: adjusted Rand index": (
            lambda rng, _: correlated(rng, np.repeat([0, 0.7, 0], 200), 5),
            600,
            agreement,
        ),
        "two lognormal columns, 0.5 to −0.5 at 150 of 300, within 15": (
            lambda rng, _: np.exp(correlated(rng, np.repeat([0.5, -0.5], 150), 2)),
            300,
            right([150], 15),
        ),
        "ten of fifty columns, 0 to 0.6 at 500 of 1,000, within 15": (
            lambda rng, n: np.c_[
                correlated(rng, np.repeat([0, 0.6], 500), 10), rng.normal(size=(n, 40))
            ],
            1000,
            right([500], 15),
        ),
        **{
            f'a 1σ step in one column of five, n = 100, found with `"{kind}"`': (
                one_step,
                100,
                lambda x, kind=kind: len(changes(x, changes_in=kind)) > 0,
            )
            for kind in ("auto", "distribution")
        },
        "a sine whose frequency alternates 0.3 and 0.9 every 200 of 1,000, within 10": (
            lambda rng, n: (
                np.sin(np.repeat([0.3, 0.9, 0.3, 0.9, 0.3], 200).cumsum())
                + 0.1 * normal(rng, n)
            ),
            1000,
            right([200, 400, 600, 800], 10, changes_in="dynamics"),
        ),
        "AR(1), 0.7 to −0.7 at 300 of 600, within 15": (
            flipped_memory,
            600,
            right([300], 15, changes_in="dynamics"),
        ),
        "the share of one of three categories, 0.2 to 0.6 at 200 of 400, within 15": (
            lambda rng, n: pd.Categorical(
                np.where(
                    rng.random(n) < np.repeat([0.2, 0.6], 200),
                    2,
                    rng.integers(2, size=n),
                )
            ),
            400,
            right([200], 15),
        ),
    }
    print_header("series", "%")
    for name, case in cases.items():
        print_row(
            name,
            percent(simulate(name[:40], *case, runs // (40 if "fifty" in name else 8))),
        )


STEADY = {
    "white noise": normal,
    "AR(1), 0.8": arma([0.8]),
    "AR(2), (1.5, −0.75)": arma([1.5, -0.75]),
    "a noisy sine": sine,
}


def false_alarms(runs):
    def alarm(x, **options):
        return len(changes(x, **options)) > 0

    print_rates(
        'segmenter, `"dynamics"`',
        STEADY
        | {
            "a clean sine of period 6 to 60": clean_sine(
                lambda rng: rng.uniform(6, 60)
            ),
            "a clean sine, within 0.03 of a whole period": clean_sine(
                lambda rng: rng.integers(3, 10) + rng.uniform(-0.03, 0.03)
            ),
        },
        (500, 5000),
        partial(alarm, changes_in="dynamics"),
        runs // 8,
    )
    others = {
        "five columns, correlated at 0.5": lambda rng, n: correlated(
            rng, np.full(n, 0.5), 5
        ),
        "five columns of multivariate t(3)": lambda rng, n: (
            correlated(rng, np.full(n, 0.5), 5) / np.sqrt(rng.chisquare(3, (n, 1)))
        ),
        **{f"{count} categories": categories(count) for count in (3, 20, 500)},
    }
    print_rates("segmenter, default", others, (200, 1000), alarm, runs // 8)


def level(runs):
    def rejects(kind):
        return lambda x: cvm_test(x, changes_in=kind, n_jobs=1).reject

    margins = {
        "normal": lambda rng, z: z,
        "t(3)": lambda rng, z: z / np.sqrt(rng.chisquare(3, (len(z), 1))),
        "counts": lambda rng, z: rng.poisson(np.exp(z / 2 + 0.5)),
    }
    tables = {
        f"{d} columns, {name}": lambda rng, n, d=d, margin=margin: margin(
            rng, correlated(rng, np.full(n, 0.4), d)
        )
        for d in (2, 10)
        for name, margin in margins.items()
    }
    print_rates(
        '`cvm_test`, `"correlation"`', tables, (200,), rejects("correlation"), runs // 2
    )
    mixes = {f"{count} categories": categories(count) for count in (3, 20, 500)}
    print_rates("`cvm_test`", mixes, (200,), rejects("distribution"), runs // 2)
    print_rates(
        '`cvm_test`, `"dynamics"`', STEADY, (200,), rejects("dynamics"), runs // 4
    )


if __name__ == "__main__":
    main(recovery, false_alarms, level, runs=4000)
