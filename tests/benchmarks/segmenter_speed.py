"""The segmenter's time and memory, beside its rivals and another version of itself."""

import argparse
import os
import subprocess
import sys
import warnings
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from simulation import print_header, print_row
from sktime.detection.pelt import PELT
from speed import SOURCE, compare, medians, peak_bytes, seconds

from sktime_cvm import find_changes, screen

sys.path.insert(0, str(SOURCE))
from tests import drawn

OPTIONS = {"": "", ", declared plain": "dependence='independent', trend='none', sp=1"}
WORKER = """
import sys, warnings
import numpy as np
from sktime_cvm import find_changes, screen

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
three_steps = lambda n: np.repeat([0, 2, 0, 3], n // 4) + rng.normal(size=(100, n))
by_length, t = {n: three_steps(n) for n in (200, 2000, 100_000)}, np.arange(10**6)
sales = by_length[200] + 0.03 * t[:200] + rng.normal(0, 2, (100, 7))[:, t[:200] % 7]
steps = rng.normal(size=10**6) + t * 101 // 10**6 % 2
fleet = rng.normal(size=(200, 5000))
fleet[120:, ::10] += 1.5
for line in sys.stdin:
    eval(line)
    print(flush=True)
"""


def in_version(source):
    """Runs an expression in a process that has imported the package from ``source``."""
    worker = subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER],
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )

    def run(expression):
        print(expression, file=worker.stdin, flush=True)
        assert worker.stdout.readline()

    return run


def steps(rng, n, count=100):
    return rng.normal(size=n) + np.arange(n) * (count + 1) // n % 2


def seasonal(rng, n):
    t = np.arange(n)
    return steps(rng, n) + 1e-4 * t + 3 * np.sin(2 * np.pi * t / 24)


def rivals(baseline):
    """All take turns on series of one kind. The slowest skip the longest series."""
    import fastcpd
    import Rbeast
    import ruptures
    from skchange.detectors import SeededBinarySegmentation

    def linear_kernel(x):
        return ruptures.KernelCPD("linear").fit_predict(x, pen=2 * np.log(len(x)))

    others = {
        "fastcpd's `detect_mean`": fastcpd.detect_mean,
        "skchange, seeded": lambda x: SeededBinarySegmentation().fit_predict(
            x[:, None]
        ),
        "ruptures' `KernelCPD`, linear": linear_kernel,
    }
    slowest = {
        "sktime's `PELT`": PELT().fit_predict,
        "Rbeast, no season": partial(Rbeast.beast, season="none", quiet=True),
    }
    runs = {"`find_changes`": in_version(SOURCE)}
    runs |= {"the baseline": in_version(baseline)} if baseline else {}
    rng, times = np.random.default_rng(0), defaultdict(list)
    for n, count, repeats in ((200, 20, 5), (2000, 10, 3), (100_000, 2, 2)):
        series = np.repeat([0, 2, 0, 3], n // 4) + rng.normal(size=(count, n))
        works = {}
        for (name, run), (suffix, options) in product(runs.items(), OPTIONS.items()):
            search = f"[find_changes(x, {options}) for x in by_length[{n}][:{count}]]"
            works[name + suffix] = partial(run, search)
        for name, other in (others | slowest if n <= 2000 else others).items():
            works[name] = lambda other=other, series=series: list(map(other, series))
        for name, time in zip(
            works, medians(*works.values(), repeats=repeats), strict=True
        ):
            times[name].append(f"{1000 * time / count:,.2f}")
    print_header("three steps in noise, ms", "n = 200", "n = 2,000", "n = 100,000")
    for name, row in times.items():
        print_row(name, *row, *[""] * (3 - len(row)))


def versions(baseline):
    print_header("work", "ms", "baseline", "times as fast")
    runs = in_version(SOURCE), in_version(baseline)
    for run in runs:
        run("screen(fleet[:, :20], changes='all'), find_changes(steps[:40_000])")
    for name, expression, count, repeats in (
        ("200 rows, with a line and a week", "list(map(find_changes, sales))", 100, 3),
        ("1,000,000 rows, 100 steps", "find_changes(steps)", 1, 2),
    ):
        works = (partial(run, expression) for run in runs)
        ours, theirs = 1000 * medians(*works, repeats=repeats) / count
        print_row(name, f"{ours:,.1f}", f"{theirs:,.1f}", f"{theirs / ours:.1f}")
    ours, theirs = (
        1000 * seconds(partial(run, "screen(fleet, changes='all', n_jobs=1)"))
        for run in runs
    )
    name = '`screen(changes="all")`, 5,000 series of 200'
    print_row(name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{theirs / ours:.1f}")


def workers():
    print_header('`screen(changes="all")`, 1,000 series', "times as fast as one worker")
    X = np.random.default_rng(0).normal(size=(200, 1000))
    X[120:, ::10] += 1.5
    one, *others = medians(
        *(
            partial(screen, X, changes="all", n_jobs=n_jobs, backend=backend)
            for n_jobs, backend in ((1, None), (2, "threading"), (2, "loky"))
        ),
        repeats=2,
    )
    for name, other in zip(
        ("two threads", "two running processes"), others, strict=True
    ):
        print_row(name, f"{one / other:.2f}")


def long_series():
    print_header("`find_changes`, n = 1,000,000", "baseline", "ms", "ratio")
    rng, n = np.random.default_rng(0), 10**6
    plain = steps(rng, n)
    for name, x in (
        ("100 steps in noise", plain),
        ("with a line and a season", seasonal(rng, n)),
    ):
        compare(name, partial(find_changes, x), "`argsort`", plain.argsort, 3)

    noise = rng.normal(size=n)
    kinds = {
        **{f.__name__.replace("_", " "): f(rng, n) for f in drawn.BACKGROUNDS},
        "sawtooth": 20 * (np.arange(n) % 500) / 500 + noise,
        "a walk under noise": noise.cumsum() + 5 * rng.normal(size=n),
        "a running count": rng.poisson(0.5, n).cumsum(),
        "held at random": noise[np.cumsum(rng.random(n) < 0.2)],
        "filled forward for 10 rows": noise[np.arange(n) // 10],
        "constant": np.ones(n),
        "99% zeros": noise * (rng.random(n) < 0.01),
        "Cauchy": rng.standard_cauchy(n),
        "a walk with t(2) moves": rng.standard_t(2, n).cumsum(),
        "sorted": np.sort(noise),
        "5,000 steps": steps(rng, n, 5000) + np.arange(n) * 5001 // n % 2,
    }
    print_header("n = 1,000,000", "over the time of 100 steps in noise")
    for name, x in kinds.items():
        find_changes(x[:40_000])
        ours, base = (seconds(partial(find_changes, y)) for y in (x, plain))
        print_row(name, f"{ours / base:.1f}")


def scaling():
    print_header("from 100,000 to 1,000,000 rows", "time", "memory")
    rng = np.random.default_rng(0)
    for name, draw in {
        "100 steps": steps,
        "with a line and a season": seasonal,
        "a step every 1,000 rows": lambda rng, n: steps(rng, n, n // 1000),
    }.items():
        works = [partial(find_changes, draw(rng, n)) for n in (10**5, 10**6)]
        (short, long), (small, large) = (
            medians(*works, repeats=2),
            map(peak_bytes, works),
        )
        print_row(name, f"{long / short:.1f}", f"{large / small:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--baseline",
        type=lambda folder: Path(folder).resolve(strict=True),
        help="a checkout of another version to compare with",
    )
    baseline = parser.parse_args().baseline
    warnings.simplefilter("ignore", UserWarning)
    rivals(baseline)
    for table in (long_series, scaling, workers):
        table()
    if baseline:
        versions(baseline)
