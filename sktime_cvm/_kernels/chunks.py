"""Work in parts that are small enough for the memory, or for the cache."""

VALUES_AT_ONCE = 500_000


def chunks(count: int, at_once: int) -> list[slice]:
    """Slices that cover ``range(count)``, each of ``at_once`` items but at least one."""
    step = max(at_once, 1)
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def chunk_sizes(count: int, at_once: int) -> list[int]:
    return [chunk.stop - chunk.start for chunk in chunks(count, at_once)]
