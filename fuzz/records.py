"""Fuzz the record reader: a damaged record must open and replay, or give an InputError.

    pip install atheris
    python fuzz/records.py CORPUS_FOLDER -max_total_time=180

An input picks one of tests/records/format-1, and lists the damage to do to a copy of it.
"""

import json
import shutil
import sys
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path
from random import Random

import atheris
import numpy as np
import tomli_w
from documents import mutate

with atheris.instrument_imports(include=["netopt.records", "netopt.scenario", "netopt.api"]):
    from netopt import limits
    from netopt.api.record import load_record
    from netopt.api.replay import replay_one
    from netopt.errors import InputError

RECORDS = sorted((Path(__file__).parent.parent / "tests/records/format-1").iterdir())
WORDS = [b"\xff" * 8, *(np.float64(x).tobytes() for x in (np.nan, np.inf, 1e308, 0.0, 1.0))]
WORDS += [np.int64(x).tobytes() for x in (1, 2, 30, 2**62)]
# Small limits keep each input quick.
limits.AGENTS, limits.LINKS, limits.DIMENSION, limits.VALUES = 200, 2000, 50, 20_000


def restructured(content: bytes, suffix: str, random: Random) -> bytes:
    with suppress(ValueError, TypeError):
        document = (tomllib.loads if suffix == ".toml" else json.loads)(content.decode())
        mutate(document, random, {})
        return (tomli_w.dumps(document) if suffix == ".toml" else json.dumps(document) + "\n").encode()
    return content


def damage(path: Path, choices: atheris.FuzzedDataProvider) -> None:
    content = path.read_bytes()
    kind, at = choices.ConsumeIntInRange(0, 7), choices.ConsumeIntInRange(0, len(content))
    if kind == 0:
        path.unlink()
    elif kind == 1:
        path.write_bytes(content[:at])
    elif kind < 4:
        patch = choices.ConsumeBytes(choices.ConsumeIntInRange(1, 16))
        path.write_bytes(content[:at] + patch + content[at + len(patch) * (kind == 2) :])
    elif path.suffix in (".toml", ".json", ".jsonl"):
        path.write_bytes(restructured(content, path.suffix, Random(choices.ConsumeUInt(4))))
    else:
        at -= at % 8
        path.write_bytes(content[:at] + choices.PickValueInList(WORDS) + content[at + 8 :])


def check_record(script: bytes) -> None:
    choices = atheris.FuzzedDataProvider(script)
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(choices.PickValueInList(RECORDS), Path(scratch, "record"))
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        for _ in range(choices.ConsumeIntInRange(1, 3)):
            if (path := choices.PickValueInList(files)).exists():
                damage(path, choices)
        try:
            record = load_record(folder)
        except InputError as error:
            assert str(error).startswith(str(folder)), error
            return
        assert len(record.estimates) == len(record.kept_rounds) and len(record.sent) == record.rounds
        list(record.omissions())
        replay_one(folder, "sim")


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-len_control=0", "-max_len=64"], check_record)
    atheris.Fuzz()
