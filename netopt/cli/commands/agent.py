from __future__ import annotations

import argparse
import contextlib
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from netopt.cli import flags, terminal

if TYPE_CHECKING:
    from netopt.api.agent import Participant

SUMMARY = "run one agent on this host"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="the agent's own from `netopt provision`, or the whole one"
    )
    parser.add_argument("--id", required=True, metavar="NAME", help="which agent this is")
    parser.add_argument("--peers", metavar="FILE", help="default: peers.toml beside the scenario")
    parser.add_argument("--credentials", metavar="DIR", help="default: looked for beside those two files")
    parser.add_argument("--listen", metavar="HOST[:PORT]", help="default: its address in the peers file")
    parser.add_argument(
        "--state", type=Path, metavar="DIR", help="keep its round and estimate here, and resume from them"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write its part of the record here, for `netopt collect`"
    )
    flags.add_changes(parser)
    flags.add_json(parser)


def execute(options: argparse.Namespace) -> int:
    import numpy as np

    from netopt.api.agent import Participant
    from netopt.api.describe import strict
    from netopt.runtime.loops import run_to_end

    where = {key: getattr(options, key) for key in ("peers", "credentials", "listen", "state", "out")}
    agent = Participant(options.scenario, options.id, changes=flags.changes_from(options), **where)
    with terminal.logging_to_stderr(), terminal.users_output_to_stderr():
        stopped_by = run_to_end(_take_part(agent))
    value = None if agent.estimate is None else strict(np.asarray(agent.estimate))
    if options.json:
        progress = {
            "agent": options.id,
            "rounds": agent.round,
            "estimate": value,
            "stopped": bool(stopped_by),
        }
        terminal.print_json({**progress, "healthy": agent.healthy, "lost": agent.lost})
    else:
        reached = "no estimate" if value is None else value
        how = ", when it was told to stop" * bool(stopped_by) + ", cut off from the others" * (
            not agent.healthy
        )
        print(f"{terminal.printable(options.id)}: {reached} after {agent.round:,} rounds{how}")
    if stopped_by == signal.SIGINT:
        return terminal.UNFINISHED
    return terminal.HOLDS if agent.healthy or agent.is_scripted_to_fail else terminal.DOES_NOT_HOLD


async def _take_part(agent: Participant) -> int | None:
    """Returns the signal that cut the run short, if one did."""
    import asyncio

    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task is not None
    received: list[int] = []

    def stop(number: int) -> None:
        if not received:
            task.cancel()
        received.append(number)

    # Windows has no handlers in the loop, and a thread other than the main one can set none.
    with contextlib.suppress(NotImplementedError, ValueError, RuntimeError):
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop, number)
    try:
        async for _ in agent.rounds():
            pass
    except asyncio.CancelledError:
        # Without a handler, Ctrl-C cancels it by way of the loop's runner.
        task.uncancel()
        return received[0] if received else signal.SIGINT
    return None
