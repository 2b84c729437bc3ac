"""Fuzz the table and TOML readers: every input must give a result or an InputError.

    pip install atheris
    python fuzz/tables.py table CORPUS_FOLDER -max_total_time=180
    python fuzz/tables.py toml CORPUS_FOLDER -max_total_time=180

An input is the file's content. Its length picks the options, so any sample file is a good seed.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["netopt", "tomllib"]):
    from netopt.errors import InputError
    from netopt.formats.table import read_table
    from netopt.formats.toml import read_toml

import numpy as np

OPTIONS: list[dict] = [
    {},
    {"columns": ["station", "celsius"]},
    {"columns": ["x"]},
    {"decimal": ","},
    {"header": False, "columns": ["2"]},
    {"na_values": ["mq", -200], "columns": ["1"]},
    {"decimal": ".", "encoding": "cp1250"},
]


def check_table(path: Path, size: int) -> None:
    table = read_table(path, **OPTIONS[size % len(OPTIONS)])
    for header in table.headers[:8]:
        with suppress(InputError):
            assert len(table.texts(header)) == len(table)
            assert table.place(len(table) - 1, header).startswith(str(path))
            assert all(table.names(header))
        with suppress(InputError):
            numbers = table.numbers(header)
            assert len(numbers) == len(table) and not np.isinf(numbers).any()


def check_toml(path: Path, size: int) -> None:
    assert isinstance(read_toml(path), dict)


def main() -> None:
    check = {"table": check_table, "toml": check_toml}[sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")

        def read_one(content: bytes) -> None:
            path.write_bytes(content)
            try:
                check(path, len(content))
            except InputError as error:
                assert str(error).startswith(str(path)), error

        atheris.Setup(sys.argv, read_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
