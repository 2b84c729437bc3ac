"""Stretches of rounds, added up exactly in a few hundred columns, at a cost that ignores their lengths."""

import numpy as np

from netopt.core.arrays import Ints


class Columns:
    """Column k covers the rounds after `edges[k]`, up to and including `edges[k + 1]`.

    A stretch lasts from round `first` up to `end`. Its age is 1 in its first round, 2 in the next, and so on.
    """

    def __init__(self, edges: Ints) -> None:
        self._edges = edges
        # Of the stretches that are under way at an edge: the steps in Σ 1, Σ (first − 1) and Σ (first − 1)².
        self._open = np.zeros((3, len(edges)), dtype=np.int64)
        # Of those that end at an edge or since the one before: their rounds, and their ages, added up.
        self._ended = np.zeros((2, len(edges)), dtype=np.int64)
        self._longest = np.zeros(len(edges), dtype=np.int64)
        self._earliest = np.full(len(edges), edges[-1] + 1)

    def add(self, first: Ints, end: Ints, weight: Ints | int = 1) -> None:
        """A weight of −1 takes rounds back out of `count`."""
        real = first < end
        first, end, weight = first[real], end[real], np.broadcast_to(weight, real.shape)[real]
        head, tail, length = self._edges.searchsorted(first), self._edges.searchsorted(end - 1), end - first
        crosses = np.flatnonzero(head < tail)
        for power, steps in enumerate(self._open):
            terms = weight[crosses] * (first[crosses] - 1) ** power
            np.add.at(steps, head[crosses], terms)
            np.subtract.at(steps, tail[crosses], terms)
        np.add.at(self._ended[0], tail, weight * length)
        np.add.at(self._ended[1], tail, weight * (length * (length + 1) // 2))
        np.maximum.at(self._longest, tail, length)
        np.minimum.at(self._earliest, tail, first)

    def count(self) -> Ints:
        """How many rounds of stretches fall in each column."""
        number, starts, _ = self._open.cumsum(axis=1)
        return np.diff(self._ended[0].cumsum() + number * self._edges - starts)

    def total_age(self) -> Ints:
        (number, starts, squares), edges = self._open.cumsum(axis=1), self._edges
        so_far = (number * edges * (edges + 1) - starts * (2 * edges + 1) + squares) // 2
        return np.diff(self._ended[1].cumsum() + so_far)

    def greatest_age(self) -> Ints:
        from_here = np.minimum.accumulate(self._earliest[::-1])[::-1]
        ending_later = np.append(from_here[2:], self._edges[-1] + 1)
        return np.maximum(self._longest[1:], self._edges[1:] + 1 - ending_later)


def most_at_once(edges: Ints, first: Ints, end: Ints) -> Ints:
    """The greatest number of stretches that share a round, in each column."""
    rounds = np.union1d(first[first <= edges[-1]], edges[:-1] + 1)
    at_once = np.sort(first).searchsorted(rounds, "right") - np.sort(end).searchsorted(rounds, "right")
    return np.maximum.reduceat(at_once, rounds.searchsorted(edges[:-1] + 1))
