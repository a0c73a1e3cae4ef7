"""Which column changed, since when, in what and which way."""

from typing import NamedTuple

import numpy as np

from ..watching.fields import CROSSED, FAR, JUMPED, TESTED
from ..watching.jump_detectors import (
    JUMP_ROWS,
    SHORTEST_RUN,
    find_far_run,
    find_large_move,
    rows_at_new_level,
)
from ..watching.known_noise import adjusted, middle, usual_reach
from ..watching.stopping_rule import IS_LEVEL, WEIGHTS, onset_weights
from ..watching.stream import Stream, newest

_LOOK_BACK = 5000
# So many rows, all on one side, are no mere rise of the spread: that has odds of 1 in 128.
_ONE_SIDED_ROWS = 8


class Change(NamedTuple):
    """``since`` counts usable rows, and ``sign`` is 1 for a rise and -1 for a fall."""

    column: int
    since: int
    kind: str
    sign: int
    is_jump: bool = False
    levels: tuple[float, float] = (np.nan, np.nan)  # before and after, once measured


def likelier_sign(mass: np.ndarray, of_level: bool) -> int:
    """Of a change of level or of spread, given each alternative's likelihood."""
    mass = mass[of_level == IS_LEVEL]
    return 1 if mass[::2].sum() >= mass[1::2].sum() else -1


def _diagnose(stream: Stream, column: int) -> Change:
    """The likeliest change behind a column's evidence."""
    # An autoregression leaves one outlier of a jump, which ranks would take for spread.
    if jump := find_large_move(stream, column, 2):
        return Change(column, jump[0], "level", jump[1], True)
    usable, status = stream.counters.usable, stream.status[column]
    count = min(usable - status.quiet_until, _LOOK_BACK, stream.ring.shape[1])
    by_row, mass = onset_weights(stream.ring[column], usable, count)
    by_row = by_row.cumsum()
    since = count - int(by_row.searchsorted(by_row[-1] / 2))
    level = 2 * (mass @ IS_LEVEL) >= by_row[-1]
    sign = likelier_sign(mass, level)
    if level and status.stride == 1:
        since = _since_jump(stream, column, since) or since
    return Change(column, since, "level" if level else "spread", sign)


def _since_jump(stream: Stream, column: int, since: int) -> int:
    """Ranks can miss the start of a large jump by a few rows, and sizes cannot. 0 if small."""
    in_regime = stream.age(column)
    values = adjusted(
        stream, column, newest(stream, min(in_regime, since + 64)), TESTED
    )
    old, new = middle(values[:-since]), middle(values[-min(since, SHORTEST_RUN) :])
    if not abs(new - old) > 2 * usual_reach(stream, column):
        return 0
    run = rows_at_new_level(values, old)
    return run if min(since, 2) <= run < len(values) else 0


def _may_be_wider_spread(stream: Stream, change: Change) -> bool:
    """Whether a fall is too new to be told from a spread that rose."""
    is_new = change.since < _ONE_SIDED_ROWS * stream.status[change.column].stride
    return is_new and change.kind == "level" and change.sign < 0


def _changes_in_ranks(stream: Stream, threshold: float) -> list[Change]:
    watched = stream.counters.watched
    if not watched:
        return [_diagnose(stream, int((stream.sums @ WEIGHTS).argmax()))]
    # A fall of the level is also evidence of a wider spread, so the evidence on one side
    # counts only if the likeliest change is on that side.
    evidence = {
        sign: stream.sums[:, k::2] @ WEIGHTS[k::2] * (2 if sign == watched else 1)
        for k, sign in enumerate((1, -1))
    }
    changes = []
    for sign, of_columns in evidence.items():
        for column in np.argsort(-of_columns, kind="stable").tolist():
            if of_columns.sum() < threshold:
                break
            change = _diagnose(stream, column)
            if change.sign == sign:
                if sign == watched or not _may_be_wider_spread(stream, change):
                    changes.append(change)
                break
            of_columns[column] = 0
    return changes


def changes_behind(stream: Stream, outcome: int, threshold: float) -> list[Change]:
    """At most one a column, behind an ``outcome`` of `advance`. Jumps come first."""
    changes, threshold = [], threshold * len(stream.ring)
    for column in stream.columns if outcome & (FAR | JUMPED) else ():
        status, jump = stream.status[column], None
        is_evidence = (stream.counters.usable - 1) % status.stride == 0
        if outcome & FAR and abs(status.run) >= SHORTEST_RUN and is_evidence:
            jump = find_far_run(stream, column, threshold)
        if jump := jump or find_large_move(stream, column, JUMP_ROWS):
            changes.append(Change(column, jump[0], "level", jump[1], True))
    if outcome & CROSSED:
        jumped = {change.column for change in changes}
        changes += [
            c for c in _changes_in_ranks(stream, threshold) if c.column not in jumped
        ]
    return changes
