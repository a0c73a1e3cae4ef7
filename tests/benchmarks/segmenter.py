"""False alarms and accuracy of CvMSegmenter, alone and against other detectors."""

import numpy as np
import ruptures
from known_series import BACKGROUNDS, CHANGES, FRYZLEWICZ
from scipy import stats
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

LEVELS_ONLY = {"dependence": "independent", "trend": "none", "sp": 1}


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
    print_rates("no change", independent, (30, 100, 1000, 10_000), alarm, runs)
    dependent = {f"AR(1), {phi}": arma([phi]) for phi in (0.5, 0.8)}
    dependent["AR(2), (0.5, 0.2)"] = arma([0.5, 0.2])
    dependent["GARCH(1,1), (0.1, 0.85)"] = garch(0.1, 0.85)
    dependent["skewed walk"] = lambda rng, n: (rng.exponential(size=n) - 1).cumsum()
    print_rates("no change", dependent, (100, 1000), alarm, runs)


def alternating(true, size, noise=normal):
    return lambda rng, n: (
        noise(rng, n) + size * (np.searchsorted(true, range(n), "right") % 2)
    )


def share_right(name, case, runs):
    def measure(x):
        return case.is_right(changes(x, **case.options))

    return simulate(name, lambda rng, _: case.draw(rng), 0, measure, runs)


def backgrounds(runs):
    print_header("no change, n = 300", "any alarm")
    for name, case in BACKGROUNDS.items():
        print_row(name, percent(1 - share_right(name, case, runs)))


def recovery(runs):
    print_header("series", "right")
    for name, case in CHANGES.items():
        print_row(name, percent(share_right(name, case, runs)))
    fifty = np.arange(1, 51) * 10_000 // 51
    name = "fifty changes of 2σ in 10,000: mean F1"
    scores = simulate(
        name,
        alternating(fifty, 2),
        10_000,
        lambda x: f1_score(fifty, changes(x)),
        runs // 2,
    )
    print_row(name, percent(scores))


def false_count(true, found):
    """Changes beyond one for each true change that is the nearest to any."""
    return len(found) - len({np.abs(np.subtract(true, c)).argmin() for c in found})


def fryzlewicz(runs):
    """PELT's optimum, with sktime's default penalty, from ruptures' faster solver."""
    print_header("signal", "noise", "F1", "F1 of PELT", "% false")
    noises = {"normal": normal, "t(3)": lambda rng, n: rng.standard_t(3, n) / 3**0.5}
    signals = {
        **FRYZLEWICZ,
        "tenfold spread": (
            [100, 200, 300, 400, 500],
            [0, 2, 0, 2, 0],
            np.repeat([1, 1, 10, 1, 1], 100),
        ),
    }
    for name, (ends, means, deviation) in signals.items():
        true, signal = ends[:-1], np.repeat(means, np.diff([0, *ends]))

        options = LEVELS_ONLY if name in ("teeth", "stairs") else {}

        def measure(x, true=true, options=options):
            scaled = x / stats.median_abs_deviation(np.diff(x), scale="normal") * 2**0.5
            rival = ruptures.KernelCPD(min_size=2).fit_predict(
                scaled, pen=2 * np.log(len(x))
            )
            found = changes(x, **options)
            return (
                f1_score(true, found),
                f1_score(true, rival[:-1]),
                false_count(true, found),
                len(found),
            )

        for kind, noise in noises.items():

            def draw(rng, n, signal=signal, deviation=deviation, noise=noise):
                return signal + deviation * noise(rng, n)

            own, rival, false, found = simulate(
                name + kind, draw, len(signal), measure, runs // 2
            ).mean(axis=0)
            print_row(name, kind, f"{own:.3f}", f"{rival:.3f}", percent(false / found))


def intervals(runs):
    print_header("change at 200 of 300", "right kind", "covered", "median width")
    t = np.arange(300)
    for kind, draw in {
        "level": lambda rng, n: normal(rng, n) + (t >= 200),
        "slope": lambda rng, n: (
            normal(rng, n) + 0.05 * t + 0.1 * np.maximum(t - 200, 0)
        ),
        "spread": lambda rng, n: normal(rng, n) * (1 + 2 * (t >= 200)),
    }.items():

        def measure(x, kind=kind):
            table = CvMSegmenter().fit(x).describe(x)
            if table.empty:
                return [np.nan] * 3
            row = table.loc[(table["change_point"] - 200).abs().idxmin()]
            return (
                row["kind"] == kind,
                row["low"] <= 200 <= row["high"],
                row["high"] - row["low"] + 1,
            )

        table = simulate(kind, draw, 300, measure, runs)
        named, covered, width = table[~np.isnan(table[:, 0])].T
        print_row(kind, percent(named), percent(covered), f"{np.median(width):.0f}")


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
                simulate(name + change, draw, n, measure, runs // 25).mean(axis=0)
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
            search.__name__, processes, (100, 300, 1000), measure(search), runs // 5
        )


if __name__ == "__main__":
    main(
        false_alarms,
        backgrounds,
        recovery,
        fryzlewicz,
        intervals,
        comparison,
        score_penalty,
        runs=1000,
    )
