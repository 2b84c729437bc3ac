import argparse
from pathlib import Path

from netopt.cli import flags, terminal

SUMMARY = "write a Docker Compose project with a container for each agent"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", metavar="SCENARIO", help="a TOML file; left out, the demo")
    parser.add_argument("--out", type=Path, default=Path("composed"), metavar="DIR", help="default: composed")
    flags.add_changes(parser)
    flags.add_force(parser)


def execute(options: argparse.Namespace) -> int:
    from netopt.api.describe import describe_tunnels
    from netopt.deploy.compose import layout
    from netopt.deploy.compose.project import write_project
    from netopt.scenario.load import DEMO, load_scenario

    scenario = load_scenario(
        DEMO if options.scenario is None else options.scenario, flags.changes_from(options)
    )
    services = write_project(scenario, options.out, options.force)
    print(f"Wrote a project with {len(services):,} agents. To run it, with the verdict as the exit status:\n")
    print(" ", terminal.shell_command("cd", options.out))
    print("  docker compose run --rm observer\n  docker compose down --volumes")
    if renamed := [(service, name) for name, service in services.items() if service != f"agent-{name}"]:
        print(f"\nSome services are not spelled as their agents are ({layout.PEERS} lists all):\n")
        terminal.print_rows(renamed[:8])
    if scenario.code:
        extra = options.out / layout.EXTRA_REQUIREMENTS
        print(
            terminal.printable(f"\nIf {scenario.code[0]} needs packages beyond numpy, list them in {extra}.")
        )
    if scenario.tunnels:
        print(f"\n{terminal.printable(describe_tunnels(scenario))}.")
    for note in scenario.notes:
        terminal.complain(note)
    return terminal.HOLDS
