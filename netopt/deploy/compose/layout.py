"""Where things are, in a project's folder and inside its containers."""

from collections.abc import Sequence
from pathlib import Path

from netopt.deploy.provision import slugs

# In the project's folder. The source lies where it does in a checkout, so a checkout is a project too.
COMPOSE_FILE = "docker-compose.yml"
IGNORE_FILE = ".dockerignore"
SOURCE = "netopt"
DOCKERFILE = "docker/Dockerfile"
REQUIREMENTS = "docker/requirements.txt"
EXTRA_REQUIREMENTS = "docker/extra-requirements.txt"
WHOLE_SCENARIO = "docker/scenario"
OWN_SCENARIOS = "docker/agents"
PEERS = "docker/peers.toml"
RECORDS = "records"
READINGS = "readings"

# In an agent's folder of readings.
READINGS_FILE = "readings.txt"

# Beside an agent's credentials: when clocked rounds begin, and which scenario they were made for.
START_FILE = "start.txt"
DIGEST_FILE = "scenario.sha256"

# Beside the whole scenario: what the user's file was called.
TITLE_FILE = "title.txt"

# Inside a container. Set-up and the observer see a folder for each agent where an agent sees its own.
SCENARIO_MOUNT = Path("/scenario")
PEERS_MOUNT = Path("/peers.toml")
CREDENTIALS_MOUNT = Path("/credentials")
JOURNAL_MOUNT = Path("/journal")
RECORDS_MOUNT = Path("/records")
READINGS_MOUNT = Path("/readings")

HTTP_PORT = 9100

AGENT_USER = 65532
"""The image's user and group."""


def services(agents: Sequence[str]) -> list[str]:
    """Each agent's service, which is also its host name. The prefix keeps clear of `setup` and `observer`."""
    return [f"agent-{slug}" for slug in slugs(agents)]
