"""Sorting and matching for kernels. Ties keep their order, so that answers repeat."""

import numpy as np

from dca_scheduler.kernels.jit import Floats, Ints, inner_loop, kernel

_RUN = 64


@inner_loop
def _rank_run(keys: Floats, first: int, order: Ints) -> None:
    """Place each key by counting those ahead of it. Having no branches, that beats sorting."""
    for position in range(len(keys)):
        key, ahead = keys[position], 0
        for other in range(len(keys)):
            ahead += (keys[other] > key) | ((keys[other] == key) & (other < position))
        order[first + ahead] = first + position


@kernel
def falling_order(keys: Floats) -> Ints:
    """Return the positions of `keys`, largest first.

    A merge sort of our own: Numba's adds seconds of compiling to each kernel that calls it.
    """
    count = len(keys)
    order = np.empty(count, np.int64)
    for start in range(0, count, _RUN):
        _rank_run(keys[start : start + _RUN], start, order)
    run = _RUN
    while run < count:
        merged = np.empty(count, np.int64)
        for start in range(0, count, 2 * run):
            middle, end = min(start + run, count), min(start + 2 * run, count)
            left, right = start, middle
            for slot in range(start, end):
                if right == end or (left < middle and keys[order[left]] >= keys[order[right]]):
                    merged[slot] = order[left]
                    left += 1
                else:
                    merged[slot] = order[right]
                    right += 1
        order, run = merged, 2 * run
    return order


@kernel
def keep_largest(largest: Floats, kept: int, room: int, value: float) -> int:
    """Insert into the falling list `largest[:kept]`, of at most `room`; return its new length."""
    if kept == room:
        if value <= largest[room - 1]:
            return kept
        kept -= 1
    slot = kept
    while slot > 0 and largest[slot - 1] < value:
        largest[slot] = largest[slot - 1]
        slot -= 1
    largest[slot] = value
    return kept + 1


@kernel
def first_alike(keys: Floats) -> Ints:
    """Return, for each key, the first position that holds the same bits."""
    bits, slots = keys.view(np.uint64), 2
    while slots < 4 * len(keys):
        slots *= 2
    seen, firsts = np.full(slots, -1), np.empty(len(keys), np.int64)  # with linear probing
    for position in range(len(keys)):
        slot = int(scrambled(bits[position]) * slots)
        while seen[slot] >= 0 and bits[seen[slot]] != bits[position]:
            slot = slot + 1 & slots - 1
        if seen[slot] < 0:
            seen[slot] = position
        firsts[position] = seen[slot]
    return firsts


@kernel
def scrambled(number: int) -> float:
    """Hash 64 bits to a number from 0 up to 1."""
    bits = np.uint64(number)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ / φ
    return float(np.int64(bits >> np.uint64(11))) / 2**53
