"""Time and memory of the readers and of `sim`, at one size and at ten times that.

    python benchmarks/scaling.py [CASE...]

Each measurement has a process of its own. Time is processor time, the least of `REPEATS`, and memory
is how far the peak resident size rose. It needs Linux or macOS.
"""

import gc
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from netopt.formats.graphs import read_graph
from netopt.formats.table import read_table
from netopt.records.recorder import Recorder
from netopt.runtime.sim import simulate
from netopt.scenario.load import load_scenario

REPEATS = 3


def links(count: int, agents: int | None = None) -> Iterator[tuple[int, int]]:
    """By default ten random links an agent, in no order: the hardest case for the processor's caches."""
    random, agents = Random(0), agents or count // 10
    return ((random.randrange(agents), random.randrange(agents)) for _ in range(count))


def edge_list(size: int, agents: int | None = None) -> Iterator[str]:
    yield "source,target\n"
    yield from (f"n{a},n{b}\n" for a, b in links(size, agents))


def graphml(size: int) -> Iterator[str]:
    yield '<graphml><graph edgedefault="directed">\n'
    yield from (f'<node id="n{agent}"/>\n' for agent in range(size // 10))
    yield from (f'<edge source="n{a}" target="n{b}"/>\n' for a, b in links(size))
    yield "</graph></graphml>\n"


def table(size: int) -> Iterator[str]:
    yield "station,celsius\n"
    yield from (f"n{a},{b / 7:.3f}\n" for a, b in links(size))


def inline_edges(size: int) -> Iterator[str]:
    yield "cost.center = 1.0\ngraph.edges = [\n"
    yield from (json.dumps([f"n{a}", f"n{b}"]) + ",\n" for a, b in links(size))
    yield "]\n"


def random_network(agents: int, rounds: int = 20) -> Iterator[str]:
    yield f'rounds = {rounds}\ngraph = {{ family = "random", n = {agents}, in_degree = 8 }}\n'
    yield 'algorithm.f = 1\ncost.random.center = [0.0, 10.0]\nfault = [{ count = 1, attack = "extreme" }]\n'


def read_columns(path: Path) -> None:
    read = read_table(path, columns=["station", "celsius"])
    read.names("station"), read.numbers("celsius")


def run_sim(path: Path) -> None:
    recorder = Recorder(load_scenario(path))
    recorder.finish(simulate(recorder.scenario, recorder))


class Case(NamedTuple):
    unit: str
    size: int
    lines: Callable[[int], Iterator[str]]
    work: Callable[[Path], Any]


CASES = {
    "edges": Case("links in an edge list", 100_000, edge_list, read_graph),
    "dense": Case("links among 2,000 agents", 100_000, lambda size: edge_list(size, 2000), read_graph),
    "graphml": Case("links in GraphML", 20_000, graphml, read_graph),
    "table": Case("rows in a table", 100_000, table, read_columns),
    "scenario": Case("links in a scenario", 20_000, inline_edges, load_scenario),
    "agents": Case("agents in `sim`, 20 rounds", 30_000, random_network, run_sim),
    "rounds": Case("rounds in `sim`, 100 agents", 1000, lambda size: random_network(100, size), run_sim),
}


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def measure(name: str, size: int) -> tuple[float, float]:
    case, seconds = CASES[name], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        with path.open("w") as file:
            file.writelines(case.lines(size))
        before = peak_mib()
        for _ in range(REPEATS):
            gc.collect()
            began = time.process_time()
            case.work(path)
            seconds.append(time.process_time() - began)
    return min(seconds), peak_mib() - before


def main() -> None:
    print("| input | seconds | at 10× | ratio | MiB | at 10× | ratio |\n|---|--:|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in sys.argv[1:] or CASES:
            case = CASES[name]
            (t, m), (t10, m10) = pool.map(measure, [name] * 2, [case.size, 10 * case.size])
            print(
                f"| {case.size:,} {case.unit} | {t:.2f} | {t10:.2f} | {t10 / t:.1f} "
                f"| {m:.0f} | {m10:.0f} | {m10 / max(m, 1):.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
