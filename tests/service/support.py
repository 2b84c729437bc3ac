"""Live agents and a real broker, on free loopback ports."""

import contextlib
import http.client
import json
import os
import shutil
import socket

import pytest

from tests.cluster.test_agents import free_ports, provisioned
from tests.support import started, wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
needs_a_broker = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")


def live(n=1, f=0, **keys):
    graph = {"family": "complete", "n": n}
    algorithm = {"name": "trimmed-mean-gradients", "f": f, "step": {"a": 0.2, "p": 0}}
    return {"rounds": "forever", "graph": graph, "algorithm": algorithm, "network": {"period": 0.05}, **keys}


def free_port():
    return free_ports(1)[0][1]


def get(port, path, method="GET"):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path)
        with connection.getresponse() as response:
            return response.status, response.read().decode()


def status_when(port, holds=lambda status: status["round"]):
    def ask():
        with contextlib.suppress(OSError, http.client.HTTPException):
            status = json.loads(get(port, "/status")[1])
            return status if holds(status) else None
        return None

    return wait_until(ask, f"the status on port {port}")


def near(value):
    return lambda status: status["healthy"] and abs(status["estimate"] - value) < 0.01


@contextlib.contextmanager
def lone_agent(folder, *flags, keys=None, **options):
    """Its process and its HTTP port."""
    site, port = provisioned(folder, keys or live()), free_port()
    with started("agent", site / "0/scenario.toml", "--id=0", "--http", port, *flags, **options) as process:
        status_when(port)
        yield process, port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def broker(folder, port, *settings):
    # Nobody reads its log, and it would hang once the pipe was full.
    lines = [
        f"listener {port} 127.0.0.1",
        "user root",
        "log_dest none",
        *(settings or ["allow_anonymous true"]),
    ]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    with started("-c", folder / "mosquitto.conf", command=[MOSQUITTO]):
        wait_until(lambda: is_listening(port), "the broker")
        yield
