"""What the theorems assume, checked against a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netopt.analysis.guarantees import NEEDS_SOURCE_SIZE
from netopt.analysis.synchrony import Synchrony
from netopt.condition import RUN_STEPS, Budget, decide, smallest_source
from netopt.core.arrays import Bools
from netopt.core.costs import CostFailure, FunctionCosts
from netopt.scenario.model import Scenario


@dataclass
class Premises:
    synchrony: Synchrony = field(default_factory=Synchrony)
    failed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_undecided: bool = False
    """Whether the network is only assumed to meet the condition."""
    source_size: int = 1
    """A proved lower bound on γ of the -descent rules."""
    extensions: list[str] = field(default_factory=list)
    """What the guarantee rests on beyond the paper."""
    presumed_truthful: Sequence[int] = ()
    """Agents that the record has as liars only because their parts are not used."""


def check_premises(
    scenario: Scenario, faulty: Bools, synchrony: Synchrony | None = None, set_aside: Sequence[int] = ()
) -> Premises:
    premises, algorithm = Premises(synchrony or Synchrony()), scenario.algorithm
    beyond_the_paper = {
        "a trimmed mean of gradients": algorithm.extends_paper,
        "local faults": scenario.local,
        "lost messages and restarts": premises.synchrony.is_extension,
    }
    premises.extensions = [name for name, applies in beyond_the_paper.items() if applies]
    if excess := scenario.too_many(faulty):
        premises.failed.append(excess)
    if algorithm.faults == "crash":
        premises.presumed_truthful = set_aside
        if any(lie.attack.name != "none" and lie.agents[0] not in set_aside for lie in scenario.lies):
            premises.failed.append(f"{algorithm.name} withstands crashes only, and here agents lie")
        elif set_aside:
            premises.warnings.append("the guarantee assumes that agents whose parts are not used did not lie")
    needs_no_decay = scenario.is_tracking or algorithm.tracker or algorithm.momentum or scenario.is_stochastic
    if algorithm.tracker and (
        faulty.any() or premises.synchrony.is_extension or premises.synchrony.omissions
    ):
        premises.failed.append(f"{algorithm.name} withstands no fault, and no lost or late message")
    if algorithm.tracker and not _is_strongly_connected(scenario):
        premises.failed.append(f"{algorithm.name} needs a path from every agent to every other")
    if algorithm.optimises and not (scenario.step.diminishes or needs_no_decay):
        kind = "is constant" if scenario.step.p == 0 else f"has p = {scenario.step.p:g}"
        premises.failed.append(f"the step {kind}, and convergence needs ½ < p ≤ 1")
    premises.failed += premises.synchrony.failed
    if not scenario.is_stochastic and (concave := _first_concave(scenario, faulty)) is not None:
        premises.failed.append(f"the cost of agent {concave!r} is not convex: is its gradient's sign right?")
    _check_network(scenario, premises)
    if not (premises.failed or scenario.is_tracking):
        premises.warnings += premises.synchrony.notes
    return premises


def _is_strongly_connected(scenario: Scenario) -> bool:
    return (
        smallest_source(scenario.network, 0, "crash", Budget(steps=RUN_STEPS), None)[1]
        == scenario.network.size
    )


def first_random(scenario: Scenario, faulty: Bools) -> str | None:
    """An agent whose own function gives two gradients at one point, although it was not said to be random."""
    held = scenario.held
    if not (held and isinstance(held.costs, FunctionCosts)) or held.costs.is_stochastic:
        return None
    held = held.among(~faulty)
    try:
        one, other = (held.costs.gradient(scenario.start[held.holders]) for _ in range(2))
    except CostFailure:
        return None
    differs = ~np.isclose(one, other, rtol=1e-4, atol=1e-6 * np.abs(one).max(initial=0), equal_nan=True).all(
        axis=1
    )
    return scenario.network.names[held.holders[differs.argmax()]] if differs.any() else None


def _first_concave(scenario: Scenario, faulty: Bools) -> str | None:
    """Two points cannot prove a user's cost convex, but a gradient that falls between them disproves it."""
    held = scenario.held
    if not (held and isinstance(held.costs, FunctionCosts) and scenario.algorithm.optimises) or faulty.all():
        return None
    held, starts = held.among(~faulty), scenario.start[~faulty]
    margin = 1e-3 * np.maximum(np.abs(starts).max(axis=0), 1.0)
    low, high = scenario.constraint.project(
        np.array([starts.min(axis=0) - margin, starts.max(axis=0) + margin])
    )
    try:
        at_low, at_high = held.costs.gradient_at(low), held.costs.gradient_at(high)
    except CostFailure:
        return None
    falls = (at_high - at_low) @ (high - low) < -1e-6 * (np.abs(at_high) + np.abs(at_low)) @ (high - low)
    return scenario.network.names[held.holders[falls.argmax()]] if falls.any() else None


def _check_network(scenario: Scenario, premises: Premises) -> None:
    """Under a budget of solver steps, not of seconds, so that no verdict depends on the machine."""
    network, f, faults = scenario.network, scenario.f, scenario.algorithm.faults
    budget = Budget(steps=RUN_STEPS)
    tolerates = decide(network, f, faults, budget, scenario.local).tolerates
    question = f"f = {f} {'Byzantine' if faults == 'byzantine' else 'crash'} fault(s)"
    question += " in each neighbourhood" if scenario.local else ""
    if tolerates is False:
        tails, heads = network.senders.astype(np.int64), network.receivers.astype(np.int64)
        is_all_one_way = (
            network.links > 0
            and not np.isin(tails * network.size + heads, heads * network.size + tails).any()
        )
        hint = ". No link goes both ways; if they should, set graph.directed = false" * is_all_one_way
        premises.failed.append(
            f"the network fails the condition for {question}; `netopt check` shows why{hint}"
        )
        return
    if tolerates is None:
        premises.is_undecided = True
        premises.warnings.append(
            f"whether the network tolerates {question} is undecided, and the guarantee assumes that it does; "
            "`netopt check` tries for longer"
        )
    if scenario.algorithm.name in NEEDS_SOURCE_SIZE:
        at_least, at_most = smallest_source(network, f, faults, budget, tolerates, scenario.local)
        premises.source_size = at_least
        if tolerates and at_least < at_most:
            premises.warnings.append(f"γ is between {at_least} and {at_most}; the guarantee uses {at_least}")
