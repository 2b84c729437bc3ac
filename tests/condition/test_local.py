"""Local faults: `check --local` against brute force, and `algorithm.local` in runs."""

import itertools

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netopt
from netopt import InputError
from tests.support import cli, saved


def subsets(agents):
    return (set(chosen) for size in range(len(agents) + 1) for chosen in itertools.combinations(agents, size))


def closed_sets_by_faults(graph, f, trimmed):
    heard = {agent: set(graph.predecessors(agent)) for agent in graph}
    for faulty in subsets(list(graph)):
        honest = set(graph) - faulty
        if honest and all(len(heard[agent] & faulty) <= f for agent in honest):
            yield [s for s in subsets(honest) if s and all(len(heard[a] & honest - s) <= trimmed for a in s)]


@given(
    st.integers(3, 8),
    st.floats(0.4, 1.0),
    st.integers(1, 2),
    st.booleans(),
    st.booleans(),
    st.integers(0, 9999),
)
def test_it_agrees_with_brute_force(n, density, f, lies, directed, seed):
    graph = nx.gnp_random_graph(n, density, seed, directed)
    by_faults = list(closed_sets_by_faults(nx.DiGraph(graph), f, f * lies))
    tolerates = all(a & b for closed in by_faults for a, b in itertools.combinations(closed, 2))
    found = netopt.check(graph, f, faults="byzantine" if lies else "crash", local=True)
    assert found.tolerates == tolerates
    assert not tolerates or found.gamma == min(len(s) for closed in by_faults for s in closed)


@pytest.mark.parametrize(("degree", "faults"), [(4, "byzantine"), (2, "crash")])
def test_a_witness_with_more_than_f_in_all_runs_and_its_repair_passes(degree, faults, tmp_path):
    graph = next(
        graph
        for graph in (nx.random_regular_graph(degree, 12, seed) for seed in range(999))
        if netopt.check(graph, 1, faults=faults).tolerates
        and not netopt.check(graph, 1, faults=faults, local=True).tolerates
    )
    found = netopt.check(graph, 1, faults=faults, local=True, repair=True)
    assert netopt.check(graph, 1, faults=faults).tolerates and len(found.witness["faulty"]) > 1
    found.write_witness(tmp_path / "attack.toml")
    result = netopt.run(tmp_path / "attack.toml")
    assert (result.verdict, result.spread) == ("fail", 1)
    assert [text for text in result.warnings if "premise" in text] == [
        f"premise fails: the network fails the condition for f = 1 {faults.replace('b', 'B')} fault(s) "
        "in each neighbourhood; `netopt check` shows why"
    ]
    assert cli("check", tmp_path / "attack.toml").status == 1
    mended = nx.DiGraph([*nx.DiGraph(graph).edges, *found.repair])
    assert netopt.check(mended, 1, faults=faults, local=True).tolerates


MANY = {
    "graph": {"family": "tolerant", "n": 200},
    "algorithm": {"name": "trimmed-mean-gradients", "f": 1, "local": True},
    "cost": {"random": {"center": [0, 10]}},
    "fault": [{"count": 8, "attack": "extreme"}, {"count": 4, "attack": "split"}],
}


@pytest.mark.parametrize("seed", range(3))
def test_a_count_places_liars_within_the_bound_and_the_guarantee_holds(seed):
    result = netopt.run(MANY, runtime="sim", seed=seed, rounds=3000)
    graph = nx.DiGraph(result._scenario.network.pairs())
    assert len(result.faulty) == 12
    assert max(len(set(graph.predecessors(agent)) & set(result.faulty)) for agent in result.estimates) == 1
    assert (result.verdict, result.guarantee["basis"]) == ("pass", "extension")


def test_the_premise_names_an_agent_that_hears_too_many():
    scenario = MANY | {"rounds": 100, "fault": [{"agents": [0, 1], "attack": "silent"}]}
    assert "hears 2 faulty agent(s), but algorithm.f is 1" in netopt.run(scenario, runtime="sim").warnings[0]
    total = netopt.run(MANY, runtime="sim", rounds=100, set={"algorithm.local": False})
    assert "12 agent(s) are faulty" in total.warnings[0]


def test_agents_that_are_away_count_in_their_neighbourhoods_only():
    def since(agents):
        fault = [{"agents": agents, "crash": 10, "restart": 20}]
        return netopt.run(MANY | {"fault": fault}, runtime="sim", rounds=100).guarantee["since_round"]

    assert (since([0, 1]), since([150, 199])) == (20, 1)


def test_what_cannot_go_with_it_is_bad_input(tmp_path):
    for changes, complaint in [
        ({"graph.overlay": "fewest"}, "algorithm.local: cannot go with graph.overlay"),
        ({"fault.0.count": 150}, "fault.0.count: the seed found room for only"),
    ]:
        with pytest.raises(InputError, match=complaint):
            netopt.run(MANY, set=changes)
    assert cli("check", saved(tmp_path, MANY), "--relay").status == 2
    assert cli("worst-case", saved(tmp_path, MANY), "--any").status == 2
