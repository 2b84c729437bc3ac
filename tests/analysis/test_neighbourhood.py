"""The trimmed mean of gradients, the neighbourhood bound, and the even certificate."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import netopt
from tests.analysis.test_verdict import molene
from tests.support import UNIT_STEP, cli, complete, saved

RULES = ["trimmed-gradients", "trimmed-mean-gradients"]
WEATHER = {
    (None, RULES[0]): [9.215033, 10.801224, 8.990774, 10.973214, 8.242202, 11.449425],
    (None, RULES[1]): [9.338072, 10.763202, 9.102211, 10.924235, 8.723289, 11.220313],
    ("widest", RULES[0]): [9.705466, 10.033100, 9.705357, 10.033036, 8.995621, 10.846726],
    ("widest", RULES[1]): [9.923980, 10.160714, 9.923980, 10.160714, 9.859955, 10.208025],
}


@pytest.mark.parametrize(("overlay", "rule"), WEATHER)
def test_the_weather_network_gives_the_reference_values(overlay, rule):
    down, up = (
        netopt.run(molene(rule, sign), runtime="sim", set={"graph.overlay": overlay}) for sign in (-1, 1)
    )
    found = [
        min(down.estimates.values()),
        max(up.estimates.values()),
        *up.bound,
        *up.guarantee["valid_interval"],
    ]
    assert found == pytest.approx(WEATHER[overlay, rule], abs=1e-6)
    assert (down.verdict, up.verdict) == ("pass", "pass")
    assert up.guarantee["basis"] == ("paper" if rule == RULES[0] else "extension")


def test_a_round_by_hand():
    """Agent 0 keeps the estimates 2 and 4, and the gradients −1, 0 and 3."""
    scenario = complete([3, -1, 9, 5], RULES[1], n=5, step=UNIT_STEP, rounds=1)
    liar = {4: {"attack": "constant", "estimate": 1.0, "gradient": 50.0}}
    result = netopt.run(scenario, start={0: 3, 1: 2, 2: 7, 3: 4}, faults=liar)
    assert result.estimates["0"] == pytest.approx((3 + 2 + 4) / 3 - (-1 + 0 + 3) / 3)


def random_problem(seed, rule, dimension=1):
    draw = np.random.default_rng(seed)
    graph = nx.complete_graph(9, nx.DiGraph)
    graph.remove_edges_from([(draw.choice(np.delete(np.arange(9), i)), i) for i in range(9)])
    centers, weights = draw.normal(0, 5, (7, dimension)), draw.uniform(0.5, 2, 7)
    keys = {
        "graph": graph,
        "algorithm": {"name": rule, "f": 2},
        "cost": {"center": dict(enumerate(centers.tolist())), "weight": dict(enumerate(weights))},
        "fault": [{"agents": [7, 8], "attack": "extreme"}],
    }
    return keys, graph, centers, weights


@given(st.sampled_from(RULES), st.integers(0, 999))
def test_the_bound_is_the_first_and_last_of_the_agents_own_zeros(rule, seed):
    keys, graph, centers, weights = random_problem(seed, rule, 2)

    def slope(x, agent, lie, k):
        heard = [agent, *graph.predecessors(agent)]
        kept = sorted(weights[j] * (x - centers[j, k]) if j < 7 else lie for j in heard)[2:-2]
        return np.mean(kept if rule == RULES[1] else [kept[0], kept[-1]])

    result = netopt.run(keys, rounds=1, runtime="sim")
    for k, (bound, valid) in enumerate(zip(result.bound, result.guarantee["valid_interval"], strict=True)):
        low, high = ([brentq(slope, -99, 99, (i, lie, k)) for i in range(7)] for lie in (np.inf, -np.inf))
        assert bound == pytest.approx([min(low), max(high)], abs=1e-9)
        assert valid[0] - 1e-9 <= bound[0] <= bound[1] <= valid[1] + 1e-9


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(2))
def test_no_attack_that_is_tried_ends_outside_it(rule, seed):
    found = netopt.worst_case(random_problem(seed, rule)[0], rounds=1000, set={"algorithm.step": {"a": 4.0}})
    assert found.bound[0][0] - 0.02 <= found.interval[0][0] < found.interval[0][1] <= found.bound[0][1] + 0.02
    assert not found.bound_is_exact


@pytest.mark.parametrize("rule", RULES)
def test_it_is_the_exact_worst_case_on_a_complete_graph(rule, tmp_path):
    scenario = complete([1, 2, 4, 7, 11], rule, n=6, fault=[{"agent": 5, "attack": "silent"}], rounds=2000)
    found = netopt.worst_case(scenario)
    assert (found.bound_is_exact, found.interval) == (True, pytest.approx(found.bound, abs=5e-3))
    assert "exact worst case" in cli("worst-case", saved(tmp_path, scenario), "--rounds", 50).out


def test_flat_costs_loosen_it():
    scenario = complete(
        [-2, 1, 1, 4], n=5, step={"a": 5.0}, fault=[{"agent": 4, "attack": "silent"}], rounds=50
    )
    found = netopt.worst_case(scenario, loss="huber")
    assert (found.bound, found.bound_is_exact) == (pytest.approx([-1, 3]), False)


@pytest.mark.parametrize(
    "changes", [{"algorithm.name": "trimmed-descent"}, {"algorithm.f": 0}, {"algorithm.step": {"p": 0.0}}]
)
def test_there_is_none_for_other_rules_or_when_a_premise_fails(changes):
    scenario = complete([1, 2, 4, 7], n=5, fault=[{"agent": 4, "attack": "silent"}], rounds=20)
    assert netopt.run(scenario, set=changes).to_dict()["bound"] is None
    assert netopt.worst_case(scenario, set=changes).bound is None


@given(st.sampled_from([*RULES, "trimmed-descent"]), st.integers(0, 999), st.sampled_from([None, -1.0, 30.0]))
def test_the_certificate_is_a_proof_in_which_everybody_has_a_weight(rule, seed, lower):
    keys, _, centers, weights = random_problem(seed, rule)
    result = netopt.run(keys, rounds=30, runtime="sim", constraint=(lower, None), set={"tolerance": 50.0})
    (point,), shares = result.certificate["point"], np.ravel(list(result.certificate["weights"].values()))
    slope, beta = shares @ (weights * (point - centers[:, 0])), 10 ** (result.guarantee["log10_beta"] or -999)
    assert slope == pytest.approx(0, abs=1e-9) or (point == lower and slope > 0)
    assert (shares.sum(), (shares >= beta - 1e-12).sum() >= result.guarantee["gamma"]) == (
        pytest.approx(1),
        True,
    )
    ((low, high),) = result.guarantee["valid_interval"]
    assert shares.min() > 0 or min(point - low, high - point) < 1e-3


def test_it_is_the_window_with_the_least_tilt():
    centers = np.array([1.0, 2.0, 2.5, 4.0, 4.5, 7.0, 7.5, 9.0, 13.0])
    graph = {"family": "ring", "n": 10, "k": 3}
    result = netopt.run(complete(centers, RULES[1], graph=graph, rounds=2000), faults={9: "extreme"})
    gamma, gradients = result.guarantee["gamma"], result.certificate["point"] - centers

    def weights(theta, first):
        shares = np.exp(theta * gradients) / np.exp(theta * gradients).sum()
        return (shares + (np.arange(9) >= first) * (np.arange(9) < first + gamma)) / (gamma + 1)

    tilts = {}
    for first in range(10 - gamma):
        if weights(-20, first) @ gradients < 0 < weights(20, first) @ gradients:
            tilts[first] = brentq(lambda theta, first=first: weights(theta, first) @ gradients, -20, 20)
    best = min(tilts, key=lambda first: abs(tilts[first]))
    assert len(tilts) > 1
    assert list(result.certificate["weights"].values()) == pytest.approx(weights(tilts[best], best), abs=1e-6)
