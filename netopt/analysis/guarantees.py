"""γ and β: at least γ honest agents weigh at least β in the sum that the agents end up minimising."""

import math
from dataclasses import dataclass

import numpy as np

from netopt.core.arrays import Bools, Ints
from netopt.core.network import Network

NEEDS_SOURCE_SIZE = ("trimmed-descent", "mean-descent")


@dataclass(frozen=True)
class Guarantee:
    gamma: int
    log10_beta: float | None
    """None where even the logarithm is beyond a float."""
    beta: float
    """0 where it underflows."""


def _from_log(gamma: int, log10_beta: float) -> Guarantee:
    return Guarantee(gamma, log10_beta if math.isfinite(log10_beta) else None, 10.0**log10_beta)


def _one_in(gamma: int, share: int) -> Guarantee:
    return Guarantee(gamma, -math.log10(share), 1.0 / share)


def guarantee_for(algorithm: str, network: Network, f: int, faulty: Bools, source_size: int) -> Guarantee:
    """For one faulty set, on a network that meets the condition. `source_size` is γ of the -descent rules."""
    return _table(algorithm, network, f, ~faulty, network.heard_among(faulty), source_size)


def guarantee_for_any_faults(
    algorithm: str, network: Network, f: int, source_size: int, local: bool = False
) -> Guarantee:
    """Whichever f agents are faulty: γ is least when an agent hears them all, β when there are none."""
    everyone = np.ones(network.size, dtype=bool)
    with_none = _table(algorithm, network, f, everyone, np.zeros_like(network.in_degree), source_size)
    with_all = _table(algorithm, network, f, everyone, np.minimum(network.in_degree, f), source_size)
    # Under local faults all that is known of the survivors is that they hold a source.
    survivors = source_size if local and algorithm == "metropolis-descent" else network.size - f
    if local and algorithm == "mean-gradients":
        survivors = 1  # An agent that crashes late may have heard none but others that did.
    return Guarantee(min(with_all.gamma, survivors), with_none.log10_beta, with_none.beta)


def _table(
    algorithm: str, network: Network, f: int, honest: Bools, faulty_heard: Ints, source_size: int
) -> Guarantee:
    survivors, dmax = int(honest.sum()), int(network.in_degree.max())
    honest_heard = network.in_degree - faulty_heard
    if algorithm == "trimmed-descent":
        exponent = _log10_reduced_graphs(honest_heard[honest], f) + math.log10(survivors)
        rounds = 10.0**exponent if exponent < 308 else math.inf
        return _from_log(source_size, -rounds * math.log10(2 * max(dmax + 1 - 2 * f, 1)))
    if algorithm == "trimmed-gradients":
        kept = np.maximum(honest_heard[honest] + 1 - f, 1)
        return _one_in(int(kept.min()), max(2 * int(kept.max()), survivors))
    if algorithm == "trimmed-mean-gradients":
        gamma = max(int(honest_heard[honest].min()) + 1 - f, 1)
        return _one_in(gamma, gamma + 1)
    if algorithm == "mean-descent":
        return _from_log(source_size, -network.size * math.log10(dmax + 1))
    if algorithm == "mean-gradients":
        return _one_in(int(honest_heard.min()) + 1, max(int(honest_heard.max()) + 1, survivors))
    assert algorithm == "metropolis-descent"
    return _one_in(survivors, survivors)


def _log10_reduced_graphs(honest_heard: Ints, f: int) -> float:
    """τ = Π_i Σ_{k ≤ f} C(d_i − φ_i, k)"""
    total = 0.0
    for degree, agents in zip(
        *(a.tolist() for a in np.unique(honest_heard, return_counts=True)), strict=True
    ):
        k = np.arange(1, min(f, degree) + 1)
        log_choices = np.concatenate([[0.0], np.cumsum(np.log((degree + 1 - k) / k))])
        total += agents * float(np.logaddexp.reduce(log_choices)) / math.log(10)
    return total
