"""The agents of one process as their node sees them: slots in, payloads out, and the journal in between.

A driver answers a node's Compute by calling `close` and then `speak`. Neither does any I/O of its own.
"""

from collections.abc import Callable, Mapping

import numpy as np

from netopt.core.arrays import Bools, Floats, Ints
from netopt.core.history import Snapshot, Stop
from netopt.protocol.actions import Compute, Outgoing
from netopt.protocol.node import Node
from netopt.protocol.plan import Plan
from netopt.records.journal import Journal
from netopt.runtime.agents import Agents
from netopt.runtime.batches import as_slice
from netopt.runtime.messages import MessageFormat
from netopt.runtime.outages import Outages
from netopt.runtime.wiring import Wiring


class Host:
    def __init__(self, wiring: Wiring, keys: Mapping[str, bytes], journal: Journal) -> None:
        self.wiring, self.scenario, self.journal = wiring, wiring.scenario, journal
        self.agents = Agents(self.scenario, wiring.members, wiring.sources, self._stop)
        self.plan = self._plan(keys)
        self.closed = 0
        """The last round that it closed."""
        self._has_spoken = False
        self._format = MessageFormat(self.scenario)
        self._outages = Outages(self.scenario, wiring.out_links)
        index, nobody = self.scenario.network.index, wiring.members[:0]
        self.senders = [index[n.name] for n in self.plan.neighbours if n.bytes_in]
        self.receivers = [index[n.name] for n in self.plan.neighbours if n.bytes_out]
        self._blanks = [self._format.blank * len(wiring.heard.get(node, nobody)) for node in self.senders]
        self._has_inner_links = wiring.node in wiring.told
        self._to_itself = b""
        self._places = [
            wiring.told.get(node, nobody)
            for node in (*self.receivers, *[wiring.node] * self._has_inner_links)
        ]
        self._payload_of_link = np.zeros(len(wiring.out_links), dtype=np.int64)
        for payload, places in enumerate(self._places):
            self._payload_of_link[places] = payload
        # Payloads that hold the same rows are encoded once.
        rows = self._rows_of_links()
        distinct: dict[bytes, int] = {}
        self._encodings = [
            distinct.setdefault(rows[places].tobytes(), len(distinct)) for places in self._places
        ]
        self._selections = [as_slice(np.frombuffer(selection, np.int64)) for selection in distinct]

    def _plan(self, keys: Mapping[str, bytes]) -> Plan:
        return self.wiring.plan(keys, {}, {})

    def _rows_of_links(self) -> Ints:
        """Which row of what is said each out-link carries."""
        senders = self.scenario.network.senders[self.wiring.out_links]
        return np.searchsorted(self.wiring.members, senders).astype(np.int64)

    def new_node(self, entropy: Callable[[int], bytes], now: float) -> Node:
        return Node(self.plan, entropy, now)

    def _stop(self, agent: int, stop: Stop) -> None:
        self._outages.silence(agent, stop.round)
        self.journal.stopped(agent, stop)

    def continue_from(self, snapshot: Snapshot) -> None:
        """Go on as if it had just closed the snapshot's round."""
        self.agents.restore(snapshot)
        self.closed = snapshot.round
        for agent in self.wiring.members[snapshot.failed].tolist():
            self._outages.silence(agent, 0)

    @property
    def first_order(self) -> Compute:
        return Compute(self.closed, None, self.closed + 1)

    def close(self, round: int, slots: list[bytes | None]) -> None:
        """A payload of the wrong size is missing, like one that never came."""
        payloads = [
            slot if slot is not None and len(slot) == len(blank) else blank
            for slot, blank in zip(slots, self._blanks, strict=True)
        ]
        payloads.append(self._to_itself)
        heard = b"".join(payloads)
        estimates, gradients = self._format.unpack(heard)
        missed = self.agents.update(round, estimates, gradients)
        self.closed = round
        self.journal.closed(round, self.agents.x, missed, heard)

    def speak(self, order: Compute) -> Outgoing:
        round = max(order.next_round, self.journal.resume_at)
        if round > self.scenario.rounds:
            return Outgoing(self.scenario.rounds + 1, ())
        if round != self.closed + 1:
            self.agents.forget_held()
            self.journal.resumed(round, self.agents.x, restarted=not self._has_spoken)
        self._has_spoken = True
        self.agents.begin(round)
        return self._say(round)

    def _say(self, round: int) -> Outgoing:
        return self._encode(round, self._format.rows(self.agents.x, self.agents.g))

    def _encode(self, round: int, rows: Floats) -> Outgoing:
        encoded = [rows[selection].tobytes() for selection in self._selections]
        payloads = [encoded[encoding] for encoding in self._encodings]
        if (down := self._outages.in_round(round)) is not None:
            self._leave_out(payloads, down)
        if self._has_inner_links:
            self._to_itself = payloads.pop() or self._format.blank * len(self._places[-1])
        return Outgoing(round, payloads, self.agents.are_over)

    def _leave_out(self, payloads: list[bytes], down: Bools) -> None:
        for payload in set(self._payload_of_link[down].tolist()):
            lost = down[self._places[payload]]
            if 0 in lost.tobytes():
                rows = np.frombuffer(payloads[payload], "<f8").reshape(len(lost), -1).copy()
                rows[lost] = np.nan
                payloads[payload] = rows.tobytes()
            else:
                payloads[payload] = b""
