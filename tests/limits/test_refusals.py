"""Past a limit, a scenario is refused before anything large is built."""

import json
import os
import sys

import pytest

from netopt import limits
from tests.support import ROOT, complete, finished, saved, started

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")

# One process runs every case. The cap on processor time turns a slow refusal into a failure.
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from tests.support import cli
print(json.dumps([vars(cli("run", path, "--runtime", "sim")) for path in sys.argv[1:]]))
"""
WIDE = [0.0] * 10_000
MANY = {"family": "ring", "n": 100_000}
FAKE = {"agent": 0, "attack": "fake-cost", "cost": {"center": WIDE}}
CASES = {
    "ring": ({"graph": {"family": "ring", "n": limits.AGENTS + 1}}, limits.AGENTS),
    "grid": ({"graph": {"family": "grid", "rows": 2**40, "columns": 2**40}}, limits.AGENTS),
    "listed": ({"graph": {"agents": limits.AGENTS + 1, "edges": []}}, limits.AGENTS),
    "complete": ({"graph": {"family": "complete", "n": 7072}}, limits.LINKS),
    "random": ({"graph": {"family": "random", "n": 10**6, "in_degree": 51}}, limits.LINKS),
    "undirected": (
        {"graph": {"family": "random", "n": 10**6, "in_degree": 40, "directed": False}},
        limits.LINKS,
    ),
    "geometric": ({"graph": {"family": "geometric", "n": 10**6, "radius": 0.1}}, limits.LINKS),
    "tolerant": ({"graph": {"family": "tolerant", "n": 10**6, "f": 30}}, limits.LINKS),
    "rounds": ({"rounds": limits.ROUNDS + 1}, limits.ROUNDS),
    "rounds, large graph": ({"rounds": 10**10, "graph": {"family": "complete", "n": 7000}}, limits.ROUNDS),
    "dimension": ({"dimension": limits.DIMENSION + 1}, limits.DIMENSION),
    "dimension, large graph": (
        {"dimension": 10**8, "graph": {"family": "complete", "n": 7000}},
        limits.DIMENSION,
    ),
    "values": ({"dimension": 10_000, "graph": MANY}, limits.VALUES),
    "values, large graph": ({"dimension": 5, "graph": {"family": "complete", "n": 7000}}, limits.VALUES),
    "values by start": ({"start": {"values": WIDE}, "graph": MANY}, limits.VALUES),
    "values by cost": ({"cost": {"center": WIDE}, "graph": MANY}, limits.VALUES),
    "values by model": (
        {"cost": {"name": "logistic", "observations": {"0": [WIDE]}}, "graph": MANY},
        limits.VALUES,
    ),
    "values by false cost": ({"cost": {"center": 1.0}, "fault": [FAKE], "graph": MANY}, limits.VALUES),
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    paths = [saved(folder, complete([1.0] * 4) | keys, f"{name}.toml") for name, (keys, _) in CASES.items()]
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with started(*paths, command=[sys.executable, "-c", CAPPED], cwd=ROOT, env=variables) as process:
        output = finished(process)
    assert output.status == 0, output.err
    return dict(zip(CASES, json.loads(output.out), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_the_refusal_names_the_file_and_the_limit_within_a_gibibyte(outputs, name):
    assert f"over the limit of {CASES[name][1]:,}" in outputs[name]["err"]
    assert f"{name}.toml" in outputs[name]["err"] and outputs[name]["status"] == 2
