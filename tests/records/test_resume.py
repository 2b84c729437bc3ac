"""`netopt run --resume`."""

import shutil
import signal

import numpy as np
import pytest

import netopt
from tests.containers.test_project import files_under
from tests.records.test_records import FIXTURES
from tests.runtime.test_held_messages import EVENTFUL
from tests.support import cli, complete, finished, saved, started, wait_until


def assert_unbroken(folder, scenario, **options):
    resumed, whole = netopt.load_record(folder), netopt.run(scenario, runtime="sim", **options)
    np.testing.assert_array_equal(resumed.estimates[-1], whole.record.estimates[-1])
    np.testing.assert_array_equal(resumed.sent, whole.record.sent)
    assert {**resumed.verdict, "seconds": 0, "warnings": 0} == {
        **whole.to_dict(),
        "seconds": 0,
        "warnings": 0,
    }
    assert netopt.replay(folder)[0].passed


@pytest.mark.parametrize(
    ("first", "second", "stop"),
    [("sim", "tasks", 7), ("tasks", "cluster", 20), ("cluster", "sim", 9), ("tasks", "sim", 70)],
)
def test_a_resumed_run_gives_the_bits_of_an_unbroken_one(tmp_path, first, second, stop):
    netopt.run(EVENTFUL, rounds=stop, runtime=first, out=tmp_path / "first")
    before = files_under(tmp_path / "first")
    cli(
        "run", "--resume", tmp_path / "first", "--rounds", 120, "--runtime", second, "--out", tmp_path / "all"
    )
    assert_unbroken(tmp_path / "all", EVENTFUL)
    assert files_under(tmp_path / "first") == before


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_an_interrupted_run_goes_on(tmp_path, blow):
    scenario = complete([1, 2, 4, 7], n=5, fault=[{"agent": 4, "attack": "random"}], keep_every=50)
    scenario["network"] = {"loss": 0.2, "max_age": 20}
    sent = tmp_path / "first/sent.f64"
    with started("run", saved(tmp_path, scenario), "--rounds", 10**7, "--out", sent.parent) as process:
        wait_until(lambda: sent.exists() and sent.stat().st_size > 10_000)
        process.send_signal(blow)
        output = finished(process)
    assert (f"--resume {sent.parent} --out {sent.parent}-resumed" in output.err) == (blow == signal.SIGINT)
    rounds = netopt.load_record(sent.parent).rounds + 77
    assert cli("run", "--resume", sent.parent, "--rounds", rounds, "--out", tmp_path / "all").status < 2
    assert_unbroken(tmp_path / "all", scenario, rounds=rounds)


def test_a_record_of_format_1_goes_on(tmp_path):
    record = FIXTURES / "byzantine"
    assert cli("run", "--resume", record, "--rounds", 200, "--out", tmp_path).status < 2
    whole = netopt.run(record / "scenario/scenario.toml", rounds=200)
    np.testing.assert_allclose(netopt.load_record(tmp_path).estimates[-1], whole.record.estimates[-1], 1e-9)


def test_what_would_harm_or_misread_a_record_is_refused(tmp_path):
    netopt.run(EVENTFUL, rounds=30, out=(record := tmp_path / "record"))
    before = files_under(record)
    for flags, complaint in [
        (("--out", record, "--force"), "never changed"),
        (("--out", tmp_path, "--force"), "never changed"),
        (("--rounds", 10), "already holds 30 rounds"),
        (("--seed", 3), "only --rounds can change"),
    ]:
        output = cli("run", "--resume", record, *flags)
        assert (output.status, complaint in output.err) == (2, True)
    assert files_under(record) == before

    forged = shutil.copytree(record, tmp_path / "forged")
    (np.fromfile(forged / "estimates.f64") + 1e-3).tofile(forged / "estimates.f64")
    assert "does not replay" in cli("run", "--resume", forged, "--rounds", 40).err
