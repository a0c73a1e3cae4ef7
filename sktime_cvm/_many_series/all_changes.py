"""``screen(changes="all")``: the segmenter on each of many series."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.collection import Collection, check_some_were_tested, one_series
from .._input.option_checks import read_periods
from .._kernels.jit import NoCompilerError
from .._segmentation.segmenter import CvMSegmenter, find_changes
from .false_discoveries import change_qvalues

# A job takes a few tenths of a second, which keeps the workers level.
_SERIES_PER_JOB, _VALUES_PER_JOB = 20, 20_000
# Fewer jobs are over before a new process has imported the library.
_JOBS_WORTH_PROCESSES = 10
_POSITIONS = "change_point", "low", "high"
_FIRST = (
    "n",
    "change_point",
    "change_label",
    "kind",
    "pvalue",
    "qvalue",
    "reject",
    "error",
)


class _Found(NamedTuple):
    """One series' rows of `CvMSegmenter.describe`, or why it has none."""

    n: int
    changes: list[dict[str, Any]]
    error: str | None = None


def screen_all(
    collection: Collection,
    segmenter: CvMSegmenter,
    fdr_method: str,
    min_effect: float,
    run: Callable[..., list[Any]],
) -> pd.DataFrame:
    """The table of `screen`. ``run`` is `run_on_backend` with its backend chosen."""
    columns = _described_columns(segmenter)
    jobs = [
        (series, collection.times, segmenter)
        for series in collection.parts(_SERIES_PER_JOB, _VALUES_PER_JOB)
    ]
    # The segmenter holds the GIL, so only processes make it faster.
    prefer = "processes" if len(jobs) >= _JOBS_WORTH_PROCESSES else "threads"
    found = [one for part in run(_segment_part, jobs, prefer=prefer) for one in part]
    check_some_were_tested([one.error for one in found])
    _add_qvalues([one for one in found if one.error is None], fdr_method)

    rows, owners = [], []
    for owner, (n, changes, error) in enumerate(found):
        reported = [
            change
            for change in changes
            if change["qvalue"] <= segmenter.alpha and change["effect"] >= min_effect
        ]
        strongest: dict[str, Any] = min(
            changes, key=lambda change: change["pvalue"], default={}
        )
        for change in reported or [strongest]:
            rows.append({**change, "n": n, "reject": bool(reported), "error": error})
            owners.append(owner)
    names = [*_FIRST, *(name for name in columns if name not in _FIRST)]
    table = {name: _column(name, [row.get(name) for row in rows]) for name in names}
    return pd.DataFrame(table).set_axis(collection.names.take(owners))


def _described_columns(segmenter: CvMSegmenter) -> list[str]:
    """Also refuses bad options at once, where each series would get an error row."""
    read_periods(segmenter.sp, several=True)
    trial = segmenter.clone().set_params(
        sp=1, min_size=1, covariates=None, exposure=None, min_change=None
    )
    flat = np.zeros(20)
    names = list(trial.fit(flat).describe(flat).columns.drop(["significant", "status"]))
    return names + ["covariate"] * (segmenter.covariates is not None)


def _segment_part(
    series: Sequence[Any] | np.ndarray, times: pd.Index | None, segmenter: CvMSegmenter
) -> list[_Found]:
    found, options = [], segmenter.get_params()
    for item in series:
        try:
            result = find_changes(one_series(item, times), **options)
            searched, changes = result._observations, []
            if len(result.change_points):
                changes = result.describe().to_dict("records")
            for change in changes if len(searched.names) == 1 else ():
                change["column"] = None  # its name would depend on the container
            found.append(_Found(searched.n, changes))
        except (TypeError, ValueError) as error:
            found.append(_Found(0, [], str(error)))
        except (Warning, NoCompilerError):  # a warning, if the caller asked for that
            raise
        except Exception as error:  # one series must not cost all the others
            found.append(_Found(0, [], f"{type(error).__name__}: {error}"))
    return found


def _add_qvalues(tested: list[_Found], method: str) -> None:
    changes = [change for one in tested for change in one.changes]
    # A series with no change has a p-value above alpha, which no threshold could pass.
    smallest = [min((c["pvalue"] for c in one.changes), default=1.0) for one in tested]
    pvalues = np.array([change["pvalue"] for change in changes])
    qvalues = change_qvalues(pvalues, np.array(smallest), method)
    for change, qvalue in zip(changes, qvalues.tolist(), strict=True):
        change["qvalue"] = qvalue


def _column(name: str, cells: list[Any]) -> pd.Series:
    """A dtype that keeps positions and labels whole beside the empty cells."""
    column = pd.Series(cells, dtype=object)
    kind = pd.api.types.infer_dtype(column)
    if name in _POSITIONS or (name.endswith("label") and kind == "integer"):
        return pd.Series(pd.array(cells, None if kind == "integer" else "Int64"))
    if name in ("error", "kind", "column", "covariate") or (
        name.endswith("label") and kind == "empty"
    ):
        return column
    return column.astype(float) if kind == "empty" else pd.Series(cells)
