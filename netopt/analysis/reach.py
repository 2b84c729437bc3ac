"""When is the reach of faulty agents known exactly, and when is it only the worst that was found?

Under a trimmed mean, a higher value heard never lowers an agent's next estimate. If a higher estimate of its
own never does either, then by induction liars that always say +huge keep every honest agent at least as high
as any other liars could, in every round. The same holds downwards.
"""

import math
from dataclasses import dataclass

import numpy as np

from netopt.analysis.crash_limit import stationary_weights
from netopt.analysis.yardstick import coordinate_wise
from netopt.condition import RUN_STEPS, Budget, decide
from netopt.core.arrays import Bools, Floats
from netopt.core.constraints import Box
from netopt.core.costs import Costs, LocationCosts
from netopt.core.minimise import weighted_minimiser, zero_interval
from netopt.core.models import ModelCosts
from netopt.core.network import Network
from netopt.scenario.loss import loses_messages
from netopt.scenario.model import Scenario

_ROUNDING = 1e-12
_ENCLOSED = (
    "so always pushing up and always pushing down enclose every attack by the same agents, in every round"
)


@dataclass(frozen=True)
class Proof:
    holds: bool
    reason: str


_NOT_COVERED = Proof(False, "the theorems that netopt checks do not cover momentum or random gradients")


def extremes_enclose(scenario: Scenario, honest: Bools) -> Proof:
    """Whether the two extreme attacks bound all others. The premises are the caller's to check."""
    name, step = scenario.algorithm.name, scenario.step
    if scenario.algorithm.momentum or scenario.is_stochastic:
        return _NOT_COVERED
    if not scenario.algorithm.trimmed_gradient and loses_messages(scenario):
        return Proof(
            False, "the proof needs every message to arrive, so only the valid set is a proved bound"
        )
    if name == "trimmed-consensus":
        return Proof(True, f"the update is monotone, {_ENCLOSED}")
    if scenario.algorithm.trimmed_gradient:
        return Proof(False, f"for {name} what is proved is the neighbourhood bound, which holds in the limit")
    if name != "trimmed-descent":
        return Proof(False, f"the theorems that netopt checks do not cover {name}")
    if not coordinate_wise(scenario):
        return Proof(False, "the proof needs the constraint as `lower` and `upper`")
    largest = largest_monotone_step(scenario, honest)
    if largest is None:
        return Proof(False, "the proof needs a Lipschitz constant, which is not known for a cost of your own")
    # Steps never grow, so the first one decides for every round.
    first = step.in_round(1)
    if first <= largest * (1 + _ROUNDING):
        return Proof(True, f"no step is above {largest:.6g}, which makes the update monotone, {_ENCLOSED}")
    b = math.ceil(min(step.a / largest, 1e100) ** (1 / step.p) * (1 - _ROUNDING / 2))
    return Proof(
        False,
        f"the update is monotone only for steps up to {largest:.6g}, and the first is {first:.6g}. "
        f"With algorithm.step = {{ a = {step.a!r}, b = {b}, p = {step.p!r} }} the interval would be proved",
    )


def largest_monotone_step(scenario: Scenario, honest: Bools) -> float | None:
    """The largest λ with λ·L_i ≤ 1/(d_i + 1 − 2f) for every honest agent. None if L is not known."""
    assert scenario.held is not None
    held = scenario.held.among(honest)
    lipschitz = held.costs.lipschitz()
    if lipschitz is None:
        return None
    averaged = np.maximum(scenario.network.in_degree[held.holders] - 2 * scenario.f, 0) + 1
    return 1.0 / max(float((lipschitz * averaged).max()), 1e-300)


def limits_are_exact(scenario: Scenario) -> Proof:
    """Whether `limit_after_crashes` covers every way and time of crashing, given the premises."""
    if scenario.algorithm.momentum or scenario.is_stochastic:
        return _NOT_COVERED
    if not scenario.algorithm.optimises:
        return Proof(
            False, "where consensus ends depends on when agents crash, and only some rounds were tried"
        )
    assert scenario.held is not None
    if not (coordinate_wise(scenario) or _strictly_convex(scenario.held.costs)):
        return Proof(
            False, "these costs may have many minimisers, and one was computed for each set of crashes"
        )
    return Proof(True, "the limit depends only on who crashes, not on when or how, and each one is computed")


def _strictly_convex(costs: Costs) -> bool:
    if isinstance(costs, ModelCosts):
        return costs.l2 > 0 and (costs.name in ("least-squares", "logistic") or not costs.intercept)
    return isinstance(costs, LocationCosts) and costs.name != "huber"


def limit_after_crashes(scenario: Scenario, survivors: Bools) -> Floats | None:
    """(2, dimension): the first and last minimiser of Σ π_i h_i. None if the survivors have no one limit."""
    assert scenario.held is not None
    if not _have_a_source(scenario.network, survivors):
        return None
    weights = stationary_weights(scenario.network, survivors, scenario.algorithm.weighted)
    if weights is None:
        return None
    costs, near = scenario.held.among(survivors).costs, scenario.start[survivors].mean(axis=0)
    if not (costs.separable and isinstance(scenario.constraint, Box)):
        limit, converged = weighted_minimiser(costs, weights, scenario.constraint, near)
        return np.array([limit, limit]) if converged else None

    def slope(x: Floats) -> Floats:
        """Rounding must not tilt a flat stretch, all of which is a possible limit."""
        gradients = costs.gradient_at(x)
        total = weights @ gradients
        return np.where(np.abs(total) <= 1e-14 * (weights @ np.abs(gradients)), 0.0, total)

    ends = np.array(zero_interval(slope, slope, np.stack([near, near]), scenario.constraint))
    scale = np.abs(np.vstack([ends, scenario.start])).max(axis=0)
    return np.where(ends[1] - ends[0] <= 1e-10 * scale, ends[0] / 2 + ends[1] / 2, ends)


def _have_a_source(network: Network, survivors: Bools) -> bool:
    position = np.cumsum(survivors) - 1
    live = survivors[network.senders] & survivors[network.receivers]
    left = Network(
        network.named(np.flatnonzero(survivors)),
        position[network.senders[live]],
        position[network.receivers[live]],
    )
    return decide(left, 0, "crash", Budget(steps=RUN_STEPS)).tolerates is not False
