"""Against mosquitto."""

import json
import os
import subprocess

import pytest

from tests.service.support import broker, free_port, get, lone_agent, near, needs_a_broker, status_when
from tests.support import finished

pytestmark = [pytest.mark.slow, needs_a_broker]
PASSWORD = "s3cret/@x"


def call(*command):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True, timeout=90
    ).stdout


def retain(port, text, *options):
    call("mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-t", "in", "-r", "-q", 1, "-m", text, *options)


def test_a_broker_that_starts_late_and_goes_away_is_dialled_again(tmp_path):
    port = free_port()
    flags = "--readings", f"mqtt://127.0.0.1:{port}/in", "--publish", f"mqtt://127.0.0.1:{port}/out"
    with lone_agent(tmp_path, *flags) as (process, http):
        for value in (5.0, 9.0):
            with broker(tmp_path, port):
                status_when(http, lambda status, value=value: retain(port, value) or near(value)(status))
                heard = json.loads(call("mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-t", "out", "-C", 1))
                assert heard["estimate"] == pytest.approx(value, abs=0.01)
                retain(port, "junk")
                status_when(http, lambda status: status["readings"]["bad"])
        process.terminate()
        log = finished(process).err
    assert "cannot reach the broker" in log
    assert "Traceback" not in log


@pytest.mark.parametrize("trouble", [None, "password", "authority"])
def test_tls_and_a_password(tmp_path, trouble):
    port, key, certificate = free_port(), tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = "-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"
    call(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        key,
        "-out",
        certificate,
        *subject,
    )
    call("mosquitto_passwd", "-b", "-c", tmp_path / "users", "me", PASSWORD)
    settings = f"certfile {certificate}", f"keyfile {key}", f"password_file {tmp_path / 'users'}"
    url = f"mqtts://me:s3cret%2F%40{'y' if trouble == 'password' else 'x'}@127.0.0.1:{port}/in"
    trust = {} if trouble == "authority" else {"SSL_CERT_FILE": str(certificate)}
    with broker(tmp_path, port, *settings):
        retain(port, 7, "--cafile", certificate, "-u", "me", "-P", PASSWORD)
        with lone_agent(tmp_path, "--readings", url, env=os.environ | trust) as (process, http):
            said = process.stderr.readline() if trouble else json.dumps(status_when(http, near(7)))
            said += get(http, "/status")[1] + get(http, "/metrics")[1]
            process.terminate()
            said += finished(process).err
    assert {None: "mqtts://", "password": "refused the connection", "authority": "not trusted"}[
        trouble
    ] in said
    assert "s3cret" not in said
