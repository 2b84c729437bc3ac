import networkx as nx
import numpy as np
import pytest

from netopt.condition import Budget, decide
from netopt.condition.adversary import Adversary
from netopt.condition.closed_sets import Graph
from netopt.condition.formula import Formula
from netopt.condition.solver import Solver
from netopt.core.network import Network
from netopt.core.tolerant_graphs import tolerant_links
from tests.condition.literal import links_of


def family(n, f, faults, directed):
    senders, receivers = tolerant_links(n, f, faults, directed)
    network = Network.from_links(list(map(str, range(n))), senders, receivers)
    assert senders.dtype == receivers.dtype == np.int64
    assert network.links == len(senders)
    assert directed or network.is_symmetric
    return network


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("faults", ["byzantine", "crash"])
@pytest.mark.parametrize("f", range(4))
def test_the_solver_finds_no_witness(f, faults, directed):
    least = 3 * f + 1 if faults == "byzantine" else 1
    for n in (least, least + 1, least + 2, least + 5, 20):
        network = family(n, f, faults, directed)
        assert decide(network, f, faults, Budget()).tolerates
        # `decide` recognises the construction, so it alone would not test the proof.
        with Solver() as solver:
            formula = Formula(solver, Graph(network, Budget()), Adversary.of(f, faults), 2, Budget())
            assert formula.witness(Budget()) is None


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("f", "faults", "heard"), [(1, "byzantine", 3), (3, "byzantine", 7), (1, "crash", 2)]
)
def test_a_large_one_is_sparse_shallow_and_without_giant_hubs(f, faults, heard, directed):
    n = 3000
    network = family(n, f, faults, directed)
    assert decide(network, f, faults, Budget(steps=0)).tolerates
    assert network.links <= n * (heard + 1 if directed else 2 * heard) + heard**2
    assert max(network.in_degree.max(), np.bincount(network.senders).max()) < 2 * heard * np.log(n)
    graph = nx.DiGraph(links_of(network))
    for way in (graph, graph.reverse()):
        distances = nx.single_source_shortest_path_length(way, n - 1)
        assert len(distances) == n
        assert max(distances.values()) < 3 * np.log(n)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((6, 2, "byzantine"), "at least 7 agents"), ((0, 0, "crash"), "n ≥ 1"), ((5, 1, "late"), "'late'")],
)
def test_impossible_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        tolerant_links(*arguments, True)
