"""The `sim` runtime: all agents advance together, and a message is an index into an array."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from netopt.core.history import History
from netopt.records.sink import Sink
from netopt.runtime.troupe import Reenactment, Troupe
from netopt.scenario.model import Scenario


def simulate(
    scenario: Scenario, sink: Sink, past: History | None = None, cancelled: Callable[[], bool] = bool
) -> float:
    """Run every round, or re-enact those of `past`. Returns the seconds that they took."""
    network, lying = scenario.network, scenario.lying_links
    # A correct agent's one value serves all its links. Each lie has a row of its own, after the agents' rows.
    sources = network.senders
    if len(lying):
        sources = sources.copy()
        sources[lying] = network.size + np.arange(len(lying))
    if past:
        troupe: Troupe = Reenactment(scenario, sink.stop, past, sources)
    else:
        troupe = Troupe(scenario, np.arange(network.size), sink.stop, sources)
    cohort = troupe.cohort
    began = perf_counter()
    for round in range(1, (past or scenario).rounds + 1):
        if cancelled():
            break
        troupe.begin(round)
        estimates, gradients, lies = cohort.x, cohort.g, None
        if len(lying):
            lies = troupe.lie(round)
            estimates = np.concatenate((estimates, lies[:, 0]))
            if scenario.algorithm.hears_gradients:
                gradients = np.concatenate((gradients, lies[:, 1]))
        missed = cohort.update(round, estimates, gradients, troupe.outages(round))
        sink.add(round, cohort.x, lies, missed)
    return perf_counter() - began
