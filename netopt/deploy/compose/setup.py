"""The one-shot service that comes before every run."""

import contextlib
from pathlib import Path

from netopt.deploy.compose import layout
from netopt.deploy.compose.journal_lock import locked
from netopt.deploy.provision import fresh_credentials
from netopt.folders import claim_folder, write_files
from netopt.formats.toml import read_toml
from netopt.scenario.export import SCENARIO_FILE
from netopt.scenario.load import resolve
from netopt.scenario.section import Section, Source


def set_up(folder: Path, credentials: Path, journals: Path) -> int:
    """Give each agent new credentials and an empty journal. Returns how many agents there are."""
    file = folder / SCENARIO_FILE
    # This is the one container that sees every key, so users' code does not run in it.
    scenario = resolve(Section(Source(str(file), folder, allow_code=False), read_toml(file)))
    services = layout.services(scenario.network.names)
    with contextlib.ExitStack() as locks:
        for service in services:
            locks.enter_context(locked(journals / service))
        for service, secrets in zip(services, fresh_credentials(scenario), strict=True):
            for volume in (journals / service, credentials / service):
                claim_folder(volume, force=True, is_ours=lambda entry: True)
            write_files(credentials / service, secrets, mode=0o600)
    return len(services)
