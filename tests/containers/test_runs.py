"""Real containers. The `adopt` fixture also checks that each test leaves no container, network or volume."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import netopt
from tests.containers.engine import CHECKOUT, call, docker, pip, wait_until
from tests.containers.scenarios import ODD_NAMES, liar, write_project, write_scenario

pytestmark = pytest.mark.slow

# Its rounds take at least 12 s, so there is a middle in which to strike.
SLOW = {"rounds": 240, "network": {"delay": 0.05}}


def assert_passed(done):
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert "PASS" in done.stdout


def assert_replays(record, **options):
    (replayed,) = netopt.replay(record, **options)
    assert replayed.passed, replayed.detail


def wait_for_mid_run(project):
    sent = project.record() / "sent.f64"
    wait_until(lambda: sent.exists() and sent.stat().st_size >= 8 * 10)


@pytest.mark.parametrize("tool", ["v1", "v2"])
def test_a_liar_among_odd_names_gives_the_bits_of_tasks_in_a_record_of_the_users(tmp_path, adopt, tool):
    fault = [{"agent": ODD_NAMES[0], "attack": "split"}] if tool == "v2" else liar(ODD_NAMES[0])
    project = adopt(write_project(tmp_path, ODD_NAMES, fault=fault), tool)
    owner = (os.getuid(), os.getgid()) if os.getuid() else (1234, 1235)
    call("chown", "-R", "{}:{}".format(*owner), project.folder)
    (project.folder / "records").rmdir()  # as in a fresh checkout: Docker then makes it, for root
    assert_passed(project.run())
    assert project.verdict()["estimates"] == netopt.run(tmp_path / "mine.toml").estimates
    assert project.verdict()["faulty"] == [ODD_NAMES[0]]
    written = [project.folder / "records", *(project.folder / "records").rglob("*")]
    assert {(path.stat().st_uid, path.stat().st_gid) for path in written} == {owner}
    assert_replays(project.record())


@pytest.mark.parametrize("tool", ["v1", "v2"])
def test_a_crash_gives_the_bits_of_tasks_and_a_second_run_starts_afresh(tmp_path, adopt, tool):
    fault = [{"agent": "b", "crash": 5, "delivers_to": ["c"]}]
    project = adopt(write_project(tmp_path, fault=fault, network={"delay": 0.01}), tool)
    keys = []
    for number, command in enumerate([["up"], ["run", "--rm", "observer"]], 1):
        assert_passed(project.compose(*command))
        docker("wait", *(project.container(f"agent-{name}") for name in "abcd"))
        docker("cp", f"{project.container('agent-a')}:/credentials/credentials.toml", tmp_path / "keys")
        keys.append((tmp_path / "keys").read_text())
        assert project.verdict(number)["estimates"] == netopt.run(tmp_path / "mine.toml").estimates
    assert keys[0] != keys[1]
    assert project.verdict(1)["seconds"] != project.verdict(2)["seconds"]
    assert "b left after 4 rounds" in docker("logs", project.container("agent-b"))
    assert project.verdict()["faulty"] == ["b"]
    assert_replays(project.record(2))


@pytest.mark.parametrize(("blow", "tool"), [("kill", "v1"), ("pause", "v2"), ("disconnect", "v1")])
def test_an_agent_lost_in_mid_run_is_named_in_a_passing_verdict(tmp_path, adopt, blow, tool):
    project = adopt(write_project(tmp_path, **SLOW), tool)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(project.run)
        wait_for_mid_run(project)
        command = ["network", "disconnect", f"{project.name}_agents"] if blow == "disconnect" else [blow]
        docker(*command, project.container("agent-c"))
    assert_passed(running.result())
    cause = "gave it up" if blow == "disconnect" else "fell silent"
    assert re.search(rf"faulty +c \(.*{cause}", running.result().stdout)
    assert (project.verdict()["faulty"], project.verdict()["omissions"]) == (["c"], 0)
    (event,) = map(json.loads, (project.record() / "events.jsonl").read_text().splitlines())
    assert 10 <= event["round"] < SLOW["rounds"]
    assert_replays(project.record())


@pytest.mark.parametrize("tool", ["v1", "v2"])
def test_agents_that_are_restarted_in_turn_rejoin(tmp_path, adopt, tool):
    """The last one's process is killed, and it is Docker that starts it again."""
    project = adopt(
        write_project(tmp_path, "abcdef", rounds=600, network={"delay": 0.05, "timeout": 10}), tool
    )
    events = project.record() / "events.jsonl"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(project.run)
        wait_for_mid_run(project)
        for count, name in enumerate("abcdef", 1):
            if name == "f":
                os.kill(project.inspect("agent-f")["State"]["Pid"], signal.SIGKILL)
            else:
                docker("restart", project.container(f"agent-{name}"))
            wait_until(lambda count=count: running.done() or events.read_text().count('"back"') >= count)
    assert_passed(running.result())
    verdict = project.verdict()
    assert (verdict["faulty"], sorted(verdict["absences"])) == ([], list("abcdef"))
    assert verdict["guarantee"]["basis"] == "extension"
    assert_replays(project.record())


def test_a_ring_with_a_liar_passes_through_tunnels(tmp_path, adopt):
    ring = {"edges": list(map(list, ["ab", "bc", "cd", "de", "ea"])), "directed": False, "overlay": "widest"}
    project = adopt(write_project(tmp_path, "abcde", graph=ring, fault=liar("c")), "v2")
    assert_passed(project.run())
    assert project.verdict()["estimates"] == netopt.run(tmp_path / "mine.toml").estimates
    assert project.verdict()["overlay"]["count"] == 10


@pytest.mark.parametrize("tool", ["v1", "v2"])
def test_a_scenario_that_should_fail_exits_1(tmp_path, adopt, tool):
    undefended = {"name": "mean-descent", "f": 1}
    project = adopt(write_project(tmp_path, "abc", algorithm=undefended, fault=liar("c")), tool)
    assert project.run().returncode == 1
    assert project.verdict()["verdict"] == "fail"


def test_an_agents_bad_input_exits_2(tmp_path, adopt):
    project = adopt(write_project(tmp_path, "ab"), "v1")
    (project.folder / "docker/agents/agent-a/scenario.toml").write_text("rounds = ")
    done = project.run()
    assert done.returncode == 2
    assert "agent 'a': /scenario/scenario.toml" in done.stderr
    assert "Traceback" not in done.stderr


def test_confined_agents_finish_without_the_observer(tmp_path, adopt):
    project = adopt(write_project(tmp_path, **SLOW), "v2")
    project.compose("up", "--detach")
    wait_for_mid_run(project)
    docker("kill", project.container("observer"))
    refused = project.compose("run", "--rm", "--no-deps", "setup", check=False)
    assert (refused.returncode, "still running" in refused.stderr) == (3, True)

    agent = project.inspect("agent-a")
    status = docker("exec", agent["Id"], "cat", "/proc/1/status")
    assert re.search(r"Uid:\s+65532\s", status)
    assert re.search(r"CapEff:\s+0+\n", status)
    assert agent["HostConfig"]["ReadonlyRootfs"]
    assert not agent["HostConfig"]["PortBindings"]
    assert [mount["Destination"] for mount in agent["Mounts"] if mount["RW"]] == ["/journal"]
    assert docker("network", "inspect", "--format={{.Internal}}", f"{project.name}_agents") == "true"

    assert docker("wait", *(project.container(f"agent-{name}") for name in "abcd")).split() == ["0"] * 4
    assert_passed(project.compose("run", "--rm", "--no-deps", "observer", check=False))
    assert project.verdict(2)["estimates"] == netopt.run(tmp_path / "mine.toml", runtime="sim").estimates


def test_an_installed_wheel_writes_a_project_for_code_with_its_own_requirements(tmp_path, adopt):
    pip("install", "--no-deps", "--target", tmp_path / "site", CHECKOUT)
    (tmp_path / "mine.py").write_text(
        "import defusedxml\n\ndef gradient(x, center):\n    return x - center\n"
    )
    cost = {"name": "mine:gradient", "options": {"center": {"a": 0.0, "b": 1.0, "c": 2.0, "d": 3.0}}}
    scenario = write_scenario(tmp_path, cost=cost, start={"values": 0.0})
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    (tmp_path / "site/netopt/from-the-wheel").touch()
    call(sys.executable, "-m", "netopt", "compose", "mine.toml", cwd=tmp_path, env=installed)
    assert (tmp_path / "composed/netopt/from-the-wheel").exists()
    (tmp_path / "composed/docker/extra-requirements.txt").write_text("defusedxml\n")
    project = adopt(tmp_path / "composed", "v1", image="extra")
    assert_passed(project.run())
    assert project.verdict()["estimates"] == netopt.run(scenario).estimates
    assert_replays(project.record(), allow_code=True)


def test_the_manuals_commands_work_in_a_checkout(tmp_path, adopt):
    for name in ("docker-compose.yml", ".dockerignore"):
        shutil.copy(CHECKOUT / name, tmp_path)
    for name in ("docker", "netopt"):
        shutil.copytree(CHECKOUT / name, tmp_path / name, ignore=shutil.ignore_patterns("wheels"))
    project = adopt(tmp_path, "v2")
    manual = (CHECKOUT / "docs/guides/containers.md").read_text()
    lines = re.findall(r"```console\n(.*?)```", manual, re.DOTALL)[0].splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    script = script.replace("docker compose", shlex.join(project.tool))
    script = f'netopt() {{ {shlex.quote(sys.executable)} -P -m netopt "$@"; }}\n{script}'
    done = call("bash", "-ec", script, cwd=tmp_path, env=project.environment)
    assert done.stdout.count("honest agents agree on 21.063") == 2
    assert project.verdict(1)["estimates"] == project.verdict(2)["estimates"] == netopt.run().estimates
    assert project.leftovers() == []


def test_a_clocked_run_with_a_stalling_liar_passes_and_replays(tmp_path, adopt):
    keys = {"rounds": 200, "network": {"period": 0.05}, "fault": [{"agent": "d", "attack": "stall"}]}
    project = adopt(write_project(tmp_path, **keys), "v1")
    assert_passed(project.run())
    assert_replays(project.record())


@pytest.mark.parametrize("tool", ["v1", "v2"])
def test_an_endless_project_follows_readings_is_healthy_and_restarts(tmp_path, adopt, tool):
    keys = {"rounds": "forever", "network": {"period": 0.05}, "cost": {"window": 1}}
    project = adopt(write_project(tmp_path, ODD_NAMES[:4], **keys), tool)
    files = sorted((project.folder / "readings").glob("*/readings.txt"))

    def agree_on(value):
        for file in files:
            file.write_text(f"{value}\n")
        done = project.compose("run", "--rm", "status", "status", "--json", "--wait", "5", check=False)
        agents = json.loads(done.stdout)["agents"]
        return done.returncode == 0 and all(abs(agent["estimate"] - value) < 0.1 for agent in agents)

    project.compose("up", "--detach")
    wait_until(lambda: agree_on(20))
    wait_until(lambda: project.inspect("agent-observer")["State"]["Health"]["Status"] == "healthy")
    docker("exec", project.container("agent-observer"), "python3", "-c", "import os; os.kill(1, 15)")
    wait_until(lambda: project.inspect("agent-observer")["RestartCount"])
    project.compose("up", "--detach")
    wait_until(lambda: agree_on(25))
