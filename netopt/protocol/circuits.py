"""What a router keeps for each real link, and for each route that passes through it."""

from __future__ import annotations

import math
from collections import deque

from netopt.protocol.actions import Connection
from netopt.protocol.plan import Plan, Route
from netopt.protocol.sealing import SEAL_BYTES, Seals

CLOSED = -1
EPOCH_BITS = 16
OPENINGS_A_BEAT = 8
"""A relay passes on no more for one route, so it is never blamed for another's flood of them."""


class Link:
    """The connection to a real neighbour. It carries the packets of many circuits."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.connection: Connection | None = None
        self.expiry = math.inf
        self.hops: dict[int, Hop] = {}
        """By the number of their route."""
        self.queued: list[bytes] = []
        """The frames of this event, which leave in one write."""
        self.in_flight: deque[tuple[Hop, int]] = deque()
        """The packets that the neighbour has not acknowledged, with their sizes."""
        self.packets_read = self.bytes_read = 0
        """Since we last acknowledged any."""
        self.idle_frames = 0
        """Those that neither carried nor acknowledged data, since the last heartbeat."""


class Hop:
    """One route's share of one link."""

    __slots__ = ("circuit", "in_flight", "link", "onward")

    def __init__(self, link: Link, circuit: Circuit) -> None:
        self.link, self.circuit = link, circuit
        self.onward: Hop | None = None
        """Where what arrives here goes. None at an end of the route."""
        self.in_flight = 0
        link.hops[circuit.number] = self


class Circuit:
    """A route as one of its nodes sees it, and the connection that is open along it, if any is."""

    def __init__(self, route: Route, plan: Plan, links: dict[str, Link]) -> None:
        self.route, self.number = route, route.number
        self.largest, self.quota = route.largest_frame + SEAL_BYTES, route.quota(plan.window)
        place = route.path.index(plan.name)
        self.back = Hop(links[route.path[place - 1]], self) if place else None
        """Towards the end that dials."""
        self.ahead = Hop(links[route.path[place + 1]], self) if place + 1 < len(route.path) else None
        self.hops = [hop for hop in (self.back, self.ahead) if hop]
        if self.back and self.ahead:
            self.back.onward, self.ahead.onward = self.ahead, self.back
        self.tag = CLOSED
        """The route's number and then an epoch, which tells its packets from those of earlier connections."""
        self.needed_until = -math.inf
        """How long a relay that has finished its own rounds stays for it."""
        self.is_done = False
        """Whether one of its ends has finished. Nothing that the other end sends undoes that."""
        self.openings = 0
        """How many OPENs it has passed on since the last heartbeat."""

        # At an end of the route:
        self.channel = 0
        self.connection: Connection | None = None
        self.sent_in_clear = 0
        self.seals: Seals | None = None
