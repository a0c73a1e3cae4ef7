"""The package in other processes and poorer surroundings."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import sktime_cvm

PACKAGE = Path(sktime_cvm.__file__).parent


def run(code, folder, **environment):
    script = folder / "script.py"
    script.write_text(code, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_threads_forks_and_loky_workers_at_once(tmp_path):
    code = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
import joblib, numpy as np
from sktime_cvm import CvMChangePointDetector, CvMSegmenter

def work(seed):
    x = np.random.default_rng(seed).normal(size=30_000) + 9 * (np.arange(30_000) >= 9000)
    detector = CvMChangePointDetector(statistic="max", random_state=seed, n_jobs=2)
    changes = CvMSegmenter(n_jobs=2).fit_predict(x).ilocs.tolist()
    return detector.fit(x[:200]).critical_value_, changes

if __name__ == "__main__":
    work(99)  # the parent has used its threads before it forks
    method = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    with multiprocessing.get_context(method).Pool(2) as pool, ThreadPoolExecutor(4) as threads:
        forked, threaded = pool.map_async(work, range(6)), threads.map(work, range(6))
        print(joblib.Parallel(2, backend="loky")(map(joblib.delayed(work), range(6))))
        print(forked.get())
        print(list(threaded))
"""
    loky, forked, threaded = run(code, tmp_path)
    assert loky == forked == threaded and loky.count("9000") == 6


def test_without_extras_and_with_nowhere_to_cache(tmp_path):
    copy = shutil.copytree(
        PACKAGE, tmp_path / "sktime_cvm", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where each cache folder would go stops even root from writing one.
    caches = [path.parent / "__pycache__" for path in copy.rglob("__init__.py")]
    for blocked in (*caches, tmp_path / "home"):
        blocked.touch()
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "dask", "distributed"]))
import sktime_cvm
nile = sktime_cvm.datasets.load_nile()
result = sktime_cvm.cvm_test(nile)
print(sktime_cvm.__file__, result.change_label, sep="\\n")
for call in (result.plot, lambda: sktime_cvm.screen([nile], backend="dask")):
    try:
        call()
    except ImportError as error:
        print(error)
from sktime_cvm._kernels import profile, scores, shuffle
result.summary()
for kernel in (profile._narrow_sweep, scores._fill_lag_one_sums, shuffle.score_rank_orders,
               profile._wide_sweep, shuffle._join_blocks, shuffle._next_orders):
    print(len(kernel.signatures), end="")
"""
    home = str(tmp_path / "home")
    path, year, plot, dask, compilations = run(
        code, tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=home
    )
    assert Path(path).parent == copy and year == "1899"
    assert "[plot]" in plot and "[dask]" in dask
    assert not list(tmp_path.rglob("*.nbi"))
    assert compilations == "111000"  # what the call needs, once each


def test_a_second_process_compiles_nothing(tmp_path):
    calls = """
import sktime_cvm
nile = sktime_cvm.datasets.load_nile()
sktime_cvm.cvm_test(nile).summary()
sktime_cvm.screen([nile, nile])
"""
    code = f"""
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    exec({calls!r})
print(len(compilations.buffer))
"""
    exec(calls)
    assert run(code, tmp_path) == ["0"]


# The package's __init__ is skipped, since importing sktime would take most of the time.
PROFILE_AND_MISSES = f"""
import sys, types
sys.modules["sktime_cvm"] = types.ModuleType("sktime_cvm")
sys.modules["sktime_cvm"].__path__ = [{str(PACKAGE)!r}]
from sktime_cvm._kernels.ranks import dense_ranks, fill_ranks
print(dense_ranks(__import__("numpy").array([5, 9, 7]))[0].tolist())
print(sum(fill_ranks.stats.cache_misses.values()))
"""
# Root may write anywhere, so the refusal is made where numba makes its files.
FAILING_DISK = """
import errno, tempfile
from numba.core import caching
def refuse(*_, **__):
    raise OSError(errno.{}, "refused")
caching.IndexDataCacheFile._open_for_write = refuse
"""


def test_full_damaged_and_read_only_caches(tmp_path):
    cache = tmp_path / "cache"

    def compiled(preamble=""):
        ranks, misses = run(
            preamble + PROFILE_AND_MISSES, tmp_path, NUMBA_CACHE_DIR=str(cache)
        )
        assert ranks == "[0, 2, 1]"
        return misses == "1"

    assert compiled(FAILING_DISK.format("ENOSPC")) and not list(cache.rglob("*.nbi"))
    assert compiled()
    for pattern in ("*.nbi", "*.nbc"):
        for path in cache.rglob(pattern):
            path.write_bytes(b"")
        assert compiled()
    read_only = FAILING_DISK.format("EROFS") + "tempfile.TemporaryFile = refuse"
    assert not compiled(read_only)


def test_a_kernel_is_compiled_again_only_if_what_it_imports_has_changed(tmp_path):
    package = tmp_path / "sktime_cvm"
    shutil.copytree(
        PACKAGE / "_kernels",
        package / "_kernels",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    kernel = "from ._kernels.jit import kernel\n{}\n@kernel\ndef read(): return {}"
    files = {
        "__init__": "",
        "first": "VALUE = 1",
        "second": "from .first import (\n    VALUE,\n)\nTWICE = 2 * VALUE",
        "by_name": kernel.format("from .second import TWICE", "TWICE"),
        "by_module": kernel.format("from . import first", "first.VALUE"),
        "apart": kernel.format("", "7"),
    }
    for name, text in files.items():
        (package / f"{name}.py").write_text(text, encoding="utf-8")
    code = """
from sktime_cvm import apart, by_module, by_name
for module in (by_name, by_module, apart):
    print(module.read(), "compiled" if module.read.stats.cache_misses else "loaded")
"""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run(code, tmp_path, **settings) == ["2 compiled", "1 compiled", "7 compiled"]
    (package / "first.py").write_text("VALUE = 10", encoding="utf-8")
    assert run(code, tmp_path, **settings) == ["20 compiled", "10 compiled", "7 loaded"]


def test_without_the_compiler_the_cause_is_named(tmp_path):
    code = """
from sktime_cvm import cvm_test, screen
fleet = {"constant": [1] * 40, "short": [1], "step": [0, 1] * 10 + [8, 9] * 10}
for call in (
    lambda: cvm_test([1, 3, 2]),
    lambda: screen(fleet),
    lambda: screen(fleet, changes="all"),
):
    try:
        call()
    except RuntimeError as error:
        print(error)
"""
    errors = run(code, tmp_path, NUMBA_DISABLE_JIT="1")
    assert ["NUMBA_DISABLE_JIT" in error for error in errors] == [True] * 3


def test_without_the_private_parts_of_numba_the_answer_is_the_same(tmp_path):
    code = """
import sys, numba.core.caching
private = vars(numba.core.caching).pop("NullCache")
from sktime_cvm import cvm_profile
numba.core.caching.NullCache = private  # numba itself needs it to compile
print(cvm_profile([1, 2, 1, 8, 9, 8]).round(3).tolist())
print("sktime_cvm._kernels.tuned_dispatch" in sys.modules)
"""
    expected = sktime_cvm.cvm_profile([1, 2, 1, 8, 9, 8]).round(3).tolist()
    assert "sktime_cvm._kernels.tuned_dispatch" in sys.modules
    assert run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == [
        str(expected),
        "False",
    ]
