from collections import Counter
from itertools import islice

import numpy as np
import pytest

from netopt.condition import Budget, Witness, decide, decision, smallest_source, verify_witness
from netopt.condition.adversary import Adversary
from netopt.condition.closed_sets import Graph
from netopt.condition.formula import Formula
from netopt.condition.solver import Solver
from netopt.errors import InputError
from tests.condition.literal import (
    by_closed_sets,
    complete,
    fixed_in_degree,
    links_of,
    network_of,
    random_network,
    ring,
    source_sizes,
)

FAULTS = ["byzantine", "crash"]


def by_solver_alone(network, f, faults):
    with Solver() as solver:
        graph = Graph(network, Budget())
        return Formula(solver, graph, Adversary.of(f, faults), 2, Budget()).witness(Budget())


@pytest.mark.parametrize(
    ("faults", "f", "sizes"),
    [("byzantine", 0, range(1, 8)), ("byzantine", 1, range(1, 6)), ("byzantine", 2, range(1, 5))]
    + [("crash", f, range(1, 9)) for f in (1, 2, 3, 9)],
)
def test_agrees_with_every_reduced_graph(faults, f, sizes):
    answers = Counter()
    for seed in range(100):
        network = random_network(seed, sizes)
        smallest = network.size
        for size in source_sizes(network, f, faults):
            smallest = min(smallest, size)
            if not size:
                break
        assert decide(network, f, faults, Budget()).tolerates == (smallest > 0), seed
        if smallest:
            assert smallest_source(network, f, faults, Budget()) == (smallest, smallest), seed
        answers[smallest > 0] += 1
    assert min(answers[True], answers[False]) >= 5


def test_every_method_agrees_with_trying_every_set():
    outcomes = set()
    for seed in range(110):
        network = random_network(seed, range(5, 9), densities=(0.2, 0.4, 0.55, 0.7, 0.85))
        for faults, f in [("byzantine", 0), ("byzantine", 1), ("byzantine", 2), ("crash", 1), ("crash", 2)]:
            tolerates, gamma = by_closed_sets(network, f, faults)
            answer = decide(network, f, faults, Budget())
            assert answer.tolerates == tolerates, (seed, faults, f)
            assert tolerates or verify_witness(network, f, faults, answer.witness)
            assert (by_solver_alone(network, f, faults) is None) == tolerates
            assert smallest_source(network, f, faults, Budget()) == (gamma, gamma)
            assert smallest_source(network, f, faults, Budget(), tolerates) == (gamma, gamma)
            outcomes.add((answer.method, tolerates))
    for method in ("in-degrees", "reachability", "disjoint paths", "SAT solver"):
        assert {(method, True), (method, False)} <= outcomes
    assert ("construction", True) in outcomes


def test_paths_agree_with_the_solver_where_they_must_be_rerouted():
    for seed in range(60):
        network = fixed_in_degree(24, 3 + seed % 2, seed)
        if seed % 3 == 0:
            network = network_of(24, links_of(network)[::2], directed=False)
        for f in (1, 2, 3):
            expected = by_solver_alone(network, f, "crash") is None
            assert decide(network, f, "crash", Budget()).tolerates == expected, (seed, f)


@pytest.mark.parametrize("f", [1, 2, 3, 30])
def test_a_complete_graph_needs_3f_plus_1_agents(f):
    assert decide(complete(3 * f + 1), f, "byzantine", Budget()).tolerates is True
    assert decide(complete(3 * f), f, "byzantine", Budget()).tolerates is False


def test_a_crash_can_strand_one_survivor():
    path = network_of(4, [(0, 1), (1, 2), (2, 3)], directed=False)
    assert decide(path, 1, "crash", Budget()).witness == Witness((1,), (0,), (2, 3))


def test_a_directed_ring_survives_one_crash_and_not_two():
    answers = [decide(ring(9, directed=True), f, "crash", Budget()).tolerates for f in (1, 2)]
    assert answers == [True, False]


@pytest.mark.parametrize("faults", FAULTS)
@pytest.mark.parametrize("f", [0, 1, 5, 10**30])
def test_degenerate_networks(f, faults):
    assert decide(network_of(1, []), f, faults, Budget()).tolerates is True
    assert smallest_source(network_of(1, []), f, faults, Budget()) == (1, 1)
    assert decide(network_of(3, []), f, faults, Budget()).witness.faulty == ()
    assert decide(complete(2), f, faults, Budget()).tolerates == (faults == "crash" or f == 0)


@pytest.mark.parametrize(("f", "faults"), [(-1, "crash"), (1, "omission")])
def test_bad_arguments_are_refused(f, faults):
    with pytest.raises(InputError):
        decide(complete(4), f, faults, Budget())


@pytest.mark.parametrize("faults", FAULTS)
def test_a_witness_needs_each_of_its_faulty_agents(faults):
    answers = (
        (net, decide(net, 2, faults, Budget())) for net in (random_network(s, [9]) for s in range(999))
    )
    failures = ((network, answer.witness) for network, answer in answers if answer.witness)
    for network, witness in islice(failures, 60):
        for agent in witness.faulty:
            fewer = tuple(other for other in witness.faulty if other != agent)
            left, right = witness.left, witness.right
            for sides in ((left, right), ((*left, agent), right), (left, (*right, agent))):
                assert not verify_witness(network, 2, faults, Witness(fewer, *sides))


def test_two_separate_cliques_fail_with_nobody_faulty():
    links = [(a + shift, b + shift) for a, b in links_of(complete(8)) for shift in (0, 8)]
    assert decide(network_of(16, links), 2, "byzantine", Budget()).witness.faulty == ()


@pytest.mark.parametrize(
    "witness",
    [
        Witness((), (0, 1), (2, 3)),
        Witness((0,), (1,), (2, 3)),
        Witness((0,), (2, 3), (1,)),
        Witness((0, 1), (2,), (3,)),
        Witness((0,), (), (1, 2, 3)),
        Witness((0,), (1, 2, 3), (1, 2, 3)),
        Witness((0,), (1, 2, 3), (0,)),
        Witness((), (0, 1, 2, 3), (4,)),
        Witness((), (0, 1, 2), (-1, -2, -3)),
    ],
)
def test_a_false_witness_is_rejected(witness):
    assert not verify_witness(complete(4), 1, "byzantine", witness)


def test_a_witness_holds_only_for_its_kind_of_fault():
    witness = Witness((0,), (1,), (2,))
    assert verify_witness(complete(3), 1, "byzantine", witness)
    assert not verify_witness(complete(3), 1, "crash", witness)


def test_a_wrong_witness_from_a_search_is_never_returned(monkeypatch):
    monkeypatch.setattr(decision.Formula, "witness", lambda *_: Witness((), (0,), (1,)))
    with pytest.raises(AssertionError, match="does not pass its check"):
        decide(fixed_in_degree(30, 6), 1, "byzantine", Budget())


def test_growth_is_recognised_in_any_order():
    links = links_of(complete(4)) + [(b - k, b) for b in range(4, 300) for k in (1, 2, 4)]
    rename = np.random.default_rng(0).permutation(300)
    links += [(a, b) for a in range(4) for b in range(10, 20)]
    answer = decide(network_of(300, [(rename[a], rename[b]) for a, b in links]), 1, "byzantine", Budget())
    assert (answer.tolerates, answer.method) == (True, "construction")
