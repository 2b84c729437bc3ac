"""Networks that grow from a complete core, each new agent hearing enough earlier ones, are tolerant.

`netopt.core.tolerant_graphs` has the proof. Here it is a sufficient test, and a repair of last resort.
"""

from collections import Counter
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import chain, permutations
from math import isqrt
from random import Random

from netopt.condition.adversary import Adversary
from netopt.condition.budget import Budget
from netopt.condition.closed_sets import Graph, Link

CORES_TRIED = 4
HUBS_PER_ROOT = 4


def grows_from_a_core(graph: Graph, adversary: Adversary, budget: Budget) -> bool:
    for core in _cores(graph, adversary, budget):
        if _is_complete(graph, core):
            budget.spend(graph.steps_to_visit(graph.size))
            heard_grown: Counter[int] = Counter()
            grown, in_core = list(core), set(core)
            for agent in grown:
                for listener in graph.listeners[agent]:
                    heard_grown[listener] += 1
                    if heard_grown[listener] == adversary.safe_degree and listener not in in_core:
                        grown.append(listener)
            if len(grown) == graph.size:
                return True
    return False


def links_to_grow(
    graph: Graph, adversary: Adversary, directed: bool, budget: Budget, allowed: Graph | None = None
) -> tuple[list[Link], list[int]] | None:
    """The links that the network lacks to grow from a core, and the order in which it then does.

    `allowed` is the network with every link that may be added. None if no growth was found within it.
    """
    cores = chain.from_iterable(_cores(ties, adversary, budget) for ties in (graph, allowed) if ties)
    if not (order := next((core for core in cores if not allowed or _is_complete(allowed, core)), None)):
        return None
    budget.spend(8 * graph.steps_to_visit(graph.size) + 10 * graph.size * adversary.safe_degree)
    heard_by_core = {agent: set(graph.heard[agent]) for agent in order}
    links = [(a, b) for a, b in permutations(order, 2) if a not in heard_by_core[b] and (directed or a < b)]
    grown = set(order)
    missing = [adversary.safe_degree - len(grown.intersection(heard)) for heard in graph.heard]
    # Next comes whoever misses the fewest links, and of those the one that helps the most others.
    waiting = [(missing[agent], -len(graph.listeners[agent]), agent) for agent in graph.others(grown)]
    heapify(waiting)
    # Links from a few hubs can mostly be pruned later, and leave a network that is quick to verify.
    hubs = max(adversary.safe_size, HUBS_PER_ROOT * isqrt(graph.size))
    chance, grown_before = Random(0), 0
    stuck: list[int] = []
    while waiting or (stuck and len(grown) > grown_before):
        if not waiting:
            waiting = sorted((missing[agent], -len(graph.listeners[agent]), agent) for agent in set(stuck))
            stuck, grown_before = [], len(grown)
        agent = heappop(waiting)[-1]
        if agent in grown:
            continue
        if missing[agent] > 0:
            heard = set(graph.heard[agent])
            senders = order[:hubs]
            if allowed:
                budget.spend(len(allowed.heard[agent]))
                if len(senders := sorted(grown.intersection(allowed.heard[agent]))) < adversary.safe_degree:
                    stuck.append(agent)
                    continue
            drawn = chance.sample(senders, adversary.safe_degree)
            links += [(sender, agent) for sender in drawn if sender not in heard][: missing[agent]]
        grown.add(agent)
        order.append(agent)
        for listener in graph.listeners[agent]:
            missing[listener] -= 1
            if listener not in grown and missing[listener] >= 0:
                heappush(waiting, (missing[listener], -len(graph.listeners[listener]), listener))
    return (links, order) if len(order) == graph.size else None


def _is_complete(graph: Graph, agents: list[int]) -> bool:
    return all(len(set(agents).intersection(graph.heard[agent])) == len(agents) - 1 for agent in agents)


def _cores(graph: Graph, adversary: Adversary, budget: Budget) -> Iterator[list[int]]:
    """Groups of the size of a core, as nearly complete as a greedy choice makes them."""
    budget.spend(10 * graph.size)
    ranking = graph.by_audience()
    size = min(adversary.safe_size, graph.size)
    for seed in ranking[:CORES_TRIED]:
        core = [seed]
        ties = Counter(dict.fromkeys(ranking[:size], 0))
        while len(core) < size:
            ties.update(graph.heard[core[-1]] + graph.listeners[core[-1]])
            budget.spend(20 + 4 * len(ties))
            core.append(max(ties.keys() - core, key=lambda at: (ties[at], len(graph.listeners[at]), at)))
        yield core
