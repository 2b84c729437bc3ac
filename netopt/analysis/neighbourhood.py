"""The neighbourhood bound: where a rule that trims gradients can end, whatever the liars send.

Suppose that every honest agent stands at x. If every liar sends +∞, agent i steps along u_i(x), and with −∞
along l_i(x). What it really uses lies between them. So below the first x at which some u_i(x) ≥ 0 all step
up, and beyond the first x at which every l_i(x) > 0 all step down. Since Σλ = ∞, they end between the two.
"""

import numpy as np

from netopt.analysis.yardstick import hull
from netopt.core.arrays import Bools, Floats, Ints
from netopt.core.constraints import Box
from netopt.core.costs import LocationCosts
from netopt.core.minimise import zero_interval
from netopt.scenario.model import Scenario

_BLOCK_VALUES = 2**20


def neighbourhood_bound(scenario: Scenario, faulty: Bools, near: Floats | None = None) -> Floats | None:
    """(2, dimension), or None for another rule. The premises of the valid set are the caller's to check."""
    if not (scenario.algorithm.trimmed_gradient and isinstance(scenario.constraint, Box)):
        return None
    steepest, gentlest = (_FurthestSlope(scenario, faulty, sign) for sign in (1.0, -1.0))
    near = hull(scenario.start[~faulty]) if near is None else near
    return np.array(zero_interval(steepest, gentlest, near, scenario.constraint))


def is_attained(scenario: Scenario) -> bool:
    """Whether the two extreme attacks reach the bound in the limit, which makes it the exact worst case."""
    network, costs = scenario.network, scenario.held and scenario.held.costs
    is_strictly_convex = isinstance(costs, LocationCosts) and costs.name != "huber"
    return is_strictly_convex and network.links == network.size * (network.size - 1)


class _FurthestSlope:
    """max_i u_i(x), or with a negative sign min_i l_i(x).

    A search needs only its sign. So an agent that is on the wrong side of zero where another is not can never
    decide it again, and is dropped. That makes a million agents cost a few rounds, and not a hundred.
    """

    def __init__(self, scenario: Scenario, faulty: Bools, sign: float) -> None:
        assert scenario.held is not None
        self._scenario, self._sign = scenario, sign
        self._held = scenario.held.among(~faulty)
        self._contenders = np.flatnonzero(~faulty)
        self._may_decide = np.ones((len(self._contenders), scenario.dimension), dtype=bool)

    def __call__(self, x: Floats) -> Floats:
        network = self._scenario.network
        gradients = np.full((network.size, len(x)), np.inf)
        gradients[self._held.holders] = self._sign * self._held.costs.gradient_at(x)
        slopes, degrees = np.empty(self._may_decide.shape), network.in_degree[self._contenders]
        for degree in np.unique(degrees).tolist():
            rows = np.flatnonzero(degrees == degree)
            for block in np.array_split(
                rows, min(1 + len(rows) * degree * len(x) // _BLOCK_VALUES, len(rows))
            ):
                slopes[block] = self._slopes_of(self._contenders[block], degree, gradients)
        furthest = slopes.max(axis=0)
        self._may_decide &= (slopes >= 0) | ~(furthest >= 0)
        kept = self._may_decide.any(axis=1)
        self._contenders, self._may_decide = self._contenders[kept], self._may_decide[kept]
        return self._sign * furthest

    def _slopes_of(self, agents: Ints, degree: int, gradients: Floats) -> Floats:
        scenario, network = self._scenario, self._scenario.network
        assert scenario.algorithm.trimmed_gradient is not None
        heard = gradients[network.senders[network.offsets[agents, None] + np.arange(degree)]]
        return scenario.algorithm.trimmed_gradient(gradients[agents], heard, scenario.f)
