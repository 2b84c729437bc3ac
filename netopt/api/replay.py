"""Replay: hold scenarios to what they expect, and re-execute records round by round."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from netopt.analysis.verdict import judge
from netopt.api.comparison import RELATIVE_TOLERANCE, Comparison
from netopt.api.describe import absences_of, describe_faults, points, strict
from netopt.api.expectations import unmet
from netopt.api.inputs import PathLike
from netopt.api.run import check_runtime, run_scenario
from netopt.core.attacks.catalogue import ATTACKS
from netopt.errors import InputError, NetoptError
from netopt.formats.toml import read_toml
from netopt.records import layout
from netopt.records.reader import StoredRun, is_record, read_record
from netopt.runtime.local import Mismatch, Replay
from netopt.runtime.loops import run_to_end
from netopt.runtime.sim import run_sim
from netopt.runtime.tasks import run_tasks
from netopt.scenario.load import load_scenario
from netopt.scenario.model import Lie, Scenario
from netopt.scenario.own_code import is_importable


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


def replay_one(path: Path, runtime: str, allow_code: bool = False, rounds: int | None = None) -> Replayed:
    began = perf_counter()
    try:
        passed, detail = (
            _replay_record(path, runtime, allow_code)
            if path.is_dir()
            else _replay_scenario(path, runtime, rounds)
        )
    except NetoptError as error:
        return Replayed(path, False, str(error), perf_counter() - began, error)
    return Replayed(path, passed, detail, perf_counter() - began)


def _replay_scenario(path: Path, runtime: str, rounds: int | None) -> tuple[bool, str]:
    scenario = load_scenario(path, {} if rounds is None else {"rounds": rounds})
    result = run_scenario(scenario, runtime, compare=False)
    problems = unmet(scenario.expect, result)
    return not problems, "; ".join(problems) or f"{result.verdict}, as expected"


def check_code_may_run(folder: Path, doing: str, code: Sequence[str], allow_code: bool) -> None:
    if code and not allow_code:
        advice = "if you trust the record, pass --allow-code (allow_code=True)"
        if not is_importable(code[0]):
            advice = "that cannot be imported; put the function in a module, and record the run again"
        raise InputError(f"{folder}: {doing} it runs {code[0]}; {advice}")


def _replay_record(folder: Path, runtime: str, allow_code: bool) -> tuple[bool, str]:
    stored = read_record(folder, allow_code)
    history = stored.history
    scenario = stored.scenario if history.digests else _without_attacks(stored.scenario)
    attacks = {lie.attack.name for lie in stored.scenario.lies}
    check_code_may_run(
        folder, "replaying", [name for name in scenario.code if name not in attacks], allow_code
    )
    if len(history.kept) < 2 or (stored.verdict is None and (folder / layout.VERDICT).exists()):
        return False, f"it is cut short: it holds {history.rounds} of {scenario.rounds} rounds"
    comparison = Comparison(stored)
    try:
        comparison.add(0, scenario.start, None, None)
        # Whatever the run waited for is in the record, so it needs no sockets to be played again.
        run = Replay(scenario, comparison, history, row_a_link=runtime != "sim")
        run.checks_digests = comparison.is_same_platform
        run_sim(run) if runtime == "sim" else run_to_end(run_tasks(run))
    except Mismatch as mismatch:
        return False, str(mismatch)
    if problem := _check_verdict(stored):
        return False, problem
    how = "bit for bit" if comparison.exact else f"within a relative {RELATIVE_TOLERANCE:g}"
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
    again = {"verdict": found.verdict, "omissions": found.synchrony.omissions}
    if not stored.history.is_format_1:
        again |= {
            "held": found.synchrony.held,
            "absences": absences_of(stored.scenario, stored.history),
            "faulty": list(describe_faults(stored.scenario, stored.history)),
        }
    for key, value in again.items():
        if stored.verdict.get(key) != value:
            return f"{layout.VERDICT} has {key} = {stored.verdict.get(key)!r}, but the rounds give {value!r}"
    return None
