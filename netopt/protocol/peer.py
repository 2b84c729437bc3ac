"""What a node knows of one neighbour. It outlives connections, and the lives of that neighbour's process."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from netopt.protocol.actions import Connection
from netopt.protocol.plan import Neighbour

Figure = TypeVar("Figure", int, float)


class Peer:
    def __init__(self, neighbour: Neighbour, slot: int | None, place: int | None) -> None:
        self.neighbour, self.name = neighbour, neighbour.name
        self.slot = slot
        """Where its messages go in the mailbox. None if it sends us none."""
        self.place = place
        """Which of a round's payloads is for it. None if we send it none."""

        self.connections: list[Connection] = []
        """At most one on each of its channels."""
        self.sending: list[Connection] = []
        """Those on which it is sent our messages."""

        self.is_waited_for = True
        self.expiry = math.inf
        """When it is given up, unless something arrives first."""
        self.left_at = -math.inf
        """When it last said goodbye."""
        self.missed = 0
        """The last round that we closed without its message."""
        self.has_met = False

        self.life = b""
        self._forget_life()

    def _forget_life(self) -> None:
        self.round = 1
        """The round that it says it is in."""
        self.passed = 0
        """The last round that it says it has gone past without us."""
        self.beat = -1
        self.start: float | None = None
        self.launch: float | None = None
        """Its start and its launch, by our clock."""
        self.was_under_way = False
        """Whether it says that its rounds had begun when we came."""
        self.came_late = False
        """Whether ours had begun when it came."""
        self.is_final = False
        """Whether it will never speak again."""

    def attach(self, connection: Connection, under_way: bool, now: float) -> None:
        if connection.handshake.peer_life != self.life:
            self.life = connection.handshake.peer_life
            self._forget_life()
            self.came_late = under_way
        connection.peer, connection.since = self, now
        connection.is_vital = self.slot is None or self.neighbour.channels[connection.channel].hears
        self.connections.append(connection)

    def sync(self, connection: Connection, received: int) -> None:
        connection.is_synced, connection.sent = True, received
        if self.neighbour.channels[connection.channel].sends:
            self.sending.append(connection)

    def takes_beat(self, beat: int) -> bool:
        """Whether a status is a first copy, and not one that a relay held back."""
        is_fresh, self.beat = beat > self.beat or len(self.connections) == 1, max(self.beat, beat)
        return is_fresh

    def detach(self, connection: Connection) -> None:
        connection.peer = None
        self.connections.remove(connection)
        if connection in self.sending:
            self.sending.remove(connection)

    @property
    def is_synced(self) -> bool:
        return any(connection.is_synced for connection in self.connections)

    def takes_goodbye_on(self, connection: Connection) -> bool:
        """A goodbye must follow the last message, so it goes the same way."""
        return connection in self.sending or (self.place is None and connection.is_synced)


def vouched_for(
    peers: Iterable[Peer], figure: Callable[[Peer], Figure], liars: int, highest: bool
) -> Figure | None:
    """The (liars + 1)-th highest or lowest figure: some correct agent's own is at least as extreme."""
    witnesses = 0
    for peer in sorted(peers, key=figure, reverse=highest):
        witnesses += peer.neighbour.witnesses
        if witnesses > liars:
            return figure(peer)
    return None
