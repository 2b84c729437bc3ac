"""The valid set Y(β, γ). Each coordinate stands alone."""

import numpy as np

from netopt.analysis.guarantees import Guarantee
from netopt.core.arrays import Bools, Floats
from netopt.core.constraints import Box
from netopt.core.costs import Costs
from netopt.core.minimise import zero_interval

ANY_WEIGHTS = Guarantee(gamma=1, log10_beta=None, beta=0.0)
"""With no least weight, the valid set is the hull of the agents' own minimisers."""


def valid_interval(costs: Costs, honest: Bools, guarantee: Guarantee, box: Box, near: Floats) -> Floats:
    """(2, dimension). All of `costs` may carry weight, but only the `honest` count towards γ.

    `near` is a low and a high point to start the search from.
    """
    gamma, beta = guarantee.gamma, guarantee.beta
    free = max(1.0 - gamma * beta, 0.0)

    def largest_slope(gradients: Floats) -> Floats:
        """G⁺ = (1 − γβ) · max g + β · (the sum of the γ largest honest g)"""
        slope = free * gradients.max(axis=0)
        if beta:
            slope += beta * np.partition(gradients[honest], -gamma, axis=0)[-gamma:].sum(axis=0)
        return slope

    return np.array(
        zero_interval(
            lambda x: largest_slope(costs.gradient_at(x)),
            lambda x: -largest_slope(-costs.gradient_at(x)),
            near,
            box,
        )
    )
