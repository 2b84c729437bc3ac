"""Which links a process has with each other process, and the plan that its node is given."""

from collections.abc import Mapping

import numpy as np

from netopt.core.arrays import Ints, mask_of
from netopt.errors import InputError
from netopt.protocol.plan import Neighbour, Plan, window_for
from netopt.runtime.messages import MessageFormat
from netopt.scenario.identity import fingerprint
from netopt.scenario.model import Scenario


def grouped(keys: Ints) -> dict[int, Ints]:
    """For each distinct key, in rising order, the places that have it."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))


class Wiring:
    """A node is known by its first agent, and `node_of` gives each agent's.

    A payload is one message for each link from one node to another, in the order of the links.
    """

    def __init__(self, scenario: Scenario, members: Ints, node_of: Ints) -> None:
        network = scenario.network
        self.scenario, self.members, self.node_of = scenario, members, node_of
        self.node = int(members[0])
        self.in_links = network.in_links(members)
        self.out_links = np.flatnonzero(mask_of(members, network.size)[network.senders])
        self.heard = grouped(node_of[network.senders[self.in_links]])
        """By node, this one included: the places among `in_links` of the links from it."""
        self.told = grouped(node_of[network.receivers[self.out_links]])
        """Likewise among `out_links`, of the links to it."""
        arrival = [places for node, places in self.heard.items() if node != self.node]
        self.sources = np.argsort(np.concatenate([*arrival, self.heard.get(self.node, members[:0])]))
        """Each in-link's row when the payloads are joined: the other nodes' in order, and then this one's."""

    def plan(
        self, keys: Mapping[str, bytes], extra_in: Mapping[int, int], extra_out: Mapping[int, int]
    ) -> Plan:
        """The extras are bytes that follow the messages in the payloads from and to some nodes."""
        s, network, size = (
            self.scenario,
            self.scenario.network,
            MessageFormat(self.scenario.message_width).size,
        )
        neighbours = []
        for node in sorted({*self.heard, *self.told, *extra_in, *extra_out} - {self.node}):
            name = network.names[node]
            if name not in keys:
                raise InputError(
                    f"the credentials have no key for {name!r}: they are for another agent or scenario"
                )
            heard = self.in_links[self.heard.get(node, self.members[:0])]
            told = self.out_links[self.told.get(node, self.members[:0])]
            neighbours.append(
                Neighbour(
                    name,
                    keys[name],
                    bytes_in=len(heard) * size + extra_in.get(node, 0),
                    bytes_out=len(told) * size + extra_out.get(node, 0),
                    agents=max(len(np.union1d(network.senders[heard], network.receivers[told])), 1),
                    feeds=network.receivers[heard].tolist(),
                )
            )
        return Plan(
            network.names[self.node],
            fingerprint(s),
            neighbours,
            s.rounds,
            window_for(size),
            s.links.timeout,
            s.links.startup_timeout,
            s.f,
            liars=s.f if s.algorithm.faults == "byzantine" else 0,
        )
