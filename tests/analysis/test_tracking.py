"""Rehearsal on a recorded series, against the published figures and a calculation in plain Python."""

import random
import statistics
from dataclasses import replace

import numpy as np
import pytest

import netopt
from netopt.core import rules
from netopt.core.algorithms import ALGORITHMS
from tests.analysis.test_verdict import molene
from tests.support import cli


def weather(**changes):
    keys = molene("trimmed-mean-gradients", 1)
    del keys["rounds"], keys["constraint"]
    keys["algorithm"]["step"] = {"a": 0.05, "p": 0}
    keys["cost"]["data"] |= {"time": "time", "rounds_per_time": 100}
    keys["fault"][0] |= {"estimate": 1e9, "gradient": -1e9}
    return netopt.run(keys, runtime="sim", set=changes)


def test_the_weather_network_gives_the_reference_values():
    result = weather(tolerance=1e-9)
    assert (result.verdict, result.rounds, result.guarantee, result.bound) == ("pass", 16_800, None, None)
    ends = min(result.estimates.values()), max(result.estimates.values())
    assert ends == pytest.approx((9.485124, 10.517981), abs=1e-6)
    figures = [result.metrics[key] for key in ("tracking_error", "error_alone", "mean_spread")]
    assert figures == pytest.approx([0.607, 1.196, 0.878], abs=5e-4)
    assert "inside the valid set at all 168 times" in result.summary
    assert any(warning.startswith("no guarantee applies") for warning in result.warnings)


def test_loss_costs_the_weather_network_nothing_and_tunnels_gain_it_much():
    lossy = weather(**{"network.loss": 0.3, "network.max_age": 30})
    assert (lossy.verdict, lossy.metrics["tracking_error"]) == ("pass", pytest.approx(0.607, abs=1e-3))
    tunnelled = weather(**{"graph.overlay": "widest"})
    assert tunnelled.metrics["tracking_error"] == pytest.approx(0.152, abs=5e-4)
    assert tunnelled.metrics["mean_spread"] < 1e-9


def series(tmp_path, rows, n=5, rounds_per_time=20, **cost):
    lines = [f"{agent},{time},{value}" for agent, time, value in rows]
    (tmp_path / "t.csv").write_text("\n".join(["who,when,value", *lines]) + "\n")
    data = {"file": str(tmp_path / "t.csv"), "agent": "who", "value": "value", "time": "when"}
    return {
        "graph": {"family": "complete", "n": n},
        "algorithm": {"name": "trimmed-mean-gradients", "f": 1},
        "cost": {"data": data | {"rounds_per_time": rounds_per_time}, **cost},
    }


def gappy(seed=0, agents=5, times=12):
    draw = random.Random(seed)
    rows = [
        (agent, 60 * time, round(10 + time + draw.uniform(-2, 2), 2))
        for agent in range(agents)
        for time in range(times)
        for _ in range(draw.choice([0, 1, 1, 1, 2]) or (time == 0 and agent > 0))
    ]
    draw.shuffle(rows)
    return rows


def by_hand(rows, window, expires, step, rounds_per_time):
    """Five agents that all hear one another. Returns the last estimates, and the tracking error."""
    times = sorted({time for _, time, _ in rows})

    def reading(agent, now):
        own = sorted({time for who, time, _ in rows if who == agent and now - expires <= time <= now})[
            -window:
        ]
        values = [value for who, time, value in rows if who == agent and time in own]
        return statistics.fmean(values) if values else None

    firsts = [min(time for who, time, _ in rows if who == agent) for agent in range(5)]
    x = [statistics.fmean(v for who, t, v in rows if (who, t) == pair) for pair in enumerate(firsts)]
    squares = []
    for now in times:
        centres = [reading(agent, now) for agent in range(5)]
        for _ in range(rounds_per_time):
            slope = statistics.fmean(
                sorted(0 if c is None else own - c for own, c in zip(x, centres, strict=True))[1:-1]
            )
            x = [statistics.fmean([x[i], *sorted(x[:i] + x[i + 1 :])[1:-1]]) - step * slope for i in range(5)]
        mean = statistics.fmean(c for c in centres if c is not None)
        squares += [(own - mean) ** 2 for own, c in zip(x, centres, strict=True) if c is not None]
    return x, statistics.fmean(squares) ** 0.5


@pytest.mark.parametrize(("window", "expires"), [(1, 1e9), (3, 1e9), (3, 60), (1, 30)])
def test_unsorted_rows_with_gaps_give_what_a_plain_calculation_does(tmp_path, window, expires):
    keys = series(tmp_path, rows := gappy(), window=window, expires=expires)
    result = netopt.run(keys, runtime="sim", set={"algorithm.step": {"a": 0.2, "p": 0}})
    estimates, error = by_hand(rows, window, expires, 0.2, 20)
    assert result.record.estimates[-1] == pytest.approx(estimates, abs=1e-9)
    assert result.metrics["tracking_error"] == pytest.approx(error, abs=1e-9)


def test_every_runtime_and_any_order_of_rows_give_the_same_bits_and_the_record_replays(tmp_path):
    keys = series(tmp_path, gappy(), window=2) | {"fault": [{"agent": 4, "attack": "extreme"}]}
    runs = [
        netopt.run(keys, runtime=runtime, out=tmp_path / runtime) for runtime in ("sim", "tasks", "cluster")
    ]
    series(tmp_path, sorted(gappy()))
    runs.append(netopt.run(keys))
    assert all(run.estimates == runs[0].estimates and run.metrics == runs[0].metrics for run in runs)
    assert netopt.replay(tmp_path / "cluster")[0].passed
    assert "tracking" in netopt.figures(tmp_path / "sim")
    resumed = cli("run", "--resume", tmp_path / "sim", "--rounds", 250, "--json").json
    assert resumed["estimates"] == netopt.run(keys, rounds=250).estimates


@pytest.mark.parametrize("rounds_per_time", [20, 100, 1000])
def test_the_default_step_follows_a_jump_within_one_time(tmp_path, rounds_per_time):
    rows = [(agent, time, 100 * time) for agent in range(5) for time in range(2)]
    result = netopt.run(series(tmp_path, rows, rounds_per_time=rounds_per_time, weight=7.0), runtime="sim")
    assert result.verdict == "pass" and 99 < result.estimates["0"] < 100


def test_agents_that_lag_at_one_time_do_not_pass_although_they_end_well(tmp_path):
    rows = [(agent, time, agent + 100 * (time > 0)) for agent in range(5) for time in range(8)]
    result = netopt.run(series(tmp_path, rows), set={"algorithm.step": {"a": 0.1, "p": 0}})
    assert result.verdict == "unconverged" and "outside the valid set at 1 of 8 times" in result.summary
    assert result.metrics["distance"] < 0.01


def test_the_checker_fails_a_rule_without_its_trimming(tmp_path, monkeypatch):
    name = "trimmed-mean-gradients"
    untrimmed = replace(ALGORITHMS[name], rule=lambda r: rules.trimmed_mean_gradients(replace(r, f=0)))
    keys = series(tmp_path, gappy(), n=6, rounds_per_time=100)
    keys |= {"algorithm": {"name": name, "f": 2}, "graph": {"family": "complete", "n": 7}}
    keys |= {"fault": [{"agents": [0, 5], "attack": "constant", "estimate": 30.0, "gradient": 0.0}]}
    series(tmp_path, [*gappy(), *((6, time, value) for who, time, value in gappy() if who == 1)])
    assert netopt.run(keys).verdict == "pass"
    monkeypatch.setitem(ALGORITHMS, name, untrimmed)
    assert netopt.run(keys).verdict != "pass"


def test_an_agent_whose_reading_has_expired_counts_among_the_f(tmp_path):
    rows = [(agent, time, 10 + agent) for agent in range(5) for time in range(6) if agent > 0 or time < 2]
    keys = series(tmp_path, rows, expires=1.5)
    result = netopt.run(keys)
    assert (result.verdict, result.faulty) == ("pass", ["0"])
    assert result.to_dict()["faults"] == {"0": "it has no valid reading at the end"}
    crowded = netopt.run(keys, faults={4: "extreme"})
    assert any("at 3, counting any without a valid reading, 2 agent(s)" in text for text in crowded.warnings)


def test_each_coordinate_of_a_vector_series_is_followed_as_it_would_be_alone(tmp_path):
    keys = series(tmp_path, rows := gappy(), name="huber", window=2)
    alone = netopt.run(keys)
    (tmp_path / "t.csv").write_text(
        "who,when,value,twice\n" + "".join(f"{a},{t},{v},{v}\n" for a, t, v in rows)
    )
    both = netopt.run(keys, set={"cost.data.value": ["value", "twice"]})
    np.testing.assert_allclose(both.estimates["1"], [alone.estimates["1"]] * 2)
    assert both.metrics["tracking_error"] == pytest.approx(2**0.5 * alone.metrics["tracking_error"])
    in_a_ball = netopt.run(
        keys, set={"cost.data.value": ["value", "twice"], "constraint.ball": {"center": 0, "radius": 5}}
    )
    assert in_a_ball.metrics["tracking_error"] < 0.1 and "agreement" in in_a_ball.to_dict()["checks"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep_every": 7}, "keep_every: must divide rounds_per_time"),
        ({"algorithm.name": "trimmed-consensus"}, "cannot follow cost.data.time"),
        ({"cost.name": "ridge"}, "readings that change need|unknown"),
        ({"cost.data.time": None}, "rounds_per_time: needs a column of times"),
        ({"cost.data.time": "wen"}, "when"),
        ({"cost.data.rounds_per_time": 10**9}, "over the limit"),
        ({"cost.window": 0}, "cost.window: must be at least 1"),
        ({"cost.data": None, "cost.window": 2}, "rehearse with cost.center or cost.data"),
        ({"rounds": "forever"}, "give one with --rounds"),
        ({"rounds": "always"}, 'a whole number or "forever"'),
        ({"network.start": "2027-01-04T09:00:00Z"}, "goes with network.period"),
        ({"network.period": 1, "network.start": "2027-01-04T09:00:00"}, "and a zone"),
    ],
)
def test_bad_keys_are_named(tmp_path, changes, message):
    with pytest.raises(netopt.InputError, match=message):
        netopt.run(series(tmp_path, gappy()), set=changes)


def test_a_worst_case_needs_readings_that_stand_still(tmp_path):
    with pytest.raises(netopt.InputError, match="stand still"):
        netopt.worst_case(series(tmp_path, gappy()))


def test_one_wild_reading_does_not_widen_the_tolerance(tmp_path):
    rows = [(agent, time, 10 + time + agent / 10) for agent in range(5) for time in range(10)]
    keys, slow = series(tmp_path, [*rows[:-1], (4, 9, 9999)]), {"algorithm.step": {"a": 1e-4, "p": 0}}
    result = netopt.run(keys, set=slow)
    assert (result.verdict, result.tolerance) == ("unconverged", pytest.approx(0.09))


def test_an_agent_that_nobody_hears_is_not_judged_from_then_on(tmp_path):
    rows = [(agent, time, 1000 if agent == 0 and time else agent) for agent in range(5) for time in range(3)]
    cuts = [{"from": 0, "to": other, "round": 15} for other in range(1, 5)]
    unheard = netopt.run(series(tmp_path, rows) | {"network": {"cut": cuts}}, runtime="sim")
    crashed = netopt.run(series(tmp_path, rows) | {"fault": [{"agent": 0, "crash": 15}]}, runtime="sim")
    assert unheard.metrics["tracking_error"] == crashed.metrics["tracking_error"]
