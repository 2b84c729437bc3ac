"""Digests that tell one scenario from another. Stored states and parts hold them, so they must not change."""

import hashlib
from dataclasses import asdict

import msgpack
import numpy as np

from netopt.core.arrays import Floats, mask_of
from netopt.core.costs import LocationCosts
from netopt.core.models import Learner
from netopt.scenario.model import Scenario

ASPECTS = {
    "constants": (
        "its algorithm, f, momentum, step, rounds, constraint, seed, timeout, max_age, timetable or overlay"
    ),
    "links": "this agent's links",
    "problem": "this agent's cost or start",
}


def fingerprint(scenario: Scenario) -> bytes:
    """Of the public constants that all agents must share."""
    s = scenario
    constraint = [_raw(value) for value in asdict(s.constraint).values()]
    step = list(asdict(s.step).values()) if s.algorithm.optimises else None
    options = repr(sorted(s.options.items()))
    public = [s.algorithm.name, options, s.f, step, s.rounds, s.dimension, s.seed, constraint]
    modes = [mode for mode, is_on in (("local", s.local), ("overlay", s.tunnels)) if is_on]
    timetable = [s.links.period, s.links.start or 0.0] if s.links.period else []
    state = [s.algorithm.momentum, s.algorithm.state] if s.algorithm.kept_vectors else []
    return _digest([*public, s.links.timeout, s.links.max_age, *modes, *timetable, *state])


def identity_of(scenario: Scenario, agent: int) -> dict[str, str]:
    """The agent's name and a digest of each of `ASPECTS`. The whole scenario and its own give the same."""
    network = scenario.network
    links = [
        network.named(network.in_neighbours(agent)),
        network.named(network.receivers[network.senders == agent]),
    ]
    return {
        "agent": network.names[agent],
        "constants": fingerprint(scenario).hex(),
        "links": _digest(links).hex(),
        "problem": _digest([_raw(array) for array in _problem(scenario, agent)]).hex(),
    }


def _problem(scenario: Scenario, agent: int) -> list[Floats]:
    """A user's function has no digest, and the start that is found from it may vary."""
    own = mask_of(np.array([agent]), scenario.network.size)
    if series := scenario.series and scenario.series.among(own):
        return [series.times[series.time_of], series.rows]
    if scenario.readings and not (scenario.held and agent in scenario.held.holders):
        return []
    if not (scenario.held and scenario.algorithm.optimises):
        return [scenario.start[agent]]
    costs = scenario.held.among(own).costs
    if isinstance(costs, LocationCosts):
        return [costs.centers, costs.weight, costs.delta]
    rows = costs.rows if isinstance(costs, Learner) else ()
    return [array for own in rows for array in (own.features, own.labels)]


def _raw(values: object) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def _digest(content: object) -> bytes:
    return hashlib.sha256(msgpack.packb(content)).digest()
