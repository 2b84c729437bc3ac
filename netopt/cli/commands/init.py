import argparse
from pathlib import Path

from netopt.cli import flags, terminal

SUMMARY = "write a commented scenario to start from"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("scenario.toml"),
        metavar="FILE",
        help="where to write it (default: scenario.toml)",
    )
    flags.add_force(parser)


def execute(options: argparse.Namespace) -> int:
    from importlib.resources import files

    from netopt.folders import write_file

    write_file(options.file, (files("netopt.scenario") / "starter.toml").read_bytes(), options.force)
    print(f"Wrote {options.file}. Next: {terminal.shell_command('netopt', 'run', options.file)}")
    return terminal.HOLDS
