"""The container that turns the agents' journals into a record and a verdict."""

import contextlib
import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from netopt.api.result import Result
from netopt.api.run import conclude
from netopt.deploy.compose import layout
from netopt.folders import writing
from netopt.records.observer import Observer
from netopt.records.recorder import Recorder
from netopt.records.sink import Progress
from netopt.records.stores import FolderStore
from netopt.runtime.cluster.sockets import SPARE_DESCRIPTORS, reserve_descriptors
from netopt.scenario.export import SCENARIO_FILE
from netopt.scenario.load import load_scenario
from netopt.scenario.model import Scenario

RUNTIME = "compose"
_POLL_SECONDS = 0.05


def whole_scenario(folder: Path) -> Scenario:
    """The scenario under the name that its author knows it by."""
    title = (folder / layout.TITLE_FILE).read_text(encoding="utf-8").strip()
    return replace(load_scenario(folder / SCENARIO_FILE), label=title)


def next_record(records: Path) -> Path:
    """A new, empty folder, numbered after all the earlier runs."""
    with writing(records):
        earlier = (re.fullmatch(r"run-([0-9]+)", entry.name) for entry in records.iterdir())
        folder = records / f"run-{max((int(match[1]) for match in earlier if match), default=0) + 1}"
        folder.mkdir()
    return folder


def observe(scenario: Scenario, journals: Path, record: Path, progress: Progress | None = None) -> Result:
    """Follow a run to its end. It may be under way, or over, by the time that this starts."""
    folders = [journals / service for service in layout.services(scenario.network.names)]
    reserve_descriptors(2 * len(folders) + SPARE_DESCRIPTORS, f"watching {len(folders)} containers")
    recorder = Recorder(scenario, FolderStore(record, scenario, RUNTIME, force=False), progress)
    observer = Observer(recorder, list(np.arange(len(folders))[:, None]), folders, False, time.monotonic())
    try:
        with contextlib.closing(observer):
            seen = 0
            while not observer.poll(time.monotonic()):
                time.sleep(0 if recorder.rounds - seen > 1000 else _POLL_SECONDS)
                seen = recorder.rounds
    except BaseException:
        recorder.close()
        raise
    return conclude(recorder, recorder.finish(observer.seconds), RUNTIME, observer.warnings)
