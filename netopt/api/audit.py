"""Deciding which of the hosts' parts can be believed. Any of them may be damaged, or be a liar's.

Each part's rounds are worked out again from what it says it heard, and what it says it heard is compared with
what the senders' parts say they sent. Messages are not signed, so when two parts disagree and neither
disagrees with itself, there is no telling which one lies. Either choice leaves a run that could have
happened.
"""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netopt.api.comparison import differs
from netopt.core.arrays import Floats
from netopt.records.journal import CLOSED, RESUMED, ROUNDS_LOG, STATUS_LOG, STOPPED
from netopt.records.layout import FLOAT
from netopt.records.segments import LogReader
from netopt.runtime.agents import Agents
from netopt.runtime.messages import MessageFormat
from netopt.scenario.model import Scenario

_LONGEST_CAUSE = 10_000
_SHAPES = {
    CLOSED: ((bytes,), (bytes, type(None)), (bytes,)),
    RESUMED: ((bytes,), (bool,)),
    STOPPED: ((int,), (str,)),
}


class _Unbelievable(Exception):
    pass


class Account:
    """One part, read a round at a time."""

    def __init__(self, scenario: Scenario, folder: Path, agent: int, exact: bool) -> None:
        self.folder, self.agent, self.exact = folder, agent, exact
        self.name = scenario.network.names[agent]
        self.fault: str | None = None
        """Why it is not believed."""
        self.last_round = 0
        self.seconds = 0.0
        self.given_up: set[str] = set()
        self.warnings: dict[str, str] = {}
        self.message: Floats | None = None
        """What it may have sent in this round."""
        self.heard: Floats | None = None
        self.senders = scenario.network.in_neighbours(agent)
        self._format = MessageFormat(scenario.message_width)
        self._agents = Agents(scenario, np.array([agent]), np.arange(len(self.senders)), lambda *_: None)
        self._entries = LogReader(folder, ROUNDS_LOG)
        self._next: list[Any] | None = None
        self._may_speak_in = 1
        self._estimates_had = {hash(self._agents.x.tobytes())}

    def read_round(self, round: int) -> None:
        self.message = self.heard = None
        if self.fault is None:
            try:
                self._read_round(round)
            except _Unbelievable as cause:
                self.fault, self.message, self.heard = f"in round {round} {cause}", None, None
            except OSError as error:
                self.fault = f"it cannot be read: {error.strerror}"

    def _read_round(self, round: int) -> None:
        agents = self._agents
        if entry := self._take(RESUMED, round):
            if self._may_speak_in >= round or hash(entry[2]) not in self._estimates_had:
                raise _Unbelievable("it resumes from a state that it was never in")
            agents.x, self._may_speak_in = np.frombuffer(entry[2], FLOAT)[None], round
            agents.forget_held()
        if self._may_speak_in != round:
            return
        if entry := self._take(STOPPED, round):
            if entry[2] != self.agent or len(entry[3]) > _LONGEST_CAUSE:
                raise _Unbelievable("it is damaged")
            return
        agents.begin(round)
        self.message = agents.messages()[0]
        if entry := self._take(CLOSED, round):
            self._check_update(round, *entry[2:])

    def _take(self, kind: int, round: int) -> list[Any] | None:
        entry = self._next = self._next or self._entries.next()
        if entry is None:
            return None
        shape = _SHAPES.get(entry[0], ()) if type(entry[0]) is int else ()
        is_whole = len(entry) == 2 + len(shape) > 2 and type(entry[1]) is int and entry[1] >= round
        if not is_whole or not all(
            type(field) in types for field, types in zip(entry[2:], shape, strict=True)
        ):
            raise _Unbelievable("it is damaged")
        if entry[0] != kind or entry[1] != round:
            return None
        self._next = None
        return entry

    def _check_update(self, round: int, estimate: bytes, missed: bytes | None, heard: bytes) -> None:
        agents, slots = self._agents, len(self.senders)
        if len(heard) != slots * self._format.size or len(estimate) != agents.x.nbytes:
            raise _Unbelievable("it is damaged")
        table = self._format.unpack(heard)
        found = agents.update(round, table)
        claimed = np.frombuffer(estimate, FLOAT)[None]
        if missed != (None if found is None else np.packbits(found).tobytes()):
            raise _Unbelievable("the messages that it calls missing are not those that are")
        if estimate != agents.x.tobytes() and differs(agents.scenario, claimed, agents.x, self.exact).any():
            raise _Unbelievable("its estimate does not follow from the scenario and what it heard")
        agents.x, self.last_round, self._may_speak_in = claimed, round, round + 1
        self._estimates_had.add(hash(estimate))
        self.heard = table

    def finish(self) -> None:
        if self.fault is None and self._next:
            self.fault = "it is damaged: it has entries out of order"
        self._entries.close()
        with contextlib.suppress(OSError), contextlib.closing(LogReader(self.folder, STATUS_LOG)) as status:
            for entry in status:
                self._take_status(entry)

    def _take_status(self, entry: list[Any]) -> None:
        match entry:
            case ["done", float(seconds)] if 0 <= seconds < np.inf:
                self.seconds = seconds
            case ["life", *_]:
                self.given_up.clear()
            case ["lost", _, [str(peer)], _]:
                self.given_up.add(peer)
            case ["back", _, [str(peer)], _]:
                self.given_up.discard(peer)
            case ["frozen", _, _, str(text)]:
                self.warnings["frozen"] = f"agent {self.name!r}: {text[:200]}"


@dataclass(frozen=True)
class _Dispute:
    sender: Account
    receiver: Account
    round: int


def audit(scenario: Scenario, accounts: Sequence[Account], unaccounted: int) -> None:
    """Give a `fault` to enough accounts that the rest agree. `unaccounted` agents are faulty already."""
    by_agent: dict[int, list[Account]] = {}
    for account in accounts:
        by_agent.setdefault(account.agent, []).append(account)
    disputes: dict[tuple[Account, Account], _Dispute] = {}
    for round in range(1, scenario.rounds + 1):
        for account in accounts:
            account.read_round(round)
        for receiver in accounts:
            if receiver.heard is None:
                continue
            for agent, heard in zip(receiver.senders.tolist(), receiver.heard, strict=True):
                for sender in by_agent.get(agent, ()):
                    if (sender, receiver) not in disputes and _contradicts(scenario, sender, receiver, heard):
                        disputes[sender, receiver] = _Dispute(sender, receiver, round)
    for account in accounts:
        account.finish()
    for rivals in by_agent.values():
        _keep_one(rivals, list(disputes.values()))
    disbelieved = sum(all(rival.fault for rival in rivals) for rivals in by_agent.values())
    _settle(list(disputes.values()), scenario.f - unaccounted - disbelieved)


def _contradicts(scenario: Scenario, sender: Account, receiver: Account, heard: Floats) -> bool:
    sent = sender.message
    if (
        sender.fault
        or (sent is not None and sent.tobytes() == heard.tobytes())
        or not np.isfinite(heard).all()
    ):
        return False
    return sent is None or bool(differs(scenario, heard, sent, sender.exact and receiver.exact).any())


def _keep_one(rivals: list[Account], disputes: list[_Dispute]) -> None:
    """Of several parts under one name, the one that is least in dispute, and then the longest."""
    counts = Counter(side for dispute in disputes for side in (dispute.sender, dispute.receiver))
    ranked = sorted(rivals, key=lambda rival: (rival.fault is not None, counts[rival], -rival.last_round))
    for rival in ranked[1:]:
        rival.fault = rival.fault or f"{ranked[0].folder} is that agent's part too"


def _settle(disputes: list[_Dispute], spare: int) -> None:
    """`spare` more agents may be faulty. So many accusers could all be lying, but one more could not."""
    while disputes := [d for d in disputes if not (d.sender.fault or d.receiver.fault)]:
        accusations = Counter(dispute.sender for dispute in disputes)
        accusers = Counter(dispute.receiver for dispute in disputes)
        cut_short = next((d for d in disputes if d.round > d.sender.last_round + 1), None)
        (accused, count), (accuser, most) = accusations.most_common(1)[0], accusers.most_common(1)[0]
        if cut_short:
            cut_short.sender.fault = (
                f"it is cut short after round {cut_short.sender.last_round:,}, but "
                f"{cut_short.receiver.name!r} heard that agent in round {cut_short.round:,}"
            )
        elif len(accusers) > spare and count > most:
            against = [dispute for dispute in disputes if dispute.sender is accused]
            names = ", ".join(repr(dispute.receiver.name) for dispute in against[:5])
            accused.fault = f"from round {against[0].round:,}, {names} heard something else from that agent"
        else:
            dispute = next(dispute for dispute in disputes if dispute.receiver is accuser)
            accuser.fault = (
                f"in round {dispute.round:,} it contradicts the part of {dispute.sender.name!r} on what that "
                "agent sent, and either of them may be the one that lies"
            )
        spare -= 1
