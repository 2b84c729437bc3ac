"""What a node knows of one neighbour. It outlives connections, and the lives of that neighbour's process."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from netopt.protocol.actions import Connection
from netopt.protocol.plan import Neighbour

Figure = TypeVar("Figure", int, float)
UNSYNCED = 1 << 64


class Peer:
    def __init__(self, neighbour: Neighbour, slot: int | None, place: int | None) -> None:
        self.neighbour, self.name = neighbour, neighbour.name
        self.slot = slot
        """Where its messages go in the mailbox. None if it sends us none."""
        self.place = place
        """Which of a round's payloads is for it. None if we send it none."""

        self.connection: Connection | None = None
        self.connected_at = 0.0
        self.idle_frames = 0
        """Frames on this connection that brought no new message."""
        self.sent = UNSYNCED
        """The last round that it has been sent. Nothing is sent until its status says what it lacks."""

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
        self.connection, connection.peer = connection, self
        self.connected_at, self.idle_frames, self.sent = now, 0, UNSYNCED

    def detach(self) -> None:
        if self.connection:
            self.connection.peer = None
        self.connection, self.sent = None, UNSYNCED

    @property
    def is_synced(self) -> bool:
        return self.sent != UNSYNCED


def vouched_for(
    peers: Iterable[Peer], figure: Callable[[Peer], Figure], liars: int, highest: bool
) -> Figure | None:
    """The (liars + 1)-th highest or lowest figure: some correct agent's own is at least as extreme."""
    witnesses = 0
    for peer in sorted(peers, key=figure, reverse=highest):
        witnesses += peer.neighbour.agents
        if witnesses > liars:
            return figure(peer)
    return None
