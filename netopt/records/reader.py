"""Opening a record. It may be cut short or come from a stranger, so all is checked and nothing is run."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netopt import limits
from netopt.core.arrays import Ints
from netopt.core.history import History, Stop
from netopt.errors import InputError
from netopt.formats.messages import over_limit, within_memory
from netopt.formats.text import too_large
from netopt.records import layout
from netopt.records.recorder import history_from
from netopt.records.stores import mapped
from netopt.scenario.export import SCENARIO_FILE
from netopt.scenario.load import open_document, resolve
from netopt.scenario.model import Scenario


@dataclass(frozen=True)
class StoredRun:
    folder: Path | None
    manifest: dict[str, Any]
    scenario: Scenario
    history: History
    verdict: dict[str, Any] | None
    """None if the run did not finish."""


def is_record(path: Path) -> bool:
    return (path / layout.MANIFEST).is_file()


def read_record(folder: Path, allow_code: bool = False) -> StoredRun:
    folder = folder.parent if folder.name == layout.MANIFEST else folder
    try:
        if not is_record(folder):
            cause = f"it has no {layout.MANIFEST}" if folder.exists() else "there is no such folder"
            raise InputError(f"{folder}: is not a record: {cause}; `netopt run --out DIR` writes one")
        manifest = _read_manifest(folder / layout.MANIFEST)
        root = open_document(_plain_file(folder / layout.SCENARIO_FOLDER / SCENARIO_FILE))
        root.source.allow_code, root.source.confined = allow_code, True
        scenario = resolve(root)
        finished = (folder / layout.VERDICT).exists()
        verdict = _read_object(folder / layout.VERDICT, limits.VERDICT_BYTES) if finished else None
        history = _read_history(folder, scenario, verdict)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be read: {error.strerror}") from None
    return StoredRun(
        folder, manifest, scenario, history, verdict if history.rounds == scenario.rounds else None
    )


def _plain_file(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path}: is missing from the record")
    return path


def _parse(text: bytes, place: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}: is damaged: {error}") from None
    if not isinstance(value, dict):
        raise InputError(f"{place}: is damaged: it is not a JSON object")
    return value


def _read_object(path: Path, limit: int) -> dict[str, Any]:
    if _plain_file(path).stat().st_size > limit:
        raise too_large(path, limit)
    with within_memory(path):
        return _parse(path.read_bytes(), str(path))


def _read_manifest(path: Path) -> dict[str, Any]:
    manifest = _read_object(path, limits.SCENARIO_BYTES)
    version = manifest.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format: is damaged: it is not a format version")
    if version > layout.FORMAT:
        raise InputError(
            f"{path}: format: {version} is newer than this netopt reads ({layout.FORMAT}); upgrade it"
        )
    return manifest


def _read_history(folder: Path, scenario: Scenario, verdict: dict[str, Any] | None) -> History:
    estimates, sent = (
        mapped(_plain_file(folder / log), layout.FLOAT) for log in (layout.ESTIMATES, layout.SENT)
    )
    row = 1 + math.prod(layout.sent_shape(scenario))
    rounds = min(len(sent) // row, scenario.rounds)
    if not (rows_kept := len(estimates) // scenario.start.size):
        estimates, rows_kept, rounds = (
            np.where(scenario.byzantine[:, None], np.nan, scenario.start).ravel(),
            1,
            0,
        )
    if rows_kept < len(layout.kept_rounds(scenario, rounds)):
        rounds = min(rows_kept * scenario.stride, scenario.rounds) - 1
    if rounds and sent[(rounds - 1) * row] != rounds:
        raise InputError(f"{folder / layout.SENT}: is damaged: row {rounds} is not that of round {rounds}")
    changes = _read_changes(_plain_file(folder / layout.CHANGES), scenario, rounds)
    seconds = (verdict or {}).get("seconds")
    return history_from(
        scenario,
        rounds,
        estimates,
        sent,
        changes,
        missed=_count_missed(changes, scenario.network.links, rounds),
        stops=_read_stops(_plain_file(folder / layout.EVENTS), scenario, rounds),
        seconds=seconds if isinstance(seconds, float) and 0 <= seconds < math.inf else 0.0,
    )


def _read_changes(path: Path, scenario: Scenario, rounds: int) -> Ints:
    flat = mapped(path, layout.INTEGER)
    changes = flat[: len(flat) // 2 * 2].reshape(-1, 2)
    when, links = changes.T
    bad = (when < 1) | (when > scenario.rounds) | (links < 0) | (links >= scenario.network.links)
    bad[1:] |= (when[1:] < when[:-1]) | ((when[1:] == when[:-1]) & (links[1:] <= links[:-1]))
    if bad.any():
        raise InputError(f"{path}: is damaged: row {bad.argmax() + 1} is out of order or out of range")
    return changes[: np.count_nonzero(when <= rounds)]


def _count_missed(changes: Ints, links: int, rounds: int) -> Ints:
    """A link's changes alternate: it begins to be missed, and then ceases to be."""
    when, link = changes[np.argsort(changes[:, 1], kind="stable")].T
    begins = (np.arange(len(link)) - np.searchsorted(link, link)) % 2 == 0
    return np.bincount(link, np.where(begins, 1, -1) * (rounds + 1 - when), links).astype(np.int64)


def _read_stops(path: Path, scenario: Scenario, rounds: int) -> dict[int, Stop]:
    stops = {}
    with path.open("rb") as file:
        for number, line in enumerate(iter(lambda: file.readline(limits.LINE_LENGTH + 1), b""), 1):
            if len(line) > limits.LINE_LENGTH:
                raise over_limit(f"{path}, line {number}", limits.LINE_LENGTH, "characters in a line")
            if not line.endswith(b"\n"):
                break
            event = _parse(line, f"{path}, line {number}")
            agent, round, cause = (event.get(key) for key in ("agent", "round", "cause"))
            known = isinstance(agent, str) and agent in scenario.network.index
            if not (known and type(round) is int and round >= 1 and isinstance(cause, str)):
                raise InputError(f"{path}, line {number}: is damaged: it needs an agent, a round and a cause")
            if round <= rounds:
                stops[scenario.network.index[str(agent)]] = Stop(round, cause)
    return stops
