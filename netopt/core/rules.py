"""Su and Vaidya's eight update rules and one variant, each written once.

L. Su and N. Vaidya, "Fault-Tolerant Distributed Optimization (Part IV): Constrained Optimization with
Arbitrary Directed Networks", 2015.

A rule is a pure function from a `Round` to the new estimates. Leading axes are a batch of agents with
the same in-degree, the last axis is the coordinate, and received values have a slot axis before it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netopt.core.arrays import Bools, Floats, ordered_sum
from netopt.core.sorting import FEWEST_COLUMNS, is_wide, middle_ranks


@dataclass(slots=True)
class Round:
    """What an agent knows when it updates. A rule must not write to these arrays.

    A slot whose message is missing holds that link's last one, within `network.max_age` rounds, or else the
    agent's own (x, g). So every received value is finite.
    """

    x: Floats
    """Own estimate: (..., dimension)."""
    g: Floats
    """Own gradient at `x`, or with momentum the running mean of those: (..., dimension)."""
    heard_x: Floats
    """Received estimates: (..., slots, dimension)."""
    heard_g: Floats
    """Received gradients, of the same shape. Only rules that declare that they use them get them."""
    arrived: Bools | None
    """Which slots hold a real message, new or held: (..., slots, 1). None when all do."""
    weights: Floats
    """Metropolis weights 1 / (1 + max(d_i, d_j)): (..., slots, 1). Likewise only where declared."""
    f: int
    step: float
    project: Callable[[Floats], Floats]
    gradient_at: Callable[[Floats], Floats] | None = None
    """Own gradient at any points of the shape of `x`. Likewise only where declared."""
    state: Floats | None = None
    """For a rule that keeps some: (..., vectors, dimension), zero at first. It returns (estimates, state)."""
    out_degree: Floats | None = None
    """How many agents hear it: (..., 1). Given with `state`."""


def trim(values: Floats, f: int, may_reorder: bool = False) -> Floats:
    """Drop the f smallest and the f largest along the slot axis, in each coordinate."""
    if values.size >= FEWEST_COLUMNS and is_wide(values):
        return middle_ranks(values, f)
    ordered = values if may_reorder else values.copy()
    ordered.sort(-2)
    return ordered[..., f : -f or None, :]


def with_own(own: Floats, heard: Floats) -> Floats:
    """The agent's own value as slot 0, followed by those it heard."""
    return np.concatenate((own[..., None, :], heard), -2)


def mean_with_own(own: Floats, heard: Floats, arrived: Bools | None = None) -> Floats:
    """The mean of an agent's own value and those that arrived."""
    if arrived is None:
        return (own + ordered_sum(heard)) / (1.0 + heard.shape[-2])
    return (own + ordered_sum(np.where(arrived, heard, 0.0))) / (1.0 + arrived.sum(axis=-2))


def trimmed_consensus(r: Round) -> Floats:
    """m = (x + Σ trim(received x, f)) / (d + 1 − 2f)"""
    return mean_with_own(r.x, trim(r.heard_x, r.f))


def trimmed_descent(r: Round) -> Floats:
    """P(m − λ·g). Algorithm 1."""
    return r.project(trimmed_consensus(r) - r.step * r.g)


def trimmed_midrange(own: Floats, heard: Floats, f: int) -> Floats:
    """(max K + min K) / 2 with K = trim(received g and own g, f), or own g when K is empty."""
    kept = trim(with_own(own, heard), f, True)
    return (kept[..., -1, :] + kept[..., 0, :]) / 2.0 if kept.shape[-2] else own


def trimmed_mean(own: Floats, heard: Floats, f: int) -> Floats:
    """The mean of the same K."""
    kept = trim(with_own(own, heard), f, True)
    return ordered_sum(kept) / kept.shape[-2] if kept.shape[-2] else own


def trimmed_gradients(r: Round) -> Floats:
    """P(m − λ·(max K + min K) / 2). Algorithm 2."""
    return r.project(trimmed_consensus(r) - r.step * trimmed_midrange(r.g, r.heard_g, r.f))


def trimmed_mean_gradients(r: Round) -> Floats:
    """P(m − λ·mean(K)). Not in the paper: Algorithm 2, with every gradient that survives the trimming."""
    return r.project(trimmed_consensus(r) - r.step * trimmed_mean(r.g, r.heard_g, r.f))


def mean_consensus(r: Round) -> Floats:
    """a = mean of own x and the x received. Algorithm 3."""
    return mean_with_own(r.x, r.heard_x, r.arrived)


def metropolis_consensus(r: Round) -> Floats:
    """w = x + Σ_{j received} (x_j − x) / (1 + max(d_i, d_j)). Algorithm 4.

    An empty slot holds the agent's own x, so it adds nothing.
    """
    return r.x + ordered_sum((r.heard_x - r.x[..., None, :]) * r.weights)


def mean_descent(r: Round) -> Floats:
    """P(a − λ·g). Algorithm 5."""
    return r.project(mean_consensus(r) - r.step * r.g)


def metropolis_descent(r: Round) -> Floats:
    """P(w − λ·g). The remark on Algorithm 5."""
    return r.project(metropolis_consensus(r) - r.step * r.g)


def mean_gradients(r: Round) -> Floats:
    """P(mean over itself and those received of (x_j − λ·g_j)). Algorithm 6."""
    return r.project(mean_with_own(r.x - r.step * r.g, r.heard_x - r.step * r.heard_g, r.arrived))
