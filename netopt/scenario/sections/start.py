"""[start], and the defaults that come from the costs: each agent's start and the step."""

import numpy as np

from netopt.core.arrays import Bools, Floats, mask_of
from netopt.core.constraints import Constraint, violation
from netopt.core.costs import CostFailure
from netopt.core.minimise import NoMinimum, own_minimisers
from netopt.core.models import Learner
from netopt.core.network import Network
from netopt.core.readings import Readings
from netopt.core.steps import Step, mean_curvatures, scaled_step, tracking_step
from netopt.core.tracking import rehearsed_step
from netopt.neural import NeuralCosts
from netopt.scenario import values
from netopt.scenario.model import HeldCosts
from netopt.scenario.section import Section
from netopt.scenario.sections.readings import DEFAULT_ROUNDS_PER_TIME


def read_start(
    root: Section,
    network: Network,
    dimension: int,
    constraint: Constraint,
    held: HeldCosts | None,
    needed: Bools,
) -> Floats:
    """Agents that are not `needed`, and have nothing to start from, start at the point of X nearest 0."""
    section = root.table("start")
    section.allow(["values"])
    start = np.full((network.size, dimension), np.nan)
    if "values" in section:
        start[:] = values.per_agent(section, "values", network, dimension)
        values.note_if_meant_by_agent(section, "values", network)
    unset = np.isnan(start).any(axis=1)
    if (outside := np.flatnonzero(~unset & (violation(constraint, start) > 0))).size:
        at = f" at {start[outside[0], 0]:g}," if dimension == 1 else ""
        raise section.error(
            "values", f"agent {network.names[outside[0]]!r} starts{at} outside the constraint"
        )
    given = held.costs.start if held and isinstance(held.costs, NeuralCosts) else None
    start[unset] = constraint.project(np.zeros(dimension) if given is None else given)
    if held and unset[held.holders].any():
        own = held.among(unset)
        if own.costs.has_own_minimisers:
            start[own.holders] = _minimisers(root, network, own, constraint, start)
        unset &= ~mask_of(own.holders, network.size)
    if (lacking := np.flatnonzero(unset & needed)).size:
        raise section.error(
            "values", f"agent {network.names[lacking[0]]!r} has no start, and no cost to start from"
        )
    return start


def default_step(
    root: Section, network: Network, held: HeldCosts, constraint: Constraint, start: Floats
) -> Step:
    points = start[held.holders]
    if "start" in root and held.costs.has_own_minimisers and not isinstance(held.costs, Learner):
        points = np.concatenate([points, _minimisers(root, network, held, constraint, start)])
    try:
        step = scaled_step(held.costs, points.min(axis=0), points.max(axis=0))
    except CostFailure as failure:
        raise _failed(root, network, held, failure) from None
    if not (0 < step.a < np.inf and step.b <= 1e15):
        raise root.error("algorithm.step", "the costs are too extreme to scale a step to; give one")
    return step


def step_for_tracker(
    root: Section, network: Network, held: HeldCosts, start: Floats, momentum: float
) -> Step:
    """Constant. A cost of your own may be steeper somewhere than it is on average, so it counts double."""
    if isinstance(held.costs, NeuralCosts):
        return scaled_step(held.costs, start[0], start[0])
    if (known := held.costs.lipschitz()) is None:
        points = start[held.holders]
        try:
            known = 2 * mean_curvatures(held.costs, points.min(axis=0), points.max(axis=0))
        except CostFailure as failure:
            raise _failed(root, network, held, failure) from None
    curvatures = np.zeros(network.size)
    curvatures[held.holders] = known.reshape(len(known), -1).max(axis=1).clip(min=0)
    if not 0 < curvatures.max() < np.inf:
        raise root.error("algorithm.step", "the costs are too extreme to scale a step to; give one")
    return Step(rehearsed_step(network, curvatures, momentum), p=0.0)


def step_for_readings(root: Section, readings: Readings, slowdown: float) -> Step:
    """It depends on no reading, so every host works out the same."""
    everybody = np.arange(len(readings.weight))
    curvatures = readings.costs(everybody, None, readings.weight).lipschitz()
    rounds = readings.series.rounds_per_time if readings.series else DEFAULT_ROUNDS_PER_TIME
    if not 0 < (step := tracking_step(curvatures, rounds, slowdown)).a < np.inf:
        raise root.error("algorithm.step", "the costs are too extreme to scale a step to; give one")
    return step


def made_constant(step: Step, slowdown: float) -> Step:
    """For an endless run with costs of another kind. `step` is the default for a run with an end."""
    return tracking_step(np.array([1.0, 1.0, step.b]) / step.a, DEFAULT_ROUNDS_PER_TIME, slowdown)


def _minimisers(
    root: Section, network: Network, held: HeldCosts, constraint: Constraint, near: Floats
) -> Floats:
    if not root.source.allow_code and root.source.code:
        raise root.error("start", "is incomplete, and finding it would run code")
    try:
        found = own_minimisers(held.costs, constraint, near[held.holders])
    except CostFailure as failure:
        raise _failed(root, network, held, failure) from None
    except NoMinimum:
        found = np.array(np.nan)
    if not np.isfinite(found).all():
        raise root.error(
            "cost", "a cost has no minimiser; check the sign of its gradient, or add a constraint"
        )
    return found


def _failed(root: Section, network: Network, held: HeldCosts, failure: CostFailure) -> Exception:
    position, cause = next(iter(failure.causes.items()))
    whole_batch = len(failure.gradients) == len(held.holders)
    who = f"agent {network.names[held.holders[position]]!r}" if whole_batch else "an agent"
    return root.error("cost", f"{who}: {cause} (called before the run, to find the default start and step)")
