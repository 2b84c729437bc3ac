"""Starts one worker process, hands it cells, and replaces it when it dies.

A pool would not do: when a process dies, it breaks as a whole and cannot say which cell was to blame. Nor
does this import the caller's `__main__`, so a script or a notebook needs no guard.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

from netopt.sweep.outcome import Outcome

# There is already a process for each core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ATTEMPTS = 2


class Supervisor:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._aborted = False

    def run(self, folder: Path, order: bytes) -> Outcome:
        """A process may be killed through no fault of its cell, so the cell gets a second one."""
        for _ in range(_ATTEMPTS):
            if not (process := self._started()):
                return Outcome(failure="the sweep was interrupted")
            if outcome := _ask(process, folder, order):
                # Whatever users' modules remember must not reach the next cell.
                if outcome.ran_own_code:
                    self.close()
                return outcome
            status = self.close()
        how = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
        return Outcome(failure=f"its process died on each of {_ATTEMPTS} attempts ({how})")

    def close(self) -> int:
        """End the process, and return its exit status. The next cell gets a new one."""
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        try:
            process.communicate(timeout=5)
        except (subprocess.TimeoutExpired, OSError):
            process.kill()
        return process.wait()

    def abort(self) -> None:
        """Make `run` return at once, from any thread."""
        with self._lock:
            self._aborted = True
            if self._process:
                self._process.kill()

    def _started(self) -> "subprocess.Popen[bytes] | None":
        with self._lock:
            if self._aborted:
                return None
            if self._process is None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "netopt.sweep.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=_ONE_THREAD
                    | os.environ
                    | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    start_new_session=True,  # Ctrl-C is for the parent.
                )
            return self._process


def _ask(process: "subprocess.Popen[bytes]", folder: Path, order: bytes) -> Outcome | None:
    """None if the process died first."""
    assert process.stdin and process.stdout
    with contextlib.suppress(OSError):
        pickle.dump((str(folder), order), process.stdin)
        process.stdin.flush()
        if (reply := process.stdout.readline()).endswith(b"\n"):
            return Outcome(**json.loads(reply))
    return None
