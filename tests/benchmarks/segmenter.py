"""False alarms and accuracy of CvMSegmenter, alone and against other detectors."""

from functools import partial

import numpy as np
import ruptures
from simulation import (
    arma,
    binary,
    cauchy,
    garch,
    main,
    normal,
    percent,
    poisson,
    print_header,
    print_rates,
    print_row,
    simulate,
)
from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT
from sktime.detection.seeded_binseg import SeededBinarySegmentation

from sktime_cvm import CvMScore, CvMSegmenter
from sktime_cvm.model_selection import f1_score


def changes(x, **options):
    return CvMSegmenter(n_jobs=1, **options).fit_predict(x)["ilocs"].to_numpy()


def alarm(x, **options):
    return len(changes(x, **options)) > 0


def false_alarms(runs):
    independent = {
        "normal": normal,
        "Cauchy": cauchy,
        "Poisson(1)": poisson(1),
        "0/1, share 0.5": binary(0.5),
        "0/1, share 0.1": binary(0.1),
    }
    print_rates("no change", independent, (100, 1000, 10_000), alarm, runs)
    dependent = {f"AR(1), {phi}": arma([phi]) for phi in (0.5, 0.8)}
    dependent["AR(2), (0.5, 0.2)"] = arma([0.5, 0.2])
    dependent["GARCH(1,1), (0.1, 0.85)"] = garch(0.1, 0.85)
    for dependence in ("auto", "serial"):
        measure = partial(alarm, dependence=dependence)
        print_rates(f'"{dependence}"', dependent, (100, 1000), measure, runs)


def alternating(true, size, noise=normal):
    return lambda rng, n: (
        noise(rng, n) + size * (np.searchsorted(true, range(n), "right") % 2)
    )


def recovery(runs):
    def exactly(true, margin):
        def measure(x):
            found = changes(x)
            return len(found) == len(true) and np.abs(found - true).max() <= margin

        return measure

    four, bump = np.arange(200, 1000, 200), np.array([2475, 2525])
    fifty = np.arange(1, 51) * 10_000 // 51
    cases = {
        "1.5σ every 200 of 1,000: exactly four, each within 15": (
            alternating(four, 1.5),
            1000,
            exactly(four, 15),
        ),
        "2σ for 50 of 5,000: exactly both ends, each within 10": (
            alternating(bump, 2),
            5000,
            exactly(bump, 10),
        ),
        "fifty changes of 2σ in 10,000: mean F1": (
            alternating(fifty, 2),
            10_000,
            lambda x: f1_score(fifty, changes(x)),
        ),
    }
    print_header("series", "%")
    for name, case in cases.items():
        print_row(name, percent(simulate(name, *case, runs // 2)))


def sktime_detector(detector):
    return lambda x: detector.clone().fit_predict(x)["ilocs"].to_numpy()


def rivals(n):
    """Defaults for sktime. For ruptures, BIC; the kernel cost is bounded, so half of it."""
    return {
        "CvMSegmenter": changes,
        "PELT": sktime_detector(PELT()),
        "SeededBinarySegmentation": sktime_detector(SeededBinarySegmentation()),
        "MovingWindow": sktime_detector(MovingWindow()),
        "ruptures Pelt": lambda x: ruptures.Pelt("l2").fit_predict(x, 2 * np.log(n))[
            :-1
        ],
        "ruptures KernelCPD": lambda x: ruptures.KernelCPD("rbf").fit_predict(
            x, pen=np.log(n)
        )[:-1],
    }


def suite_series(noise, change, true):
    """Every other segment is changed."""

    def draw(rng, n):
        changed = np.searchsorted(true, range(n), "right") % 2 == 1
        x = noise(rng, n)
        other = {
            "none": x,
            "location": x + 1.5,
            "scale": 3 * x,
            "shape": (x**2 - 1) / 2**0.5,
        }[change]
        x = np.where(changed, other, x)
        return (x - x.mean()) / x.std()

    return draw


def comparison(runs):
    n, detectors = 600, rivals(600)
    noises = {
        "normal": normal,
        "Student t(3)": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
        "Poisson(4)": lambda rng, n: (rng.poisson(4, n) - 4) / 2,
        "AR(1), 0.5": arma([0.5]),
    }
    print_header("noise", "change", *detectors)
    table = []
    for name, noise in noises.items():
        for change in ("none", "location", "scale", "shape"):
            true = [] if change == "none" else [142, 311, 433]

            def measure(x, true=true):
                return [f1_score(true, find(x)) for find in detectors.values()]

            draw = suite_series(noise, change, true)
            table.append(
                simulate(name + change, draw, n, measure, runs // 50).mean(axis=0)
            )
            print_row(name, change, *(f"{score:.2f}" for score in table[-1]))
    print_row("**mean**", "", *(f"**{score:.2f}**" for score in np.mean(table, axis=0)))


def score_penalty(runs):
    """False alarms of sktime's searches with CvMScore and its documented penalty."""

    def measure(search):
        def alarms(x):
            penalty = 0.2 * np.log(len(x)) + 0.4
            return len(search(CvMScore(), penalty).fit_predict(x)) > 0

        return alarms

    for search in (MovingWindow, SeededBinarySegmentation):
        processes = {"Cauchy": cauchy}
        print_rates(
            search.__name__, processes, (100, 300, 1000), measure(search), runs // 10
        )


if __name__ == "__main__":
    main(false_alarms, recovery, comparison, score_penalty, runs=2000)
