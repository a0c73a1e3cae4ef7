"""From values to dense 32-bit ranks.

A *tie group* is the set of observations that share a value. Its rank is the number of
groups below it, and ``cumulative[rank]`` counts the observations up to and in it.
"""

import numpy as np

from .jit import kernel

_MAGNITUDE = 2**63 - 1
# Below this, packing saves under 20 µs, which is not worth compiling its kernels.
_SHORTEST_TO_PACK = 2000


def order_keys(values: np.ndarray) -> np.ndarray:
    """A new int64 array that sorts and ties exactly as ``values`` does."""
    if values.dtype.kind == "O" or values.dtype.itemsize > 8:
        values = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    if values.dtype.kind == "f":
        keys = np.array(values, dtype=np.float64, order="C").view(np.int64)
        _float_bits_to_keys(keys.reshape(-1))
        return keys
    keys = np.array(values, order="C", dtype=np.int64)
    if values.dtype.kind == "u" and values.dtype.itemsize == 8:
        keys ^= np.int64(-(2**63))
    return keys


@kernel
def _float_bits_to_keys(bits: np.ndarray) -> None:
    # Sign and magnitude to two's complement, which also ties -0.0 with 0.0.
    for i in range(len(bits)):
        magnitude = bits[i] & _MAGNITUDE
        bits[i] = -magnitude if bits[i] < 0 else magnitude


def argsort_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The int32 order of ``keys``, and the keys in that order.

    NumPy sorts several times faster than it argsorts. So each position rides in the
    low bits of its key, and the few keys that this makes look equal are put right after.
    """
    order = np.empty(len(keys), np.int32)
    if len(keys) >= _SHORTEST_TO_PACK:
        position_bits = (len(keys) - 1).bit_length()
        lowest = int(keys.min())
        key_bits = (int(keys.max()) - lowest).bit_length()
        packed = np.empty(len(keys), np.uint64)
        _pack(
            keys, lowest, max(0, key_bits + position_bits - 64), position_bits, packed
        )
        packed.sort()
        ascending = packed.view(np.int64)
        if _unpack(keys, position_bits, ascending, order):
            return order, ascending
        del packed, ascending
    order[:] = np.argsort(keys)
    return order, keys.take(order)


@kernel
def _pack(
    keys: np.ndarray,
    lowest: int,
    dropped_bits: int,
    position_bits: int,
    out: np.ndarray,
) -> None:
    for i in range(len(keys)):
        head = (np.uint64(keys[i]) - np.uint64(lowest)) >> np.uint64(dropped_bits)
        out[i] = head << np.uint64(position_bits) | np.uint64(i)


@kernel
def _unpack(
    keys: np.ndarray, position_bits: int, packed: np.ndarray, order: np.ndarray
) -> bool:
    """Replace ``packed`` by the full keys and finish their order by insertion.

    Gives up, returning False, when that would take more than linear time.
    """
    for i in range(len(keys)):
        order[i] = packed[i] & ((1 << position_bits) - 1)
        packed[i] = keys[np.uint32(order[i])]
    moves_left = 8 * len(keys)
    for i in range(1, len(keys)):
        if packed[i - 1] <= packed[i]:
            continue
        key, position, slot = packed[i], order[i], i
        while slot > 0 and packed[slot - 1] > key:
            packed[slot], order[slot] = packed[slot - 1], order[slot - 1]
            slot -= 1
        packed[slot], order[slot] = key, position
        moves_left -= i - slot
        if moves_left < 0:
            return False
    return True


@kernel
def fill_ranks(
    order: np.ndarray, ascending: np.ndarray, ranks: np.ndarray, cumulative: np.ndarray
) -> int:
    """Fill ``ranks`` and the head of ``cumulative``; return the number of groups."""
    rank = 0
    for i in range(len(order)):
        rank += i > 0 and ascending[i] != ascending[i - 1]
        ranks[np.uint32(order[i])] = rank
        cumulative[rank] = i + 1
    return rank + 1


def dense_ranks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank of each value, and the cumulative sizes of the tie groups."""
    order, ascending = argsort_keys(order_keys(values))
    ranks, cumulative = np.empty_like(order), np.empty_like(order)
    groups = fill_ranks(order, ascending, ranks, cumulative)
    return ranks, cumulative if groups == len(ranks) else cumulative[:groups].copy()


def middle_places(values: np.ndarray) -> np.ndarray:
    """The middle of each value's tie group, in (0, n). Halves are exact, so they tie truly."""
    ranks, cumulative = dense_ranks(values)
    middles = cumulative / 2
    middles[1:] += cumulative[:-1] / 2
    return middles[ranks]


def midranks(values: np.ndarray) -> np.ndarray:
    """In (0, 1)."""
    return middle_places(values) / len(values)
