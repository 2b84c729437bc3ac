"""Sorting a few slots in each of many columns.

`np.sort` pays for each column separately, which dominates when a column has only five or ten values. A
sorting network compares whole slots with one another instead, and gives the same values in the same order.
"""

from functools import cache

import numpy as np

from netopt.core.arrays import Floats

_MOST_SLOTS = 12
FEWEST_COLUMNS = 1024
# All the slots of this many columns stay in the processor's cache through the whole network.
_BLOCK_VALUES = 2**16


def is_wide(values: Floats) -> bool:
    """Whether the network is the faster way to sort these along the slot axis."""
    return values.shape[-2] <= min(_MOST_SLOTS, values.size // FEWEST_COLUMNS)


def column_blocks(slots: int, dimension: int) -> list[slice]:
    width = max(_BLOCK_VALUES // slots, 1)
    return [slice(left, left + width) for left in range(0, dimension, width)]


@cache
def comparators(slots: int, f: int) -> list[tuple[int, int, bool, bool]]:
    """Batcher's merge exchange (Knuth, TAOCP 5.2.2), as (low slot, high slot, is each result needed).

    What only serves to order the f lowest or the f highest among themselves is left out.
    """
    pairs: list[tuple[int, int]] = []
    top = p = (1 << (slots - 1).bit_length()) // 2
    while p:
        q, r, distance = top, 0, p
        while distance:
            pairs += [(i, i + distance) for i in range(slots - distance) if i & p == r]
            distance, q, r = q - p, q // 2, p
        p //= 2
    needed, kept = set(range(f, slots - f)), []
    for low, high in reversed(pairs):
        if low in needed or high in needed:
            kept.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return kept[::-1]


def middle_ranks(values: Floats, f: int) -> Floats:
    """(..., slots, dimension) sorted along the slots, without the f lowest and the f highest."""
    slots, dimension = values.shape[-2:]
    by_slot = np.moveaxis(values.reshape(-1, slots, dimension), 1, 0)
    middle = np.empty((max(slots - 2 * f, 0), *by_slot.shape[1:]))
    width = min(dimension, _BLOCK_VALUES // slots)
    height = max(1, _BLOCK_VALUES // (slots * width))
    for top in range(0, by_slot.shape[1], height):
        for columns in column_blocks(slots, dimension):
            block = np.s_[:, top : top + height, columns]
            rows = list(by_slot[block].copy())
            spare = np.empty_like(rows[0])
            for low, high, needs_low, needs_high in comparators(slots, f):
                # fmin with maximum sends NaN to the top, as a sort does.
                if needs_low:
                    np.fmin(rows[low], rows[high], out=spare)
                if needs_high:
                    np.maximum(rows[low], rows[high], out=rows[high])
                rows[low], spare = spare, rows[low]
            for rank, target in enumerate(middle[block], f):
                target[...] = rows[rank]
    return np.moveaxis(middle, 0, 1).reshape(*values.shape[:-2], len(middle), dimension)
