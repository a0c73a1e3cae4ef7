"""Which column changed, since when, in what and which way."""

from typing import NamedTuple

import numpy as np

from ..watching.fields import CROSSED, FAR, JUMPED, TESTED, Column
from ..watching.jump_detectors import (
    JUMP_ROWS,
    SHORTEST_RUN,
    find_far_run,
    find_large_move,
    rows_at_new_level,
)
from ..watching.known_noise import adjusted, middle, usual_reach
from ..watching.stopping_rule import IS_LEVEL, WEIGHTS, onset_weights
from ..watching.stream import Stream, regime_slots

_LOOK_BACK = 5000
# So many rows, all on one side, are no mere rise of the spread: that has odds of 1 in 128.
_ONE_SIDED_ROWS = 8


class Change(NamedTuple):
    """``since`` counts usable rows, and ``sign`` is 1 for a rise and -1 for a fall."""

    column: Column
    since: int
    sign: int
    kind: str = "level"
    is_jump: bool = False
    levels: tuple[float, float] = (np.nan, np.nan)  # before and after, once measured


def likelier_sign(mass: np.ndarray, of_level: bool) -> int:
    """Of a change of level or of spread, given each alternative's likelihood."""
    mass = mass[of_level == IS_LEVEL]
    return 1 if mass[::2].sum() >= mass[1::2].sum() else -1


def _diagnose(stream: Stream, column: Column) -> Change:
    """The likeliest change behind a column's evidence."""
    # An autoregression leaves one outlier of a jump, which ranks would take for spread.
    if jump := find_large_move(stream, column, 2):
        return Change(column, *jump, is_jump=True)
    usable = stream.counters.usable
    count = min(usable - column.quiet_until, _LOOK_BACK, stream.ring.shape[1])
    by_row, mass = onset_weights(stream.ring[column.index], usable, count)
    by_row = by_row.cumsum()
    since = count - int(by_row.searchsorted(by_row[-1] / 2))
    is_level = 2 * (mass @ IS_LEVEL) >= by_row[-1]
    sign = likelier_sign(mass, is_level)
    if is_level and column.stride == 1:
        since = _since_jump(stream, column, since) or since
    return Change(column, since, sign, "level" if is_level else "spread")


def _since_jump(stream: Stream, column: Column, since: int) -> int:
    """Ranks can miss the start of a large jump by a few rows, and sizes cannot. 0 if small."""
    values = adjusted(stream, column, regime_slots(stream, column, since + 64), TESTED)
    old, new = middle(values[:-since]), middle(values[-min(since, SHORTEST_RUN) :])
    if not abs(new - old) > 2 * usual_reach(stream, column):
        return 0
    run = rows_at_new_level(values, old)
    return run if min(since, 2) <= run < len(values) else 0


def _may_be_wider_spread(change: Change) -> bool:
    """Whether a fall is too new to be told from a spread that rose."""
    is_new = change.since < _ONE_SIDED_ROWS * change.column.stride
    return is_new and change.kind == "level" and change.sign < 0


def _changes_in_ranks(stream: Stream, threshold: float) -> list[Change]:
    """The change behind the evidence. With one direction watched, up to one each way."""
    direction, changes = stream.counters.direction, []
    if not direction:
        return [_diagnose(stream, stream.columns[(stream.sums @ WEIGHTS).argmax()])]
    # A fall of the level is also evidence of a wider spread, so the evidence on one side
    # counts only if the likeliest change is on that side.
    for k, sign in enumerate((1, -1)):
        evidence = (
            stream.sums[:, k::2] @ WEIGHTS[k::2] * (2 if sign == direction else 1)
        )
        while evidence.sum() >= threshold:
            change = _diagnose(stream, stream.columns[evidence.argmax()])
            if change.sign == sign:
                if sign == direction or not _may_be_wider_spread(change):
                    changes.append(change)
                break
            evidence[change.column.index] = 0
    return changes


def changes_behind(stream: Stream, outcome: int, threshold: float) -> list[Change]:
    """At most one a column, behind an ``outcome`` of `advance`. Jumps come first."""
    changes, threshold = {}, threshold * len(stream.columns)
    for column in stream.columns if outcome & (FAR | JUMPED) else ():
        jump = find_far_run(stream, column, threshold) if outcome & FAR else None
        if jump := jump or find_large_move(stream, column, JUMP_ROWS):
            changes[column.index] = Change(column, *jump, is_jump=True)
    for change in _changes_in_ranks(stream, threshold) if outcome & CROSSED else ():
        changes.setdefault(change.column.index, change)
    return list(changes.values())
