"""A directed graph of named agents, held as arrays so that it scales to millions of links."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from netopt.core.arrays import Bools, Floats, Ints, offsets_of, spans


@dataclass(frozen=True, eq=False)
class Network:
    """Link `e` carries messages from `senders[e]` to `receivers[e]`.

    Links are sorted by receiver, then sender, with no loops or repeats. So an agent's in-links are
    consecutive, and their order is the order in which every runtime adds up what it hears.
    """

    names: Sequence[str]
    senders: Ints
    receivers: Ints
    directed: bool = True
    delivery: Floats | None = None
    """The probability that each link delivers a message, where that is given."""

    @classmethod
    def from_links(
        cls,
        names: Sequence[str],
        senders: ArrayLike,
        receivers: ArrayLike,
        directed: bool = True,
        delivery: Floats | None = None,
    ) -> Network:
        """Build from positions in `names`. Drops loops and repeats; undirected adds each reverse link.

        A link that is listed more than once gets the mean of its `delivery`.
        """
        tails, heads = np.asarray(senders, dtype=np.int64), np.asarray(receivers, dtype=np.int64)
        size = max(len(names), 1)
        codes = (heads * size + tails)[tails != heads]
        if not directed:
            codes = np.concatenate([codes, codes % size * size + codes // size])
        if delivery is not None:
            delivery = np.tile(delivery[tails != heads], 1 if directed else 2)
            _, firsts, places, counts = np.unique(codes, True, True, True)
            # The mean of the differences leaves a value that is only repeated exactly as it is.
            delivery = delivery[firsts] + np.bincount(places, delivery - delivery[firsts][places]) / counts
        codes.sort()
        if len(codes):
            codes = codes[np.concatenate([[True], codes[1:] != codes[:-1]])]
        return cls(names, codes % size, codes // size, directed, delivery)

    @classmethod
    def from_pairs(
        cls,
        pairs: Iterable[tuple[str, str]],
        names: Iterable[str] = (),
        directed: bool = True,
        delivery: Floats | None = None,
    ) -> Network:
        """Build from (from, to) names. Agents come in the order of `names`, then of first mention."""
        index = {name: position for position, name in enumerate(dict.fromkeys(names))}
        ends = [index.setdefault(name, len(index)) for pair in pairs for name in pair]
        return cls.from_links(list(index), ends[0::2], ends[1::2], directed, delivery)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def links(self) -> int:
        return len(self.senders)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def in_degree(self) -> Ints:
        return np.bincount(self.receivers, minlength=self.size)

    @cached_property
    def offsets(self) -> Ints:
        """Agent `i` hears along links `offsets[i]` up to `offsets[i + 1]`."""
        return offsets_of(self.in_degree)

    @cached_property
    def is_symmetric(self) -> bool:
        if not self.directed:
            return True
        reverse = np.sort(self.senders * self.size + self.receivers)
        return bool(np.array_equal(reverse, self.receivers * self.size + self.senders))

    def in_neighbours(self, agent: int) -> Ints:
        return self.senders[self.offsets[agent] : self.offsets[agent + 1]]

    def in_links(self, agents: Ints) -> Ints:
        return spans(self.offsets[agents], self.in_degree[agents])

    def heard_among(self, agents: Bools) -> Ints:
        """How many of these agents each agent hears."""
        return np.bincount(self.receivers[agents[self.senders]], minlength=self.size)

    def link(self, sender: int, receiver: int) -> int | None:
        """The number of the link from one agent to another, if there is one."""
        heard = self.in_neighbours(receiver)
        slot = int(np.searchsorted(heard, sender))
        return int(self.offsets[receiver]) + slot if slot < len(heard) and heard[slot] == sender else None

    def find_links(self, senders: Ints, receivers: Ints) -> Ints:
        """The number of each of these links, or −1 where there is none."""
        codes, wanted = self.receivers * self.size + self.senders, receivers * self.size + senders
        links = codes.searchsorted(wanted)
        return np.where(np.append(codes, -1)[links] == wanted, links, -1)

    def with_links(self, links: Sequence[tuple[int, int]]) -> Network:
        """With these (sender, receiver) added, both ways if it is undirected. It has no `delivery`."""
        added = np.array(links, dtype=np.int64).reshape(-1, 2).T
        senders, receivers = np.hstack([[self.senders, self.receivers], added])
        return Network.from_links(self.names, senders, receivers, self.directed)

    def only(self, links: Bools) -> Network:
        """The same agents with some of the links."""
        delivery = None if self.delivery is None else self.delivery[links]
        return Network(self.names, self.senders[links], self.receivers[links], self.directed, delivery)

    def named(self, agents: Iterable[int] | Ints) -> list[str]:
        return [self.names[agent] for agent in agents]

    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.named(self.senders), self.named(self.receivers), strict=True))
