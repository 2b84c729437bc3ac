"""The sink that turns a runtime's rounds into a `History`, and into a record if it has a folder."""

import json
import math
import struct

import numpy as np

from netopt.core.arrays import Bools, Floats, Ints, mask_of
from netopt.core.history import History, Stop
from netopt.records import layout
from netopt.records.sink import Progress
from netopt.records.stores import FolderStore, MemoryStore
from netopt.scenario.model import Scenario

_ROUND_NUMBER = struct.Struct("<d")


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        store: FolderStore | MemoryStore | None = None,
        progress: Progress | None = None,
    ) -> None:
        network = scenario.network
        self.scenario = scenario
        self.store = store or MemoryStore()
        self.progress = progress
        self.rounds = 0
        self._stops: dict[int, Stop] = {}
        self._given_up = {
            network.link(cut.sender, cut.receiver) for cut in scenario.cuts if cut.round <= scenario.rounds
        }
        self._crash_rounds = {crash.round for crash in scenario.crashes}
        # Agents whose estimates and whose hearing say nothing about the run: liars, and those that stopped.
        self._absent = scenario.byzantine.copy()
        self._counted: Bools | None = None
        self._missing = np.zeros(network.links, dtype=bool)
        self._anything_missing = False
        self._since = np.zeros(network.links, dtype=np.int64)
        self._missed = np.zeros(network.links, dtype=np.int64)
        self._keep(scenario.start)

    def stop(self, agent: int, stop: Stop) -> None:
        self._stops[agent] = stop
        self._absent[agent], self._counted = True, None
        event = {"agent": self.scenario.network.names[agent], "round": stop.round, "cause": stop.cause}
        self.store.append(layout.EVENTS, json.dumps(event).encode() + b"\n")

    def give_up(self, link: int) -> None:
        """Its receiver stopped waiting for this link for good."""
        self._given_up.add(link)

    def add(self, round: int, estimates: Floats, lies: Floats | None, missed: Bools | None) -> None:
        if round in self._crash_rounds:
            self._absent |= self.scenario.crash_round == round
            self._counted = None
        if missed is not None or self._anything_missing:
            self._note_changes(round, missed)
        if self.scenario.keeps(round):
            self._keep(estimates)
        said = b"" if lies is None else lies.astype(layout.FLOAT, copy=False).tobytes()
        self.store.append(layout.SENT, _ROUND_NUMBER.pack(round) + said)
        self.store.round_done()
        self.rounds = round
        if self.progress:
            self.progress(round, ())

    def _keep(self, estimates: Floats) -> None:
        shown = np.where(self._absent[:, None], np.nan, estimates)
        self.store.append(layout.ESTIMATES, shown.astype(layout.FLOAT, copy=False).tobytes())

    def _note_changes(self, round: int, missed: Bools | None) -> None:
        if self._counted is None:
            self._counted = ~self._absent[self.scenario.network.receivers]
        missing = np.zeros_like(self._missing) if missed is None else missed & self._counted
        if (changed := np.flatnonzero(missing != self._missing)).size:
            ended = changed[self._missing[changed]]
            self._missed[ended] += round - self._since[ended]
            self._since[changed] = round
            self._missing, self._anything_missing = missing, bool(missing.any())
            rows = np.column_stack([np.full(len(changed), round), changed])
            self.store.append(layout.CHANGES, rows.astype(layout.INTEGER).tobytes())

    def finish(self, seconds: float) -> History:
        for agent, round in self._cut_off().items():
            self.stop(agent, Stop(round, "all who heard it gave it up"))
        self.store.close()
        ongoing = np.flatnonzero(self._missing)
        self._missed[ongoing] += self.rounds + 1 - self._since[ongoing]
        return history_from(
            self.scenario,
            self.rounds,
            self.store.read(layout.ESTIMATES, layout.FLOAT),
            self.store.read(layout.SENT, layout.FLOAT),
            self.store.read(layout.CHANGES, layout.INTEGER),
            missed=self._missed,
            stops=self._stops,
            seconds=seconds,
        )

    def _cut_off(self) -> dict[int, int]:
        """Agents that every receiver gave up, and the round from which none heard them."""
        network = self.scenario.network
        if not self._given_up:
            return {}
        listening = ~self._absent[network.receivers]
        dropped = (
            mask_of(np.array(list(self._given_up), dtype=np.int64), network.links) & self._missing & listening
        )

        def senders_of(links: Bools) -> Bools:
            return mask_of(network.senders[links], network.size)

        suspects = senders_of(dropped) & ~senders_of(listening & ~dropped) & ~self._absent
        # An agent that lost its network gives up everybody, so its word alone condemns nobody.
        lost = suspects & senders_of(dropped & ~suspects[network.receivers])
        return {
            agent: int(self._since[dropped & (network.senders == agent)].max())
            for agent in np.flatnonzero(lost).tolist()
        }


def history_from(
    scenario: Scenario,
    rounds: int,
    estimates: Floats | None,
    sent: Floats | None,
    changes: Ints | None,
    *,
    missed: Ints,
    stops: dict[int, Stop],
    seconds: float,
) -> History:
    """Give the flat logs their shapes, leaving off whatever follows the last whole round."""
    assert estimates is not None
    kept, shape = layout.kept_rounds(scenario, rounds), layout.sent_shape(scenario)
    estimates = estimates[: len(kept) * scenario.start.size].reshape(len(kept), *scenario.start.shape)
    if sent is not None:
        row = 1 + math.prod(shape)
        sent = sent[: rounds * row].reshape(rounds, row)[:, 1:].reshape(rounds, *shape)
    return History(
        rounds,
        kept,
        estimates,
        sent,
        None if changes is None else changes.reshape(-1, 2),
        missed,
        stops,
        seconds,
    )
