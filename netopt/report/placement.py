"""Which part of a network to draw, and where each agent goes. networkx's layouts need SciPy at this size."""

from collections import deque

import numpy as np

from netopt.core.arrays import Floats, Ints
from netopt.core.network import Network

_ON_A_CIRCLE = 12
_SWEEPS = 60
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def neighbourhood(network: Network, seeds: Ints, most: int) -> Ints:
    """`most` agents, in rising order: the seeds, those whom they hear, and so on outwards."""
    chosen: dict[int, None] = {}
    spare = iter(range(network.size))
    waiting = deque(seeds.tolist())
    while len(chosen) < min(most, network.size):
        agent = waiting.popleft() if waiting else next(spare)
        if agent not in chosen:
            chosen[agent] = None
            waiting.extend(network.in_neighbours(agent)[:most].tolist())
    return np.array(sorted(chosen), dtype=np.int64)


def links_among(network: Network, agents: Ints) -> Ints:
    """(links, from or to), as places in `agents`, which rise."""
    links = network.in_links(agents)
    links = links[np.isin(network.senders[links], agents)]
    return np.searchsorted(agents, np.column_stack([network.senders[links], network.receivers[links]]))


def disc(count: int, turn: float = 0.0) -> Floats:
    """Points in the unit disc: a few on its rim, so that no link hides another, or many as in a sunflower."""
    steps = np.arange(count)
    if count <= _ON_A_CIRCLE:
        radii, angles = np.full(count, float(count > 1)), 2 * np.pi * steps / max(count, 1)
    else:
        radii, angles = np.sqrt((steps + 0.5) / count), _GOLDEN_ANGLE * steps
    return radii[:, None] * np.column_stack([np.sin(angles + turn), np.cos(angles + turn)])


def positions(count: int, links: Ints) -> Floats:
    """Within [−1, 1]², with distances on the page near the numbers of hops (stress majorisation)."""
    if count <= _ON_A_CIRCLE:
        return disc(count)[np.argsort(_walk(count, links))]
    hops = _hops(count, links)
    # Classical scaling gives the outline. The jitter parts agents that have the same neighbours.
    squares = hops**2 - (hops**2).mean(axis=0)
    sizes, directions = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = directions[:, [-1, -2]] * np.sqrt(np.abs(sizes[[-1, -2]]))
    points = (points + np.random.default_rng(0).normal(0, 0.1, points.shape)).astype(np.float32)
    weights = np.where(hops > 0, 1 / np.maximum(hops, 1) ** 2, 0)
    for _ in range(_SWEEPS):
        across, up = (axis[:, None] - axis for axis in points.T)
        push = weights * hops / np.maximum(np.sqrt(across**2 + up**2), 1e-6)
        pushed = np.column_stack([(push * across).sum(axis=1), (push * up).sum(axis=1)])
        points = (weights @ points + pushed) / weights.sum(axis=1, keepdims=True)
    low, high = points.min(axis=0), points.max(axis=0)
    return ((2 * points - low - high) / np.maximum(high - low, (high - low).max() / 2)).astype(np.float64)


def _walk(count: int, links: Ints) -> list[int]:
    """Depth first, ignoring direction, so that a ring is drawn as one."""
    walked: dict[int, None] = {}
    waiting = list(reversed(range(count)))
    while waiting:
        if (agent := waiting.pop()) not in walked:
            walked[agent] = None
            waiting.extend(np.unique(links[(links == agent).any(axis=1)])[::-1].tolist())
    return list(walked)


def _hops(count: int, links: Ints) -> np.ndarray:
    """Shortest paths, ignoring direction. Separate parts are put just beyond the longest path."""
    hops = np.full((count, count), count, dtype=np.uint16)
    hops[links[:, 0], links[:, 1]] = hops[links[:, 1], links[:, 0]] = 1
    np.fill_diagonal(hops, 0)
    for via in range(count):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    return np.minimum(hops, hops[hops < count].max() + 1).astype(np.float32)
