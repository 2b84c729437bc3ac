"""Momentum, minibatches and rule state: against plain calculations, on every runtime, and across restarts."""

import networkx as nx
import numpy as np
import pytest

import netopt
from netopt.api.inputs import document_of
from netopt.core.algorithms import ALGORITHMS
from netopt.scenario.load import resolve
from tests.support import cli, complete, saved
from tests.virtual import checks
from tests.virtual.world import running

CENTERS = [1.25, 2.375, 4.625, 7.875]
OPTIMISING = [name for name, algorithm in ALGORITHMS.items() if algorithm.optimises]


def regression(algorithm="nnm-trimmed-mean", **keys):
    rng = np.random.default_rng(0)
    rows = {str(agent): rng.normal(size=(30, 3)).tolist() for agent in range(5)}
    return {
        "rounds": 40,
        "graph": {"family": "complete", "n": 5},
        "algorithm": {"name": algorithm, "f": 1, "momentum": 0.9, "step": {"a": 0.05, "p": 0}},
        "cost": {"name": "least-squares", "batch": 4, "observations": rows},
        **keys,
    }


def test_momentum_is_the_running_mean_and_voids_the_guarantee():
    keys = complete([1.0, 5.0], "mean-descent", 0, step={"a": 0.3, "p": 0}, rounds=25)
    result = netopt.run(keys, set={"algorithm.momentum": 0.8})
    x, m = [1.0, 5.0], [0.0, 0.0]
    for _ in range(25):
        m = [0.8 * m[i] + 0.2 * (x[i] - center) for i, center in enumerate([1.0, 5.0])]
        x = [sum(x) / 2 - 0.3 * own for own in m]
    assert list(result.estimates.values()) == pytest.approx(x, rel=1e-12)
    assert result.guarantee is None
    assert any("do not cover momentum" in warning for warning in result.warnings)


@pytest.mark.parametrize("algorithm", OPTIMISING)
def test_every_rule_gives_one_answer_with_minibatches_and_momentum(algorithm):
    keys = regression(
        algorithm, fault=[{"agent": 4, "attack": "sign-flip"}, {"agent": 1, "crash": 5, "restart": 9}]
    )
    sim, tasks = (netopt.run(keys, runtime=runtime) for runtime in ("sim", "tasks"))
    np.testing.assert_allclose(sim.record.estimates, tasks.record.estimates, 1e-9)
    assert sim.guarantee is None
    for change in ({"seed": 1}, {"cost.batch": 30}, {"algorithm.momentum": 0.0}):
        assert not np.allclose(netopt.run(keys, set=change, runtime="sim").estimates["0"], sim.estimates["0"])


def test_a_minibatch_gradient_is_the_full_one_on_average():
    keys = regression("mean-descent", rounds=1, start={"values": 0.0})
    keys["algorithm"] |= {"momentum": 0.0, "step": {"a": 1.0, "p": 0}}
    steps = [
        netopt.run(keys, seed=seed, set={"cost.batch": 20}, runtime="sim").estimates["0"]
        for seed in range(60)
    ]
    rows = np.array(keys["cost"]["observations"]["0"])
    full = np.column_stack([rows[:, :2], np.ones(30)]).T @ rows[:, 2] / 30
    assert np.mean(steps, axis=0) == pytest.approx(full, abs=0.08)
    assert np.std(steps, axis=0).min() > 0.1


@pytest.mark.parametrize("algorithm", ["nnm-trimmed-mean", "gradient-tracking"])
@pytest.mark.parametrize("runtime", ["sim", "cluster"])
def test_a_resumed_run_goes_on_with_its_state(tmp_path, algorithm, runtime):
    scenario = saved(tmp_path, regression(algorithm))
    cli("run", scenario, "--rounds", 15, "--runtime", runtime, "--out", tmp_path / "first")
    resumed = cli("run", "--resume", tmp_path / "first", "--rounds", 40, "--runtime", runtime, "--json")
    assert resumed.json["estimates"] == cli("run", scenario, "--json").json["estimates"]


@pytest.mark.parametrize("keeps_state", [True, False])
def test_a_killed_agent_recalls_its_momentum_and_the_parts_replay(tmp_path, keeps_state):
    with running(resolve(document_of(regression())), tmp_path) as world:
        world.processes["2"].keeps_state = keeps_state
        for process in world.processes.values():
            world.at(0.0, process.launch)
        world.after_round(10, lambda: world.kill("2", restart_after=0.5))
        result = checks.play(world, 500.0)
        checks.check_record_replays(world)
    assert (list(result.absences), result.faulty) == (["2"], [])
    assert result._history.restored[0].estimate[3:].any() == keeps_state


def summing(r):
    state = r.state + r.g[..., None, :]
    return r.x - r.step * state[..., 0, :], state


def test_a_rule_of_your_own_keeps_state():
    keys = complete([0.0], summing, 0, step={"a": 0.5, "p": 0}, rounds=3, start={"values": 1.0})
    # The sums of the gradients are 1, 1.5 and 1.25.
    assert netopt.run(keys, set={"algorithm.state": 1}).trajectories["0"].tolist() == [1, 0.5, -0.25, -0.875]
    with pytest.raises(netopt.InputError, match=r"did not return the pair \(x, state\)"):
        netopt.run(keys, algorithm=lambda r: r.x, set={"algorithm.state": 1})


GRAPHS = {
    "complete": nx.complete_graph(6),
    "path": nx.path_graph(8),
    "one-way ring": nx.cycle_graph(8, nx.DiGraph),
    "unbalanced": nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3), (0, 4), (2, 1)]),
    "star": nx.star_graph(9),
    "random": nx.gnp_random_graph(40, 0.15, 1, directed=True),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("unit", [1.0, 1e-3])
def test_gradient_tracking_reaches_the_exact_optimum_with_its_default_step(name, unit):
    graph, rng = GRAPHS[name], np.random.default_rng(1)
    centers, weights = rng.uniform(0, 10, len(graph)), unit * rng.uniform(0.2, 5, len(graph))
    loss = {"name": "quadratic", "weight": dict(enumerate(weights))}
    result = netopt.run(
        graph, dict(enumerate(centers)), loss=loss, algorithm="gradient-tracking", runtime="sim"
    )
    assert list(result.estimates.values()) == pytest.approx(
        [weights @ centers / weights.sum()] * len(graph), abs=1e-8
    )
    assert (result.verdict, result.warnings) == ("pass", [])


def test_gradient_tracking_promises_nothing_once_anything_fails():
    keys = complete(CENTERS, "gradient-tracking", 0)
    for change, cause in (
        ({"network.loss": 0.05}, "withstands no fault"),
        ({"graph": {"edges": [[0, 1], [1, 2], [2, 3]]}}, "needs a path from every agent"),
    ):
        result = netopt.run(keys, set=change)
        assert "limit" not in result.to_dict()["checks"]
        assert any(cause in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("algorithm", "fault"), [("trimmed-descent", {"attack": "extreme"}), ("mean-descent", {"crash": 3})]
)
def test_no_worst_case_is_proved_with_momentum(algorithm, fault):
    keys = complete([1.0, 2.0, 3.0, 4.0, 5.0], algorithm, step={"a": 0.1}, fault=[{"agent": 4, **fault}])
    assert netopt.worst_case(keys).proved
    assert not netopt.worst_case(keys, set={"algorithm.momentum": 0.5}).proved
