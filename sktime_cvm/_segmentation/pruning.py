"""Backward elimination, which every stage that drops candidates goes through."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from .._kernels.jit import inlined

Item = TypeVar("Item")
# Candidates in order of strength would go one a round. After these, every other one goes.
_CAREFUL_ROUNDS = 40


@inlined
def goes_first(before: float, surplus: float, after: float, rounds: int) -> bool:
    """Whether a failing candidate is weaker than its neighbours, which may hold without it."""
    return (surplus < before and surplus <= after) or rounds > _CAREFUL_ROUNDS


def prune(
    items: Sequence[Item],
    surpluses: Callable[[list[Item]], Sequence[float]],
    on_drop: Callable[[list[Item], int], None] | None = None,
) -> list[Item]:
    """Drop the weakest of ``items``, which are in time order, until no surplus is negative.

    ``surpluses`` judges each item between its neighbours, and may replace it in the list.
    """
    kept, rounds = list(items), 0
    while kept:
        amounts, dropped = [float("inf"), *surpluses(kept), float("inf")], set[int]()
        for i in range(len(kept)):
            before, surplus, after = amounts[i : i + 3]
            may_go = surplus < 0 and i - 1 not in dropped
            if may_go and goes_first(before, surplus, after, rounds):
                dropped.add(i)
                if on_drop:
                    on_drop(kept, i)
        if not dropped:
            break
        kept = [item for i, item in enumerate(kept) if i not in dropped]
        rounds += 1
    return kept
