"""Online bin packing is the task of FunSearch (Romera-Paredes et al., Nature, 2023).

Sizes are whole numbers, so a formula is tabulated once for every item and room, and a compiled
loop does the packing.
"""

from functools import cache

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from evolve import Formula, Split

CAPACITY = 100
ITEMS = 5000
WORD_BITS = 64
INSTANCES = {"screening": 1, "training": 16, "generalization": 16, "test": 200}

description = f"""Items arrive one at a time, and each goes into a bin of capacity {CAPACITY}:
the one with the highest score among those that it fits. An empty bin is always on offer, and a tie
goes to the smaller room. Sizes are whole numbers, Weibull with scale 45 and shape 3, and there are
{ITEMS} items. The loss is the bins used over the least that the total size needs, minus 1."""

variables = {
    "item": "the item's size",
    "room": f"the bin's free space, {CAPACITY} if it is empty",
    "left": "room - item, the space that would remain",
}
seeds = ["item - room"]
baselines = {"best-fit": "item - room"}
expertise = "online algorithms"
percent = True
gamma = 1e-5

# These arrays pair every item with every room that it fits.
ITEM, ROOM = np.array(np.triu_indices(CAPACITY)) + 1
INPUTS = {"item": ITEM * 1.0, "room": ROOM * 1.0, "left": (ROOM - ITEM) * 1.0}


@cache
def instances(split: str) -> NDArray[np.uint8]:
    """Return the sizes of a split's items, with one row for each instance."""
    rng = np.random.default_rng(list(INSTANCES).index(split))
    sizes = np.floor(45 * rng.weibull(3, (INSTANCES[split], ITEMS)))
    return sizes.clip(1, CAPACITY).astype(np.uint8)


@cache
def fewest_bins(split: str) -> NDArray[np.float64]:
    """Return the number of bins that the total size of each instance needs at least."""
    return np.ceil(instances(split).sum(axis=1) / CAPACITY)


def loss(formula: Formula, split: Split) -> float:
    """Return the mean fraction by which the bins used exceed `fewest_bins`."""
    used = pack(instances(split), formula(**INPUTS))[:, :CAPACITY].sum(axis=1)
    return float((used / fewest_bins(split)).mean() - 1)


def fingerprint(formula: Formula) -> NDArray[np.int64]:
    """Return the bins that a formula leaves, since formulas that leave the same bins act alike."""
    return pack(instances("screening"), formula(**INPUTS))


@numba.njit("int64[:, ::1](uint8[:, ::1], float64[::1])")
def pack(sizes: NDArray[np.uint8], scores: NDArray[np.float64]) -> NDArray[np.int64]:
    """Pack each instance by the scores, and return how many of its bins end with each room.

    `scores` has one value for each pair of `ITEM` and `ROOM`. A set of rooms is kept as two words
    of bits.
    """
    table = np.empty((CAPACITY + 1, CAPACITY + 1))
    # For each item, this is the set of rooms that score at least as well as an empty bin.
    liked = np.zeros((CAPACITY + 1, 2), np.int64)
    for index in range(len(scores) - 1, -1, -1):
        item, room = ITEM[index], ROOM[index]
        table[item, room] = scores[index]
        if room < CAPACITY and scores[index] >= table[item, CAPACITY]:
            liked[item, room // WORD_BITS] |= 1 << room % WORD_BITS

    bins = np.zeros((len(sizes), CAPACITY + 1), np.int64)
    for instance in range(len(sizes)):
        count = bins[instance]
        present = np.zeros(2, np.int64)  # This is the set of rooms that some open bin has.
        for item in sizes[instance]:
            choice, best = CAPACITY, -np.inf
            for word in range(2):
                rooms = liked[item, word] & present[word]
                while rooms:
                    room = word * WORD_BITS + trailing_zeros(rooms)
                    rooms &= rooms - 1
                    if table[item, room] > best:
                        choice, best = room, table[item, room]
            left = choice - item
            count[choice] -= 1
            count[left] += 1
            if count[choice] == 0:
                present[choice // WORD_BITS] &= ~(1 << choice % WORD_BITS)
            present[left // WORD_BITS] |= 1 << left % WORD_BITS
    return bins
