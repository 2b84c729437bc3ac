"""python -m tests.virtual.endurance ROUNDS [SEED]: an endless run, in which nothing may slow down or grow.

Agent 4 is a liar that stalls. A fifth of the messages are lost, and every clock is off. Every few hundred
rounds an agent is killed, paused, reset or cut off, or its clock steps. Agent 0 is never killed, so whatever
it leaks adds up.
"""

import gc
import random
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from netopt.api.inputs import document_of
from netopt.scenario.load import resolve
from tests.support import complete
from tests.virtual.world import FIRST_ROUND_AT, running

PERIOD, CENTERS = 0.1, [1.25, 2.375, 4.625, 7.875]
_ROUNDS_A_FAULT = 400
_SAMPLES = 10


@dataclass
class Outcome:
    closed: int = 0
    """How many rounds agent 0 closed."""
    latest: float = 0.0
    """The most seconds by which it closed one late."""
    faults: int = 0
    widest_spread: float = 0.0
    heap: list[int] = field(default_factory=list)


def heap_bytes():
    gc.collect()
    tracked = gc.get_objects()
    return sum(map(sys.getsizeof, {id(o): o for o in (*tracked, *gc.get_referents(*tracked))}.values()))


def _strike(world, draw):
    name, seconds = draw.choice("123"), draw.uniform(0.1, 5.0)
    match draw.choice(["restart", "restart", "pause", "reset", "partition", "clock"]):
        case "restart":
            world.kill(name, restart_after=seconds)
        case "pause":
            world.pause(name, seconds)
        case "reset":
            world.reset("0")
        case "partition":
            world.partition([name], seconds)
        case "clock":
            world.step_clock(name, step := draw.choice([0.3, 20.0, 86400.0]) * draw.choice([-1, 1]))
            world.at(world.now + seconds, lambda: world.step_clock(name, -step))


def endure(rounds, seed=0):
    keys = complete(
        CENTERS,
        "trimmed-mean-gradients",
        n=5,
        step={"a": 0.05, "p": 0},
        rounds="forever",
        network={"period": PERIOD, "start": "2027-01-04T09:00:00Z", "loss": 0.2, "timeout": 2.0},
        fault=[{"agent": 4, "attack": "stall"}],
    )
    draw, outcome = random.Random(seed), Outcome()
    scenario = resolve(document_of(keys), deployed=True)
    with tempfile.TemporaryDirectory() as folder, running(scenario, Path(folder), seed) as world:
        world.compute_seconds, world.splits_reads = (0.001, 0.005), 0.01
        watched = world.processes["0"]

        def count(order):
            due = FIRST_ROUND_AT + order.round * PERIOD - watched.clock_error
            outcome.closed, outcome.latest = outcome.closed + 1, max(outcome.latest, world.now - due)

        watched.on_close, world.processes["1"].keeps_state = count, True
        for process in world.processes.values():
            process.clock_error = draw.uniform(-1.5, 1.5) * PERIOD
            world.at(0.0, process.launch)
        spells = rounds // _ROUNDS_A_FAULT
        for spell in range(1, spells + 1):
            world.run(FIRST_ROUND_AT + (spell * _ROUNDS_A_FAULT + 0.5) * PERIOD - watched.clock_error)
            _check_all_are_back(world, outcome, spell * _ROUNDS_A_FAULT)
            if spell % max(spells // _SAMPLES, 1) == 0:
                outcome.heap.append(heap_bytes())
            _strike(world, draw)
            outcome.faults += 1
    assert outcome.latest < 0.01 * PERIOD, f"a round closed {outcome.latest:.3f} s late"
    settled = outcome.heap[len(outcome.heap) // 3 :]
    assert min(settled[-2:]) < max(settled[:2]) + 20_000, f"memory grew: {outcome.heap}"
    return outcome


def _check_all_are_back(world, outcome, round):
    assert outcome.closed == round, f"agent 0 closed {outcome.closed:,} of {round:,} rounds"
    honest = [process for process in world.processes.values() if process.is_honest]
    estimates = [float(process.host.agents.x[0, 0]) for process in honest]
    outcome.widest_spread = max(outcome.widest_spread, max(estimates) - min(estimates))
    assert outcome.widest_spread < 0.3, f"in round {round:,} they are apart: {estimates}"
    assert min(CENTERS) < min(estimates) <= max(estimates) < max(CENTERS)
    for process in honest:
        assert abs(process.host.closed - round) <= 4, f"{process.name} is in round {process.host.closed:,}"
        assert process.node.lost(world.now) == ["4"], f"{process.name} is not back in round {round:,}"


if __name__ == "__main__":
    print(endure(*map(int, sys.argv[1:])))
