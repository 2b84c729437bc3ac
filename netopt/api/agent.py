"""One agent on this host, among peers on others."""

import contextlib
import logging
from collections.abc import AsyncGenerator, Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netopt.api import inputs
from netopt.api.inputs import PathLike
from netopt.core.history import Stop
from netopt.errors import InputError, RunError
from netopt.formats.names import agent_name
from netopt.protocol.handshake import LinkName
from netopt.runtime.cluster.credential_files import find_credentials, read_credentials
from netopt.runtime.cluster.host import Host
from netopt.runtime.cluster.journal import Journal
from netopt.runtime.cluster.sockets import listening_socket
from netopt.scenario.load import resolve
from netopt.scenario.peers import PEERS_FILE, parse_address, read_peers

_log = logging.getLogger("netopt")


class AgentLog(Journal):
    """A lone agent has nobody to report to, so what it notices goes to the `netopt` logger."""

    failure: Stop | None = None

    def stopped(self, agent: int, stop: Stop) -> None:
        self.failure = stop

    def gave_up(self, link: LinkName, incoming: bool, round: int, cause: str) -> None:
        _log.warning("round %d: gave up %s: %s", round, link, cause)

    def warn(self, text: str) -> None:
        _log.warning("%s", text)


def agent(
    scenario: Any,
    name: Any,
    *,
    peers: PathLike | None = None,
    gradient: Callable[[Any], Any] | None = None,
    credentials: PathLike | None = None,
    listen: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> AsyncGenerator[tuple[int, Any], None]:
    """Take part in a run as one agent: `async for round, estimate in netopt.agent(...)`.

    Args:
        scenario: The agent's own scenario from `netopt provision`, or the whole one.
        peers: The peers file. By default peers.toml beside the scenario.
        gradient: This agent's gradient function, in place of the scenario's cost.
        credentials: Its folder from `netopt provision`. By default it is looked for beside those two files.
        listen: HOST or HOST:PORT to listen on, if that is not its address in the peers file.
    """
    changes = dict(set or {})
    if gradient:
        changes["cost"] = {"gradients": {name: gradient}}
    return take_part(scenario, name, peers, credentials, listen, changes, AgentLog())


async def take_part(
    scenario: Any,
    name: Any,
    peers: PathLike | None,
    credentials: PathLike | None,
    listen: str | None,
    changes: Mapping[str, Any],
    journal: Journal,
) -> AsyncGenerator[tuple[int, Any], None]:
    whole = resolve(inputs.document_of(scenario, changes), only=[name])
    name = agent_name(name)
    members = np.array([whole.network.index[name]])
    peers_file = Path(peers) if peers else whole.folder / PEERS_FILE
    addresses = read_peers(peers_file)
    folder = Path(credentials) if credentials else find_credentials(name, [whole.folder, peers_file.parent])
    host = Host(
        whole.restricted_to(members), members, read_credentials(folder, name), journal, reconnects=True
    )
    for needed in (name, *(outlet.peer for outlet in host.mesh.outlets)):
        if needed not in addresses:
            raise InputError(f"{peers_file}: there is no address for agent {needed!r}")
    try:
        own_address = parse_address(listen, addresses[name][1]) if listen else addresses[name]
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    async with contextlib.aclosing(host.rounds(listening_socket(own_address), addresses)) as rounds:
        async for round in rounds:
            estimate = host.estimates[0]
            yield round, estimate.copy() if whole.vector else float(estimate[0])
    if isinstance(journal, AgentLog) and journal.failure:
        raise RunError(f"agent {name!r} stopped in round {journal.failure.round}: {journal.failure.cause}")
