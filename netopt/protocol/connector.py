"""Getting a connection to each neighbour: dialling, accepting, and the handshake.

A node dials each neighbour that it sends to, whenever they have no connection. Where both send, both may
dial, and the one whose name sorts later waits a little first.
"""

import math
from collections.abc import Callable

from netopt.protocol.actions import Action, Close, Connection, Dial, Send
from netopt.protocol.frames import HANDSHAKE_BYTES, VALUE_OVERHEAD, Frame
from netopt.protocol.handshake import NONCE_BYTES, Dialer, Identity, Listener, Refusal
from netopt.protocol.plan import Neighbour, Plan

STRANGERS = 64
"""How many connections beyond its neighbours' a node lets wait in the handshake."""
HANDSHAKE_SECONDS = 20.0
_FIRST_PAUSE = 0.01
# A payload of the wrong size costs its sender that round, not the connection.
_FRAME_SLACK = 64


class _Redial:
    def __init__(self, due: float) -> None:
        self.due = due
        self.pause = _FIRST_PAUSE
        self.patience = HANDSHAKE_SECONDS
        self.attempt: Connection | None = None


class Connector:
    def __init__(
        self, plan: Plan, entropy: Callable[[int], bytes], act: Callable[[Action], None], now: float
    ) -> None:
        self._plan, self._entropy, self._act = plan, entropy, act
        self.identity = Identity(plan.name, entropy(NONCE_BYTES), plan.fingerprint)
        self._neighbours = {neighbour.name: neighbour for neighbour in plan.neighbours}
        self._longest_pause = min(0.5, plan.timeout / 8)
        self._redials = {n.name: _Redial(now + self._deference(n)) for n in plan.neighbours if n.bytes_out}
        self._deadlines: dict[Connection, float] = {}
        self._accepted: dict[Connection, None] = {}
        self.refusals: dict[str, str] = {}
        """Why each neighbour that was dialled refused us."""

    @property
    def waiting(self) -> int:
        return len(self._deadlines)

    @property
    def is_refused_by_all(self) -> bool:
        """Liars can refuse too, so it takes more than f."""
        return len(self.refusals) == len(self._redials) > self._plan.f

    def _deference(self, neighbour: Neighbour) -> float:
        return self._longest_pause / 2 if neighbour.bytes_in and neighbour.name < self._plan.name else 0.0

    def outranks(self, kept: Connection, new: Connection) -> bool:
        """When both ends dial at once, both keep the connection of the name that sorts first."""
        ours = [isinstance(connection.handshake, Dialer) for connection in (kept, new)]
        same_life = kept.handshake.peer_life == new.handshake.peer_life
        return same_life and ours[0] != ours[1] and ours[0] == (self._plan.name < new.handshake.peer)

    def accept(self, connection: Connection, now: float) -> None:
        """The oldest handshake makes way when too many wait, so idle connections cannot keep a peer out."""
        if len(self._accepted) >= len(self._neighbours) + STRANGERS:
            self.close(next(iter(self._accepted)), now)
        connection.handshake = Listener(self.identity, self._entropy(NONCE_BYTES), self._key_of)
        self._accepted[connection], self._deadlines[connection] = None, now + HANDSHAKE_SECONDS

    def _key_of(self, name: str) -> bytes | None:
        return self._neighbours[name].key if name in self._neighbours else None

    def shake(self, connection: Connection, frame: Frame, now: float) -> bool:
        """True once the handshake has passed. A Refusal is raised after the connection has been closed."""
        handshake = connection.handshake
        try:
            reply = handshake.receive(frame)
        except Refusal as refusal:
            if refusal.reply:
                self._act(Send(connection, refusal.reply))
            self.close(connection, now, flush=True)
            raise
        if reply:
            self._act(Send(connection, reply))
        if handshake.done:
            self._forget(connection, now)
            self.refusals.pop(handshake.peer, None)
            largest = self._neighbours[handshake.peer].bytes_in + VALUE_OVERHEAD + _FRAME_SLACK
            connection.decoder.limit = max(largest, HANDSHAKE_BYTES)
        return handshake.done

    def close(self, connection: Connection, now: float, flush: bool = False) -> None:
        if not connection.is_closed:
            self._act(Close(connection, flush))
        self.closed(connection, now)

    def closed(self, connection: Connection, now: float) -> None:
        connection.is_closed = True
        self._forget(connection, now)

    def close_all(self, now: float) -> None:
        for connection in list(self._deadlines):
            self.close(connection, now)

    def _forget(self, connection: Connection, now: float) -> None:
        self._deadlines.pop(connection, None)
        self._accepted.pop(connection, None)
        redial = self._redials.get(connection.handshake.peer)
        if redial and redial.attempt is connection:
            redial.attempt, redial.due = None, max(redial.due, now + redial.pause)
            redial.pause = min(2 * redial.pause, self._longest_pause)

    def redial(self, name: str, when: float) -> None:
        """Dial a neighbour from this time on, which is infinite while there is no call to."""
        if redial := self._redials.get(name):
            redial.due = when + self._deference(self._neighbours[name]) + _FIRST_PAUSE
            redial.pause, redial.patience = _FIRST_PAUSE, self._plan.timeout / 2

    def due_for(self, name: str) -> float:
        redial = self._redials.get(name)
        return redial.due if redial and not redial.attempt else math.inf

    def tick(self, now: float) -> float:
        """End stale handshakes, and dial. Returns when there is next something to do."""
        for connection in [connection for connection, due in self._deadlines.items() if due <= now]:
            self.close(connection, now)
        for name, redial in self._redials.items():
            if not redial.attempt and redial.due <= now:
                dialer = Dialer(self.identity, self._entropy(NONCE_BYTES), name, self._neighbours[name].key)
                redial.attempt = connection = Connection()
                connection.handshake = dialer
                self._deadlines[connection] = now + min(redial.patience, HANDSHAKE_SECONDS)
                # A slow link may need longer for the handshake than for a message.
                redial.patience = max(redial.patience, min(2 * redial.patience, 4 * self._plan.timeout))
                self._act(Dial(connection, name))
        return min([math.inf, *self._deadlines.values(), *map(self.due_for, self._redials)])
