import argparse
from pathlib import Path

from netopt.cli import flags, terminal

SUMMARY = "join the hosts' parts into one record, and print the verdict"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="the scenario that was given to `netopt provision`"
    )
    parser.add_argument(
        "parts",
        nargs="+",
        type=Path,
        metavar="PART",
        help="what `netopt agent --out` wrote, or a folder of those",
    )
    parser.add_argument("--out", type=Path, metavar="RECORD", help="write the run's record here")
    flags.add_changes(parser)
    flags.add_force(parser)
    flags.add_json(parser)


def execute(options: argparse.Namespace) -> int:
    from netopt.api.collect import collect
    from netopt.cli.verdict import show_result
    from netopt.scenario.load import load_scenario

    with terminal.users_output_to_stderr():
        scenario = load_scenario(options.scenario, flags.changes_from(options))
        result = collect(scenario, options.parts, options.out, options.force)
    return show_result(result, options.json, options.out)
