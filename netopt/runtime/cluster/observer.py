"""Follows the processes' journals, and joins them into the rounds of one run. No agent waits for it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from netopt.core.arrays import Bools, Floats, Ints, mask_of
from netopt.core.history import Stop
from netopt.errors import InputError, RunError
from netopt.records.recorder import Recorder
from netopt.runtime.cluster.journal import CLOSED, ROUNDS_FILE, SAID, STATUS_FILE
from netopt.scenario.model import Scenario

_ROUNDS_A_POLL = 2000


class _Tail:
    """The whole entries of a file that is still being written, or not yet there."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        self._unpacker = msgpack.Unpacker(max_buffer_size=0)

    def next(self) -> Any:
        while (entry := next(self._unpacker, None)) is None:
            if self._file is None and self._path.exists():
                self._file = self._path.open("rb", buffering=0)
            if not (data := self._file and self._file.read(1 << 16)):
                return None
            self._unpacker.feed(data)
        return entry

    def __iter__(self) -> Iterator[Any]:
        return iter(self.next, None)

    def close(self) -> None:
        if self._file:
            self._file.close()


class Watched:
    """One process, as its journal shows it."""

    def __init__(self, scenario: Scenario, members: Ints, folder: Path, now: float) -> None:
        network = scenario.network
        self.members = members
        own = mask_of(members, network.size)
        self.in_links = network.in_links(members)
        self.lying = np.flatnonzero(own[network.senders[scenario.lying_links]])
        self.audience = set(np.flatnonzero(own[network.senders] & ~own[network.receivers]).tolist())
        """Its links to other processes that have not been given up."""
        self.had_audience = bool(self.audience)
        self.status, self.entries = _Tail(folder / STATUS_FILE), _Tail(folder / ROUNDS_FILE)
        self.pid = self.port = 0
        self.up = False
        self.seconds: float | None = None
        self.fate: str | None = None
        """Why its journal will grow no more."""
        self.quiet_after = now + scenario.links.startup_timeout
        self.rounds_done = self.rounds_read = 0
        self.awaited: Sequence[str] = ()


class Observer:
    def __init__(
        self, recorder: Recorder, groups: Sequence[Ints], folders: Sequence[Path], now: float
    ) -> None:
        scenario = self._scenario = recorder.scenario
        self._recorder = recorder
        self.processes = [Watched(scenario, *process, now) for process in zip(groups, folders, strict=True)]
        self.warnings: list[str] = []
        self._process_of = {
            agent: process for process in self.processes for agent in process.members.tolist()
        }
        self._open = list(self.processes)
        self._stopped: set[int] = set()
        self._estimates = np.array(scenario.start)
        self._lies: Floats | None = None
        self._missed: Bools | None = None

    @property
    def seconds(self) -> float:
        honest = (p for p in self.processes if not self._scenario.byzantine[p.members].all())
        return max((process.seconds or 0.0 for process in honest), default=0.0)

    def poll(self, now: float) -> bool:
        """Take in what is new. True once the run is over."""
        for process in self.processes:
            for kind, *details in process.status:
                self._note(process, kind, details)
                patience = (
                    self._scenario.links.timeout if process.up else self._scenario.links.startup_timeout
                )
                process.quiet_after = now + patience
        self._write_off_the_silent(now)
        recorder = self._recorder
        for round in range(
            recorder.rounds + 1, min(recorder.rounds + _ROUNDS_A_POLL, self._scenario.rounds) + 1
        ):
            if not all(
                process.rounds_read == round or self._read(process, round) for process in self._open[:]
            ):
                break
            if not self._open:
                fate = next((p.fate for p in self.processes if p.seconds is None), None)
                if fate:
                    raise RunError(f"no agent was left after round {round - 1}: {fate}")
            if len(self._scenario.lying_links):
                self._said()
            recorder.add(round, self._estimates, self._lies, self._missed)
            self._lies = self._missed = None
        self._show_progress(now)
        return recorder.rounds == self._scenario.rounds and all(process.fate for process in self.processes)

    def _note(self, process: Watched, kind: str, details: list[Any]) -> None:
        network = self._scenario.network
        if kind == "listening":
            process.pid, process.port = details
        elif kind == "up":
            process.up = True
        elif kind == "beat":
            process.rounds_done, process.awaited = details
        elif kind == "done":
            process.seconds, process.fate = details[0], process.fate or "it finished"
        elif kind == "exit":
            how = (
                f"was killed by signal {-details[0]}" if details[0] < 0 else f"ended with status {details[0]}"
            )
            process.fate = process.fate or f"its process {how}"
        elif kind == "error":
            raise (InputError if details[1] else RunError)(details[0])
        elif kind == "warning" and details[0] not in self.warnings:
            self.warnings.append(details[0])
        elif kind == "gave up":
            sender, receiver = (network.index[name] for name in details[:2])
            if (link := network.link(sender, receiver)) is not None:
                self._recorder.give_up(link)
                self._process_of[sender].audience.discard(link)

    def _write_off_the_silent(self, now: float) -> None:
        """A silent process may only be slow. It is lost once nothing that it still does can reach anybody."""
        unsettled = [process for process in self.processes if not process.fate]
        silent = [process for process in unsettled if now > process.quiet_after]
        others_finished = len(silent) == len(unsettled) and any(p.seconds is not None for p in self.processes)
        all_long_silent = all(now > p.quiet_after + 3 * self._scenario.links.timeout for p in unsettled)
        for process in silent:
            if others_finished or all_long_silent or (process.had_audience and not process.audience):
                process.fate = "it fell silent" if process.up else "it never started"

    def _read(self, process: Watched, round: int) -> bool:
        """Take the process's part of a round. False if that is still to come."""
        while entry := process.entries.next():
            if entry[0] == CLOSED:
                if entry[1] is not None:
                    self._estimates[process.members] = np.frombuffer(entry[1]).reshape(
                        len(process.members), -1
                    )
                if entry[2] is not None:
                    if self._missed is None:
                        self._missed = np.zeros(self._scenario.network.links, dtype=bool)
                    bits = np.frombuffer(entry[2], np.uint8)
                    self._missed[process.in_links] = np.unpackbits(bits, count=len(process.in_links))
                process.rounds_read = round
                return True
            if entry[0] == SAID:
                self._said()[process.lying] = np.frombuffer(entry[1]).reshape(len(process.lying), 2, -1)
            else:
                self._stop(entry[1], Stop(round, entry[2]))
        if process.fate:
            self._open.remove(process)
            for agent in process.members.tolist():
                if process.seconds is None and self._scenario.crash_round[agent] > round:
                    self._stop(agent, Stop(round, process.fate))
        return bool(process.fate)

    def _said(self) -> Floats:
        if self._lies is None:
            self._lies = np.full((len(self._scenario.lying_links), 2, self._scenario.dimension), np.nan)
        return self._lies

    def _stop(self, agent: int, stop: Stop) -> None:
        if agent not in self._stopped:
            self._stopped.add(agent)
            self._recorder.stop(agent, stop)

    def _show_progress(self, now: float) -> None:
        """Those furthest behind are waiting for the cause of a stall; the others only for them."""
        if not self._recorder.progress:
            return
        stalled = [p for p in self.processes if p.awaited and not p.fate and now <= p.quiet_after]
        earliest = min((process.rounds_done for process in stalled), default=0)
        fresh = earliest >= self._recorder.rounds
        awaited = {name for p in stalled if p.rounds_done == earliest and fresh for name in p.awaited}
        self._recorder.progress(self._recorder.rounds, sorted(awaited))

    def close(self) -> None:
        for process in self.processes:
            process.status.close()
            process.entries.close()
