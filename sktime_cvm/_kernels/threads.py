"""Spread short GIL-free jobs over threads that live for one call."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import joblib

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_QUEUED_PER_THREAD = 8
_BAR = "{desc} [{elapsed}<{remaining}] |{bar}| {percentage:3.0f}%"

_cpu_count = cache(joblib.cpu_count)


def thread_count(n_jobs: int | None) -> int:
    """Threads for ``n_jobs`` as scikit-learn reads it: -1 is all, None is one."""
    if n_jobs is None:
        return 1
    return n_jobs if n_jobs > 0 else max(1, _cpu_count() + 1 + n_jobs)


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
    """``[work(job) for job in jobs]``. Ctrl-C waits only for the jobs under way."""
    threads = min(thread_count(n_jobs), len(jobs))
    if threads <= 1:
        return list(with_progress(map(work, jobs), len(jobs), label))
    pool = ThreadPoolExecutor(threads)

    def outcomes() -> Iterator[Outcome]:
        # A short queue: Executor.map would hold a future for every job at once.
        queued: deque[Future[Outcome]] = deque()
        for job in jobs:
            queued.append(pool.submit(work, job))
            if len(queued) > _QUEUED_PER_THREAD * threads:
                yield queued.popleft().result()
        for future in queued:
            yield future.result()

    try:
        return list(with_progress(outcomes(), len(jobs), label))
    finally:
        pool.shutdown(cancel_futures=True)
