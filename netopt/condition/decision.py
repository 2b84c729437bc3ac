"""Decide the condition for one f: by counting, then by paths, then by the solver."""

from dataclasses import dataclass

from netopt.condition import counting
from netopt.condition.adversary import Adversary
from netopt.condition.budget import Budget, OutOfBudget
from netopt.condition.closed_sets import Graph, tidy, witness_around, witness_of
from netopt.condition.formula import Formula
from netopt.condition.growth import grows_from_a_core
from netopt.condition.paths import cuts_from_core, source_components
from netopt.condition.solver import Solver
from netopt.condition.witness import Witness, wins
from netopt.core.network import Network

TIDYING_STEPS = 1_000_000
# Cuts that do not split the network, before the solver takes over.
HARMLESS_CUTS = 20


@dataclass(frozen=True)
class Decision:
    """`tolerates` is None when the budget ran out. `witness` is there exactly when it is False."""

    tolerates: bool | None
    witness: Witness | None
    method: str


UNDECIDED = Decision(None, None, "undecided")


def decide(network: Network, f: int, faults: str, budget: Budget, local: bool = False) -> Decision:
    """Can the honest agents agree, whichever `f` agents are faulty? With `local`, `f` a neighbourhood."""
    return withstands(network, Adversary.of(f, faults, local), budget)


def withstands(network: Network, adversary: Adversary, budget: Budget) -> Decision:
    adversary = adversary.within(network.size)
    decision = _by_counting(network, adversary)
    if decision.tolerates:
        return decision
    try:
        if decision.witness is None:
            decision = _by_search(Graph(network, budget), adversary, budget)
        if decision.witness and (decision.witness.faulty or len(decision.witness.left) > 1):
            budget = budget.share(steps=TIDYING_STEPS)
            witness = tidy(Graph(network, budget), decision.witness, adversary, budget)
            decision = Decision(False, witness, decision.method)
    except OutOfBudget:
        pass
    if decision.witness and not wins(network, adversary, decision.witness):
        raise AssertionError(f"the witness found by {decision.method} does not pass its check")
    return decision


def _by_counting(network: Network, adversary: Adversary) -> Decision:
    if network.size < 2:
        return Decision(True, None, "single agent")
    if counting.too_dense_to_split(network, adversary):
        return Decision(True, None, "in-degrees")
    if witness := counting.starved_agent(network, adversary):
        return Decision(False, witness, "in-degrees")
    if witness := counting.too_few_agents(network.size, adversary):
        return Decision(False, witness, "number of agents")
    if counting.grown_in_order(network, adversary):
        return Decision(True, None, "construction")
    return UNDECIDED


def _by_search(graph: Graph, adversary: Adversary, budget: Budget) -> Decision:
    # What a bound on the total allows, a local bound allows too.
    decision = None if adversary.trimmed else _by_paths(graph, adversary.faulty, budget)
    if decision and (decision.witness or adversary.only_removes):
        return decision
    if grows_from_a_core(graph, adversary, budget):
        return Decision(True, None, "construction")
    with Solver() as solver:
        witness = Formula(solver, graph, adversary, 2, budget).witness(budget)
    return Decision(witness is None, witness, "SAT solver")


def _by_paths(graph: Graph, f: int, budget: Budget) -> Decision | None:
    sources = sorted(source_components(graph, budget), key=len)
    if len(sources) > 1:
        return Decision(False, witness_of((), sources[0], sources[-1]), "reachability")
    if f == 0:
        return Decision(True, None, "reachability")
    harmless = 0
    for faulty, closed in cuts_from_core(graph, f, budget):
        if witness := witness_around(graph, closed, faulty, 0, budget):
            return Decision(False, witness, "disjoint paths")
        harmless += 1
        if harmless == HARMLESS_CUTS:
            break
    return None if harmless else Decision(True, None, "disjoint paths")
