"""Fuzz the graph readers: every input must give a sound network or an InputError.

    pip install atheris
    python fuzz/graphs.py CORPUS_FOLDER -max_total_time=180

An input is the file's content. Its length picks the options, so any sample file is a good seed.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["netopt"]):
    from netopt import limits
    from netopt.errors import InputError
    from netopt.formats.graphs import read_graph
    from netopt.formats.names import agent_name

# A few bytes can declare millions of agents, which is allowed, but slow and teaches nothing.
limits.AGENTS = 2000

OPTIONS: list[dict] = [
    {},
    {"min_weight": 0.5},
    {"directed": False, "weight": "pdr", "min_weight": 1},
    {"directed": True, "decimal": ","},
    {"source": "2", "target": "source"},
    {"format": "adjacency"},
    {"format": "edges", "target": "1"},
    {"format": "dot"},
    {"format": "sndlib"},
]


def check(path: Path, size: int) -> None:
    network = read_graph(path, **OPTIONS[size % len(OPTIONS)]).network
    assert len(set(network.names)) == network.size > 0
    assert all(agent_name(name) == name for name in network.names)
    pairs = set(network.pairs())
    assert len(pairs) == network.links and all(sender != receiver for sender, receiver in pairs)
    assert network.directed or pairs == {(receiver, sender) for sender, receiver in pairs}


def main() -> None:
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
