"""Other authors' Byzantine-tolerant rules, to set beside Su and Vaidya's. The conventions are in `rules`.

Below, d is the in-degree, w the Metropolis weights, P the projection and clip(z, τ) = z·min(1, τ / ‖z‖).
Minibatches and momentum are the scenario's to ask for. Two things differ from the papers throughout:

- A descent rule ends with P, where the papers are unconstrained.
- A missing message counts as a copy of the agent's own.

The rules that need an honest majority ignore what they hear when d < 2f, as trimming does.

BRIDGE, ClippedGossip, IOS and CS+ were compared with their authors' code, and W-MSR with a quotation of
its definition. No formula was checked against the full text of its paper.
"""

from typing import Literal

import numpy as np

from netopt.core.aggregators import (
    FAR,
    clipped_sum,
    heaviest,
    krum,
    lengths_of,
    median,
    nearest_neighbour_weights,
    offsets_from,
    quotient,
    scissored_mean,
    weiszfeld,
    without_longest,
)
from netopt.core.arrays import Floats, ordered_sum
from netopt.core.rules import Round, mean_with_own, trim, trimmed_descent, with_own
from netopt.core.sorting import column_blocks


def lacks_majority(r: Round) -> bool:
    """Whether f liars could be half or more of the agent and its in-neighbours."""
    return r.heard_x.shape[-2] < 2 * r.f


def electorate(r: Round) -> Floats:
    """Own x and those received, or own x alone where liars could outvote the rest."""
    return r.x[..., None, :] if lacks_majority(r) else with_own(r.x, r.heard_x)


def half_steps(r: Round) -> tuple[Floats, Floats]:
    """h = x − λ·g, and the offsets z_j = (x_j − λ·g_j) − h of the in-neighbours' half-steps from it."""
    own = r.x - r.step * r.g
    return own, offsets_from(own, r.heard_x - r.step * r.heard_g)


def w_msr(r: Round) -> Floats:
    """v = mean of own x and those received, less the f largest above x and the f smallest below x.

    Where fewer than f lie on one side, all of those go. The paper allows any convex weights that are
    bounded away from zero; these are equal. Vectors are filtered coordinate by coordinate.

    H. LeBlanc, H. Zhang, X. Koutsoukos and S. Sundaram, "Resilient Asymptotic Consensus in Robust
    Networks", 2013.
    """
    ordered, own = np.sort(r.heard_x, axis=-2), r.x[..., None, :]
    rank = np.arange(ordered.shape[-2])[:, None]
    dropped = ((rank < r.f) & (ordered < own)) | ((rank[::-1] < r.f) & (ordered > own))
    return mean_with_own(r.x, ordered, ~dropped)


def local_filtering(r: Round) -> Floats:
    """P(v − λ·g(v)), with v from `w_msr`: the gradient is taken at the mixed point.

    S. Sundaram and B. Gharesifard, "Distributed Optimization Under Adversarial Nodes", 2019.
    """
    if r.gradient_at is None:
        raise ValueError("local filtering needs Round.gradient_at")
    mixed = w_msr(r)
    return r.project(mixed - r.step * r.gradient_at(mixed))


def nnm_trimmed_mean(r: Round, *, clip: float | Literal["adaptive"] | None = None) -> Floats:
    """P(mean of trim(the half-steps x_j − λ·g_j, each made the mean of its d + 1 − f nearest, f)).

    The agent's own half-step is one of them. The paper has a server, which applies this to the gradients;
    agents that all stand at one x get the same. With `clip`, each gradient is first cut to that length.
    "adaptive" cuts the ⌊2f(n − f)/n⌋ longest of the n to the length of the next, which is the ARC of the
    second paper, as ByzFL computes it.

    Y. Allouah, S. Farhadkhani, R. Guerraoui, N. Gupta, R. Pinot and J. Stephan, "Fixing by Mixing: A Recipe
    for Optimal Byzantine ML under Heterogeneity", 2023. Y. Allouah, R. Guerraoui, N. Gupta, A. Jellouli,
    G. Rizk and J. Stephan, "The Vital Role of Gradient Clipping in Byzantine-Resilient Distributed
    Learning", 2024.
    """
    own_step, heard_steps = (-r.step * share for share in _clipped_shares(r, clip))
    own = r.x + own_step * r.g
    if lacks_majority(r):
        return r.project(own)
    # Offsets from its own, so that the distances are not lost in the size of x.
    n, dimension = 1 + r.heard_x.shape[-2], r.x.shape[-1]
    offsets, products = np.empty((*r.x.shape[:-1], n, dimension)), np.zeros((*r.x.shape[:-1], n, n))
    for block in (blocks := column_blocks(n, dimension)):
        points = offsets[..., block]
        points[..., 0, :] = 0.0
        heard = np.multiply(r.heard_g[..., block], heard_steps, out=points[..., 1:, :])
        heard += r.heard_x[..., block]
        heard -= own[..., None, block]
        np.clip(heard, -FAR, FAR, out=heard)
        products += points @ points.swapaxes(-1, -2)
    mixing = nearest_neighbour_weights(products, n - r.f)
    for block in blocks:
        own[..., block] += ordered_sum(trim(mixing @ offsets[..., block], r.f, True)) / (n - 2 * r.f)
    return r.project(own)


def _clipped_shares(r: Round, clip: float | str | None) -> tuple[Floats | float, Floats | float]:
    """What is left of the agent's own gradient, and of each that it heard."""
    if clip is None:
        return 1.0, 1.0
    lengths = with_own(lengths_of(r.g), lengths_of(r.heard_g))
    if isinstance(clip, str):
        n = lengths.shape[-2]
        cut = 0 if lacks_majority(r) else 2 * r.f * (n - r.f) // n
        longest: Floats | float = np.sort(lengths, axis=-2)[..., n - cut - 1, None, :]
    else:
        longest = clip
    shares = quotient(longest, lengths, lengths > longest, 1.0)
    return shares[..., 0, :], shares[..., 1:, :]


def bridge_trimmed_mean(r: Round) -> Floats:
    """P((x + Σ trim(received x, f)) / (d + 1 − 2f) − λ·g). BRIDGE-T, which is Su and Vaidya's Algorithm 1.

    The authors' code differs: it trims the agent's own value along with the others, and takes the
    gradient at the screened point.

    C. Fang, Z. Yang and W. Bajwa, "BRIDGE: Byzantine-Resilient Decentralized Gradient Descent", 2022.
    """
    return trimmed_descent(r)


def bridge_median(r: Round) -> Floats:
    """P(coordinate-wise median of own x and those received − λ·g). BRIDGE-M, of Fang, Yang and Bajwa."""
    return r.project(median(electorate(r)) - r.step * r.g)


def bridge_krum(r: Round, *, nearest: int | None = None, squared: bool = False) -> Floats:
    """P(k − λ·g), where k has the least sum of distances to its `nearest` closest others. BRIDGE-K.

    As in Fang, Yang and Bajwa's code, k is own x or one received, and `nearest` is d − f − 2. Here it is
    at least f and at least 1, or liars that agree would score zero wherever they stood. Own x wins a tie.
    Blanchard et al.'s original Krum (2017) is `squared`, with `nearest` = d − f − 1.
    """
    if nearest is None:
        nearest = max(r.heard_x.shape[-2] - r.f - 2, r.f, 1)
    return r.project(krum(electorate(r), nearest, squared) - r.step * r.g)


def geometric_median(r: Round, *, iterations: int = 32) -> Floats:
    """P(argmin_z Σ ‖x_j − z‖ − λ·g), the sum over own x and those received.

    BRIDGE's update, with the aggregate of K. Pillutla, S. Kakade and Z. Harchaoui, "Robust Aggregation for
    Federated Learning", 2022. The number of iterations is fixed, so that no agent's result depends on
    the others in its batch.
    """
    return r.project(weiszfeld(electorate(r), iterations) - r.step * r.g)


def clipped_gossip(r: Round, *, radius: float | None = None) -> Floats:
    """P(h + Σ w_j·clip(z_j, τ)), with h and z from `half_steps`.

    Unless `radius` fixes it, τ² = Σ w_j·‖z_j‖² / δ. The sum should run over the honest neighbours and δ be
    the liars' weight. An agent knows neither, so δ is the sum of its f largest weights, and the sum leaves
    out the farthest neighbours, of weight δ. With f = 0 nothing is clipped.

    L. He, S. P. Karimireddy and M. Jaggi, "Byzantine-Robust Decentralized Learning via ClippedGossip",
    2022.
    """
    own, offsets = half_steps(r)
    lengths = lengths_of(offsets)
    if radius is not None:
        return r.project(own + clipped_sum(offsets, lengths, r.weights, radius))
    liars_weight = heaviest(r.weights, r.f)
    scatter = ordered_sum(r.weights * without_longest(lengths, r.weights, liars_weight) ** 2)[..., None, :]
    adaptive = np.sqrt(quotient(scatter, liars_weight, np.full(scatter.shape, liars_weight > 0.0), np.inf))
    return r.project(own + clipped_sum(offsets, lengths, r.weights, adaptive))


def ios(r: Round) -> Floats:
    """P(weighted mean of the half-steps, after f times dropping the one farthest from that mean).

    The iterative outlier scissor. The agent's own half-step has weight 1 − Σ w and is never dropped.

    Z. Wu, T. Chen and Q. Ling, "Byzantine-Resilient Decentralized Stochastic Optimization with Robust
    Aggregation Rules", 2023.
    """
    own, offsets = half_steps(r)
    return r.project(own if lacks_majority(r) else own + scissored_mean(offsets, r.weights, r.f))


def cs_plus(r: Round, *, gossip_step: float = 1.0) -> Floats:
    """P(h + η·Σ w_j·clip(z_j, τ)), with h and z from `half_steps` and η = `gossip_step`.

    As in the authors' code, τ is the longest ‖z_j‖ left once the farthest neighbours, of weight 2b, are
    set aside, or 0 if none is left: with equal weights, the (2f + 1)-th longest. The bound b on the liars'
    weight is the sum of the f largest weights. The authors' η is 1 over the largest eigenvalue of the
    Laplacian, which an agent does not know; 1 gives Metropolis averaging when nothing is clipped.

    R. Gaucher, A. Dieuleveut and H. Hendrikx, "Unified Breakdown Analysis for Byzantine Robust Gossip",
    2025.
    """
    own, offsets = half_steps(r)
    lengths = lengths_of(offsets)
    nearer = without_longest(lengths, r.weights, 2.0 * heaviest(r.weights, r.f))
    radius = nearer.max(axis=-2, keepdims=True, initial=0.0)
    return r.project(own + gossip_step * clipped_sum(offsets, lengths, r.weights, radius))
