"""A local cluster's temporary files."""

import contextlib
import os
import resource
import signal

from tests.support import complete, finished, saved, started, wait_until

WIDE = {
    "dimension": 100_000,
    "rounds": 40,
    "keep_every": 1,
    "graph": {"family": "complete", "n": 4},
    "algorithm": {"name": "mean-consensus"},
    "cost": {"random": {"center": [0, 1]}},
}


def on_cluster(folder, scenario, **options):
    environment = {**os.environ, "TMPDIR": str(folder)}
    return started("run", saved(folder, scenario), "--runtime", "cluster", env=environment, **options)


def test_journals_stay_small_even_when_the_launcher_falls_behind(tmp_path):
    def size():
        with contextlib.suppress(FileNotFoundError):
            return sum(file.stat().st_size for file in tmp_path.glob("netopt-*/*/rounds-*"))
        return 0

    sizes = []
    with on_cluster(tmp_path, WIDE) as launcher:
        wait_until(size)
        launcher.send_signal(signal.SIGSTOP)
        wait_until(lambda: size() > 12e6)
        launcher.send_signal(signal.SIGCONT)
        wait_until(lambda: sizes.append(size()) or launcher.poll() is not None)
        assert finished(launcher).status == 0
    assert max(sizes) < 30e6  # of 128 MB that were written


def test_a_full_disk_names_the_folder(tmp_path):
    def restrict():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with on_cluster(tmp_path, complete([1, 2, 3, 4], rounds=5000), preexec_fn=restrict) as launcher:
        output = finished(launcher)
    assert (output.status, "Traceback" in output.err) == (3, False)
    assert f"{tmp_path}/netopt-" in output.err and "could not write" in output.err
