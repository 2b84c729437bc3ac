"""Robust summaries of a set of vectors, from which `defences` builds its rules.

Points lie along the slot axis, as in `rules`: (..., slots, dimension). A number for each point, such as a
length or a weight, is (..., slots, 1), and a number for the whole set is (..., 1, 1).
"""

import numpy as np

from netopt.core.arrays import Bools, Floats, ordered_sum
from netopt.core.rules import trim

FAR = 1e140
"""Offsets are cut off here, so that sums of their squares are finite.

A liar could have sent the shorter offset itself, so the cut gives it nothing.
"""

WEIGHT_SLACK = 1e-9
"""Sums of weights this close are equal: six weights of 1/7 must count as twice three of them."""


def offsets_from(center: Floats, points: Floats) -> Floats:
    """points − center, with each coordinate within ±FAR, even where a point is infinite."""
    offsets = points - center[..., None, :]
    return np.clip(offsets, -FAR, FAR, out=offsets)


def squared_lengths(vectors: Floats) -> Floats:
    return np.einsum("...i,...i->...", vectors, vectors)[..., None]


def lengths_of(vectors: Floats) -> Floats:
    return np.sqrt(squared_lengths(vectors))


def nearest_neighbour_weights(products: Floats, count: int) -> Floats:
    """From points' inner products, weights that make each the mean of the `count` nearest to it."""
    squares = np.diagonal(products, axis1=-2, axis2=-1)
    distances = np.maximum(squares[..., None] + squares[..., None, :] - 2 * products, 0.0)
    ranks = (distances - np.eye(products.shape[-1])).argsort(-1, kind="stable").argsort(-1)
    return np.asarray((ranks < count) / count)


def quotient(top: Floats | float, bottom: Floats, where: Bools, otherwise: float) -> Floats:
    """top / bottom, computed only where it is wanted."""
    return np.divide(top, bottom, out=np.full(where.shape, otherwise), where=where)


def median(points: Floats) -> Floats:
    """The middle value in each coordinate, or halfway between the middle two."""
    middle = trim(points, (points.shape[-2] - 1) // 2)
    return middle[..., 0, :] / 2.0 + middle[..., -1, :] / 2.0


def krum(points: Floats, nearest: int, squared: bool) -> Floats:
    """The first point with the least sum of distances to the `nearest` others closest to it."""
    count = points.shape[-2]
    # One column for each candidate. A distance that overflows is infinite, which still sorts last.
    distances = np.zeros((*points.shape[:-2], count, count))
    for slot in range(1, count):
        to_earlier = squared_lengths(points[..., :slot, :] - points[..., slot, None, :])[..., 0]
        distances[..., slot, :slot] = distances[..., :slot, slot] = to_earlier
    distances.sort(axis=-2)
    closest = distances[..., 1 : nearest + 1, :]
    scores = ordered_sum(closest if squared else np.sqrt(closest))
    return np.take_along_axis(points, scores.argmin(axis=-1)[..., None, None], axis=-2)[..., 0, :]


def weiszfeld(points: Floats, iterations: int) -> Floats:
    """Approach the z that minimises Σ ‖point − z‖.

    Weiszfeld's iteration, with Vardi and Zhang's step for a z that lies on some of the points, which
    needs no smoothing constant and so no unit of length. It starts from the coordinate-wise median:
    from the mean, one distant liar would take hundreds of iterations to shake off.
    """
    center = median(points)
    if points.shape[-1] == 1:
        return center  # On a line the median is already a minimiser.
    for _ in range(iterations):
        offsets = offsets_from(center, points)
        lengths = lengths_of(offsets)
        apart = lengths > 0.0
        closeness = quotient(1.0, lengths, apart, 0.0)
        pull = ordered_sum(offsets * closeness)
        # Each point under z holds it back with the force of one unit vector.
        hold, strength = (~apart).sum(axis=-2), lengths_of(pull)
        moves = strength > hold
        center = center + pull * quotient(strength - hold, strength * ordered_sum(closeness), moves, 0.0)
    return center


def scissored_mean(offsets: Floats, weights: Floats, cuts: int) -> Floats:
    """The weighted mean, after `cuts` times dropping the offset farthest from the mean of those left.

    The origin takes the weight that is missing from 1, and is never dropped.
    """
    own_weight = 1.0 - ordered_sum(weights)
    slots = np.arange(offsets.shape[-2])[:, None]
    kept = np.ones((*offsets.shape[:-1], 1), dtype=bool)

    def mean_of_kept() -> Floats:
        return ordered_sum(offsets * (weights * kept)) / (own_weight + ordered_sum(weights * kept))

    for _ in range(cuts):
        distances = np.where(kept, squared_lengths(offsets - mean_of_kept()[..., None, :]), -1.0)
        kept &= slots != distances.argmax(axis=-2, keepdims=True)
    return mean_of_kept()


def heaviest(weights: Floats, count: int) -> Floats:
    """The most weight that `count` slots can hold."""
    return ordered_sum(np.sort(weights, axis=-2)[..., ::-1, :][..., :count, :])[..., None, :]


def without_longest(lengths: Floats, weights: Floats, budget: Floats) -> Floats:
    """The lengths, with the longest set to zero until their weights add up to the budget."""
    order = np.argsort(-lengths, axis=-2, kind="stable")
    ordered = np.take_along_axis(np.broadcast_to(weights, lengths.shape), order, axis=-2)
    weight_before = np.empty(lengths.shape)
    np.put_along_axis(weight_before, order, np.add.accumulate(ordered, axis=-2) - ordered, axis=-2)
    return np.where(weight_before >= budget * (1.0 - WEIGHT_SLACK), lengths, 0.0)


def clipped_sum(offsets: Floats, lengths: Floats, weights: Floats, radius: Floats | float) -> Floats:
    """Σ w·z·min(1, radius / ‖z‖)"""
    return ordered_sum(offsets * (weights * quotient(radius, lengths, lengths > radius, 1.0)))
