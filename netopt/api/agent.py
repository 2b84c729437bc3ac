"""One agent on this host, among peers on others."""

import contextlib
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from netopt.api import inputs
from netopt.api.agent_log import AgentLog, log
from netopt.api.inputs import PathLike
from netopt.errors import InputError, RunError
from netopt.formats.names import agent_name
from netopt.records.journal import FileJournal, Journal, Journals, has_ended
from netopt.records.parts import PartJournal, claim_part
from netopt.records.state import StateFile
from netopt.runtime.adversary.hosts import host_for
from netopt.runtime.cluster.credential_files import find_credentials, read_credentials
from netopt.runtime.cluster.credentials import Address, Credentials
from netopt.runtime.cluster.driver import TcpDriver
from netopt.runtime.cluster.sockets import listening_socket
from netopt.runtime.host import Host
from netopt.runtime.wiring import Wiring
from netopt.scenario.load import resolve
from netopt.scenario.loss import is_lossy
from netopt.scenario.model import NEVER, Scenario
from netopt.scenario.peers import PEERS_FILE, parse_address, read_peers

_SILENT_ROUNDS = 64


def agent(
    scenario: Any,
    name: Any,
    *,
    peers: PathLike | None = None,
    gradient: Callable[[Any], Any] | None = None,
    credentials: PathLike | None = None,
    listen: str | None = None,
    set: Mapping[str, Any] | None = None,
    state: PathLike | None = None,
    out: PathLike | None = None,
) -> AsyncGenerator[tuple[int, Any], None]:
    """Take part in a run as one agent: `async for round, estimate in netopt.agent(...)`.

    An agent that was away rejoins at the others' round, so the rounds that it yields may skip some.

    Args:
        scenario: The agent's own scenario from `netopt provision`, or the whole one.
        peers: The peers file. By default peers.toml beside the scenario.
        gradient: This agent's gradient function, in place of the scenario's cost. It runs in a thread.
        credentials: Its folder from `netopt provision`. By default it is looked for beside those two files.
        listen: HOST or HOST:PORT to listen on, if that is not its address in the peers file.
        state: A folder in which it keeps its round and estimate, and from which it resumes.
        out: A folder for its part of the run's record, which `netopt collect` joins.
    """
    changes = dict(set or {})
    if gradient:
        changes["cost"] = {"gradients": {name: gradient}}
    return Participant(scenario, name, peers, credentials, listen, changes, state, out).rounds()


@dataclass
class Participant:
    source: Any
    name: Any
    peers: PathLike | None = None
    credentials: PathLike | None = None
    listen: str | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    state: PathLike | None = None
    out: PathLike | None = None
    journal: FileJournal | None = None
    """For an observer to follow."""

    def __post_init__(self) -> None:
        self.round = 0
        self.estimate: Any = None
        self.lost: list[str] = []
        """The in-neighbours that it no longer heard when it ended."""
        self.healthy = True
        self.is_scripted_to_fail = self.has_finished = False

    async def rounds(self) -> AsyncGenerator[tuple[int, Any], None]:
        whole = resolve(inputs.document_of(self.source, self.changes), only=[self.name])
        position = whole.network.index[name := agent_name(self.name)]
        scenario = whole.restricted_to(members := np.array([position]))
        self.is_scripted_to_fail = bool(
            scenario.byzantine[position] or scenario.crash_round[position] < NEVER
        )
        addresses, credentials = self._find_peers(scenario, position)
        agent_log = AgentLog()
        with contextlib.ExitStack() as stack:
            # The port comes first: it is what keeps a second copy of the agent away from these folders.
            server = stack.enter_context(listening_socket(self._own_address(addresses[name])))
            state, files = None, []
            if self.journal:
                self.journal.scenario = scenario
                files.append(self.journal)
            if self.state is not None:
                state = stack.enter_context(
                    contextlib.closing(StateFile(Path(self.state), scenario, position))
                )
                if state.round:
                    self._reach(scenario, state.round, state.estimate)
                if state.round >= scenario.rounds:
                    log.warning("%s: this run is already over; name another folder for a new one", self.state)
                    self._finish(files)
                    return
            if self.out is not None:
                files.append(stack.enter_context(contextlib.closing(self._open_part(scenario, position))))
            journals: list[Journal] = [agent_log, *files, *filter(None, [state])]
            wiring = Wiring(scenario, members, np.arange(scenario.network.size))
            host = host_for(wiring, credentials.keys, Journals(journals))
            if state:
                host.agents.x = state.estimate[None]
            driver = TcpDriver(host, credentials.tls, addresses, paced=True)
            try:
                async with contextlib.aclosing(driver.rounds(server)) as rounds:
                    async for round in rounds:
                        self._reach(scenario, round, host.agents.x[0])
                        yield round, self.estimate
            finally:
                self._take_stock(host, driver, agent_log)
            if state and self.healthy:
                state.finished()
            self._finish(files)
        if failure := agent_log.failure:
            raise RunError(f"agent {name!r} stopped in round {failure.round}: {failure.cause}")

    def _finish(self, files: list[FileJournal]) -> None:
        self.has_finished = True
        for file in files:
            file.finished()

    def _reach(self, scenario: Scenario, round: int, estimate: np.ndarray) -> None:
        self.round, self.estimate = round, estimate.copy() if scenario.vector else float(estimate[0])

    def _take_stock(self, host: Host, driver: TcpDriver, agent_log: AgentLog) -> None:
        if hasattr(driver, "node"):
            scenario, given_up = host.scenario, driver.node.lost(monotonic())
            senders = scenario.network.named(scenario.network.in_neighbours(host.wiring.node))
            # A link that is up may still carry nothing usable, for longer than bad luck explains.
            too_long = max(
                scenario.links.max_age,
                _SILENT_ROUNDS if is_lossy(scenario) else min(scenario.rounds // 10, _SILENT_ROUNDS),
            )
            silent = np.broadcast_to(agent_log.missed_in_a_row > too_long, len(senders))
            self.lost = [
                name for name, is_silent in zip(senders, silent, strict=True) if is_silent or name in given_up
            ]
            self.healthy = len(self.lost) <= scenario.f
        if not self.healthy and not self.is_scripted_to_fail:
            log.warning(
                "it no longer hears %s, and the rule withstands the loss of only f = %d, so its estimate "
                "may be far from the others'",
                ", ".join(map(repr, self.lost)),
                host.scenario.f,
            )

    def _find_peers(self, scenario: Scenario, position: int) -> tuple[dict[str, Address], Credentials]:
        network, name = scenario.network, scenario.network.names[position]
        file = Path(self.peers) if self.peers else scenario.folder / PEERS_FILE
        addresses = read_peers(file)
        folder = (
            Path(self.credentials)
            if self.credentials
            else find_credentials(name, [scenario.folder, file.parent])
        )
        credentials = read_credentials(folder, name)
        is_real = ~scenario.tunnels.among(network) if scenario.tunnels else True
        dialled = network.receivers[(network.senders == position) & is_real].tolist()
        if not scenario.byzantine[position]:
            dialled += scenario.taps.tolist()
        for needed in (name, *network.named(dialled)):
            if needed not in addresses:
                raise InputError(f"{file}: there is no address for agent {needed!r}")
        return addresses, credentials

    def _own_address(self, listed: Address) -> Address:
        try:
            return parse_address(self.listen, listed[1]) if self.listen else listed
        except ValueError as error:
            raise InputError(f"--listen: {error}") from None

    def _open_part(self, scenario: Scenario, position: int) -> PartJournal:
        claim_part(folder := Path(str(self.out)), scenario, position)
        if has_ended(folder):
            raise InputError(f"{folder}: holds a run that has reached its end; choose another folder")
        part = PartJournal(folder)
        part.began_life()
        return part
