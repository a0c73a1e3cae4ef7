"""How every stage drops candidates: for lack of room, and by backward elimination."""

import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from .._kernels.jit import inlined

Item = TypeVar("Item")
# Candidates in order of strength would go one a round. After these, they go in bulk.
_CAREFUL_ROUNDS = 40
LONG = 2**15  # rows, past which the searches take shortcuts


def spaced(rows: Iterable[int], side: int, n: int) -> list[int]:
    """Sorted, those that leave ``side`` rows to both ends and to all that came first."""
    kept = [0, n]
    for row in rows:
        slot = bisect.bisect(kept, row, 1, len(kept) - 1)
        if kept[slot - 1] + side <= row <= kept[slot] - side:
            kept.insert(slot, row)
    return kept[1:-1]


@inlined
def goes_first(before: float, surplus: float, after: float, rounds: int) -> bool:
    """Whether a failing candidate is weaker than its neighbours, which may hold without it."""
    return (surplus < before and surplus <= after) or rounds > _CAREFUL_ROUNDS


def prune(
    items: Sequence[Item],
    surpluses: Callable[[list[Item]], Iterable[float]],
    on_drop: Callable[[list[Item], int], None] | None = None,
    rows: int = 0,
) -> list[Item]:
    """Drop the weakest of ``items``, which are in time order, until no surplus is negative.

    ``surpluses`` judges each item between its neighbours, and may replace it in the list.
    A round passes over the series' ``rows``, so a long one gets one careful round.
    """
    kept, rounds = list(items), _CAREFUL_ROUNDS * (rows > LONG)
    while kept:
        amounts, dropped = [float("inf"), *surpluses(kept), float("inf")], set[int]()
        for i in range(len(kept)):
            before, surplus, after = amounts[i : i + 3]
            if rounds > _CAREFUL_ROUNDS:
                # Of failing neighbours the strongest stays, to gain from the others' rows.
                rivals = [amount for amount in (before, after) if amount < 0]
                goes = not rivals or surplus < max(rivals) or surplus == before
            else:
                goes = goes_first(before, surplus, after, rounds)
            if surplus < 0 and goes:
                dropped.add(i)
                if on_drop:
                    on_drop(kept, i)
        if not dropped:
            break
        kept = [item for i, item in enumerate(kept) if i not in dropped]
        rounds += 1
    return kept
