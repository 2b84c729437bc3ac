"""Closed sets for a known faulty set, found by peeling off the agents that hear too many outsiders."""

from collections.abc import Collection, Iterable, Set
from contextlib import suppress
from copy import copy
from itertools import pairwise

from netopt.condition.adversary import Adversary
from netopt.condition.budget import Budget, OutOfBudget
from netopt.condition.witness import Witness
from netopt.core.network import Network

# Lists of Python integers take some 100 bytes a link.
MOST_LINKS = 5_000_000

# A sender and a receiver.
Link = tuple[int, int]


class Graph:
    """A network as lists, which are quick to walk and to change one link at a time."""

    def __init__(self, network: Network, budget: Budget) -> None:
        if network.links > MOST_LINKS:
            raise OutOfBudget
        budget.spend(3 * network.links + 20 * network.size)
        self.size = network.size
        self.links = network.links
        senders = network.senders.tolist()
        self.heard: list[list[int]] = [senders[a:b] for a, b in pairwise(network.offsets.tolist())]
        self.listeners: list[list[int]] = [[] for _ in range(self.size)]
        for receiver, heard in enumerate(self.heard):
            for sender in heard:
                self.listeners[sender].append(receiver)

    def add(self, sender: int, receiver: int) -> None:
        self.heard[receiver].append(sender)
        self.listeners[sender].append(receiver)
        self.links += 1

    def remove(self, sender: int, receiver: int) -> None:
        self.heard[receiver].remove(sender)
        self.listeners[sender].remove(receiver)
        self.links -= 1

    def reversed(self) -> "Graph":
        """A view with every link turned round."""
        view = copy(self)
        view.heard, view.listeners = self.listeners, self.heard
        return view

    def by_audience(self) -> list[int]:
        """The most heard first. Ties are scattered, so that the first few lie all over a ring or a grid."""
        return sorted(range(self.size), key=lambda at: (-len(self.listeners[at]), at * 0x9E3779B1 % 2**32))

    def others(self, *groups: Iterable[int]) -> set[int]:
        return set(range(self.size)).difference(*groups)

    def steps_to_visit(self, agents: int) -> int:
        return 10 + agents * (5 + self.links // self.size)


def spare_trims(graph: Graph, members: Set[int], faulty: Collection[int], trimmed: int) -> dict[int, int]:
    """How many more outsiders each member could hear. The set is closed when none is negative."""
    harmless = {*members, *faulty}
    return {
        agent: trimmed - len(graph.heard[agent]) + len(harmless.intersection(graph.heard[agent]))
        for agent in members
    }


def largest_closed(
    graph: Graph, within: Set[int], faulty: Collection[int], trimmed: int, budget: Budget
) -> set[int]:
    """The union of the closed subsets of `within`, which is closed itself, or empty."""
    budget.spend(2 * graph.steps_to_visit(len(within)))
    spare = spare_trims(graph, within, faulty, trimmed)
    leaving = [agent for agent, count in spare.items() if count < 0]
    for agent in leaving:
        for listener in graph.listeners[agent]:
            if listener in spare:
                spare[listener] -= 1
                if spare[listener] == -1:
                    leaving.append(listener)
    return set(within).difference(leaving)


def minimal_closed(
    graph: Graph, closed: Iterable[int], faulty: Collection[int], trimmed: int, budget: Budget
) -> set[int]:
    """A closed subset with no smaller one inside it, or the smallest reached within the budget.

    Members are tried for removal in the order given.
    """
    order = list(closed)
    members = set(order)
    spare = spare_trims(graph, members, faulty, trimmed)
    essential: set[int] = set()
    with suppress(OutOfBudget):
        for first in order:
            if first not in members:
                continue
            leaving, gone, lowered = [first], {first}, []
            for agent in leaving:
                if agent in essential:
                    break
                for listener in graph.listeners[agent]:
                    if listener in members and listener not in gone:
                        spare[listener] -= 1
                        lowered.append(listener)
                        if spare[listener] < 0:
                            leaving.append(listener)
                            gone.add(listener)
            if len(gone) < len(members) and gone.isdisjoint(essential):
                members -= gone
            else:
                essential.add(first)
                for listener in lowered:
                    spare[listener] += 1
            budget.spend(graph.steps_to_visit(len(gone)))
    return members


def witness_of(faulty: Iterable[int], one: Iterable[int], other: Iterable[int]) -> Witness:
    left, right = sorted((tuple(sorted(one)), tuple(sorted(other))), key=lambda side: (len(side), side))
    return Witness(tuple(sorted(faulty)), left, right)


def witness_around(
    graph: Graph, within: Set[int], faulty: Collection[int], trimmed: int, budget: Budget
) -> Witness | None:
    """A witness with this faulty set, one side inside `within` and the other as large as can be."""
    one = largest_closed(graph, within, faulty, trimmed, budget)
    other = one and largest_closed(graph, graph.others(one, faulty), faulty, trimmed, budget)
    return witness_of(faulty, one, other) if other else None


def tidy(graph: Graph, witness: Witness, adversary: Adversary, budget: Budget) -> Witness:
    """Make a witness easier to read: a small left side, and no faulty agent that it can do without."""
    trimmed = adversary.trimmed
    with suppress(OutOfBudget):
        while True:
            left = minimal_closed(graph, witness.left, witness.faulty, trimmed, budget.share(0.5))
            witness = witness_around(graph, left, witness.faulty, trimmed, budget) or witness
            simpler = _with_one_fault_less(graph, witness, adversary, budget)
            if simpler is None:
                break
            witness = simpler
    return witness


def _with_one_fault_less(
    graph: Graph, witness: Witness, adversary: Adversary, budget: Budget
) -> Witness | None:
    for agent in witness.faulty:
        faulty = set(witness.faulty) - {agent}
        if len(faulty.intersection(graph.heard[agent])) > adversary.faulty:
            continue  # Under a local bound, it hears too many faulty agents to be honest.
        for within in (set(witness.left), graph.others(witness.right, faulty)):
            if simpler := witness_around(graph, within, faulty, adversary.trimmed, budget):
                return simpler
    return None
