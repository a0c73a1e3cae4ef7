"""Spread short GIL-free jobs over threads that live for one call."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain
from typing import TypeVar

import joblib

from .chunks import chunks

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

MIN_LENGTH_FOR_THREADS = 20_000  # of a column that is one job
_JOBS_QUEUED = 256  # a pool holds a future for each job that it is given
_BAR = "{desc} [{elapsed}<{remaining}] |{bar}| {percentage:3.0f}%"

_cpu_count = cache(joblib.cpu_count)


def with_progress(
    outcomes: Iterable[Outcome], total: int, label: str | None
) -> Iterator[Outcome]:
    """Pass ``outcomes`` on, drawing a bar on stderr if there is a ``label``."""
    if label is None:
        return iter(outcomes)
    from tqdm import tqdm

    return iter(tqdm(outcomes, label, total, bar_format=_BAR))


def run_jobs(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    n_jobs: int | None,
    label: str | None = None,
) -> list[Outcome]:
    """``[work(job) for job in jobs]``. Ctrl-C waits only for the jobs under way.

    ``n_jobs`` is as in scikit-learn: -1 is all cores, and None is one.
    """
    wanted = _cpu_count() + 1 + n_jobs if n_jobs and n_jobs < 0 else n_jobs or 1
    threads = min(wanted, len(jobs))
    if threads <= 1:
        return list(with_progress(map(work, jobs), len(jobs), label))
    pool = ThreadPoolExecutor(threads)
    batches = (pool.map(work, jobs[some]) for some in chunks(len(jobs), _JOBS_QUEUED))
    try:
        return list(with_progress(chain.from_iterable(batches), len(jobs), label))
    finally:
        pool.shutdown(cancel_futures=True)
