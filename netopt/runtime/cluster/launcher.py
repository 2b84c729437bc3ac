"""The `cluster` runtime: starts the agents as processes on loopback and watches them, nothing more."""

import asyncio
import contextlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import monotonic

import msgpack
import numpy as np

from netopt.core.arrays import Ints
from netopt.errors import InputError, RunError
from netopt.folders import write_file, writing
from netopt.records.recorder import Recorder
from netopt.runtime.cluster import nursery
from netopt.runtime.cluster.credentials import Credentials, deal_keys
from netopt.runtime.cluster.host import SPARE_DESCRIPTORS
from netopt.runtime.cluster.observer import Observer
from netopt.runtime.cluster.sockets import reserve_descriptors
from netopt.runtime.cluster.worker import JOB_FILE, PORTS_FILE, Job
from netopt.scenario.model import NEVER, Scenario

MOST_PROCESSES = 1024
# Forking once numpy is loaded is only known to be safe on Linux.
START_METHOD = nursery.FORK if sys.platform == "linux" else nursery.SPAWN


def plan_processes(scenario: Scenario, processes: int | None) -> list[Ints]:
    """An agent that ends its process or abuses its sockets is alone. The others share `processes`."""
    alone = scenario.crash_round < NEVER
    for lie in scenario.lies:
        alone[lie.agents] |= lie.attack.on_the_wire
    others = np.flatnonzero(~alone)
    shared = min(processes or len(others), len(others))
    if shared + alone.sum() > MOST_PROCESSES:
        raise InputError(
            f"{scenario.label}: it would take {shared + alone.sum():,} processes, and the limit is "
            f"{MOST_PROCESSES:,}; pack the agents with --processes, or use --runtime sim"
        )
    return [*(np.array_split(others, shared) if shared else []), *np.flatnonzero(alone)[:, None]]


async def run_cluster(
    recorder: Recorder, processes: int | None, pids_file: Path | None
) -> tuple[float, list[str]]:
    """Returns the seconds spent in the rounds, and the agents' warnings."""
    scenario = recorder.scenario
    groups = plan_processes(scenario, processes)
    reserve_descriptors(2 * len(groups) + SPARE_DESCRIPTORS, f"watching {len(groups)} processes")
    with _cluster(scenario, groups) as (folder, parent):
        observer = Observer(recorder, groups, [folder / str(n) for n in range(len(groups))], monotonic())
        with contextlib.closing(observer):
            introduced = up = finished = False
            while not finished:
                before = recorder.rounds
                finished = observer.poll(monotonic())
                if parent.poll() is not None:
                    raise RunError(f"the process that tends the agents ended with status {parent.returncode}")
                if not introduced and all(process.port for process in observer.processes):
                    write_file(
                        folder / PORTS_FILE, msgpack.packb(_by_agent(scenario, observer, "port")), False
                    )
                    introduced = True
                if not up and (up := _all_up(scenario, observer)) and pids_file:
                    write_file(pids_file, json.dumps(_by_agent(scenario, observer, "pid"), indent=2), True)
                if not finished:
                    await asyncio.sleep(0 if recorder.rounds - before > 1000 else 0.02 if up else 0.003)
            return observer.seconds, observer.warnings


def _by_agent(scenario: Scenario, observer: Observer, attribute: str) -> dict[str, int]:
    return {
        name: getattr(p, attribute) for p in observer.processes for name in scenario.network.named(p.members)
    }


def _all_up(scenario: Scenario, observer: Observer) -> bool:
    for process in observer.processes:
        if process.fate and not process.up:
            name = scenario.network.names[process.members[0]]
            raise RunError(f"agent {name!r} did not get through start-up: {process.fate}")
    return all(process.up for process in observer.processes)


@contextlib.contextmanager
def _cluster(scenario: Scenario, groups: list[Ints]) -> Iterator[tuple[Path, subprocess.Popen[bytes]]]:
    folder = Path(tempfile.mkdtemp(prefix="netopt-"))
    try:
        _write_jobs(scenario, groups, folder)
        one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
        parent = subprocess.Popen(
            nursery.command(START_METHOD, folder, len(groups)),
            stdin=subprocess.PIPE,
            stdout=2,  # what users' functions print must not end up inside --json
            env={**one_thread, **os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        try:
            yield folder, parent
        finally:
            assert parent.stdin is not None
            parent.stdin.close()
            try:
                parent.wait(2)
            except subprocess.TimeoutExpired:
                # A process that the caller forked meanwhile may be holding the pipe open.
                parent.terminate()
                parent.wait()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _write_jobs(scenario: Scenario, groups: list[Ints], folder: Path) -> None:
    import cloudpickle

    keys = deal_keys(scenario, map(scenario.network.named, groups))
    for number, (members, own_keys) in enumerate(zip(groups, keys, strict=True)):
        try:
            job = cloudpickle.dumps(Job(scenario.restricted_to(members), members, Credentials(own_keys)))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"{scenario.label}: your function cannot be sent to another process: {error}"
            ) from None
        with writing(folder):
            (folder / str(number)).mkdir()
            (folder / str(number) / JOB_FILE).write_bytes(job)
