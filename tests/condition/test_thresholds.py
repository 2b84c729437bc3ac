from itertools import combinations, count

import networkx as nx
import pytest

from netopt.condition import Bounds, Budget, largest_f, robustness, verify_witness
from tests.condition.literal import (
    by_closed_sets,
    complete,
    fixed_in_degree,
    network_of,
    random_network,
    ring,
    subsets,
)


def robustness_by_definition(network):
    heard = [set(network.in_neighbours(agent).tolist()) for agent in range(network.size)]
    groups = [group for group in subsets(range(network.size), network.size) if group]
    reach = [(group, max(len(heard[agent] - group) for agent in group)) for group in groups]
    return min(max(r, s) for (a, r), (b, s) in combinations(reach, 2) if a.isdisjoint(b))


@pytest.mark.parametrize("faults", ["byzantine", "crash"])
def test_largest_f_is_the_last_that_passes(faults):
    for seed in range(60):
        network = random_network(seed, range(1, 8))
        failing = next(f for f in count() if f == network.size or not by_closed_sets(network, f, faults)[0])
        bounds = largest_f(network, faults, Budget())
        assert bounds.at_least == bounds.at_most == failing - 1, seed
        if failing < network.size:
            assert verify_witness(network, failing, faults, bounds.witness)


def test_complete_graphs_need_no_budget():
    assert largest_f(complete(100), "crash", Budget(steps=0)) == Bounds(99, 99, None)
    bounds = largest_f(complete(100), "byzantine", Budget(steps=0))
    assert (bounds.at_least, bounds.at_most) == (33, 33)


def test_an_undirected_network_tolerates_one_crash_less_than_its_connectivity():
    for seed in range(25):
        graph = nx.gnp_random_graph(15, 0.5, seed)
        graph = nx.disjoint_union(graph, graph)
        graph.add_edges_from((k, 15 + k * seed % 15) for k in range(seed % 6))
        bounds = largest_f(network_of(30, graph.edges, directed=False), "crash", Budget())
        assert bounds.at_least == bounds.at_most == nx.node_connectivity(graph) - 1, seed


def test_robustness_agrees_with_its_definition():
    for seed in range(100):
        network = random_network(seed, range(2, 9))
        expected = robustness_by_definition(network)
        assert robustness(network, Budget()) == (expected, expected), seed


@pytest.mark.parametrize(
    ("network", "r"), [(complete(1), 1), (complete(9), 5), (complete(10), 5), (ring(8), 1)]
)
def test_known_robustness(network, r):
    assert robustness(network, Budget()) == (r, r)


def test_bounds_enclose_the_answer_whatever_the_budget():
    network = fixed_in_degree(18, 8)
    exact = largest_f(network, "byzantine", Budget()).at_most
    found = [largest_f(network, "byzantine", Budget(steps=4**power)) for power in range(4, 13)]
    for bounds in found:
        assert bounds.at_least <= exact <= bounds.at_most
        assert verify_witness(network, bounds.at_most + 1, "byzantine", bounds.witness)
    assert found[0].at_least < found[0].at_most
    assert found[-1].at_least == found[-1].at_most
