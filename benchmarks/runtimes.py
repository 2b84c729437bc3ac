"""Each runtime beside its baseline, in one run. Prints the table of docs/performance.md, with targets.

    python benchmarks/runtimes.py [NAME ...]

`disropt` needs `pip install disropt mpich`, and `packed` and `wide` need the git history. Each ratio is of
medians over alternating repeats.
"""

import asyncio
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import bare_exchange
import first_release
import live_agents
import numpy as np
import psutil
import tomli_w

import netopt
from netopt.api.inputs import document_of
from netopt.core.network import Network
from netopt.runtime.loops import run_to_end
from netopt.scenario.load import resolve_network

Keys = dict[str, Any]


def scenario(algorithm: str, n: int, in_degree: int, rounds: int, f: int = 1) -> Keys:
    return {
        "rounds": rounds,
        "graph": {"family": "random", "n": n, "in_degree": in_degree},
        "algorithm": {"name": algorithm, "f": f, "step": {"a": 1.0, "b": 1.0, "p": 1.0}},
        "cost": {"random": {"center": [0.0, 10.0]}},
    }


def network_of(keys: Keys) -> Network:
    return resolve_network(document_of(keys))[0]


def side_by_side(
    ours: Callable[[], float], theirs: Callable[[], float], repeats: int = 5
) -> tuple[float, float]:
    pairs = [(ours(), theirs()) for _ in range(repeats)]
    return statistics.median(pair[0] for pair in pairs), statistics.median(pair[1] for pair in pairs)


def row(what: str, ours: str, baseline: str, result: str, target: str, met: bool) -> None:
    print(f"| {what} | {ours} | {baseline} | {result} | {target}{'' if met else ' (MISSED)'} |", flush=True)


async def queue_exchange(network: Network, rounds: int) -> float:
    queues: list[asyncio.Queue[tuple[float, float]]] = [asyncio.Queue() for _ in range(network.links)]

    async def agent(position: int) -> None:
        outgoing = [queues[link] for link in np.flatnonzero(network.senders == position)]
        incoming = [queues[link] for link in np.flatnonzero(network.receivers == position)]
        for _ in range(rounds):
            for queue in outgoing:
                queue.put_nowait((1.0, 2.0))
            for queue in incoming:
                await queue.get()

    began = time.perf_counter()
    await asyncio.gather(*map(agent, range(network.size)))
    return time.perf_counter() - began


def tasks() -> None:
    keys = scenario("trimmed-gradients", 100, 10, 1000)
    ours, bare = side_by_side(
        lambda: netopt.run(keys).seconds, lambda: run_to_end(queue_exchange(network_of(keys), 1000))
    )
    each = [f"{seconds * 10:.1f} µs an agent a round" for seconds in (ours, bare)]
    row(
        "`tasks`, 100 agents, against bare queues",
        *each,
        f"{ours / bare:.2f}× the time",
        "at most 1.5×",
        ours <= 1.5 * bare,
    )


def measure_sim(n: int, rounds: int) -> tuple[float, float, float, float]:
    keys = scenario("trimmed-descent", n, 10, rounds)
    began = time.perf_counter()
    netopt.run(keys, runtime="sim")
    whole, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    heard, x = network_of(keys).senders.reshape(n, 10), np.random.default_rng(0).random(n)

    def gather_and_sort() -> float:
        began = time.perf_counter()
        for _ in range(rounds):
            x[heard].sort(axis=1)
        return time.perf_counter() - began

    return *side_by_side(lambda: netopt.run(keys, runtime="sim").seconds, gather_and_sort, 3), whole, peak


def sim() -> None:
    for n, rounds, target in ((100_000, 200, 2), (1_000_000, 30, 1.1)):
        # A fresh process, so that the peak is this run's alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            ours, bare, whole, peak = pool.submit(measure_sim, n, rounds).result()
        each = [f"{1000 * seconds / rounds:.1f} ms a round" for seconds in (ours, bare)]
        row(
            f"`sim`, {n:,} agents, against a gather and sort on one core",
            *each,
            f"{ours / bare:.2f}× the time",
            f"at most {target}×",
            ours <= target * bare,
        )
        row(
            f"the same: {rounds} rounds, from building the graph to the verdict",
            f"{whole:.1f} s",
            "",
            f"{peak:.0f} MiB at the peak",
            "under 2 GiB",
            peak < 2048,
        )


def rate(keys: Keys, processes: int | None = None) -> float:
    result = netopt.run(keys, runtime="cluster", processes=processes)
    assert result.omissions == 0 or "loss" in keys.get("network", {})
    return result.rounds / result.seconds


CLUSTER_WORK: dict[str, Keys] = {
    "scalars": {},
    "one liar": {"fault": [{"agent": 0, "attack": "extreme"}]},
    "10 dimensions": {"dimension": 10},
    "5% loss": {"network": {"loss": 0.05}},
}


def cluster() -> None:
    for name, changes in CLUSTER_WORK.items():
        keys = scenario("trimmed-gradients", 8, 4, 5000) | changes
        ours, bare = side_by_side(
            lambda keys=keys: rate(keys), lambda keys=keys: bare_exchange.rate(network_of(keys), 5000)
        )
        row(
            f"`cluster`, 8 processes, {name}, against a bare exchange",
            f"{ours:,.0f} rounds/s",
            f"{bare:,.0f} rounds/s",
            f"{ours / bare:.2f}× the rate",
            "at least 0.4×",
            ours >= 0.4 * bare,
        )


def tunnels() -> None:
    complete = scenario("trimmed-mean-gradients", 12, 11, 600) | {"graph": {"family": "complete", "n": 12}}
    for name, graph in (
        ("a ring", {"family": "ring", "n": 12}),
        ("a 3 × 4 grid", {"family": "grid", "rows": 3, "columns": 4}),
    ):
        sparse = complete | {"graph": graph | {"overlay": "widest"}}
        ours, real = side_by_side(lambda keys=sparse: rate(keys), lambda: rate(complete))
        what = f"`cluster`, 12 processes, tunnels over {name}, against a real complete graph"
        each = [f"{figure:,.0f} rounds/s" for figure in (ours, real)]
        row(what, *each, f"{ours / real:.2f}× the rate", "at least 0.17×", 6 * ours >= real)


def local() -> None:
    keys = scenario("trimmed-mean-gradients", 1000, 0, 2000) | {"graph": {"family": "tolerant", "n": 1000}}
    changes = {"algorithm.local": True, "algorithm.step": None, "fault": [{"count": 50, "attack": "extreme"}]}
    began, result = time.perf_counter(), netopt.run(keys, set=changes, runtime="sim")
    holds = result.verdict == "pass" and bool(result.guarantee)
    outcome = f"{result.verdict}, {'with' if result.guarantee else 'WITHOUT'} its guarantee"
    what = f"`sim`, 1,000 agents, f = 1 in each neighbourhood, {len(result.faulty)} liars, 2,000 rounds"
    row(what, f"{time.perf_counter() - began:.1f} s", "", outcome, "passes", holds)


def against_first_release(what: str, keys: Keys, their_rounds: int, target: float, **options: Any) -> None:
    with first_release.unpacked() as release:
        ours, theirs = side_by_side(
            lambda: first_release.rate(None, keys, options),
            lambda: first_release.rate(release, keys | {"rounds": their_rounds}, options),
            3,
        )
    each = [f"{rate:,.0f} rounds/s" for rate in (ours, theirs)]
    what = f"{what}, against commit {first_release.COMMIT}"
    row(what, *each, f"{ours / theirs:.1f}× the rate", f"at least {target}×", ours >= target * theirs)


def packed() -> None:
    keys = scenario("trimmed-gradients", 1000, 8, 2000)
    against_first_release("1,000 agents in 2 processes", keys, 100, 15, runtime="cluster", processes=2)


def wide() -> None:
    keys = scenario("trimmed-gradients", 6, 5, 40) | {"dimension": 100_000}
    against_first_release("`sim`, 6 agents, 100,000 dimensions", keys, 40, 2, runtime="sim")


def held() -> None:
    for n, rounds in ((100, 3000), (100_000, 40)):
        lossy = scenario("trimmed-gradients", n, 10, rounds) | {"network": {"loss": 0.3}}
        holding = lossy | {"network": {"loss": 0.3, "max_age": 30}}
        ours, plain = side_by_side(
            lambda keys=holding: netopt.run(keys, runtime="sim").seconds,
            lambda keys=lossy: netopt.run(keys, runtime="sim").seconds,
            3,
        )
        each = [f"{1000 * seconds / rounds:.2f} ms a round" for seconds in (ours, plain)]
        what = f"`sim`, {n:,} agents, 30% loss, with held messages against without"
        row(what, *each, f"{ours / plain:.2f}× the time", "at most 2×", ours <= 2 * plain)


def launch(keys: Keys, folder: Path) -> subprocess.Popen[bytes]:
    (folder / "scenario.toml").write_text(tomli_w.dumps(keys))
    command = [sys.executable, "-m", "netopt", "run", "scenario.toml", "--runtime", "cluster", "--out", "out"]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)


def rounds_recorded(folder: Path) -> int:
    log = folder / "out/sent.f64"
    return log.stat().st_size // 8 if log.exists() else 0


def start() -> None:
    def to_first_round() -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            with launch(scenario("trimmed-gradients", 16, 4, 20), Path(folder)) as launcher:
                while not rounds_recorded(Path(folder)) and launcher.poll() is None:
                    time.sleep(0.005)
                assert rounds_recorded(Path(folder))
                return time.perf_counter() - began

    def import_numpy() -> float:
        began = time.perf_counter()
        for process in [subprocess.Popen([sys.executable, "-c", "import numpy"]) for _ in range(16)]:
            process.wait()
        return time.perf_counter() - began

    ours, bare = side_by_side(to_first_round, import_numpy)
    what = "16 processes, from the command to the first round, against 16 imports of numpy"
    row(what, f"{ours:.2f} s", f"{bare:.2f} s", f"{ours / bare:.2f}× the time", "at most 1×", ours <= bare)


def memory() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        launch(scenario("trimmed-gradients", 8, 4, 104_000), folder := Path(name)) as launcher,
    ):
        largest = []
        for mark in (2000, 100_000):
            while rounds_recorded(folder) < mark and launcher.poll() is None:
                time.sleep(0.05)
            pids = json.loads((folder / "out/pids.json").read_text()).values()
            largest.append(max(psutil.Process(pid).memory_info().rss for pid in pids) / 2**20)
    early, late = largest
    met = late <= 60 and late - early < 1
    row(
        "an agent's resident memory",
        f"{late:.1f} MiB at round 100,000",
        f"{early:.1f} MiB at round 2,000",
        f"{late - early:+.1f} MiB",
        "at most 60 MiB, and flat",
        met,
    )


def freeze() -> None:
    keys = scenario("mean-gradients", 8, 2, 500) | {"network": {"timeout": 2.0}}
    keys["graph"] = {"family": "ring", "n": 8, "k": 2, "directed": True}
    frozen, crashed = (keys | {"fault": [{"agent": 0, kind: 100}]} for kind in ("freeze", "crash"))
    slow, quick = side_by_side(lambda: 500 / rate(frozen), lambda: 500 / rate(crashed), 3)
    what, lost = "a frozen agent on a one-way ring, against a crashed one", (slow - quick) / 2.0
    row(what, f"{slow:.2f} s", f"{quick:.2f} s", f"{lost:.2f} timeouts more", "about 1", lost < 1.25)


def scale() -> None:
    for n, processes in ((100, 100), (1000, 4)):
        began, keys = time.perf_counter(), scenario("trimmed-gradients", n, 8, 100)
        result = netopt.run(keys, runtime="cluster", processes=processes)
        whole, same = (
            time.perf_counter() - began,
            result.estimates == netopt.run(keys, runtime="sim").estimates,
        )
        outcome = f"{result.omissions} omissions, {'the same bits as' if same else 'DIFFERS from'} `sim`"
        row(
            f"{n:,} agents in {processes} processes, 100 rounds",
            f"{whole:.1f} s, {result.seconds:.1f} s of it in rounds",
            "",
            outcome,
            "finishes",
            same,
        )


def service() -> None:
    with tempfile.TemporaryDirectory() as folder, live_agents.running(Path(folder)) as agents:
        share, megabytes = agents.cost_of_one()
        what = "a live agent at 10 rounds a second and in-degree 8, over TLS, with `--state` and `--http`"
        met = share < 0.02 and megabytes < 80
        row(what, f"{share:.1%} of a core", "", f"{megabytes:.0f} MiB", "under 2% and 80 MiB", met)
        slowest = max(agents.seconds_to_ready() for _ in range(5))
        what = "the same, killed and restarted: from its first link to `/readyz`"
        row(what, f"{slowest:.2f} s", "", "the slowest of 5", "within 1 s", slowest < 1)


def disropt() -> None:
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if mpiexec is None:
        print("| DISROPT | not measured: `pip install disropt mpich` | | | |")
        return
    for n, their_rounds, target in ((os.cpu_count() or 2, 3000, 5), (8, 100, 20)):
        keys = scenario("mean-descent", n, min(4, n - 1), 10_000, f=0)
        same = netopt.run(keys, rounds=their_rounds, runtime="sim")
        network = network_of(keys)
        problem = {
            "links": [network.senders.tolist(), network.receivers.tolist()],
            "centers": same.record.estimates[0].tolist(),
            "rounds": their_rounds,
        }

        def theirs(problem: Keys = problem, n: int = n, ours: Any = same) -> float:
            command = [
                str(mpiexec),
                "-n",
                str(n),
                sys.executable,
                str(Path(__file__).with_name("disropt_peer.py")),
            ]
            outcome = json.loads(
                subprocess.run([*command, json.dumps(problem)], capture_output=True, check=True).stdout
            )
            # Both must be solving the same problem. DISROPT takes its gradient at the mixed point.
            assert abs(outcome["estimate"] - ours.estimates["0"]) < 0.2
            return float(problem["rounds"] / outcome["seconds"])

        ours, other = side_by_side(lambda keys=keys: rate(keys), theirs, 3)
        what = f"`cluster`, {n} processes, `mean-descent`, against DISROPT on MPI"
        row(
            what,
            f"{ours:,.0f} rounds/s",
            f"{other:,.0f} rounds/s",
            f"{ours / other:.1f}× the rate",
            f"at least {target}×",
            ours >= target * other,
        )


BENCHMARKS = {
    f.__name__: f
    for f in (
        tasks,
        sim,
        wide,
        held,
        cluster,
        tunnels,
        local,
        packed,
        start,
        memory,
        freeze,
        scale,
        service,
        disropt,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS)}")
    print("| what | netopt | baseline | result | target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
