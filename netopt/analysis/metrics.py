"""How good the agents' answer is, beside what one trusted machine would find."""

from typing import Any

import numpy as np

from netopt.core.arrays import Bools, Floats
from netopt.core.minimise import own_minimisers, weighted_minimiser
from netopt.scenario.model import Scenario

# Scoring an estimate takes every agent's cost, so a crowd is represented by this many of its members.
_AGENTS_SCORED = 64


def honest_optimum(scenario: Scenario, honest: Bools, near: Floats) -> tuple[Floats, bool]:
    """The minimiser over X of the honest agents' average cost, and whether the search converged."""
    assert scenario.held is not None
    costs = scenario.held.among(honest).costs
    return weighted_minimiser(costs, np.full(len(costs), 1 / len(costs)), scenario.constraint, near)


def excess_loss(scenario: Scenario, honest: Bools, estimates: Floats, optimum: Floats) -> float:
    """How much more than the optimum the worst of some estimates costs the honest agents on average."""
    assert scenario.held is not None
    costs = scenario.held.among(honest).costs
    best = costs.values_at(optimum)
    scored = _AGENTS_SCORED if best is not None and len(estimates) < 10_000 else 4
    estimates = estimates[np.argsort(-np.abs(estimates - optimum).max(axis=1))[:scored]]
    if not np.isfinite(estimates).all():
        return np.inf
    if best is not None:
        return float(np.max([np.mean(costs.values_at(estimate) - best) for estimate in estimates]))  # type: ignore[operator]
    # A cost that is known only by its gradient is integrated along the way from the optimum.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    slopes = [
        [costs.gradient_at(optimum + (1 + node) / 2 * way).mean(axis=0) @ way for node in nodes]
        for way in estimates - optimum
    ]
    return float(np.max(slopes @ weights / 2))


def acceptable_excess_loss(scenario: Scenario, honest: Bools, optimum: Floats) -> float:
    """The yardstick where there is no interval: half the excess at the start, or more if an honest agent's
    own minimiser has more. By convexity, that admits the whole hull of their minimisers."""
    assert scenario.held is not None
    costs, starts = scenario.held.among(honest).costs, scenario.start[honest]
    halfway = excess_loss(scenario, honest, starts, optimum) / 2
    if not costs.has_own_minimisers:
        return halfway
    return max(
        halfway, excess_loss(scenario, honest, own_minimisers(costs, scenario.constraint, starts), optimum)
    )


def quality(scenario: Scenario, honest: Bools, estimates: Floats, optimum: Floats) -> dict[str, Any]:
    """Each figure is that of the worst honest agent."""
    return {
        "distance": float(np.linalg.norm(estimates - optimum, axis=1).max()),
        "excess_loss": excess_loss(scenario, honest, estimates, optimum),
    }
