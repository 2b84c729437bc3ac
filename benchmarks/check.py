"""How fast the network condition is decided. Prints the tables of docs/performance.md.

python benchmarks/check.py [milp] [sizes] [real] [relay] [run]

Times are CPU seconds of this process. Limits are on the clock, so a busy machine decides less.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from check_milp import tolerates_by_milp
from scipy.spatial import KDTree

import netopt
from netopt.condition import RUN_STEPS, Budget, decide, largest_f, repair, smallest_source
from netopt.core.network import Network
from netopt.core.tolerant_graphs import tolerant_links
from netopt.formats.graphs import read_graph

ANSWERS = {True: "passes", False: "fails", None: "undecided"}


def network_of(n: int, senders: np.ndarray, receivers: np.ndarray) -> Network:
    return Network.from_links(list(map(str, range(n))), senders.ravel(), receivers.ravel())


def random_digraph(n: int, in_degree: int, seed: int = 0) -> Network:
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, n, (n, in_degree))
    for agent in np.flatnonzero((np.diff(np.sort(steps)) == 0).any(axis=1)):
        steps[agent] = 1 + rng.choice(n - 1, in_degree, replace=False)
    receivers = np.repeat(np.arange(n), in_degree)
    return network_of(n, (receivers + steps.ravel()) % n, receivers)


def nearest_neighbours(n: int, in_degree: int, seed: int = 0) -> Network:
    """Sensors scattered over a square, each hearing those nearest to it."""
    points = np.random.default_rng(seed).random((n, 2))
    nearest = KDTree(points).query(points, in_degree + 1)[1][:, 1:]
    return network_of(n, nearest, np.repeat(np.arange(n), in_degree))


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def row(*cells: object) -> None:
    print("|", " | ".join(f"{c:,.3g}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def beside_milp(seconds: float) -> None:
    table("graph", "agents", "in-degree", "f", "seed", "answer", "netopt (s)", "HiGHS (s)", "ratio")
    decide(random_digraph(12, 5), 1, "byzantine", Budget())  # Loads the solver.
    cases = [(random_digraph, 30, 8, 2, seed) for seed in range(3)]
    cases += [(random_digraph, 30, degree, f, 0) for degree, f in [(8, 1), (7, 2), (6, 2), (5, 2), (8, 3)]]
    cases += [(random_digraph, 16, 8, 2, 0), (nearest_neighbours, 30, 10, 2, 0)]
    cases += [(nearest_neighbours, 200, 10, 2, 0)]
    for family, n, degree, f, seed in cases:
        network = family(n, degree, seed)
        decision, ours = timed(decide, network, f, "byzantine", Budget(seconds))
        answer, theirs = timed(tolerates_by_milp, network, f, seconds / 2)
        assert len({answer, decision.tolerates} - {None}) < 2, "the two methods disagree"
        over = "> " if answer is None else ""
        name = "random" if family is random_digraph else "nearest"
        ratio = f"{over}{theirs / ours:.0f}×"
        row(name, n, degree, f, seed, ANSWERS[decision.tolerates], ours, f"{over}{theirs:.3g}", ratio)


def largest_sizes(seconds: float) -> None:
    def by_construction(n: int) -> Network:
        return network_of(n, *tolerant_links(n, 2, "byzantine"))

    random_8, random_12 = (partial(random_digraph, in_degree=degree) for degree in (8, 12))
    nearest_12 = partial(nearest_neighbours, in_degree=12)
    ladders: list[tuple[str, Callable[[int], Network], str, int, list[int]]] = [
        ("random, in-degree 8", random_8, "byzantine", 1, [1000, 2000, 3000, 4000]),
        ("random, in-degree 12", random_12, "byzantine", 2, [200, 300, 400]),
        ("random, in-degree 8", random_8, "byzantine", 2, [60, 100, 200]),
        ("12 nearest", nearest_12, "byzantine", 2, [1000, 20_000]),
        ("random, in-degree 8", random_8, "crash", 3, [10_000, 100_000, 300_000]),
        ("tolerant by construction", by_construction, "byzantine", 2, [1_000_000]),
    ]
    table("family", "faults", "f", "agents", "answer", "seconds")
    for name, family, faults, f, sizes in ladders:
        for n in sizes:
            network = family(n)
            decision, taken = timed(decide, network, f, faults, Budget(seconds))
            row(name, faults, f, f"{n:,}", ANSWERS[decision.tolerates], taken)
            if decision.tolerates is None:
                break


def real_files(seconds: float) -> None:
    folder = Path(os.environ.get("NETOPT_DATA", "data"))
    paths = sorted(folder.glob("molene/links*.csv")) + sorted(folder.glob("graphs/*"))
    if not paths:
        print("\nNo real networks: set NETOPT_DATA to the folder that holds them.")
        return
    table("file", "faults", "largest f", "seconds", "links for f + 1", "at least", "seconds")
    for path in paths:
        network = read_graph(path).network
        cases = [(path.name, network, "byzantine"), (path.name, network, "crash")]
        if path.name == "Cogentco.gml":
            cases.append((f"{path.name}, one-way links", replace(network, directed=True), "byzantine"))
        for name, network, faults in cases:
            budget = Budget(seconds)
            bounds, deciding = timed(largest_f, network, faults, budget)
            found, repairing = timed(repair, network, bounds.at_most + 1, faults, budget)
            largest = bounds.at_most if bounds.at_least == bounds.at_most else "undecided"
            links = len(found.links) if found.links is not None else "none help" if found.impossible else "?"
            row(name, faults, largest, f"{deciding:.2f}", links, found.lower_bound, f"{repairing:.2f}")


def with_relays(seconds: float) -> None:
    """All of `netopt.check`, with the count of tunnels, the other figures and the repair."""
    table("two-way network", "agents", "f", "answer", "tunnels", "links to add", "seconds")
    cases: list[tuple[str, Any, int]] = [
        ("ring", nx.cycle_graph(1000), 1),
        ("random, degree 4", nx.random_regular_graph(4, 1000, 0), 3),
        ("geometric, radius 0.055", nx.random_geometric_graph(1000, 0.055, seed=0), 1),
        ("geometric, radius 0.07", nx.random_geometric_graph(1000, 0.07, seed=0), 2),
    ]
    if (cogentco := Path(os.environ.get("NETOPT_DATA", ""), "graphs/Cogentco.gml")).exists():
        cases.insert(0, (cogentco.name, cogentco, 1))
    for name, graph, f in cases:
        found, took = timed(partial(netopt.check, relay=True, repair=True, time_limit=seconds), graph, f)
        tunnels = "not counted" if found.tunnels is None else f"{found.tunnels:,}"
        links = "?" if found.repair is None else len(found.repair)
        row(name, f"{found.agents:,}", f, ANSWERS[found.tolerates], tunnels, links, f"{took:.2f}")


def within_a_run(_: float) -> None:
    table("agents", "in-degree", "f", "answer", "γ at least", "γ at most", "seconds")
    cases = [(10, 6, 1), (30, 8, 2), (200, 8, 1), (1000, 8, 1), (3000, 8, 1), (1_000_000, 10, 1)]
    for n, degree, f in cases:
        network, budget = random_digraph(n, degree), Budget(steps=RUN_STEPS)
        decision, deciding = timed(decide, network, f, "byzantine", budget)
        bounds, bounding = timed(smallest_source, network, f, "byzantine", budget, decision.tolerates)
        row(f"{n:,}", degree, f, ANSWERS[decision.tolerates], *bounds, deciding + bounding)


if __name__ == "__main__":
    parts = {
        "milp": beside_milp,
        "sizes": largest_sizes,
        "real": real_files,
        "relay": with_relays,
        "run": within_a_run,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all when left out")
    parser.add_argument("--seconds", type=float, default=60, help="the limit for one case; HiGHS gets half")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}")
    for part in options.parts or parts:
        parts[part](options.seconds)
