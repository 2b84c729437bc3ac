"""The router: it lies between a node and the driver when the network has tunnels.

The driver then connects only real neighbours, and those *links* belong to the router. Each of the node's
connections is a *circuit* along a route: one link for a real neighbour, and f + 1 routes for a tunnel. The
node does on each what it would do on a socket, and the first copy of a message counts.

A circuit behaves like TCP under TLS. The node's own handshake runs from end to end, and gives the keys that
seal all that follows. So a relay that alters, repeats or leaves out a packet only breaks that circuit, as
the loss of a link does. A broken circuit is dialled again, and the node sends again what was lost.

A relay forwards at once, whatever its own round, and stays after its last for as long as circuits use it. It
keeps no packet but an OPEN whose next link is down. Each route may have a quota of bytes unacknowledged on
each link, and one that needs more is reset. So memory is bounded, and no route can crowd out another.
"""

import hmac
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from netopt.protocol.actions import Action, Close, Connection, Dial, Exit, Notice, Send, SetTimer
from netopt.protocol.alarm import Alarm
from netopt.protocol.circuits import CLOSED, EPOCH_BITS, Circuit, Hop, Link
from netopt.protocol.connector import HANDSHAKE_SECONDS, Connector
from netopt.protocol.frames import ACK, DATA, DONE, OPEN, RESET, Frame, encode_packet, is_one_frame
from netopt.protocol.node import Actions, Node
from netopt.protocol.plan import ACK_BYTES, Channel
from netopt.protocol.sealing import SEAL_BYTES, Seals

# HELLO and PROOF from the dialer, or CHALLENGE and WELCOME from the listener.
_HANDSHAKE_FRAMES = 2
_FLUSH_SECONDS = 0.5
_NODE_EVENTS = {"start", "skip_to", "computed", "busy", "idle"}


class Router:
    def __init__(self, node: Node, entropy: Callable[[int], bytes], now: float) -> None:
        self.node, self.plan = node, (plan := node.plan)
        self._actions: list[Action] = []
        real = {
            n.name: (n, c) for n in plan.neighbours for c in n.channels if c.route and len(c.route.path) == 2
        }
        self.links = {name: Link(name) for name in real}
        self.circuits = {route.path: Circuit(route, plan, self.links) for route in plan.routes or ()}
        self._ends: dict[tuple[str, int], Circuit] = {}
        for neighbour in plan.neighbours:
            for number, channel in enumerate(neighbour.channels):
                assert channel.route is not None
                circuit = self._ends[neighbour.name, number] = self.circuits[channel.route.path]
                circuit.channel = number
        neighbours = [
            replace(
                neighbour,
                key=hmac.digest(neighbour.key, b"link", "sha256"),
                bytes_in=max(hop.circuit.largest for hop in self.links[name].hops.values()),
                channels=[Channel(channel.sends, channel.hears, dials=channel.sends)],
            )
            for name, (neighbour, channel) in real.items()
        ]
        link_plan = replace(plan, neighbours=neighbours, routes=None)
        self._connector = Connector(link_plan, entropy, self._actions.append, self._warn, self._drop, now)
        self._connector.refusals = node.connector.refusals  # The node quotes them if nobody connects.
        self._epoch = int.from_bytes(entropy(2))
        self._parked: dict[Circuit, bytes] = {}
        self._to_write: list[Link] = []
        self._warned: set[str] = set()

        self._alarm = Alarm(plan.beat_interval, self._set_own_timer)
        self._own_timer = self._node_timer = self._timer = math.inf
        self._next_beat = now
        self._alarm.wake_by(now)

        self._exit: Exit | None = None
        self._relayed: list[Circuit] = []
        """Those that it stays for, once the node has exited."""
        self._needed: list[Circuit] = []
        self._leave_by = math.inf
        self._has_exited = False

    def as_node(self) -> Node:
        return cast(Node, self)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self.node, name)
        if name not in _NODE_EVENTS:
            return attribute

        def event(*arguments: Any) -> Actions:
            self._carry_out(attribute(*arguments), arguments[-1])
            return self._taken(arguments[-1])

        setattr(self, name, event)
        return event

    # Links

    def accepted(self, connection: Connection, now: float) -> Actions:
        self._connector.accept(connection, now)
        if self._has_exited:
            self._connector.close(connection, now)
        self._alarm.wake_by(now + HANDSHAKE_SECONDS)
        return self._taken(now)

    def opened(
        self, connection: Connection, now: float, *, is_certified: Callable[[str], bool] | None = None
    ) -> Actions:
        self._connector.opened(connection, is_certified)
        return self._taken(now)

    def closed(self, connection: Connection, now: float, *, refusal: str | None = None) -> Actions:
        self._connector.closed(connection, now)
        if connection.peer:
            self._drop(connection, now)
        elif refusal:
            self._connector.refused(connection, refusal)
        self._alarm.wake_by(self._connector.due_for(connection.handshake.peer))
        return self._taken(now)

    def congested(self, connection: Connection, now: float) -> Actions:
        if connection.peer:
            self._expel(connection, now)
        return self._taken(now)

    def exited(self, name: str, now: float) -> Actions:
        self._connector.dial_no_more(name)
        self._carry_out(self.node.exited(name, now), now)
        return self._taken(now)

    def received(self, connection: Connection, data: bytes, now: float) -> Actions:
        for frame in connection.decoder.feed(data):
            if (link := connection.peer) is None:
                if not connection.is_closed:
                    self._shake_hands(connection, frame, now)
            elif not self._take_frame(link, frame, now):
                self._expel(connection, now)
        if link := connection.peer:
            link.expiry = now + self.plan.timeout
            if link.bytes_read >= ACK_BYTES:
                self._acknowledge(link)
        return self._taken(now)

    def _shake_hands(self, connection: Connection, frame: Frame, now: float) -> None:
        if self._connector.shake(connection, frame, now):
            connection.peer = link = self.links[connection.handshake.peer]
            link.connection = connection
            self._alarm.wake_by(now + self.plan.timeout)
            self._release_parked()
        self._alarm.wake_by(self._connector.due_for(connection.handshake.peer))

    def _expel(self, connection: Connection, now: float) -> None:
        self._connector.bar(connection.peer.name, now + self.plan.timeout)
        self._drop(connection, now)

    def _drop(self, connection: Connection, now: float) -> None:
        """What was on its way is lost, so every circuit that used the link is broken."""
        link, connection.peer = connection.peer, None
        self._connector.close(connection, now)
        self._alarm.wake_by(self._connector.due_for(link.name))
        link.connection, link.expiry, link.packets_read, link.bytes_read = None, math.inf, 0, 0
        link.queued.clear()
        link.in_flight.clear()
        for hop in link.hops.values():
            hop.in_flight = 0
            self._break(hop.circuit, now)

    def _acknowledge(self, link: Link) -> None:
        self._queue(link, encode_packet(ACK, link.packets_read, b""))
        link.packets_read = link.bytes_read = 0

    def _queue(self, link: Link, frame: bytes) -> None:
        if not link.queued:
            self._to_write.append(link)
        link.queued.append(frame)

    def _send(self, hop: Hop, kind: int, tag: int, payload: bytes = b"") -> None:
        link, frame = hop.link, encode_packet(kind, tag, payload)
        self._queue(link, frame)
        link.in_flight.append((hop, len(frame)))
        hop.in_flight += len(frame)

    def _signal(self, hop: Hop, kind: int, tag: int) -> None:
        if hop.link.connection and hop.in_flight <= 3 * hop.circuit.quota:
            self._send(hop, kind, tag)

    # Packets

    def _take_frame(self, link: Link, frame: Frame, now: float) -> bool:
        """False if the neighbour broke the protocol. No honest relay passes on anything that does."""
        if (kind := frame[0]) not in (DATA, ACK, OPEN, RESET, DONE):
            return False
        _, tag, payload = frame
        if kind == ACK:
            for _ in range(min(tag, len(link.in_flight))):
                acknowledged, size = link.in_flight.popleft()
                acknowledged.in_flight -= size
            return True
        hop = link.hops.get(tag >> EPOCH_BITS)
        if hop is None or len(payload) > hop.circuit.largest:
            return False
        circuit = hop.circuit
        link.packets_read += 1
        link.bytes_read += 16 + len(payload)
        if kind == DATA:
            if tag == circuit.tag:
                self._relay(hop.onward, payload, now) if hop.onward else self._deliver(circuit, payload, now)
        elif kind == OPEN:
            if hop is not circuit.back:
                return False
            self._break(circuit, now, told_by=hop)
            self._open(circuit, tag, payload, now)
        elif kind == RESET:
            if tag == circuit.tag:
                self._break(circuit, now, told_by=hop)
        else:
            circuit.needed_until, link.bytes_read = -math.inf, ACK_BYTES
            self._break(circuit, now, told_by=hop)
            if hop.onward:
                self._signal(hop.onward, DONE, tag)
        return True

    def _relay(self, onward: Hop, payload: bytes, now: float) -> None:
        circuit = onward.circuit
        if onward.in_flight > circuit.quota or (self._parked and circuit in self._parked):
            self._break(circuit, now)
        else:
            circuit.needed_until = now + 2 * self.plan.timeout
            self._send(onward, DATA, circuit.tag, payload)

    def _open(self, circuit: Circuit, tag: int, hello: bytes, now: float) -> None:
        if circuit.ahead:
            circuit.tag, self._parked[circuit] = tag, hello
            self._release(circuit)
        elif not self._exit:
            connection, dialer = Connection(circuit.channel), circuit.route.path[0]
            self._take_up(circuit, connection, tag)
            self._carry_out(self.node.accepted(connection, now), now)
            self._carry_out(self.node.opened(connection, now, is_certified=dialer.__eq__), now)
            self._deliver(circuit, hello, now)

    def _release(self, circuit: Circuit) -> None:
        hop = circuit.ahead
        if hop and hop.link.connection and hop.in_flight <= circuit.quota:
            self._send(hop, OPEN, circuit.tag, self._parked.pop(circuit))

    def _release_parked(self) -> None:
        for circuit in list(self._parked):
            self._release(circuit)

    def _break(self, circuit: Circuit, now: float, told_by: Hop | None = None) -> None:
        if circuit.tag == CLOSED:
            return
        never_told = circuit.ahead if self._parked.pop(circuit, None) is not None else None
        for hop in circuit.hops:
            if hop is not told_by and hop is not never_told:
                self._signal(hop, RESET, circuit.tag)
        connection, circuit.connection, circuit.tag = circuit.connection, None, CLOSED
        if connection and not connection.is_closed:
            self._carry_out(self.node.closed(connection, now), now)

    # The ends of a circuit

    def _take_up(self, circuit: Circuit, connection: Connection, tag: int) -> None:
        circuit.tag, circuit.connection, circuit.sent_in_clear, circuit.seals = tag, connection, 0, None
        connection.handle = circuit

    def _deliver(self, circuit: Circuit, packet: bytes, now: float) -> None:
        if (connection := circuit.connection) is None:
            return
        data: bytes | None
        if connection.handshake.done:
            circuit.seals = circuit.seals or Seals(connection.handshake)
            data = circuit.seals.open(packet)
        else:
            # Whatever followed the handshake's last frame would pass for the other end's own words.
            data = packet if is_one_frame(packet) else None
        if data is None:
            self._break(circuit, now)
        elif actions := self.node.received(connection, data, now):
            self._carry_out(actions, now)

    def _write(self, circuit: Circuit, connection: Connection, data: bytes, now: float) -> None:
        hop = circuit.hops[0]
        if circuit.sent_in_clear < _HANDSHAKE_FRAMES:
            circuit.sent_in_clear += 1
            if circuit.sent_in_clear == 1 and circuit.ahead:
                return self._open(circuit, circuit.tag, data, now)
            return self._relay(hop, data, now)
        if not connection.handshake.done:
            return None  # A refusal, which the reset that follows says as well.
        seals = circuit.seals = circuit.seals or Seals(connection.handshake)
        size = circuit.largest - SEAL_BYTES
        for start in range(0, len(data), size):
            if hop.in_flight > circuit.quota:
                return self._break(circuit, now)
            self._send(hop, DATA, circuit.tag, seals.seal(data[start : start + size]))
        return None

    def _carry_out(self, actions: Actions, now: float) -> None:
        for action in actions:
            if type(action) is Send or type(action) is Close:
                circuit = action.connection.handle
                if circuit is not None and circuit.connection is action.connection:
                    if type(action) is Send:
                        self._write(circuit, action.connection, action.data, now)
                    else:
                        self._break(circuit, now)
            elif type(action) is SetTimer:
                self._node_timer = action.when
            elif type(action) is Dial:
                self._dial(self._ends[action.peer, action.connection.channel], action.connection, now)
            elif type(action) is Exit:
                self._begin_to_leave(action, now)
            else:
                self._actions.append(action)

    def _dial(self, circuit: Circuit, connection: Connection, now: float) -> None:
        if circuit.ahead and not circuit.connection:
            self._epoch = (self._epoch + 1) % (1 << EPOCH_BITS)
            self._take_up(circuit, connection, circuit.number << EPOCH_BITS | self._epoch)
            self._carry_out(self.node.opened(connection, now), now)

    # Time

    def timer(self, now: float) -> Actions:
        self._timer = math.inf
        if now >= self._node_timer:
            self._node_timer = math.inf
            self._carry_out(self.node.timer(now), now)
        if now >= self._own_timer and not self._has_exited:
            self._alarm.rang(now)
            self._own_timer, live = math.inf, [link for link in self.links.values() if link.connection]
            if now >= self._next_beat:
                self._next_beat = now + self.plan.beat_interval
                self._release_parked()
                for link in live:
                    self._acknowledge(link)
            if (judged := self._alarm.judge(self._next_expiry(), now)) is not None:
                for link in live:
                    if link.connection and link.expiry <= judged:
                        self._drop(link.connection, now)
            self._alarm.set(min(self._next_beat, self._connector.tick(now)), self._next_expiry())
        return self._taken(now)

    def _next_expiry(self) -> float:
        return min((link.expiry for link in self.links.values()), default=math.inf)

    def _set_own_timer(self, action: Action) -> None:
        self._own_timer = cast(SetTimer, action).when

    # Leaving

    def leave(self, now: float, **options: bool) -> Actions:
        self._carry_out(self.node.leave(now, **options), now)
        self._relayed = self._needed = []
        return self._taken(now)

    def _begin_to_leave(self, exit: Exit, now: float) -> None:
        self._exit = exit
        if self.node.has_left_for_good:
            for circuit in self._ends.values():
                self._signal(circuit.hops[0], DONE, circuit.number << EPOCH_BITS)
            if self.node.mailbox.round > self.plan.rounds:
                self._relayed = [circuit for circuit in self.circuits.values() if len(circuit.hops) == 2]

    def _may_leave_at(self, now: float) -> float:
        """Once no circuit needs it, and its neighbours have read what it sent. The schedule ends any wait."""
        while self._needed and self._needed[-1].needed_until <= now:
            self._needed.pop()
        self._needed = self._needed or [circuit for circuit in self._relayed if circuit.needed_until > now]
        if self._needed and now < (last := self.node.pacing.deadline(self.plan.rounds + 4)):
            return min(self._needed[-1].needed_until, last)
        self._leave_by = min(self._leave_by, now + min(_FLUSH_SECONDS, self.plan.timeout))
        return self._leave_by if any(link.in_flight for link in self.links.values()) else now

    def _taken(self, now: float) -> Actions:
        if self._has_exited:
            self._to_write.clear()
        if self._connector.failure:
            self._exit, self._leave_by = Exit(self._connector.failure), now
        leave_at = self._may_leave_at(now) if self._exit and not self._has_exited else math.inf
        for link in self._to_write:
            if link.connection and link.queued:
                self._actions.append(Send(link.connection, b"".join(link.queued)))
                link.queued.clear()
        self._to_write.clear()
        if self._exit and leave_at <= now:
            self._has_exited = True
            self._connector.close_all(now)
            for link in self.links.values():
                if link.connection:
                    self._connector.close(link.connection, now, flush=True)
                    link.connection.peer, link.connection = None, None
            self._actions.append(self._exit)
        elif (
            when := min(self._node_timer, self._own_timer, leave_at)
        ) < self._timer and not self._has_exited:
            self._timer = when
            self._actions.append(SetTimer(when))
        actions = self._actions.copy()
        self._actions.clear()
        return actions

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._actions.append(Notice("warning", self.node.mailbox.round, text=text))
