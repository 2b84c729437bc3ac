"""What an attack sees, and the form of its answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netopt.core.arrays import Bools, Floats, Ints
from netopt.core.network import Network

Values = Floats | float
Lies = tuple[Values, Values]
"""(estimates, gradients), each broadcast to (links, dimension). NaN means that nothing usable is sent."""


@dataclass(frozen=True, eq=False)
class Honest:
    """This round's values of all agents (agents, dimension). Only the rows marked `known` mean anything."""

    x: Floats
    g: Floats
    known: Bools


@dataclass(frozen=True, eq=False)
class Situation:
    """One round, seen from a batch of links that leave Byzantine agents."""

    round: int
    seed: int
    f: int
    vector: bool
    network: Network
    senders: Ints
    receivers: Ints
    x: Floats
    """What a correct sender would put on each link: (links, dimension)."""
    g: Floats
    honest: Honest
    """Nobody is known unless the attack is omniscient."""
    hidden_step: float = 0.0
    """The round's step, if the rule hears no gradient. A gradient then shows only in where it leads."""
    foresee: Callable[[], Callable[[Lies], float]] | None = None
    """Gives a function from lies to the harm that they would do."""

    @property
    def keys(self) -> tuple[Ints, Ints, int, Ints]:
        """Keys for one random number for each link and coordinate."""
        return self.senders[:, None], self.receivers[:, None], self.round, np.arange(self.x.shape[1])

    def neighbourhoods(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Batches (links, their receivers, those receivers' in-neighbours) of equal in-degree."""
        degrees = self.network.in_degree[self.receivers]
        for degree in np.unique(degrees):
            links = np.flatnonzero(degrees == degree)
            # Many liars can share one hub, so a batch is cut to a bounded number of values.
            size = max(1, 2**22 // (int(degree) * self.x.shape[1]))
            for first in range(0, len(links), size):
                batch = links[first : first + size]
                slots = self.network.offsets[self.receivers[batch], None] + np.arange(degree)
                yield batch, self.receivers[batch], self.network.senders[slots]


@dataclass(frozen=True, eq=False)
class ByReceiver:
    """A value for each of some receivers, in rising order. Those left out hear nothing."""

    receivers: Ints
    values: Floats

    def towards(self, receivers: Ints) -> Floats:
        row = np.minimum(np.searchsorted(self.receivers, receivers), len(self.receivers) - 1)
        return np.where((self.receivers[row] == receivers)[:, None], self.values[row], np.nan)


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a script. No round means every round, and no receivers means all of them."""

    round: int | None
    to: Ints | None
    estimate: Floats
    gradient: Floats
