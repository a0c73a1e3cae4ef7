"""Time and memory, as ratios to a baseline measured in the same run."""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from scipy import stats
from simulation import print_header, print_row
from sktime.detection.dummy import ZeroChangePoints
from sktime.detection.seeded_binseg import SeededBinarySegmentation

from sktime_cvm import (
    CvMChangePointDetector,
    CvMMonitor,
    CvMSegmenter,
    cvm_test,
    mean_test,
    screen,
)

RNG = np.random.default_rng(0)
FIRST_RESULT = (
    "from sktime_cvm import CvMChangePointDetector, datasets;"
    "CvMChangePointDetector().fit_predict(datasets.load_nile())"
)
SOURCE = Path(__file__).resolve().parents[2]
FIRST_CALLS = {
    "`cvm_test(x).summary()`, n = 300": "cvm_test(x[:300]).summary()",
    "the same, n = 100,000": "cvm_test(x).summary()",
    "`screen`, 200 series of 200": "screen(X)",
    "the same, rounded": "screen(X.round())",
    "`CvMSegmenter().fit_predict(x)`, n = 300": "CvMSegmenter().fit_predict(x[:300])",
}
TIMED_CALL = """
import json, sys, time
import numpy as np
from numba.core import event
from sktime_cvm import CvMSegmenter, cvm_test, screen

rng, nested, kernels = np.random.default_rng(0), [], []
x, X = rng.normal(size=100_000), rng.normal(size=(200, 200))
x[120:] += 1
X[120:, :10] += 1

class Stopwatch(event.Listener):
    def on_start(self, _):
        nested.append([time.process_time(), 0])

    def on_end(self, ended):
        start, inside = nested.pop()
        whole = time.process_time() - start
        if nested:
            nested[-1][1] += whole
        name = ended.data["dispatcher"].py_func.__qualname__
        kernels.append((name, whole - inside, ", ".join(map(str, ended.data["args"]))))

event.register("numba:compile", Stopwatch())
start = time.process_time()
eval(sys.argv[1])
print(json.dumps([time.process_time() - start, kernels]))
"""


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*works, repeats):
    """Warm median times. The works take turns, so that drift hits all alike."""
    return np.median(
        [list(map(seconds, works)) for _ in range(repeats + 1)][1:], axis=0
    )


def compare(name, work, baseline_name, baseline, repeats=7):
    own, base = medians(work, baseline, repeats=repeats)
    times = f"{1000 * own:,.1f} / {1000 * base:,.1f}"
    print_row(name, baseline_name, times, f"{own / base:.2f}")


def detect(x):
    return lambda: CvMChangePointDetector().fit_predict(x)


def segment(x, **options):
    return lambda: CvMSegmenter(**options).fit_predict(x)


def peak_bytes(work):
    """Most bytes allocated at once, NumPy's and numba's arrays included."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_new_process(code, cached=True):
    def run():
        with tempfile.TemporaryDirectory() as empty:
            cache = {} if cached else {"NUMBA_CACHE_DIR": empty}
            subprocess.run(
                [sys.executable, "-c", code], check=True, env=os.environ | cache
            )

    return run


def ratios():
    print_header("work", "baseline", "ms", "ratio")
    for n, repeats in ((10**6, 9), (10**7, 5)):
        x = RNG.normal(size=n)
        for kind, data in (("continuous", x), ("rounded", x.round(2))):
            name = f"`fit_predict`, n = {n:,}, {kind}"
            compare(name, detect(data), "`argsort`, unrounded", x.argsort, repeats)
    largest = x

    x, rows, seeds = RNG.normal(size=1000), RNG.random((9999, 1000)), count()

    def bootstrap(n_jobs):
        # A new seed each time, so that no law is cached.
        options = {"calibration": "bootstrap", "n_jobs": n_jobs}
        return lambda: cvm_test(x, random_state=next(seeds), **options)

    name = "bootstrap, n = 1,000, 9,999 resamples"
    compare(name, bootstrap(-1), "`argsort` of (9999, 1000)", rows.argsort, 15)
    compare("the same, two threads", bootstrap(2), "one thread", bootstrap(1), 15)

    # Likewise a new series each time.
    for kind, digits in (("continuous", 15), ("tied", 2)):
        series = iter(RNG.normal(size=(500, 200)).round(digits))
        ours, zero = CvMChangePointDetector(), ZeroChangePoints()
        compare(
            f"`fit_predict`, n = 200, {kind}",
            lambda ours=ours, series=series: ours.fit_predict(next(series)),
            "`ZeroChangePoints`",
            lambda zero=zero, series=series: zero.fit_predict(next(series)),
            201,
        )

    wide = RNG.normal(size=(10_000, 200))
    wide[:1000, 100:] += 1
    name = "`screen`, 10,000 series of 200"
    compare(name, lambda: screen(wide.T), "`argsort` by series", wide.argsort, 15)

    t = np.arange(10**6)
    waves = np.sin(np.where(t // 100_000 % 2, 0.9, 0.3).cumsum()) + 0.1 * RNG.normal(
        size=len(t)
    )
    dynamics = segment(waves, changes_in="dynamics")
    compare(
        '`changes_in="dynamics"`, n = 1,000,000',
        dynamics,
        "`argsort`",
        waves.argsort,
        3,
    )
    print_row(
        "its peak extra memory",
        "the input's bytes",
        "",
        f"{peak_bytes(dynamics) / waves.nbytes:.2f}",
    )

    imports = in_new_process("import sktime.detection.base, numba")
    for name, cached in (("cached", True), ("nothing cached", False)):
        work = in_new_process(FIRST_RESULT, cached)
        compare(f"new process, {name}", work, "importing sktime, numba", imports, 5)

    ratio = peak_bytes(detect(largest)) / largest.nbytes
    print_row(
        "peak extra memory, n = 10,000,000", "the input's bytes", "", f"{ratio:.2f}"
    )


def compile_times(call, source=None):
    """In a new process with an empty cache: CPU seconds in all, and for each kernel."""
    with tempfile.TemporaryDirectory() as empty:
        paths = {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": str(source or SOURCE)}
        output = subprocess.check_output(
            [sys.executable, "-c", TIMED_CALL, call], env=os.environ | paths, cwd=empty
        )
    return json.loads(output)


def first_call(baseline=None):
    """The two versions run at once, so that they meet the same load."""
    print_header("first call, nothing cached", "CPU seconds", "baseline", "ratio")
    sources = [SOURCE, baseline] if baseline else [SOURCE]
    for name, call in FIRST_CALLS.items():
        with ThreadPoolExecutor() as pool:
            runs = [
                list(pool.map(partial(compile_times, call), sources)) for _ in range(3)
            ]
        own, *old = np.median([[total for total, _ in run] for run in runs], axis=0)
        against = (f"{old[0]:.1f}", f"{own / old[0]:.2f}") if old else ("", "")
        print_row(name, f"{own:.1f}", *against)


def compiling():
    for name, call in FIRST_CALLS.items():
        print_header(name, "CPU seconds, without what it calls", "types")
        for kernel, own, types in compile_times(call)[1]:
            print_row(kernel, f"{own:.2f}", types)


def options():
    print_header("work", "baseline", "ms", "ratio")
    x, columns = RNG.normal(size=10**6), RNG.normal(size=(10**5, 10))
    one, changed = x[: 10**5], x[: 10**5] + (np.arange(10**5) > 40_000)
    for name, work, data in (
        ('`"serial"`, n = 1,000,000', lambda: cvm_test(x, dependence="serial"), x),
        ("ten columns, n = 100,000", lambda: cvm_test(columns), one),
        (
            "interval, n = 100,000",
            lambda: cvm_test(changed).confidence_interval(),
            changed,
        ),
    ):
        compare(name, work, "one plain test", lambda data=data: cvm_test(data))


def real_data():
    """On one thread. Every call gets a new seed or length, so that no law is cached."""
    print_header("work", "baseline", "ms", "ratio")
    seeds, wide = count(1), RNG.normal(size=(200, 2000))

    def screened(X, **options):
        return lambda: screen(X, n_jobs=1, random_state=next(seeds), **options)

    for name, work, plain in (
        (
            "`screen`, 2,000 series of 200, rounded to 2 decimals",
            screened(wide.round(2)),
            wide,
        ),
        ("the same, Poisson(4)", screened(RNG.poisson(4, wide.shape)), wide),
        ('the same, `"serial"`', screened(wide, dependence="serial"), wide),
        (
            'the same, Poisson(4) and `"serial"`',
            screened(RNG.poisson(4, wide.shape), dependence="serial"),
            wide,
        ),
        ('the same, `statistic="max"`', screened(wide, statistic="max"), wide),
        ("the same, Poisson(0.05)", screened(RNG.poisson(0.05, wide.shape)), wide),
        ("the same, `sp=7`", screened(wide, sp=7), wide),
        (
            "`screen`, 2,000 series of 60, Poisson(4)",
            screened(RNG.poisson(4, (60, 2000))),
            wide[:60],
        ),
        ("the same, of 30", screened(RNG.poisson(4, (30, 2000))), wide[:30]),
    ):
        compare(name, work, "continuous, independent", screened(plain))

    def tested(x, **options):
        return lambda: cvm_test(
            x[next(seeds) % 100 :], n_jobs=1, random_state=next(seeds), **options
        )

    x, events = RNG.normal(size=10**5), RNG.permutation(10**5) < 10
    compare(
        '`statistic="max"`, n = 100,000',
        tested(x, statistic="max"),
        '`"mean"`',
        tested(x),
    )
    compare("10 events in 100,000 rows", tested(events), "continuous", tested(x))
    x = RNG.normal(size=10**7)
    compare(
        '`statistic="max"`, n = 10,000,000',
        tested(x, statistic="max"),
        "`argsort`",
        x.argsort,
        2,
    )


def awkward():
    print_header(
        "n = 1,000,000, over `argsort` of normal values",
        "`cvm_test`",
        "`mean_test`",
    )
    n, x = 10**6, RNG.normal(size=10**6)
    rare, baseline = RNG.permutation(n), medians(x.argsort, repeats=3)[0]
    for name, data in {
        "constant but for one row": rare < 1,
        "constant but for 14 values": np.where(rare < 14, x, 0),
        "constant but for 20 values": np.where(rare < 20, x, 0),
        "two values": x > 0,
        "half in one tie": np.maximum(x, 0),
        "sorted": np.sort(x),
        "sorted, exponential": np.sort(RNG.exponential(size=n)),
        "the row number": np.arange(n),
        "a steep line with noise": np.arange(n) + x,
        "a running count": RNG.poisson(0.5, n).cumsum(),
        "filled forward for 10 rows": x[np.arange(n) // 10],
        "Cauchy": RNG.standard_cauchy(n),
        "a random walk": x.cumsum(),
        "ten columns, for each": RNG.normal(size=(n, 10)),
        "ten columns of 10 events, for each": np.array(
            [np.roll(rare, 999 * j) < 10 for j in range(10)]
        ).T,
    }.items():
        cells, columns = [], data.size // n
        for call in (cvm_test, mean_test):
            if call is not mean_test or columns == 1:
                call(data[:3000])  # compiled first
                cells.append(f"{seconds(partial(call, data)) / baseline / columns:.1f}")
            else:
                cells.append("")
        print_row(name, *cells)


def monitor():
    from river import drift

    print_header("work", "baseline", "ms", "ratio")
    x = RNG.normal(size=10**7)
    million, values = x[: 10**6], x[:50_000].tolist()

    def chunk(rows):
        return lambda: CvMMonitor().fit(x[:1000]).update_predict(rows)

    def by_row(make):
        return lambda: list(map(make(), values))

    compare(
        "`update_predict`, 1,000,000 rows", chunk(million), "`argsort`", million.argsort
    )
    quiet = partial(CvMMonitor, 1e12)
    compare(
        "the same, with no alarm to shorten the history",
        lambda: quiet().fit(x[:1000]).update_predict(million),
        "`argsort`",
        million.argsort,
    )
    ours = by_row(lambda: CvMMonitor().fit(x[-1000:]).observe)
    theirs = by_row(lambda: drift.ADWIN(clock=1).update)
    compare("`observe`, 50,000 rows", ours, "river's `ADWIN(clock=1).update`", theirs)
    compare(
        "`update_predict`, 10,000,000 rows",
        chunk(x),
        "1,000,000 rows",
        chunk(million),
        2,
    )
    sizes = [
        len(pickle.dumps(CvMMonitor().fit(x[:1000]).update(rows)))
        for rows in (x, million)
    ]
    print_row(
        "the state after 10,000,000 rows",
        "after 1,000,000",
        "",
        f"{sizes[0] / sizes[1]:.2f}",
    )


def scaling():
    print_header("from 100,000 to 1,000,000", "time", "time of `argsort`", "memory")
    kinds = {
        "random": lambda n: RNG.normal(size=n),
        "sorted": lambda n: np.sort(RNG.normal(size=n)),
        "constant": np.ones,
        "heavily tied": lambda n: RNG.integers(5, size=n).astype(float),
    }
    for name, make in kinds.items():
        small, large = make(10**5), make(10**6)
        times = medians(
            detect(small), detect(large), small.argsort, large.argsort, repeats=15
        )
        memory = peak_bytes(detect(large)) / peak_bytes(detect(small))
        print_row(name, *(f"{r:.1f}" for r in (*times[1::2] / times[::2], memory)))


def rivals():
    import ruptures

    n = 10_000
    # Large enough to pass sktime's default penalty.
    x = RNG.normal(size=n) + 3 * (np.arange(n) >= 4000)

    def scipy_loop():
        splits = range(2, n - 1)
        scores = [
            stats.cramervonmises_2samp(x[:c], x[c:], "asymptotic").statistic
            for c in splits
        ]
        return [splits[np.argmax(scores)]]

    finders = {
        "`cvm_test`, with its p-value": lambda: [cvm_test(x).change_point],
        'ruptures `Binseg("rank", jump=1)`': lambda: ruptures.Binseg(
            "rank", jump=1
        ).fit_predict(x, 1)[:-1],
        'ruptures `KernelCPD("rbf")`': lambda: ruptures.KernelCPD("rbf").fit_predict(
            x, 1
        )[:-1],
        "sktime `SeededBinarySegmentation`": lambda: (
            SeededBinarySegmentation().fit_predict(x)["ilocs"]
        ),
        "a loop over SciPy's two-sample test": scipy_loop,
    }
    print_header("a shift of 3σ at 4,000 of 10,000", "found", "ms", "ratio")
    ours = None
    for name, find in finders.items():
        found = ", ".join(map(str, find()))
        own = medians(find, repeats=21)[0] if ours is None else seconds(find)
        ours = ours or own
        print_row(name, found, f"{1000 * own:,.1f}", f"{own / ours:,.0f}")


if __name__ == "__main__":
    tables = {
        table.__name__: table
        for table in (
            ratios,
            options,
            real_data,
            awkward,
            monitor,
            scaling,
            first_call,
            compiling,
            rivals,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}")
    parser.add_argument(
        "--baseline",
        type=lambda folder: Path(folder).resolve(strict=True),
        help="a checkout of another version, which first_call compares with",
    )
    arguments = parser.parse_args()
    tables["first_call"] = partial(first_call, arguments.baseline)
    warnings.simplefilter("ignore", UserWarning)  # sorted input is autocorrelated
    for name in arguments.tables or tables:
        tables[name]()
