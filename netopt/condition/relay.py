"""The condition when agents relay messages.

A relay can only drop what is authenticated from end to end. So f + 1 paths with no relay in common make a
tunnel that is as good as a link, and a network tolerates f faults with relays when it meets the condition
with every such tunnel added. That is its widest overlay.
"""

from collections.abc import Iterator

import numpy as np

from netopt.condition.adversary import Adversary
from netopt.condition.budget import Budget, OutOfBudget
from netopt.condition.closed_sets import MOST_LINKS, Graph
from netopt.condition.counting import too_few_agents
from netopt.condition.decision import UNDECIDED, Decision, withstands
from netopt.condition.paths import fan_into, stays_strongly_connected, sweep
from netopt.core.network import Network


def decide_with_relays(network: Network, adversary: Adversary, budget: Budget) -> Decision:
    """A witness holds for every overlay. No tunnel gets past agents that cut the network."""
    after_crashes = withstands(network, adversary._replace(trimmed=0), budget)
    if not (after_crashes.tolerates and adversary.trimmed and network.size > 1):
        return after_crashes
    if witness := too_few_agents(network.size, adversary.within(network.size)):
        return Decision(False, witness, "number of agents")
    try:
        if network.is_symmetric or joins_every_pair(Graph(network, budget), adversary.faulty, budget):
            return Decision(True, None, "disjoint paths")
        return withstands(widest_overlay(network, adversary.faulty, budget), adversary, budget)
    except OutOfBudget:
        return UNDECIDED


def joins_every_pair(graph: Graph, f: int, budget: Budget) -> bool:
    """Whether the widest overlay is complete."""
    return graph.size > f + 1 and stays_strongly_connected(graph, f, budget)


def count_tunnels(network: Network, f: int, budget: Budget) -> int | None:
    """Of the widest overlay. None if the budget ends first."""
    try:
        graph = Graph(network, budget)
        if joins_every_pair(graph, f, budget):
            return network.size * (network.size - 1) - network.links
        return sum(len(receivers) for _, receivers in possible_tunnels(graph, f, budget))
    except OutOfBudget:
        return None


def widest_overlay(network: Network, f: int, budget: Budget) -> Network:
    graph = Graph(network, budget)
    if joins_every_pair(graph, f, budget):
        if network.size**2 > MOST_LINKS:
            raise OutOfBudget
        heads, tails = np.nonzero(~np.eye(network.size, dtype=bool))
        return Network(network.names, tails, heads)
    senders, receivers = [network.senders], [network.receivers]
    for sender, reached in possible_tunnels(graph, f, budget):
        senders.append(np.full(len(reached), sender))
        receivers.append(np.array(reached, dtype=np.int64))
    return Network.from_links(network.names, np.concatenate(senders), np.concatenate(receivers))


def possible_tunnels(graph: Graph, f: int, budget: Budget) -> Iterator[tuple[int, list[int]]]:
    """Each sender, with the agents that do not hear it but have f + 1 disjoint paths from it."""
    for sender in range(graph.size):
        # An agent that no f others can cut off is as good a start for paths as a neighbour of the sender.
        secure, settled = set(graph.listeners[sender]), {sender, *graph.listeners[sender]}
        if len(secure) <= f:
            continue
        budget.spend(graph.steps_to_visit(graph.size))
        reached = []
        for agent in sweep(graph.listeners, sender, set()):
            if agent in settled or len(graph.heard[agent]) <= f:
                continue
            if cut := fan_into(graph, secure, agent, f, budget)[1]:
                settled |= cut[1]
            else:
                secure.add(agent)
                reached.append(agent)
        yield sender, reached
