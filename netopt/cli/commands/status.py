import argparse
import sys
import time
from typing import Any

from netopt.cli import flags, terminal

SUMMARY = "show running agents side by side, and whether they agree"
_WATCH_SECONDS, _WAIT_SECONDS = 1.0, 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("addresses", nargs="+", metavar="ADDRESS", help="[HOST:]PORT of an agent's --http")
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--watch", action="store_true", help="ask again every second, until Ctrl-C")
    again.add_argument(
        "--wait",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="wait this long for all to be healthy, ready and agreed",
    )
    flags.add_json(parser)


def execute(options: argparse.Namespace) -> int:
    from netopt.cli.status_summary import show_survey
    from netopt.service.survey import survey

    show = terminal.print_json if options.json else show_survey
    give_up_at, found = time.monotonic() + options.wait, survey(options.addresses)
    while _exit_status(found) != terminal.HOLDS and time.monotonic() < give_up_at:
        time.sleep(_WAIT_SECONDS)
        found = survey(options.addresses)
    show(found)
    try:
        while options.watch:
            sys.stdout.flush()
            time.sleep(_WATCH_SECONDS)
            found = survey(options.addresses)
            if not options.json:
                print("\x1b[H\x1b[2J" if sys.stdout.isatty() else "\n", end="")
            show(found)
    except KeyboardInterrupt:
        pass
    return _exit_status(found)


def _exit_status(found: dict[str, Any]) -> int:
    if all("error" in agent for agent in found["agents"]):
        return terminal.UNFINISHED
    is_well = found["agree"] and all(agent.get("ready") and agent.get("healthy") for agent in found["agents"])
    return terminal.HOLDS if is_well else terminal.DOES_NOT_HOLD
