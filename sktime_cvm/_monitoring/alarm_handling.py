"""Feed a stream, and when it stops: what changed, whether that rings, and the new normal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .carried_noise import (
    adjusted,
    find_jump,
    learn,
    middle,
    rows_at_new_level,
    spread_ratio,
    usual_reach,
    watch,
)
from .sequential_ranks import (
    CROSSED,
    EVIDENCE,
    FAR,
    FULL,
    HIGH,
    LOW,
    OLDEST,
    ONSET,
    PENDING,
    PERIOD,
    PLACE,
    POSITION,
    QUIET_UNTIL,
    RUN,
    SEASON,
    SHORTEST_RUN,
    STRIDE,
    TESTED,
    USABLE,
    VALUE,
    WAKING,
    WATCHED,
    advance,
    onset_weights,
)
from .stopping_rule import IS_LEVEL, WEIGHTS, tables
from .stream import Stream, capacity, forget_older_half, newest, refill

_LOOK_BACK = 5000
MEDIAN_ROWS = 1000
# So many rows, all on one side, are no mere rise of the spread: that has odds of 1 in 128.
_ONE_SIDED_ROWS = 8


class Change(NamedTuple):
    """``since`` counts usable rows, and ``sign`` is 1 for a rise and -1 for a fall."""

    column: int
    since: int
    kind: str
    sign: int


class Alarm(NamedTuple):
    """Positions are those in the stream."""

    position: int
    change_point: int
    kind: str
    column: int
    sign: int
    median_before: float
    median_after: float


def learn_reference(stream: Stream) -> None:
    for column in range(len(stream.ring)):
        learn(stream, column, 0)
        if stream.counters[PERIOD] > 1:  # otherwise the lane knows as much
            watch(stream, column)


def _diagnose(stream: Stream, column: int) -> Change:
    """The likeliest change behind a column's evidence."""
    usable, status = int(stream.counters[USABLE]), stream.status[column]
    count = min(usable - int(status[QUIET_UNTIL]), _LOOK_BACK, stream.ring.shape[1])
    by_row, mass = onset_weights(stream.ring[column], usable, count, tables())
    by_row = by_row.cumsum()
    since = count - int(by_row.searchsorted(by_row[-1] / 2))
    level = 2 * (mass @ IS_LEVEL) >= by_row[-1]
    own = mass[level == IS_LEVEL]
    sign = 1 if own[::2].sum() >= own[1::2].sum() else -1
    if not level and sign > 0:
        # A few extreme ranks suit a wide spread best, even if they are all on one side.
        slots = newest(stream, since)
        sides = stream.ring[column, slots, LOW] + stream.ring[column, slots, HIGH] - 1
        if sides.min() >= 0 or sides.max() <= 0:
            level, sign = True, 1 if sides.max() > 0 else -1
    if level and status[STRIDE] == 1:
        since = _since_large_jump(stream, column, since) or since
    return Change(column, since, "level" if level else "spread", sign)


def _since_large_jump(stream: Stream, column: int, since: int) -> int:
    """Ranks can miss the start of a large jump by a few rows, and sizes cannot. 0 if small."""
    in_regime = stream.counters[USABLE] - stream.status[column, ONSET]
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
    if change.kind != "level" or change.sign > 0:
        return False
    stride = int(stream.status[change.column, STRIDE])
    values = adjusted(stream, change.column, newest(stream, change.since), TESTED)
    values = values[::stride]
    return len(values) < SHORTEST_RUN or (
        len(values) < _ONE_SIDED_ROWS
        and spread_ratio(stream, change.column, values) > 2
    )


def _changes_in_ranks(stream: Stream, limit: float) -> list[Change]:
    watched = int(stream.counters[WATCHED])
    if not watched:
        return [_diagnose(stream, int((stream.sums @ WEIGHTS).argmax()))]
    # A fall of the level is also evidence of a wider spread, so the evidence on one side
    # counts only if the likeliest change is on that side.
    evidence = {
        sign: stream.sums[:, k::2] @ WEIGHTS[k::2] * (2 if sign == watched else 1)
        for k, sign in enumerate((1, -1))
    }
    changes = []
    for sign, own in evidence.items():
        for column in np.argsort(-own, kind="stable").tolist():
            if own.sum() < limit:
                break
            change = _diagnose(stream, column)
            if change.sign == sign:
                if sign == watched or not _may_be_wider_spread(stream, change):
                    changes.append(change)
                break
            own[column] = 0
    return changes


def _restart(stream: Stream, columns: Sequence[int], since: int) -> None:
    """Make the last ``since`` rows the normal of ``columns``."""
    usable = stream.counters[USABLE]
    refill(stream, columns, since, capacity(stream) // 2)
    if len(columns) == len(stream.ring):
        stream.counters[OLDEST] = usable - since
    else:
        stream.counters[OLDEST] = min(stream.counters[OLDEST], usable - since)
    for column in columns:
        stream.sums[column] = 0
        # The rows that rang were picked for being odd. Let as many others join them first.
        stream.status[column, ONSET : QUIET_UNTIL + 1] = usable - since, usable + since
        watch(stream, column)


def forget_season(stream: Stream, columns: Sequence[int], since: int) -> None:
    """Silently keep only the last ``since`` rows of columns whose phases have shifted."""
    if not len(columns):
        return
    stream.status[columns, SEASON:] = stream.season[columns] = np.nan
    stream.noise[columns] = np.nan
    held = stream.counters[USABLE] - stream.counters[OLDEST]
    _restart(stream, columns, int(min(since, held)))


def _drop_picked_rows(stream: Stream) -> None:
    """Keep only the quiet rows. Those that rang a false rise would hold off the next."""
    usable = stream.counters[USABLE]
    for column in np.flatnonzero(stream.status[:, QUIET_UNTIL] == usable).tolist():
        quiet = int(usable - stream.status[column, ONSET]) // 2
        held = min(quiet, usable - stream.counters[OLDEST])
        refill(stream, [column], held, capacity(stream) // 2)


def medians(
    stream: Stream, column: int, before: np.ndarray, after: np.ndarray
) -> list[float]:
    """Of the seasonally adjusted values in two sets of slots."""
    return [middle(adjusted(stream, column, own, VALUE)) for own in (before, after)]


def _alarm(stream: Stream, change: Change) -> Alarm:
    column, since, kind, sign = change
    in_regime = int(stream.counters[USABLE] - stream.status[column, ONSET])
    slots = newest(stream, max(min(in_regime, since + MEDIAN_ROWS), since + 1))
    return Alarm(
        int(stream.ring[0, slots[-1], PLACE]),
        int(stream.ring[0, slots[-since], PLACE]),
        kind,
        column,
        sign,
        *medians(stream, column, slots[:-since], slots[-since:]),
    )


def settle(stream: Stream, limit: float) -> Alarm | None:
    """Deal with the outcome that `advance` left pending."""
    outcome, watched = int(stream.counters[PENDING]), int(stream.counters[WATCHED])
    columns, usable = range(len(stream.ring)), int(stream.counters[USABLE])
    limit, changes, alarm = limit * len(columns), [], None
    if outcome & WAKING:
        _drop_picked_rows(stream)
    if outcome & FAR:
        for column in columns:
            status = stream.status[column]
            far = (
                abs(status[RUN]) >= SHORTEST_RUN and (usable - 1) % status[STRIDE] == 0
            )
            if far and (jump := find_jump(stream, column, limit)):
                changes.append(Change(column, jump[0], "level", jump[1]))
    if outcome & CROSSED:
        jumped = {change.column for change in changes}
        changes += [
            c for c in _changes_in_ranks(stream, limit) if c.column not in jumped
        ]
    if ringing := [change for change in changes if change.sign != -watched]:
        for column in columns:
            learn(stream, column, ringing[0].since)
        alarm = _alarm(stream, ringing[0])
        _restart(stream, columns, ringing[0].since)
    else:
        # A silent change must not wipe out the evidence in the other columns.
        for change in changes:
            learn(stream, change.column, change.since)
            _restart(stream, [change.column], change.since)
    if (
        outcome & FULL
        and not alarm
        or usable - stream.counters[OLDEST] >= stream.ring.shape[1]
    ):
        forget_older_half(stream)
    stream.counters[PENDING] = 0
    return alarm


def feed(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    limit: float,
    evidence: np.ndarray | None = None,
) -> list[Alarm]:
    """Take all ``rows``. ``evidence``, if given, gets that of each usable one."""
    first, alarms, done = int(stream.counters[POSITION]), [], 0
    arguments = stream.arguments()
    while done < len(rows):
        usable = stream.counters[USABLE]
        outcome = advance(rows[done:], phases[done:], limit, *arguments)
        done = int(stream.counters[POSITION]) - first
        if evidence is not None:
            records = stream.ring[0, newest(stream, stream.counters[USABLE] - usable)]
            evidence[records[:, PLACE].astype(np.int64) - first] = records[:, EVIDENCE]
        if outcome and (alarm := settle(stream, limit)):
            alarms.append(alarm)
    return alarms
