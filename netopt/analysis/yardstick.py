"""What a run is measured against: the interval that it should end in, and how near is near enough."""

from dataclasses import dataclass

import numpy as np

from netopt.analysis.guarantees import Guarantee, guarantee_for
from netopt.analysis.premises import Premises
from netopt.analysis.valid_set import ANY_WEIGHTS, valid_interval
from netopt.core.arrays import Bools, Floats
from netopt.core.constraints import Box, everywhere
from netopt.core.costs import LocationCosts
from netopt.core.minimise import own_minimisers
from netopt.scenario.model import HeldCosts, Scenario

VALID_SET = "the valid set"
STARTS = "the range of the starts"
MINIMISERS = "the range of the honest agents' own minimisers"
ALL_MINIMISERS = "the range of the agents' own minimisers"


@dataclass(frozen=True)
class Yardstick:
    name: str
    interval: Floats
    """(2, dimension)"""
    proved: bool
    guarantee: Guarantee | None = None
    weighed: HeldCosts | None = None
    """The costs that may carry weight under the guarantee."""


def hull(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def coordinate_wise(scenario: Scenario) -> bool:
    """Whether the problem falls apart into scalar ones, which is all that the theory covers."""
    held = scenario.held
    return held is not None and held.costs.separable and isinstance(scenario.constraint, Box)


def find_yardstick(
    scenario: Scenario, faulty: Bools, premises: Premises, broken: Bools | None = None
) -> Yardstick | None:
    """None where there is no interval to speak of. `broken` marks agents whose own function failed."""
    algorithm = scenario.algorithm
    proved = algorithm.proved and not premises.failed
    # A crashed agent's cost and start were genuine.
    genuine = ~scenario.byzantine if algorithm.faults == "crash" else ~faulty
    genuine[list(premises.presumed_truthful)] = True
    if not algorithm.optimises:
        return Yardstick(STARTS, hull(scenario.start[genuine]), proved)
    box, held = scenario.constraint, scenario.held
    if not (held and isinstance(box, Box) and coordinate_wise(scenario)) or scenario.is_stochastic:
        return None
    near = hull(scenario.start[~faulty])
    if not proved:
        honest = held.among(~faulty).costs
        return Yardstick(
            MINIMISERS, valid_interval(honest, np.ones(len(honest), bool), ANY_WEIGHTS, box, near), False
        )
    weighed = held.among(genuine if broken is None else genuine & ~broken)
    if not premises.synchrony.keeps_weights:
        anybody = np.ones(len(weighed.holders), bool)
        return Yardstick(ALL_MINIMISERS, valid_interval(weighed.costs, anybody, ANY_WEIGHTS, box, near), True)
    guarantee = guarantee_for(algorithm.name, scenario.network, scenario.f, faulty, premises.source_size)
    interval = valid_interval(weighed.costs, ~faulty[weighed.holders], guarantee, box, near)
    return Yardstick(VALID_SET, interval, True, guarantee, weighed)


def find_tolerance(
    scenario: Scenario, honest: Bools, optimum: Floats | None, ends: Floats | None = None
) -> tuple[float, str]:
    """The tolerance, and where it comes from. It never shrinks to zero because the minimisers coincide."""
    if scenario.tolerance is not None:
        return scenario.tolerance, "set by the scenario"
    starts = scenario.start[honest]
    candidates = [(starts, "1% of the range of the honest starts")]
    if optimum is None and scenario.algorithm.optimises and ends is not None and np.isfinite(ends).all():
        reach = np.array([0 * ends[0], ends.mean(axis=0)])
        candidates = [(reach, "1% of the estimates' largest coordinate, as there is no optimum to go by")]
    elif scenario.held and optimum is not None:
        costs = scenario.held.among(honest).costs
        if not costs.has_own_minimisers:
            candidates = [(np.array([0 * optimum, optimum]), "1% of the honest optimum's largest coordinate")]
        else:
            # A user's function need not be defined outside the constraint.
            within = (
                everywhere(scenario.dimension) if isinstance(costs, LocationCosts) else scenario.constraint
            )
            own = own_minimisers(costs, within, starts)
            candidates = [
                (own, "1% of the range of the honest agents' own minimisers"),
                (
                    np.vstack([own, starts]),
                    "1% of the range of the honest starts, as the minimisers coincide",
                ),
            ]
    for points, source in candidates:
        size, width = float(np.abs(points).max()), float(np.ptp(points / 100, axis=0).max())
        if width > 1e-11 * size:
            return width, source
    return 1e-6 * size or 1e-6, "a millionth of the value that all the honest agents share"
