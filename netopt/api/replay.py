"""Replay: hold scenarios to what they expect, and re-execute records round by round."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from netopt.analysis.verdict import judge
from netopt.api.describe import points, strict
from netopt.api.expectations import unmet
from netopt.api.inputs import PathLike
from netopt.api.run import check_runtime, run_scenario
from netopt.core.arrays import Bools, Floats
from netopt.core.attacks.catalogue import ATTACKS
from netopt.core.history import Stop
from netopt.errors import InputError, NetoptError
from netopt.formats.toml import read_toml
from netopt.records import layout
from netopt.records.reader import StoredRun, is_record, read_record
from netopt.records.stores import platform_description
from netopt.runtime.loops import run_to_end
from netopt.runtime.sim import simulate
from netopt.runtime.tasks import run_tasks
from netopt.scenario.load import load_scenario
from netopt.scenario.model import Lie, Scenario
from netopt.scenario.own_code import is_importable

RELATIVE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Replayed:
    """The outcome for one scenario or record."""

    path: Path
    passed: bool
    detail: str
    seconds: float
    error: NetoptError | None = None
    """Why it could not be replayed at all."""


def replay(*paths: PathLike, runtime: str = "tasks", allow_code: bool = False) -> list[Replayed]:
    """Replay scenarios, records, and folders of them. A path that matches nothing is an InputError.

    A record that names users' own rules or costs runs them only with `allow_code`.
    """
    check_runtime(runtime)
    return [replay_one(path, runtime, allow_code) for path in find_cases(*paths)]


def find_cases(*paths: PathLike) -> list[Path]:
    cases: list[Path] = []
    for path in map(Path, paths):
        path = path.parent if path.name == layout.MANIFEST and path.exists() else path
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        if not (found := [path] if path.is_file() else list(_cases_under(path))):
            raise InputError(f"{path}: holds no scenario or record")
        cases += found
    if not cases:
        raise InputError("name at least one scenario, record or folder to replay")
    return list(dict.fromkeys(cases))


def _cases_under(folder: Path) -> Iterator[Path]:
    if is_record(folder):
        yield folder
        return
    if is_part_of_record(folder):
        # Its code may run only by the record's own rules, so it is never taken for a scenario.
        return
    for entry in sorted(folder.iterdir()):
        if entry.is_dir() and not entry.is_symlink() and not entry.name.startswith("."):
            yield from _cases_under(entry)
        elif is_scenario(entry):
            yield entry


def is_part_of_record(folder: Path) -> bool:
    return folder.name == layout.SCENARIO_FOLDER and any(
        (folder.parent / log).exists() for log in layout.LOGS
    )


def is_scenario(path: Path) -> bool:
    """A TOML file that cannot be read counts, so that a broken scenario is reported and not passed over."""
    if path.suffix.lower() != ".toml" or not path.is_file():
        return False
    with contextlib.suppress(InputError):
        return bool(read_toml(path).keys() & {"graph", "algorithm", "cost", "expect"})
    return True


def replay_one(path: Path, runtime: str, allow_code: bool = False) -> Replayed:
    began = perf_counter()
    try:
        passed, detail = (
            _replay_record(path, runtime, allow_code) if path.is_dir() else _replay_scenario(path, runtime)
        )
    except NetoptError as error:
        return Replayed(path, False, str(error), perf_counter() - began, error)
    return Replayed(path, passed, detail, perf_counter() - began)


def _replay_scenario(path: Path, runtime: str) -> tuple[bool, str]:
    scenario = load_scenario(path)
    result = run_scenario(scenario, runtime, compare=False)
    problems = unmet(scenario.expect, result)
    return not problems, "; ".join(problems) or f"{result.verdict}, as expected"


class _Mismatch(Exception):
    pass


class _Comparison:
    """A sink that holds each kept round to the record, and ends the run at the first difference."""

    def __init__(self, stored: StoredRun, exact: bool) -> None:
        self._scenario, self._history, self._exact = stored.scenario, stored.history, exact
        self._ends = np.where(stored.scenario.byzantine, 0, stored.scenario.crash_round)
        for agent, stop in stored.history.stops.items():
            self._ends[agent] = min(stop.round, self._ends[agent])
        self._row = 0
        self._scale = float(np.abs(stored.scenario.start[~stored.scenario.byzantine]).max())

    def stop(self, agent: int, stop: Stop) -> None:
        pass

    @np.errstate(all="ignore")
    def add(self, round: int, estimates: Floats, lies: Floats | None, missed: Bools | None) -> None:
        if not self._scenario.keeps(round):
            return
        stored = self._history.estimates[self._row]
        self._row += 1
        same = (stored == estimates) | (np.isnan(stored) & np.isnan(estimates))
        if not self._exact:
            same |= np.abs(stored - estimates) <= RELATIVE_TOLERANCE * np.maximum(
                np.abs(estimates), self._scale
            )
        if (differing := np.argwhere(~same & (self._ends > round)[:, None])).size:
            agent, coordinate = differing[0].tolist()
            where = f", coordinate {coordinate}" if self._scenario.vector else ""
            raise _Mismatch(
                f"round {round}, agent {self._scenario.network.names[agent]!r}{where}: the record has "
                f"{float(stored[agent, coordinate])!r}, and the replay gives "
                f"{float(estimates[agent, coordinate])!r}"
            )


def _replay_record(folder: Path, runtime: str, allow_code: bool) -> tuple[bool, str]:
    stored = read_record(folder, allow_code)
    scenario, history = _without_attacks(stored.scenario), stored.history
    attacks = {lie.attack.name for lie in stored.scenario.lies}
    if not allow_code and (code := [name for name in scenario.code if name not in attacks]):
        advice = "if you trust the record, pass --allow-code (allow_code=True)"
        if not is_importable(code[0]):
            advice = "that cannot be imported; put the function in a module, and record the run again"
        raise InputError(f"{folder}: replaying it runs {code[0]}; {advice}")
    if len(history.kept) < 2 or (stored.verdict is None and (folder / layout.VERDICT).exists()):
        return False, f"it is cut short: it holds {history.rounds} of {scenario.rounds} rounds"
    exact = not scenario.vector and stored.manifest.get("platform") == platform_description()
    comparison = _Comparison(stored, exact)
    try:
        comparison.add(0, scenario.start, None, None)
        # Whatever the run waited for is in the record, so it needs no sockets to be played again.
        simulate(scenario, comparison, history) if runtime == "sim" else run_to_end(
            run_tasks(scenario, comparison, history)
        )
    except _Mismatch as mismatch:
        return False, str(mismatch)
    if problem := _check_verdict(stored):
        return False, problem
    how = "bit for bit" if exact else f"within a relative {RELATIVE_TOLERANCE:g}"
    unfinished = "" if stored.verdict else f" (the run ended there, short of {scenario.rounds:,})"
    return True, f"{history.rounds:,} rounds match {how}{unfinished}"


def _without_attacks(scenario: Scenario) -> Scenario:
    """The record holds what the liars sent, so their own costs and functions are never called."""
    liars = np.flatnonzero(scenario.byzantine)
    held = scenario.held and scenario.held.among(~scenario.byzantine)
    return replace(scenario, lies=[Lie(liars, ATTACKS["silent"])] if len(liars) else [], held=held)


def _check_verdict(stored: StoredRun) -> str | None:
    if stored.verdict is None:
        return None
    claimed, index = stored.verdict.get("estimates"), stored.scenario.network.index
    if not isinstance(claimed, dict):
        return f"{layout.VERDICT} has no estimates"
    last = strict(points(stored.scenario, stored.history.estimates[-1]))
    for name, value in claimed.items():
        if name not in index or last[index[name]] != value:
            return (
                f"round {stored.history.rounds}, agent {name!r}: {layout.VERDICT} differs from the trajectory"
            )
    found = judge(stored.scenario, stored.history)
    for key, value in (("verdict", found.verdict), ("omissions", found.omissions)):
        if stored.verdict.get(key) != value:
            return f"{layout.VERDICT} has {key} = {stored.verdict.get(key)!r}, but the rounds give {value!r}"
    return None
