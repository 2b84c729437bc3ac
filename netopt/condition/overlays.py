"""Choosing an overlay's tunnels, and the paths of each."""

from collections.abc import Iterable
from dataclasses import replace
from random import Random

import numpy as np

from netopt import limits
from netopt.condition.budget import RUN_STEPS, Budget, OutOfBudget
from netopt.condition.closed_sets import Graph, Link
from netopt.condition.paths import fan_into
from netopt.condition.relay import joins_every_pair, possible_tunnels, widest_overlay
from netopt.condition.repairs import repair
from netopt.core.network import Network
from netopt.core.tunnels import Tunnels

# Counted in steps, so that every host that works the overlay out gets the same one.
_SEARCH_STEPS = 5 * RUN_STEPS
_SAMPLED = 50


class TooLarge(Exception):
    pass


def most_tunnels(network: Network, f: int) -> int:
    """An upper bound, from the degrees: a tunnel takes f + 1 links out of one agent and into another."""
    can_send, can_hear = np.bincount(network.senders, minlength=network.size) > f, network.in_degree > f
    linked = np.count_nonzero(can_send[network.senders] & can_hear[network.receivers])
    return int(can_send.sum() * can_hear.sum() - (can_send & can_hear).sum() - linked)


def widest(network: Network, f: int) -> Tunnels:
    _check_count(most_tunnels(network, f), "could have up to")
    graph = Graph(network, Budget())
    found = possible_tunnels(graph, f, Budget())
    return _with_paths(network, f, ((sender, agent) for sender, reached in found for agent in reached))


def fewest(network: Network, f: int) -> Tunnels | None:
    """As few one-way tunnels as the search finds that withstand f liars. None if it finds that none do."""
    _check_count(int((2 * f + 1 - network.in_degree).clip(min=0).sum()), "needs at least")
    budget, candidates = Budget(steps=_SEARCH_STEPS + 200 * (network.links + 20 * network.size)), None
    try:
        if not joins_every_pair(Graph(network, Budget()), f, Budget()):
            candidates = widest_overlay(network, f, Budget(steps=2 * _SEARCH_STEPS))
    except OutOfBudget:
        raise TooLarge("is too costly to work out: too few pairs of agents can be joined") from None
    links = repair(replace(network, directed=True), f, "byzantine", budget, candidates).links
    if links is None:
        return None
    _check_count(len(links), "came to")
    return _with_paths(network, f, links)


def _check_count(tunnels: int, verb: str) -> None:
    if tunnels > limits.TUNNELS:
        raise TooLarge(f"{verb} {tunnels:,} tunnels, and the limit is {limits.TUNNELS:,}")


def _check_hops(hops: float) -> None:
    if hops > limits.TUNNEL_HOPS:
        raise TooLarge(f"has paths of over {limits.TUNNEL_HOPS:,} hops in all, which is the limit")


def _with_paths(network: Network, f: int, chosen: Iterable[Link]) -> Tunnels:
    """On a two-way network both directions use the same paths."""
    graph, hops, tunnels = Graph(network, Budget()), 0, sorted(chosen)
    # A sample tells quickly when they are far too many.
    sample = Random(0).sample(tunnels, _SAMPLED) if len(tunnels) > 10 * _SAMPLED else []
    sampled = sum(len(path) - 1 for ends in sample for path in _disjoint_paths(graph, *ends, f))
    _check_hops(sampled / _SAMPLED * len(tunnels) / 1.5)
    found: dict[Link, list[list[int]]] = {}
    for sender, receiver in tunnels:
        if network.is_symmetric and (receiver, sender) in found:
            paths = [path[::-1] for path in found[receiver, sender]]
        else:
            paths = _disjoint_paths(graph, sender, receiver, f)
        found[sender, receiver] = paths
        _check_hops(hops := hops + sum(map(len, paths)) - len(paths))
    return Tunnels.of([path for paths in found.values() for path in paths])


def _disjoint_paths(graph: Graph, sender: int, receiver: int, f: int) -> list[list[int]]:
    onward, cut = fan_into(graph, set(graph.listeners[sender]), receiver, f, Budget())
    assert cut is None
    paths = [[sender, relay] for relay in graph.listeners[sender] if relay in onward]
    # Of many paths as short as one another, each tunnel takes different ones, which spreads the load.
    turn = (sender + receiver) % len(paths)
    paths = (paths[turn:] + paths[:turn])[: f + 1]
    for path in paths:
        while path[-1] != receiver:
            path.append(onward[path[-1]])
    return paths
