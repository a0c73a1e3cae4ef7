"""Run jobs on the backend that a user names, as sktime spells them.

sktime's `parallelize` cannot serve: it shows no progress, overrides `joblib.parallel_config`,
and lets Dask search each job's data for tasks.
"""

import contextlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import joblib

from .._base.extras import import_extra
from .._input.option_checks import check_choice, is_integer
from .._kernels.threads import with_progress

_BACKENDS = ("loky", "multiprocessing", "threading", "joblib", "dask")


def configured(name: str) -> Any:
    """What an enclosing `joblib.parallel_config` has set, or None."""
    with joblib.parallel_config() as config:
        value = config.get(name)
    return value if isinstance(value, str) or is_integer(value) else None


def run_on_backend(
    work: Callable[..., Any],
    jobs: Sequence[tuple],
    backend: str | None,
    backend_params: dict[str, Any] | None,
    n_jobs: int | None,
    label: str | None,
    prefer: str = "threads",
) -> list[Any]:
    """``[work(*job) for job in jobs]``, with a progress bar if there is a ``label``.

    With no ``backend`` this uses what `joblib.parallel_config` has set, or else ``prefer``.
    """
    if backend is not None:
        check_choice("backend", backend, _BACKENDS)
    params = dict(backend_params or {})
    if backend == "dask":
        return _run_on_dask(work, jobs, params, label)
    if "sharedmem" in (params.get("require"), configured("require")):
        prefer = "threads"
    n_jobs = configured("n_jobs") if n_jobs is None else n_jobs
    params = {"n_jobs": n_jobs, "prefer": configured("prefer") or prefer, **params}
    if backend not in (None, "joblib"):
        params["backend"] = backend
    try:  # the results are always gathered, in order
        parallel = joblib.Parallel(**params | {"return_as": "generator"})
    except ValueError:  # "multiprocessing" gives its results only at the end
        parallel = joblib.Parallel(**params | {"return_as": "list"})
    outcomes = parallel(joblib.delayed(work)(*job) for job in jobs)
    return list(with_progress(outcomes, len(jobs), label))


def _run_on_dask(
    work: Callable[..., Any],
    jobs: Sequence[tuple],
    params: dict[str, Any],
    label: str | None,
) -> list[Any]:
    dask, distributed, diagnostics = (
        import_extra(module, "dask", "backend='dask'")
        for module in ("dask", "dask.distributed", "dask.diagnostics")
    )
    # Bound beforehand, or Dask would search the data for tasks and rebuild it.
    tasks = [dask.delayed(partial(work, *job), pure=False)() for job in jobs]
    try:
        client = None if params else distributed.get_client()
    except ValueError:
        client = None
    if client is not None:
        outcomes = (future.result() for future in client.compute(tasks))
        return list(with_progress(outcomes, len(jobs), label))
    with diagnostics.ProgressBar(out=sys.stderr) if label else contextlib.nullcontext():
        return list(dask.compute(*tasks, **params))
