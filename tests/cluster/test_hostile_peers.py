import numpy as np
import pytest

import netopt
from netopt.core.attacks.catalogue import ATTACKS
from netopt.records.observer import Observer
from tests.support import complete

PACE_SETTERS = ("stall", "last-moment")
REASONS = {
    "junk-bytes": "not valid msgpack",
    "huge-frame": "4,294,967,295 bytes",
    "deep-nesting": "not valid msgpack",
    "half-frame": "fell silent",
    "flood": "flooded",
    "mute": "fell silent",
}


def causes_of_giving_up(liar, monkeypatch):
    causes, take = [], Observer._take_notice

    def taking(observer, process, kind, round, peers, text):
        if kind == "lost" and peers == [liar]:
            causes.append(text)
        take(observer, process, kind, round, peers, text)

    monkeypatch.setattr(Observer, "_take_notice", taking)
    return causes


@pytest.mark.parametrize("attack", [name for name, attack in ATTACKS.items() if attack.on_the_wire])
def test_honest_agents_finish_with_the_right_answer(attack, monkeypatch):
    causes = causes_of_giving_up("4", monkeypatch)
    slow = attack in PACE_SETTERS
    fault = [{"agent": 4, "attack": attack, "from_round": 2}]
    scenario = complete([1, 2, 4, 7, 3], fault=fault, rounds=3 if slow else 300, network={"timeout": 1.5})
    result = netopt.run(scenario, runtime="cluster")
    assert (result.omissions, result.faulty) == (0, ["4"])
    # Whether a last-moment value makes its round is up to the clock. Either way it is trimmed or replaced.
    if attack != "last-moment":
        np.testing.assert_array_equal(result.record.estimates, netopt.run(scenario).record.estimates)
    assert 1 <= min(result.estimates.values()) <= max(result.estimates.values()) <= 7
    assert slow or result.verdict == "pass"
    if attack in REASONS:
        assert sum(REASONS[attack] in cause for cause in causes) >= 4


def test_a_receiver_that_never_reads_is_dropped_before_buffers_grow(monkeypatch):
    causes = causes_of_giving_up("3", monkeypatch)
    scenario = {
        "dimension": 20_000,
        "rounds": 100,
        "keep_every": 100,
        "graph": {"family": "complete", "n": 4},
        "algorithm": {"name": "trimmed-consensus", "f": 1},
        "cost": {"random": {"center": [0, 1]}},
        "fault": [{"agent": 3, "attack": "never-read"}],
    }
    result = netopt.run(scenario, runtime="cluster")
    assert (result.verdict, result.omissions) == ("pass", 0)
    assert sum("does not read" in cause for cause in causes) == 3
