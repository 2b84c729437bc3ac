"""Sweeps on worker processes of this machine."""

import csv
import signal
import sys
import tomllib

import psutil
import pytest

import netopt
from netopt.core.algorithms import ALGORITHMS
from tests.support import SCENARIOS, cli, complete, finished, is_running, saved, started, wait_until

OWN_COST = """
import os, threading
from pathlib import Path
from slope import SLOPE

FATES = set()

def gradient(x, center, fate, log):
    FATES.add(fate)
    assert len(FATES) == 1, "an earlier cell's state is still here"
    if fate == "kill":
        os._exit(7)
    if fate == "raise":
        raise ValueError("no such luck")
    if fate == "hang" and not Path(log).exists():
        Path(log).write_text(str(os.getpid()))
        threading.Event().wait()
    print("chatter")
    return SLOPE * (x - center)
"""


def with_own_cost(folder):
    (folder / "own.py").write_text(OWN_COST)
    (folder / "slope.py").write_text("SLOPE = 1.0")
    options = {"center": {"0": 0.0, "1": 4.0}, "fate": "fine", "log": str(folder / "hung")}
    return saved(folder, complete([0, 0], f=0, rounds=5, cost={"name": "own:gradient", "options": options}))


def table(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_run_that_its_labels_name(tmp_path):
    names = ["=cmd", "b", "c", "d", "e"]
    scenario = {
        "rounds": 50,
        "graph": {"edges": [[a, b] for a in names for b in names if a != b]},
        "algorithm": {"f": 1},
        "cost": {"random": {"center": [0.0, 9.0]}},
        "fault": [{"agent": "b", "attack": "constant", "estimate": 0.0}],
    }
    path = saved(tmp_path, scenario)
    flags = ["--vary", "fault.0.agent==cmd,c", "--vary", "fault.0.estimate=-5,20", "--seeds", 2, "--seed", 3]
    printed = cli("sweep", path, *flags, "--out", tmp_path / "out")
    rows = table(tmp_path / "out")
    assert printed.status == 0 and "8 cells" in printed.out and (tmp_path / "out/comparison.png").exists()
    assert [(row["fault.0.agent"], row["fault.0.estimate"], row["seed"]) for row in rows] == [
        (agent, estimate, seed) for agent in ("'=cmd", "c") for estimate in ("-5", "20") for seed in "34"
    ]
    for row in rows:
        changes = {
            "fault.0.agent": row["fault.0.agent"].lstrip("'"),
            "fault.0.estimate": int(row["fault.0.estimate"]),
        }
        alone = netopt.run(path, set=changes, seed=int(row["seed"]))
        assert (row["verdict"], float(row["spread"])) == (alone.verdict, alone.spread)
        assert float(row["distance"]) == alone.metrics["distance"]


def test_cells_that_fail_or_kill_their_worker_lose_nothing_else(tmp_path):
    vary = "cost.options.fate=fine,kill,raise,well"
    printed = cli("sweep", with_own_cost(tmp_path), "--vary", vary, "--workers", 1, "--out", tmp_path / "out")
    fine, killed, raised, well = table(tmp_path / "out")
    assert printed.status == 3 and "chatter" not in printed.out
    assert "exit status 7" in killed["failure"] and "no such luck" in raised["failure"]
    assert fine["failure"] == well["failure"] == "" and float(well["estimate"]) == pytest.approx(2.0)


def test_a_mistake_in_every_cell_is_bad_input_and_spares_the_earlier_sweep(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/results.csv").write_text("earlier")
    arguments = [
        "sweep",
        saved(tmp_path, complete([0.0, 1.0], f=0)),
        "--out",
        tmp_path / "out",
        "--workers",
        1,
    ]
    assert "not empty" in cli(*arguments).err
    refused = cli(*arguments, "--vary", "algorithm.nme=a,b", "--force")
    assert refused.status == 2 and "did you mean 'name'" in refused.err
    assert (tmp_path / "out/results.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    "how",
    [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)],
    ids=["interrupted", "killed"],
)
def test_a_stopped_sweep_leaves_no_worker_and_resumes(tmp_path, how):
    path, out, log = with_own_cost(tmp_path), tmp_path / "out", tmp_path / "hung"
    arguments = ["sweep", path, "--vary", "cost.options.fate=a,b,hang,c", "--workers", 1, "--out", out]
    with started(*arguments) as process:
        worker = int(wait_until(lambda: log.exists() and log.read_text()))
        wait_until(
            lambda: (out / "cells.jsonl").exists() and (out / "cells.jsonl").read_text().count("}\n") == 2
        )
        assert psutil.Process(worker).ppid() == process.pid
        process.send_signal(how)
        assert "Traceback" not in finished(process).err
    wait_until(lambda: not is_running(worker), "the worker to end")
    with (out / "cells.jsonl").open("a") as journal:
        journal.write('{"cell": "half a li')
    assert "4 cells (2 from an earlier run)" in cli(*arguments).out
    assert (out / "cells.jsonl").read_text().count('\n{"cell": "') == 5
    assert len({row["spread"] for row in table(out)}) == 1


def test_a_changed_scenario_data_file_or_module_is_never_mixed_in(tmp_path):
    (tmp_path / "links.csv").write_text("0,1\n1,0\n")
    path, out = with_own_cost(tmp_path), tmp_path / "out"
    keys = {"set": {"graph": {"file": "links.csv"}}, "out": out, "workers": 1}
    first = netopt.run_sweep(path, **keys)
    edits = [
        (path, "rounds = 5", "rounds = 6"),
        (tmp_path / "links.csv", "1,0\n", ""),
        (tmp_path / "slope.py", "1.0", "2.00"),
    ]
    for file, old, new in edits:
        original = file.read_text()
        file.write_text(original.replace(old, new))
        with pytest.raises(netopt.InputError, match="another sweep"):
            netopt.run_sweep(path, **keys)
        file.write_text(original)
    wider = netopt.run_sweep(path, seeds=2, **keys)
    assert wider.resumed == 1 and wider.rows[0] == first.rows[0]
    (tmp_path / "links.csv").write_text("0,1\n")
    afresh = netopt.run_sweep(path, force=True, **keys)
    assert afresh.resumed == 0 and afresh.rows[0]["estimate"] != first.rows[0]["estimate"]


def test_data_that_changes_under_a_running_sweep_fails_its_cells(tmp_path):
    (tmp_path / "links.csv").write_text("0,1\n1,0\n")
    path = saved(tmp_path, complete([0.0, 1.0], f=0, graph={"file": "links.csv"}))

    class Meddler:
        """A rule that edits the file while the first cell runs."""

        def __call__(self, r):
            (tmp_path / "links.csv").write_text("0,1\n")
            return r.x

    sweep = netopt.run_sweep(path, set={"algorithm.name": Meddler(), "rounds": 1}, seeds=2, workers=1)
    assert sweep.rows[0]["failure"] is None and "has changed" in sweep.rows[1]["failure"]


def test_a_script_with_no_main_guard_can_sweep_its_own_function_and_resume(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import netopt, networkx\n"
        "def shout(message, size): return size, 0.0\n"
        "keys = {'algorithm.name': 'mean-consensus', 'start.values': 0, 'rounds': 30}\n"
        "vary = {'fault.0': [{'agent': 0, 'attack': shout}], 'fault.0.options.size': [3, 8]}\n"
        "sweep = netopt.run_sweep(networkx.complete_graph(3), vary, set=keys, workers=1, out='out')\n"
        "print(sweep.resumed, [round(row['estimate']) for row in sweep.rows])\n"
    )
    for resumed in (0, 2):
        with started(script, command=[sys.executable], cwd=tmp_path) as process:
            assert finished(process).out == f"{resumed} [3, 8]\n"


def test_the_rules_by_attacks_sweep_has_every_rule_and_averaging_collapses_in_it():
    path = SCENARIOS / "rules-by-attacks.toml"
    rules = {name for name, rule in ALGORITHMS.items() if rule.optimises and rule.faults == "byzantine"}
    assert set(tomllib.loads(path.read_text())["sweep"]["vary"]["algorithm.name"]) == rules | {"mean-descent"}
    vary = {"algorithm.name": ["mean-descent", "trimmed-gradients"], "split": ["even"]}
    rows = netopt.run_sweep(path, vary, seeds=1, set={"rounds": 60}).rows
    plain, trimmed = ({row["attack"]: row["accuracy"] for row in half} for half in (rows[:9], rows[9:]))
    assert plain["none"] > 0.85 > 0.6 > plain["sign-flip"] and min(trimmed.values()) > 0.85


@pytest.mark.slow
def test_the_rules_by_attacks_sweep_runs_on_another_network():
    flags = ["--vary", "split=skewed", "--vary", "attack=mimic", "--set", 'graph={family="ring", n=20, k=5}']
    flags += ["--rounds", 3, "--seeds", 1, "--metric", "excess_loss", "--workers", 1]
    printed = cli("sweep", SCENARIOS / "rules-by-attacks.toml", *flags)
    assert printed.status == 0 and "13 cells" in printed.out and "excess loss" in printed.out
