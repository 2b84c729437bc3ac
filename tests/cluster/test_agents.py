"""`netopt provision` and `netopt agent`, over TLS on loopback."""

import asyncio
import contextlib
import shutil
import signal
import socket
import ssl
import struct
import tomllib

import pytest

import netopt
from netopt import InputError, RunError
from netopt.runtime.cluster import credential_files
from tests.support import cli, complete, finished, saved, started, wait_until

NAMES = ["0", "1", "2", "3"]
CENTERS = [1.25, 2.375, 4.625, 7.875]


def free_ports(count):
    host = "127.0.0.1"
    with contextlib.ExitStack() as stack:
        return [
            (host, stack.enter_context(socket.create_server((host, 0))).getsockname()[1])
            for _ in range(count)
        ]


def provisioned(folder, scenario=None, name="hosts"):
    scenario = scenario or complete(CENTERS)
    if not (hosts := folder / "hosts.csv").exists():
        ports = free_ports(scenario["graph"]["n"])
        hosts.write_text(
            "agent,host,port\n" + "".join(f"{k},{host},{port}\n" for k, (host, port) in enumerate(ports))
        )
    assert cli("provision", saved(folder, scenario), "--hosts", hosts, "--out", folder / name).status == 0
    return folder / name


def address_of(out, name):
    host, port = tomllib.loads((out / "peers.toml").read_text())["peers"][name].split(":")
    return host, int(port)


async def last_estimate(out, name, **options):
    return [estimate async for _, estimate in netopt.agent(out / name / "scenario.toml", name, **options)][-1]


async def everybody(out, names=NAMES, **options):
    return dict(
        zip(
            names, await asyncio.gather(*(last_estimate(out, name, **options) for name in names)), strict=True
        )
    )


def test_a_folder_holds_nothing_of_the_other_agents(tmp_path):
    out = provisioned(tmp_path, complete(CENTERS, n=5, fault=[{"agent": 4, "attack": "extreme"}]))
    text = (out / "0/scenario.toml").read_text()
    assert [str(center) in text for center in CENTERS] == [True, False, False, False]
    assert "extreme" not in text
    links = tomllib.loads((out / "0/credentials.toml").read_text())["link"]
    assert len(links) == 8
    assert all("0" in (link["from"], link["to"]) for link in links)
    assert (out / "0/identity.pem").stat().st_mode & 0o077 == 0
    assert (
        cli("provision", tmp_path / "scenario.toml", "--hosts", tmp_path / "hosts.csv", "--out", out).status
        == 2
    )


def test_commands_start_in_any_order_and_print_their_own_estimate(tmp_path):
    out = provisioned(tmp_path, complete(CENTERS, network={"timeout": 2.0}))
    with contextlib.ExitStack() as stack:
        agents = {}
        for name in reversed(NAMES):
            # The last one runs from the whole scenario and the shared peers file.
            where = (
                (tmp_path / "scenario.toml", "--peers", out / "peers.toml")
                if name == "0"
                else (out / name / "scenario.toml",)
            )
            agents[name] = stack.enter_context(started("agent", *where, "--id", name, "--json"))
            wait_until(lambda name=name: agents[name].poll() is not None or listening(address_of(out, name)))
        estimates = {name: finished(process).json["estimate"] for name, process in agents.items()}
    assert estimates == netopt.run(tmp_path / "scenario.toml").estimates


def listening(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0


@pytest.mark.parametrize(
    ("algorithm", "graph", "fault"),
    [
        ("metropolis-descent", {"family": "wheel", "n": 5}, {"crash": 9, "delivers_to": [0]}),
        ("trimmed-descent", {"family": "complete", "n": 5}, {"attack": "edge"}),
        ("trimmed-gradients", {"family": "complete", "n": 5}, {"attack": "impersonate"}),
    ],
)
async def test_provisioned_agents_give_the_bits_of_tasks(tmp_path, algorithm, graph, fault):
    scenario = complete([*CENTERS, 3.0], algorithm, graph=graph, fault=[{"agent": 4, **fault}], rounds=80)
    estimates = await everybody(provisioned(tmp_path, scenario), [*NAMES, "4"])
    assert {name: estimates[name] for name in NAMES} == netopt.run(scenario).estimates


async def test_each_host_brings_its_own_gradient(tmp_path):
    scenario = complete(CENTERS, step={"a": 1.0}, start={"values": 0.0})
    out = provisioned(tmp_path, {key: value for key, value in scenario.items() if key != "cost"})
    runs = (
        last_estimate(out, name, gradient=lambda x, c=center: x - c)
        for name, center in zip(NAMES, CENTERS, strict=True)
    )
    assert await asyncio.gather(*runs) == list(netopt.run(scenario).estimates.values())


async def test_links_are_encrypted_and_come_back_after_a_drop(tmp_path):
    out, seen, writers = provisioned(tmp_path), bytearray(), []
    public, private = address_of(out, "1"), free_ports(1)[0]

    async def pump(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(65536):
                seen.extend(data)
                writer.write(data)

    async def relay(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            far_reader, far_writer = await asyncio.open_connection(*private)
            writers.append(writer)
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    async def dropping():
        async for round, estimate in netopt.agent(
            out / "1/scenario.toml", "1", listen="{}:{}".format(*private)
        ):
            if round % 100 == 50:
                for writer in writers:
                    writer.transport.abort()
            last = estimate
        return last

    async with await asyncio.start_server(relay, *public):
        others, own = await asyncio.gather(everybody(out, ["0", "2", "3"]), dropping())
    assert {**others, "1": own} == netopt.run(tmp_path / "scenario.toml").estimates
    assert len(writers) >= 4
    assert bytes.fromhex("000000000000f43f") not in seen  # agent 0's first estimate


@contextlib.asynccontextmanager
async def others_running(out):
    tasks = [asyncio.create_task(last_estimate(out, name)) for name in NAMES[1:]]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def test_a_peer_on_another_scenario_is_told_so(tmp_path):
    out = provisioned(tmp_path)
    async with others_running(out):
        with pytest.raises(InputError, match="runs another scenario"):
            await last_estimate(out, "0", set={"rounds": 7})


@pytest.mark.parametrize("stolen", [None, credential_files.KEYS_FILE])
async def test_credentials_from_another_provisioning_are_a_wrong_key(tmp_path, stolen):
    out, other = provisioned(tmp_path), provisioned(tmp_path, name="other")
    if stolen:
        shutil.copy(other / "0" / stolen, out / "0")
    async with others_running(out):
        with pytest.raises(InputError, match="wrong key"):
            await last_estimate(out if stolen else other, "0")


async def test_one_agents_certificate_cannot_carry_anothers_link(tmp_path):
    out = provisioned(tmp_path)
    shutil.copy(out / "1" / credential_files.IDENTITY_FILE, out / "0")
    async with others_running(out):
        with pytest.raises(InputError, match="wrong key"):
            await last_estimate(out, "0")


def tls_client(out, newest):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.maximum_version, context.check_hostname = newest, False
    context.load_cert_chain(out / "1" / credential_files.IDENTITY_FILE)
    context.load_verify_locations(out / "1" / credential_files.AUTHORITY_FILE)
    return context


def test_an_agent_speaks_tls_1_3_only_and_broken_handshakes_print_nothing(tmp_path):
    out = provisioned(tmp_path, complete(CENTERS, network={"timeout": 1000.0}))
    address = address_of(out, "0")
    with started("agent", out / "0/scenario.toml", "--id", "0", "--json") as process:
        wait_until(lambda: listening(address))
        old, new = (tls_client(out, version) for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3))
        with socket.create_connection(address) as plain, pytest.raises(ssl.SSLError, match="VERSION"):
            old.wrap_socket(plain)
        with socket.create_connection(address) as plain, new.wrap_socket(plain) as secure:
            assert secure.version() == "TLSv1.3"

        hello = ssl.MemoryBIO()
        with pytest.raises(ssl.SSLWantReadError):
            new.wrap_bio(ssl.MemoryBIO(), hello).do_handshake()
        hello = hello.read()
        for data in (b"", hello[:20], hello, b"GET / HTTP/1.1\r\n\r\n"):
            with socket.create_connection(address) as reset:
                reset.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                reset.sendall(data)
                assert data != hello or reset.recv(1)
        asyncio.run(everybody(out, NAMES[1:]))
        output = finished(process)
    assert (output.status, output.err) == (0, "")


async def test_an_agent_alone_says_that_nobody_came(tmp_path):
    with pytest.raises(RunError, match="no peer connected"):
        await last_estimate(provisioned(tmp_path), "0", set={"network.startup_timeout": 0.05})


def test_a_port_in_use_is_named(tmp_path):
    out = provisioned(tmp_path)
    with socket.create_server(address_of(out, "0")):
        output = cli("agent", out / "0/scenario.toml", "--id", "0")
    assert (
        output.status,
        f"port {address_of(out, '0')[1]} on 127.0.0.1 is already in use" in output.err,
    ) == (3, True)


async def test_sigterm_is_a_clean_goodbye(tmp_path):
    out = provisioned(tmp_path, complete(CENTERS, rounds=2000, network={"timeout": 1000.0}))

    async def terminating(process):
        async for round, _ in netopt.agent(out / "1/scenario.toml", "1"):
            if round == 20:
                process.send_signal(signal.SIGTERM)

    with started("agent", out / "0/scenario.toml", "--id", "0", "--json") as process:
        # With so long a timeout, the others finish only because they were told.
        await asyncio.wait_for(asyncio.gather(terminating(process), everybody(out, ["2", "3"])), 120)
        output = finished(process)
    assert (output.status, output.json["stopped"], output.err) == (0, True, "")
    assert (output.json["healthy"], output.json["lost"]) == (True, [])
    assert 19 <= output.json["rounds"] < 2000
