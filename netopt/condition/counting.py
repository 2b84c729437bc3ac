"""Tests that only count links. They are vectorised and linear, so they run whatever the budget."""

import numpy as np

from netopt.condition.adversary import Adversary
from netopt.condition.witness import Witness
from netopt.core.network import Network


def starved_agent(network: Network, adversary: Adversary) -> Witness | None:
    """An agent that hears so few others that it is closed on its own, if the rest are closed too."""
    degree = network.in_degree
    agent = int(degree.argmin())
    if degree[agent] >= adversary.safe_degree:
        return None
    faulty = network.in_neighbours(agent)[adversary.trimmed :]
    rest = np.ones(network.size, dtype=bool)
    rest[faulty] = rest[agent] = False
    if adversary.trimmed or not rest[network.receivers[network.senders == agent]].any():
        return Witness(tuple(faulty.tolist()), (agent,), tuple(np.flatnonzero(rest).tolist()))
    deaf = np.flatnonzero(degree == 0)
    return Witness((), (agent,), (int(deaf[1]),)) if len(deaf) > 1 else None


def too_few_agents(agents: int, adversary: Adversary) -> Witness | None:
    """Two sides so small that each can trim the whole of the other."""
    if agents >= adversary.safe_size:
        return None
    faulty = max(0, agents - 2 * adversary.trimmed)
    middle = (faulty + agents) // 2
    return Witness(tuple(range(faulty)), tuple(range(faulty, middle)), tuple(range(middle, agents)))


def least_closed_size(network: Network, adversary: Adversary) -> int:
    """A closed set holds an agent and all that it hears, but for the faulty and the trimmed."""
    return max(1, int(network.in_degree.min()) + 1 - adversary.faulty - adversary.trimmed)


def too_dense_to_split(network: Network, adversary: Adversary) -> bool:
    """Is there no room for two closed sets? Fewer faults leave more agents, but make each set larger."""
    return 2 * least_closed_size(network, adversary) + adversary.faulty > network.size


def grown_in_order(network: Network, adversary: Adversary) -> bool:
    """Do the first agents form a complete core, and does each later one hear enough earlier ones?

    `netopt.core.tolerant_graphs` proves that this is sufficient.
    """
    core = min(adversary.safe_size, network.size)
    first_links = network.senders[: network.offsets[core]]
    if np.count_nonzero(first_links < core) < core * (core - 1):
        return False
    earlier = np.bincount(network.receivers[network.senders < network.receivers], minlength=network.size)
    return bool((earlier[core:] >= adversary.safe_degree).all())
