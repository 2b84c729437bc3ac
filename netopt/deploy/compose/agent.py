"""The life of an agent's container. It writes its journal, and never learns whether anybody reads it."""

import contextlib
from pathlib import Path

from netopt.api.agent import take_part
from netopt.deploy.compose.journal_lock import locked
from netopt.errors import InputError, NetoptError, RunError
from netopt.formats.toml import read_toml
from netopt.runtime.cluster.credential_files import KEYS_FILE
from netopt.runtime.cluster.journal import STATUS_FILE, FileJournal
from netopt.runtime.loops import run_to_end
from netopt.scenario.export import SCENARIO_FILE

# A container has only loopback and the project's private network.
_EVERY_INTERFACE = "0.0.0.0"


def run_agent(folder: Path, peers: Path, credentials: Path, journal_folder: Path) -> tuple[str, int]:
    """Returns the agent's name, and how many rounds it closed."""
    name = read_toml(credentials / KEYS_FILE)["agent"]

    async def last_round(journal: FileJournal) -> int:
        last = 0
        async for round, _ in take_part(
            folder / SCENARIO_FILE, name, peers, credentials, _EVERY_INTERFACE, {}, journal
        ):
            last = round
        return last

    with locked(journal_folder):
        if (journal_folder / STATUS_FILE).exists():
            # Starting again from round 1 would spoil the journal of the run that it left.
            raise RunError(f"agent {name!r} cannot rejoin a run; `docker compose up` starts a new one")
        with contextlib.closing(FileJournal(journal_folder)) as journal:
            try:
                return name, run_to_end(last_round(journal))
            except Exception as error:
                cause = str(error) if isinstance(error, NetoptError) else f"{type(error).__name__}: {error}"
                text, bad_input = f"agent {name!r}: {cause}", isinstance(error, InputError)
                journal.status("error", text, bad_input)
                raise (InputError if bad_input else RunError)(text) from None
