import math
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

import netopt
from netopt.core import rules
from netopt.core.algorithms import ALGORITHMS
from tests.real_data import real_file
from tests.support import UNIT_STEP, cli, complete, saved

LIAR = [{"agent": 5, "attack": "constant", "estimate": 1e6, "gradient": -1e6}]
CENTERS = [1.0, 2.0, 4.0, 7.0, 11.0]


def molene(algorithm, sign):
    return {
        "rounds": 2000,
        "graph": {"file": str(real_file("molene/links.csv"))},
        "algorithm": {"name": algorithm, "f": 2, "step": UNIT_STEP},
        "constraint": {"lower": -40.0, "upper": 60.0},
        "cost": {
            "data": {
                "file": str(real_file("molene/temperatures.csv")),
                "agent": "station",
                "value": "celsius",
            }
        },
        "fault": [
            {
                "agents": ["PONTIVY", "AURAY"],
                "attack": "constant",
                "estimate": sign * 1e6,
                "gradient": -sign * 1e6,
            }
        ],
    }


@pytest.mark.parametrize(
    ("algorithm", "sign", "low", "high", "verdict"),
    [
        ("trimmed-gradients", 1, 10.783389, 10.801224, "pass"),
        ("trimmed-gradients", -1, 9.215033, 9.219682, "pass"),
        ("trimmed-descent", 1, 10.735623, 10.754377, "pass"),
        ("mean-descent", 1, 59.932806, 60, "fail"),
    ],
)
def test_weather_stations_give_the_reference_values(tmp_path, algorithm, sign, low, high, verdict):
    document = cli("run", saved(tmp_path, molene(algorithm, sign)), "--json").json
    estimates = document["estimates"].values()
    assert (min(estimates), max(estimates), document["verdict"]) == (
        pytest.approx(low, abs=1e-6),
        pytest.approx(high, abs=1e-6),
        verdict,
    )
    assert document["metrics"]["optimum"] == pytest.approx(10.030119, abs=1e-6)
    if algorithm == "trimmed-gradients":
        interval = pytest.approx([8.242202, 11.449425], abs=1e-6)
        assert document["guarantee"] == {
            "gamma": 7,
            "since_round": 1,
            "basis": "paper",
            "extensions": [],
            "log10_beta": pytest.approx(-math.log10(30)),
            "valid_interval": interval,
        }


class TestTheCheckerFails:
    def test_a_sound_run_passes(self):
        assert netopt.run(complete(CENTERS, n=6, fault=LIAR)).verdict == "pass"

    def test_on_a_rule_with_its_trimming_removed(self, monkeypatch):
        untrimmed = replace(
            ALGORITHMS["trimmed-gradients"], rule=lambda r: rules.trimmed_gradients(replace(r, f=0))
        )
        monkeypatch.setitem(ALGORITHMS, "trimmed-gradients", untrimmed)
        result = netopt.run(complete(CENTERS, n=6, fault=LIAR))
        assert result.verdict != "pass"
        assert (result.to_dict()["checks"]["interval"], result.certificate) == (False, None)

    def test_on_a_rule_that_leaves_the_constraint(self, monkeypatch):
        unprojected = replace(
            ALGORITHMS["mean-descent"], rule=lambda r: rules.mean_consensus(r) - r.step * r.g
        )
        monkeypatch.setitem(ALGORITHMS, "mean-descent", unprojected)
        result = netopt.run(complete(CENTERS, "mean-descent"), constraint=(0, 4.99))
        assert (result.verdict, result.to_dict()["checks"]["constraint"]) == ("fail", False)

    def test_on_one_liar_too_many(self):
        result = netopt.run(complete(CENTERS, n=7, fault=[{"agents": [5, 6], "attack": "extreme"}]))
        assert (result.verdict, result.guarantee) == ("fail", None)
        assert "2 agent(s) are faulty" in result.warnings[0]

    @pytest.mark.parametrize(("algorithm", "rounds"), [("metropolis-descent", 200), ("mean-consensus", 20)])
    def test_on_a_run_cut_short_and_says_how_long_it_needs(self, algorithm, rounds):
        scenario = {
            "graph": {"family": "ring", "n": 16},
            "cost": {"center": {str(k): float(k) for k in range(16)}},
        }
        short = netopt.run(scenario, algorithm=algorithm, rounds=rounds, runtime="sim")
        assert short.verdict == "unconverged"
        verdicts = [
            netopt.run(scenario, algorithm=algorithm, rounds=n, runtime="sim").verdict
            for n in (short.rounds_needed // 2, short.rounds_needed)
        ]
        assert verdicts == ["unconverged", "pass"]

    def test_a_constant_step_is_a_failed_premise(self):
        result = netopt.run(complete(CENTERS, "mean-descent", step={"a": 0.5, "p": 0.0}))
        assert result.verdict == "fail"
        assert "step is constant" in result.warnings[0]

    def test_overflow_is_strict_json(self, tmp_path):
        fault = [{"agents": [5, 6], "attack": "constant", "estimate": 1e308}]
        output = cli("run", saved(tmp_path, complete(CENTERS, "mean-descent", n=7, fault=fault)), "--json")
        assert (output.status, output.json["verdict"], output.json["estimates"]["0"]) == (1, "fail", None)
        assert output.json["omissions"] == 0
        assert "overflowed" in cli("run", tmp_path / "scenario.toml").out


SLOPES = {
    "quadratic": lambda r: r,
    "huber": lambda r: max(-1, min(1, r)),
    "log-cosh": math.tanh,
    "soft-abs": lambda r: r / math.sqrt(r * r + 1),
}


@given(
    st.sampled_from(
        ["trimmed-descent", "trimmed-gradients", "mean-descent", "mean-gradients", "metropolis-descent"]
    ),
    st.sampled_from(list(SLOPES)),
    st.lists(st.floats(-5, 5), min_size=6, max_size=6),
    st.sampled_from([10.0, 0.0]),
)
def test_certificates_hold_by_independent_arithmetic(algorithm, loss, centers, upper):
    fault = {"attack": "extreme"} if "trimmed" in algorithm else {"crash": 3}
    scenario = complete(centers, algorithm, fault=[{"agent": 5, **fault}], rounds=60, tolerance=20.0)
    result = netopt.run(scenario, loss=loss, constraint=(None, upper), runtime="sim")
    point, weights = result.certificate["point"], result.certificate["weights"]
    slope = sum(weight * SLOPES[loss](point - centers[int(name)]) for name, weight in weights.items())
    heavy = [
        name
        for name, weight in weights.items()
        if name != "5"
        and weight > 0
        and math.log10(weight) >= max(result.guarantee["log10_beta"], -301) - 1e-9
    ]
    assert min(weights.values()) >= 0
    assert sum(weights.values()) == pytest.approx(1)
    assert len(heavy) >= result.guarantee["gamma"]
    assert ("5" in weights) == ("trimmed" not in algorithm)
    assert slope <= 1e-9 if point == upper else abs(slope) <= 1e-9


@pytest.mark.parametrize("algorithm", ["trimmed-gradients", "mean-gradients"])
def test_the_valid_set_is_what_linear_programmes_find(algorithm):
    centers = np.array([*CENTERS, 30.0])
    fault = {"attack": "silent"} if "trimmed" in algorithm else {"crash": 2}
    guarantee = netopt.run(
        complete(centers.tolist(), algorithm, fault=[{"agent": 5, **fault}]), loss="soft-abs"
    ).guarantee
    beta, agents = 10 ** guarantee["log10_beta"], 5 if "trimmed" in algorithm else 6

    def extreme_slope(x, sign):
        slopes = [-sign * SLOPES["soft-abs"](x - center) for center in centers[:agents]]
        floors = (
            [(beta * (k in heavy), 1) for k in range(agents)]
            for heavy in combinations(range(5), guarantee["gamma"])
        )
        return -sign * min(
            linprog(slopes, A_eq=[[1] * agents], b_eq=[1], bounds=floor).fun for floor in floors
        )

    assert guarantee["valid_interval"] == pytest.approx(
        [brentq(extreme_slope, -5, 40, args=(s,)) for s in (1, -1)], abs=1e-6
    )


@pytest.mark.parametrize(
    ("algorithm", "gamma", "log10_beta"),
    [
        # Five agents and one faulty. An honest agent hears three honest ones: 1 + 3 ways to drop at most one.
        ("trimmed-descent", 3, -(4**4) * 4 * math.log10(2 * 3)),
        ("trimmed-gradients", 3, -math.log10(6)),
        ("mean-descent", 4, -5 * math.log10(5)),
        ("mean-gradients", 4, -math.log10(5)),
        ("metropolis-descent", 4, -math.log10(4)),
    ],
)
def test_gamma_and_beta_by_hand(algorithm, gamma, log10_beta):
    guarantee = netopt.run(complete(CENTERS, algorithm, fault=[{"agent": 4, "crash": 2}])).guarantee
    assert (guarantee["gamma"], guarantee["log10_beta"]) == (gamma, pytest.approx(log10_beta))


def test_beta_beyond_any_float_is_null():
    scenario = {"graph": {"family": "tolerant", "n": 900}, "cost": {"random": {"center": [0, 1]}}}
    assert (
        netopt.run(scenario, algorithm="trimmed-descent", f=1, rounds=2, runtime="sim").guarantee[
            "log10_beta"
        ]
        is None
    )


@pytest.mark.parametrize("loss", SLOPES)
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_the_default_step_converges_in_any_unit(loss, scale):
    scenario = complete(
        [scale * center for center in CENTERS], n=6, fault=[{"agent": 5, "attack": "split"}], rounds=1000
    )
    result = netopt.run(scenario, loss={"name": loss, "weight": 1 / scale}, runtime="sim")
    assert (result.verdict, result.tolerance) == ("pass", pytest.approx(0.1 * scale))


@pytest.mark.parametrize("start", [None, {0: 0, 1: 9, 2: 3, 3: 3}])
def test_the_tolerance_survives_coinciding_minimisers(start):
    result = netopt.run(complete([0.1] * 4), start=start)
    assert (result.verdict, result.tolerance > 0) == ("pass", True)


@pytest.mark.parametrize("algorithm", ["mean-descent", "mean-gradients"])
def test_a_crash_run_ends_at_the_predicted_limit(algorithm):
    graph = nx.DiGraph(
        [(0, 1), (1, 2), (2, 0), (2, 3), (3, 0), (1, 0), (0, 4), (4, 1), (1, 3), (4, 2), (3, 4)]
    )
    averaging = nx.to_numpy_array(graph, nodelist=range(4)).T + np.eye(4)
    weights = np.linalg.matrix_power(averaging / averaging.sum(axis=1, keepdims=True), 500)[0]
    result = netopt.run(
        graph,
        dict(enumerate(CENTERS)),
        algorithm=algorithm,
        f=2,
        faults={4: {"crash": 7}},
        rounds=5000,
        runtime="sim",
    )
    assert list(result.estimates.values()) == pytest.approx([weights @ CENTERS[:4]] * 4, abs=0.02)
    result = netopt.run(
        graph, dict(enumerate(CENTERS)), algorithm=algorithm, f=1, faults={4: {"crash": 7}}, rounds=9
    )
    assert result.metrics["predicted_limit"] == pytest.approx(weights @ CENTERS[:4])
