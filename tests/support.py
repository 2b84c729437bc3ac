"""Small builders and drivers that the tests share."""

import contextlib
import io
import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import tomli_w

from netopt.cli.main import main

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
NETOPT = [sys.executable, "-m", "netopt"]
UNIT_STEP = {"a": 1.0, "b": 1.0, "p": 1.0}


def complete(centers, algorithm="trimmed-gradients", f=1, n=None, step=None, **keys):
    """A scenario on a complete graph. Agents beyond `centers` have no cost."""
    return {
        "rounds": 300,
        "graph": {"family": "complete", "n": n or len(centers)},
        "algorithm": {"name": algorithm, "f": f, **({"step": step} if step else {})},
        "cost": {"center": {str(agent): center for agent, center in enumerate(centers)}},
        **keys,
    }


def saved(folder, scenario, name="scenario.toml"):
    path = folder / name
    path.write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return path


@dataclass
class Output:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as refusal:
            status = refusal.code
    return Output(status, out.getvalue(), err.getvalue())


@contextlib.contextmanager
def started(*arguments, command=NETOPT, **options):
    """A command in a process of its own, which is gone afterwards whatever happens."""
    process = subprocess.Popen(
        [*command, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def finished(process):
    out, err = process.communicate(timeout=180)
    return Output(process.returncode, out, err)


def wait_until(condition, what="the condition"):
    """Polls. The limit only turns a hang into a failure."""
    limit = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < limit, f"gave up waiting for {what}"
        time.sleep(0.005)
    return result


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def pids_in_mid_run(out):
    """The cluster's process ids, once its record holds some rounds."""
    wait_until(
        lambda: (out / "pids.json").exists() and (out / "sent.f64").stat().st_size >= 80, "the first rounds"
    )
    return json.loads((out / "pids.json").read_text())
