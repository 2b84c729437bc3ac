"""Nine live agents on loopback, with a new reading every second, and a scrape of the metrics every 15."""

import contextlib
import http.client
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
import tomli_w

AGENTS = 9
_NETOPT = [sys.executable, "-m", "netopt"]
_SCENARIO = {
    "rounds": "forever",
    "graph": {"family": "complete", "n": AGENTS},
    "algorithm": {"name": "trimmed-mean-gradients", "f": 2},
    "network": {"period": 0.1},
}


class LiveAgents:
    def __init__(self, folder: Path) -> None:
        with contextlib.ExitStack() as stack:
            servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2 * AGENTS)]
            self._ports = [server.getsockname()[1] for server in servers]
        self._folder = folder
        hosts = {str(k): f"127.0.0.1:{self._ports[AGENTS + k]}" for k in range(AGENTS)}
        (folder / "hosts.toml").write_text(tomli_w.dumps(hosts))
        (folder / "live.toml").write_text(tomli_w.dumps(_SCENARIO))
        self._call("provision", "live.toml", "--hosts=hosts.toml", "--out=site")
        self._give_readings()
        self.processes = [self._start(k) for k in range(AGENTS)]

    def _call(self, *arguments: str) -> None:
        subprocess.run([*_NETOPT, *arguments], cwd=self._folder, check=True, stdout=subprocess.DEVNULL)

    def _start(self, k: int) -> subprocess.Popen[bytes]:
        flags = f"--id={k}", f"--readings={k}.txt", f"--state=state-{k}", f"--http={self._ports[k]}"
        command = [*_NETOPT, "agent", f"site/{k}/scenario.toml", *flags]
        return subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)

    def _give_readings(self) -> None:
        for k in range(AGENTS):
            with (self._folder / f"{k}.txt").open("a") as file:
                print(20 + k + time.time() % 1, file=file)

    def _get(self, path: str) -> bytes:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self._ports[0])) as connection:
            connection.request("GET", path)
            return connection.getresponse().read()

    def cost_of_one(self, seconds: int = 30) -> tuple[float, float]:
        """Its share of a core, and its resident MiB."""
        self._call("status", *map(str, self._ports[:AGENTS]), "--wait=60")
        process = psutil.Process(self.processes[0].pid)
        began, before = time.perf_counter(), sum(process.cpu_times()[:2])
        for second in range(seconds):
            self._give_readings()
            if second % 15 == 0:
                self._get("/metrics")
            time.sleep(1)
        used = sum(process.cpu_times()[:2]) - before
        return used / (time.perf_counter() - began), process.memory_info().rss / 2**20

    def seconds_to_ready(self) -> float:
        """Timed from the last moment at which it was seen to have no link."""
        self.processes[0].kill()
        self.processes[0].wait()
        time.sleep(2)
        self.processes[0], unlinked_at = self._start(0), time.perf_counter()
        while True:
            asked_at, status = time.perf_counter(), {"ready": False, "neighbours": {}}
            with contextlib.suppress(ConnectionError):
                status = json.loads(self._get("/status"))
            if status["ready"]:
                return time.perf_counter() - unlinked_at
            if not any(row["reachable"] for row in status["neighbours"].values()):
                unlinked_at = asked_at
            time.sleep(0.01)


@contextlib.contextmanager
def running(folder: Path) -> Iterator[LiveAgents]:
    agents = LiveAgents(folder)
    try:
        yield agents
    finally:
        for process in agents.processes:
            process.kill()
            process.wait()
