"""The text of docker-compose.yml, in the part of the format that Compose v2 and docker-compose 1.29 share.

Nothing that a user wrote goes into it, so there is nothing to escape: services have plain names, and an
agent learns its real one from its credentials.
"""

from collections.abc import Sequence

from netopt.deploy.compose import layout

BASE_IMAGE = "python:3.11-slim"
HEADING = "# Written by `netopt compose`."

_SCENARIO, _PEERS, _CREDENTIALS, _JOURNAL, _RECORDS = (
    mount.as_posix()
    for mount in (
        layout.SCENARIO_MOUNT,
        layout.PEERS_MOUNT,
        layout.CREDENTIALS_MOUNT,
        layout.JOURNAL_MOUNT,
        layout.RECORDS_MOUNT,
    )
)


def compose_file(services: Sequence[str], image: str) -> str:
    def for_each(*lines: str) -> str:
        return "\n".join(line.replace("AGENT", service) for service in services for line in lines)

    return f"""\
{HEADING} To change the scenario, run that again.
#
#   docker compose up                  shows every container's output, and ends with the verdict
#   docker compose run --rm observer   the same run, with the verdict as its exit status
#   docker compose down --volumes      removes the containers, the network and the credentials

x-confined: &confined
  image: ${{NETOPT_IMAGE:-{image}}}
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *confined
  command: [agent]
  # An agent whose process dies is started again, and rejoins the run.
  restart: on-failure
  networks: [agents]
  # The name of a peer that is down is not looked up outside.
  dns: [127.0.0.1]
  depends_on:
    setup: {{condition: service_completed_successfully}}

services:
  # Makes new credentials and empties the journals. It is root only to hand over the volumes.
  setup:
    <<: *confined
    pull_policy: build
    build:
      context: .
      dockerfile: {layout.DOCKERFILE}
      args:
        BASE_IMAGE: ${{NETOPT_BASE_IMAGE:-{BASE_IMAGE}}}
    command: [setup]
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    network_mode: none
    volumes:
      - ./{layout.WHOLE_SCENARIO}:{_SCENARIO}:ro
{for_each(f"      - AGENT.credentials:{_CREDENTIALS}/AGENT", f"      - AGENT.journal:{_JOURNAL}/AGENT")}

{for_each(*_AGENT.splitlines())}
  # Follows the journals and gives the verdict. It is root only to become this folder's owner.
  observer:
    <<: *confined
    command: [observer]
    user: "0:0"
    cap_add: [CHOWN, SETGID, SETUID]
    network_mode: none
    depends_on:
      setup: {{condition: service_completed_successfully}}
{for_each("      AGENT: {condition: service_started}")}
    volumes:
      - ./{layout.WHOLE_SCENARIO}:{_SCENARIO}:ro
      - ./{layout.RECORDS}:{_RECORDS}
{for_each(f"      - AGENT.journal:{_JOURNAL}/AGENT:ro")}

networks:
  agents: {{internal: true}}

volumes:
{for_each("  AGENT.credentials:", "  AGENT.journal:")}
"""


_AGENT = f"""\
  AGENT:
    <<: *agent
    volumes:
      - ./{layout.OWN_SCENARIOS}/AGENT:{_SCENARIO}:ro
      - ./{layout.PEERS}:{_PEERS}:ro
      - AGENT.credentials:{_CREDENTIALS}:ro
      - AGENT.journal:{_JOURNAL}

"""
