"""The witnesses met during a repair. Trying a link against them is far cheaper than asking the solver."""

import numpy as np

from netopt.condition.closed_sets import Graph, spare_trims
from netopt.condition.witness import Witness
from netopt.core.arrays import Bools, Floats, Ints

LEFT, RIGHT, FAULTY = 1, 2, 3
MOST_CELLS = 20_000_000
MOST_WITNESSES = 20_000


class WitnessPool:
    """One column a witness. A witness is alive while no member of its sides hears too many outsiders.

    Weights rise on the witnesses that keep coming back, so that a search turns to them.
    """

    def __init__(self, agents: int, trimmed: int) -> None:
        self._capacity = max(8, min(MOST_WITNESSES, MOST_CELLS // agents))
        self._trimmed = trimmed
        self._place = np.zeros((agents, self._capacity), dtype=np.int8, order="F")
        self._spare = np.zeros((agents, self._capacity), dtype=np.int32, order="F")
        self._overrun_members = np.zeros(self._capacity, dtype=np.int64)
        self.weights = np.zeros(self._capacity)
        self.witnesses: list[Witness] = []
        self._inserted = 0

    def insert(self, witness: Witness, graph: Graph) -> None:
        """Add a witness that is alive in `graph`. A full pool forgets its oldest."""
        column = self._inserted % self._capacity
        self._inserted += 1
        self.witnesses[column : column + 1] = [witness]
        self._place[:, column] = self._overrun_members[column] = 0
        self._place[list(witness.faulty), column] = FAULTY
        self.weights[column] = 1
        for place, side in ((LEFT, witness.left), (RIGHT, witness.right)):
            spare = spare_trims(graph, set(side), witness.faulty, self._trimmed)
            self._place[list(spare), column] = place
            self._spare[list(spare), column] = list(spare.values())

    def alive(self) -> Ints:
        return np.flatnonzero(self._overrun_members[: len(self.witnesses)] == 0)

    def change(self, sender: int, receiver: int, links: int) -> None:
        """Follow the graph as it gains (1) or loses (−1) a link."""
        used = len(self.witnesses)
        columns = np.flatnonzero(_crosses(self._place[sender, :used], self._place[receiver, :used]))
        before = self._spare[receiver, columns]
        self._spare[receiver, columns] = before - links
        self._overrun_members[columns] += (before < links).astype(np.int64) - (before < 0)

    def losses(self, senders: Ints, receivers: Ints, directed: bool) -> Floats:
        """For each of these links, the weight of the witnesses that would come alive without it."""
        overrun = self._overrun_members[: len(self.witnesses)]
        columns = np.flatnonzero((overrun > 0) & (overrun <= (1 if directed else 2)))
        place, spare = self._place[:, columns], self._spare[:, columns]
        mended = (_crosses(place[senders], place[receivers]) & (spare[receivers] == -1)).astype(np.int8)
        if not directed:
            mended += _crosses(place[receivers], place[senders]) & (spare[senders] == -1)
        return np.where(mended == overrun[columns], self.weights[columns], 0).sum(axis=1)

    def gains(self, receiver: int, directed: bool) -> Floats:
        """For each sender, the weight of the living witnesses that a link to `receiver` would end."""
        columns = self.alive()
        place, tight = self._place[:, columns], self._spare[:, columns] == 0
        ended = _crosses(place, place[receiver]) & tight[receiver]
        if not directed:
            ended |= _crosses(place[receiver], place) & tight
        return np.where(ended, self.weights[columns], 0).sum(axis=1)

    def outsiders(self, column: int, member: int) -> Bools:
        return _crosses(self._place[:, column], self._place[member, column])

    def spare(self, column: int, member: int) -> int:
        return int(self._spare[member, column])


def _crosses(sender: np.ndarray, receiver: np.ndarray) -> Bools:
    """Given their places, is the receiver in a side and the sender honest and outside that side?"""
    return ((receiver == LEFT) | (receiver == RIGHT)) & (sender != receiver) & (sender != FAULTY)
