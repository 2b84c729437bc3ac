import csv
import resource
import shutil
import signal
import sys
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netopt
from netopt import InputError
from netopt.core import rules
from tests.support import SCENARIOS, cli, complete, finished, saved, started

FIXTURES = Path(__file__).parent / "format-1"
FAULTS = [{"agent": 6, "attack": "random"}, {"agent": 5, "crash": 9, "delivers_to": [1]}]
SCENARIO = complete([1, 2, 4, 7, 11, 3], f=2, n=7, rounds=40, fault=FAULTS, network={"loss": 0.02})


@pytest.fixture
def record(tmp_path):
    netopt.run(SCENARIO, out=tmp_path / "record")
    return tmp_path / "record"


def change(path, index, by):
    values = np.fromfile(path, "<f8")
    values[index] = by(values[index])
    values.tofile(path)


@pytest.mark.parametrize("runtime", ["tasks", "sim", "cluster"])
@pytest.mark.parametrize("keep_every", [1, 7])
def test_a_record_holds_the_run_and_replays(tmp_path, runtime, keep_every):
    in_memory = netopt.run(SCENARIO)
    result = netopt.run(SCENARIO, runtime=runtime, out=tmp_path, set={"keep_every": keep_every})
    opened = netopt.load_record(tmp_path)
    assert opened.kept_rounds.tolist() == sorted({*range(0, 41, keep_every), 40})
    np.testing.assert_array_equal(opened.estimates, in_memory.record.estimates[opened.kept_rounds])
    np.testing.assert_array_equal(opened.sent, in_memory.record.sent)
    assert opened.verdict == result.to_dict()
    assert len(list(opened.omissions())) == result.omissions > 0
    assert [outcome.detail for outcome in netopt.replay(tmp_path, runtime=runtime)] == [
        "40 rounds match bit for bit"
    ]


@pytest.mark.parametrize(
    "name", ["trimmed-descent", "trimmed-gradients", "learning", "rendezvous", "mean-descent"]
)
def test_a_records_scenario_stands_alone(tmp_path, name):
    result = netopt.run(SCENARIOS / f"{name}.toml", rounds=60, out=tmp_path)
    again = netopt.run(tmp_path / "scenario/scenario.toml")
    np.testing.assert_array_equal(again.record.estimates, result.record.estimates)
    assert again.metrics == result.metrics


def test_a_large_scenario_goes_to_array_files(tmp_path):
    scenario = {
        "graph": {"family": "random", "n": 2500, "in_degree": 3},
        "cost": {"random": {"center": [0, 1], "weight": [1, 2]}},
    }
    netopt.run(scenario, f=1, faults=[{"count": 2200, "crash": 2}], rounds=3, runtime="sim", out=tmp_path)
    assert (tmp_path / "scenario/scenario.toml").stat().st_size < 2000
    assert netopt.replay(tmp_path, runtime="sim")[0].passed


def test_one_changed_bit_is_caught_at_its_round(record):
    change(record / "estimates.f64", 17 * 7 + 3, lambda value: np.nextafter(value, 99))
    output = cli("replay", record)
    assert (output.status, "round 17, agent '3'" in output.out) == (1, True)


def test_a_changed_lie_is_caught_at_its_round(record):
    row = 1 + 6 * 2
    change(
        record / "sent.f64",
        11 * row + 1 + 2 * 2,
        lambda _: netopt.load_record(record).estimates[11, :5].mean(),
    )
    assert netopt.replay(record)[0].detail.startswith("round 12, agent '2'")


def test_a_changed_verdict_is_caught(record):
    value = repr(netopt.load_record(record).verdict["estimates"]["1"])
    (record / "verdict.json").write_text((record / "verdict.json").read_text().replace(value, "0.5"))
    assert "verdict.json differs" in netopt.replay(record)[0].detail


def test_a_verdict_that_the_rounds_do_not_bear_out_is_caught(tmp_path):
    netopt.run(SCENARIOS / "fails-plain-averaging.toml", out=tmp_path)
    (tmp_path / "verdict.json").write_text(
        (tmp_path / "verdict.json").read_text().replace('"fail"', '"pass"')
    )
    assert (
        netopt.replay(tmp_path)[0].detail == "verdict.json has verdict = 'pass', but the rounds give 'fail'"
    )


def test_a_changed_line_of_a_rule_is_caught_at_the_first_round_that_uses_it(tmp_path, monkeypatch):
    netopt.run(complete([1, 2, 4, 7], "mean-consensus", fault=[{"agent": 3, "crash": 6}]), out=tmp_path)
    original = rules.mean_with_own
    monkeypatch.setattr(
        rules, "mean_with_own", lambda own, heard, arrived: original(own, heard) + (arrived is not None)
    )
    assert netopt.replay(tmp_path)[0].detail.startswith("round 6, agent '0'")


def test_another_machines_record_is_compared_within_a_tolerance(record):
    manifest = record / "record.json"
    manifest.write_text(manifest.read_text().replace(np.__version__, "1.0.0"))
    change(record / "estimates.f64", 30, lambda value: value * (1 + 1e-12))
    assert netopt.replay(record)[0].detail == "40 rounds match within a relative 1e-09"
    change(record / "estimates.f64", 30, lambda value: value * (1 + 1e-7))
    assert not netopt.replay(record)[0].passed


@pytest.mark.parametrize("fixture", sorted(FIXTURES.parent.glob("format-*/*")), ids=lambda path: path.name)
def test_stored_records_of_every_format_open_whole_and_replay(fixture):
    opened = netopt.load_record(fixture)
    assert opened.rounds == opened.verdict["rounds"]
    assert len(list(opened.omissions())) == opened.verdict["omissions"]
    assert netopt.replay(fixture)[0].passed


@given(st.sampled_from(["estimates.f64", "sent.f64"]), st.floats(0, 1))
def test_a_record_cut_anywhere_opens_to_its_last_whole_round(tmp_path_factory, log, share):
    folder = shutil.copytree(FIXTURES / "byzantine", tmp_path_factory.mktemp("cut") / "record")
    whole, data = netopt.load_record(FIXTURES / "byzantine"), (folder / log).read_bytes()
    (folder / "verdict.json").unlink()
    (folder / log).write_bytes(data[: int(share * len(data))])
    opened, row = netopt.load_record(folder), len(data) // (whole.rounds + (log == "estimates.f64"))
    assert opened.rounds == max(int(share * len(data)) // row - (log == "estimates.f64"), 0)
    np.testing.assert_array_equal(opened.estimates, whole.estimates[: opened.rounds + 1])
    assert netopt.replay(folder)[0].passed == (opened.rounds > 0)


@given(
    st.sampled_from(sorted(p for p in (FIXTURES / "killed").rglob("*") if p.is_file())),
    st.floats(0, 1),
    st.binary(min_size=1, max_size=9),
)
def test_a_damaged_record_opens_or_is_refused_cleanly(tmp_path_factory, file, where, junk):
    folder = shutil.copytree(FIXTURES / "killed", tmp_path_factory.mktemp("damaged") / "record")
    data = file.read_bytes()
    at = int(where * len(data))
    (folder / file.relative_to(FIXTURES / "killed")).write_bytes(data[:at] + junk + data[at + len(junk) :])
    assert cli("replay", folder, "--runtime", "sim").status in (0, 1, 2)


def test_a_full_disk_stops_the_run_and_leaves_a_record(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    with started("run", "--out", tmp_path, "--rounds", 10**5, preexec_fn=small_disk) as process:
        output = finished(process)
    assert (output.status, "could not be written" in output.err, "Traceback" in output.err) == (
        3,
        True,
        False,
    )
    assert 0 < netopt.load_record(tmp_path).rounds < 1000
    assert netopt.replay(tmp_path)[0].passed


def test_a_record_is_streamed(tmp_path):
    scenario = {
        "graph": {"family": "ring", "n": 2000},
        "cost": {"random": {"center": [0, 1]}},
        "keep_every": 1,
    }
    tracemalloc.start()
    try:
        netopt.run(scenario, algorithm="mean-consensus", rounds=2000, runtime="sim", out=tmp_path)
        assert tracemalloc.get_traced_memory()[1] < (tmp_path / "estimates.f64").stat().st_size / 3
    finally:
        tracemalloc.stop()


def test_nothing_is_overwritten_unasked(record, tmp_path):
    (record / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is not empty"):
        netopt.run(SCENARIO, rounds=9, out=record)
    assert netopt.load_record(record).rounds == 40
    netopt.run(SCENARIO, rounds=9, out=record, force=True)
    assert (netopt.load_record(record).rounds, (record / "notes.txt").read_text()) == (9, "mine")
    (tmp_path / "work/scenario").mkdir(parents=True)
    with pytest.raises(InputError, match="is not a record"):
        netopt.run(SCENARIO, out=tmp_path / "work", force=True)


def test_a_record_cannot_reach_outside_its_folder_or_unpickle(record, tmp_path):
    keys = record / "scenario/scenario.toml"
    text = keys.read_text()
    np.save(tmp_path / "outside.npy", np.zeros(1))
    np.save(record / "scenario/pickled.npy", np.array([{}], dtype=object))
    for name, message in (("../../outside.npy", "outside the record"), ("pickled.npy", "not a plain .npy")):
        keys.write_text(text.replace("weight = 1.0", f'weight = "{name}"'))
        with pytest.raises(InputError, match=message):
            netopt.load_record(record)


def test_a_newer_format_is_refused(record):
    (record / "record.json").write_text('{"format": 3}')
    with pytest.raises(InputError, match="newer than this netopt"):
        netopt.load_record(record)


def test_csv_keeps_names_as_text_and_numbers_exact(tmp_path):
    graph = {"edges": [["=1+1", 'a,"b'], ['a,"b', "=1+1"]]}
    result = netopt.run({"graph": graph}, {"=1+1": -0.1, 'a,"b': 0.7}, rounds=2)
    result.record.to_csv(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows[:3] == [["round", "agent", "estimate"], ["0", "'=1+1", "-0.1"], ["0", 'a,"b', "0.7"]]
    assert float(rows[-1][2]) == result.estimates['a,"b']


@pytest.mark.parametrize(
    ("expect", "complaint"),
    [
        ({"verdict": "fail"}, "expected the verdict fail"),
        ({"within": [0, 1]}, "expected estimates within"),
        ({"max_spread": 1e-9}, "expected spread of at most"),
        ({"max_distance": 1e-9}, "expected distance of at most"),
        ({"min_accuracy": 0.5}, "this run has no accuracy"),
    ],
)
def test_a_scenario_is_held_to_what_it_expects(tmp_path, expect, complaint):
    saved(tmp_path, complete([1, 2, 4, 7], "mean-descent"), "good.toml")
    saved(tmp_path, complete([1, 2, 4, 7], "mean-descent", expect=expect), "<bad>.toml")
    (tmp_path / "pyproject.toml").write_text("[project]")
    output = cli("replay", tmp_path, "--junit", tmp_path / "junit.xml")
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (output.status, suite.get("tests"), suite.get("failures")) == (1, "2", "1")
    assert complaint in suite.find("testcase/failure").get("message")


def test_a_path_that_matches_nothing_is_an_error(tmp_path):
    assert [
        cli("replay", SCENARIOS / "mean-consensus.toml", path).status for path in (tmp_path, tmp_path / "x")
    ] == [2, 2]


def test_the_pytest_plugin_is_opt_in(tmp_path, record):
    saved(tmp_path, complete([1, 2, 4, 7]), "good.toml")
    saved(tmp_path, complete([1, 2, 4, 7], expect={"within": [0, 1]}), "bad.toml")

    def pytest_says(*flags):
        with started("-q", *flags, command=[sys.executable, "-m", "pytest"], cwd=tmp_path) as process:
            return finished(process).out

    assert "no tests ran" in pytest_says()
    assert "2 failed, 4 passed" in pytest_says("--netopt", "--netopt-runtime=tasks", "--netopt-runtime=sim")
