"""Tunnels: links that the network lacks, made of paths through other agents."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from netopt.core.arrays import Bools, Ints, mask_of, offsets_of
from netopt.core.network import Network

END_OF_PATH = -1
"""Where paths are stored as one array."""


@dataclass(frozen=True, eq=False)
class Tunnels:
    """Each path is a sender, its relays and a receiver. The paths with the same ends are one tunnel."""

    agents: Ints
    """All the paths, joined."""
    lengths: Ints

    @classmethod
    def of(cls, paths: Sequence[Sequence[int]]) -> Tunnels:
        agents = np.fromiter(chain.from_iterable(paths), np.int64)
        return cls(agents, np.array(list(map(len, paths)), dtype=np.int64))

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of(self.lengths)

    def paths(self) -> Iterator[list[int]]:
        agents = self.agents.tolist()
        return (agents[first:end] for first, end in pairwise(self.offsets.tolist()))

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """Each path's sender and receiver."""
        return self.agents[self.offsets[:-1]], self.agents[self.offsets[1:] - 1]

    @property
    def hops(self) -> tuple[Ints, Ints]:
        """The sender and receiver of each step of each path."""
        return np.delete(self.agents, self.offsets[1:] - 1), np.delete(self.agents, self.offsets[:-1])

    def touching(self, agents: Bools) -> Tunnels:
        """The paths that begin at, pass through or end at one of these agents."""
        kept = np.diff(offsets_of(agents[self.agents].astype(np.int64))[self.offsets]) > 0
        return Tunnels(self.agents[np.repeat(kept, self.lengths)], self.lengths[kept])

    def among(self, overlay: Network) -> Bools:
        """Which of the overlay's links are tunnels."""
        links = overlay.find_links(*self.ends)
        return mask_of(links[links >= 0], overlay.links)

    def loads(self, overlay: Network) -> Ints:
        """How many messages each of the overlay's links really carries in a round. A tunnel carries none."""
        return np.bincount(overlay.find_links(*self.hops), minlength=overlay.links) + ~self.among(overlay)

    def laid_over(self, network: Network) -> Network:
        """The overlay. A tunnel delivers as often as its worst path, since the others may hold liars."""
        senders, receivers = np.hstack([[network.senders, network.receivers], self.ends])
        overlay = Network.from_links(network.names, senders, receivers)
        delivery = None
        if network.delivery is not None:
            by_hop = network.delivery[network.find_links(*self.hops)]
            by_path = np.multiply.reduceat(by_hop, offsets_of(self.lengths - 1)[:-1])
            delivery = np.ones(overlay.links)
            np.minimum.at(delivery, overlay.find_links(senders, receivers), np.r_[network.delivery, by_path])
        is_two_way = not network.directed and overlay.is_symmetric
        return Network(network.names, overlay.senders, overlay.receivers, not is_two_way, delivery)


def without_loops(path: Iterable[int]) -> list[int]:
    """A walk with each detour that comes back to where it was cut out."""
    places: dict[int, None] = {}
    for place in path:
        while place in places:
            places.popitem()
        places[place] = None
    return list(places)
