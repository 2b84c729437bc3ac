"""The `sim` runtime: all agents advance together, and a message is an index into an array."""

from collections.abc import Callable
from time import perf_counter

from netopt.core.history import History
from netopt.records.sink import Sink
from netopt.runtime.local import LocalRun, Replay
from netopt.scenario.model import Scenario


def simulate(scenario: Scenario, sink: Sink, past: History | None = None) -> float:
    """Run every round, or replay those of `past`. Returns the seconds that they took."""
    if past is None:
        return run_sim(LocalRun(scenario, sink))
    (replay := Replay(scenario, sink, past)).checks_digests = False
    return run_sim(replay)


def run_sim(run: LocalRun, cancelled: Callable[[], bool] = bool) -> float:
    began = perf_counter()
    for round in run.rounds:
        if cancelled():
            break
        run.close(round, *run.speak(round))
    return perf_counter() - began
