"""What relays can and cannot do, in virtual time."""

import numpy as np
import pytest

from netopt.protocol.frames import ACK, DATA, OPEN, RESET, encode_packet
from tests.support import complete
from tests.virtual import checks
from tests.virtual.seeds import RELAY_ATTACKS
from tests.virtual.test_stories import TIMEOUT, duration, notices, play, play_without_loss

CENTERS = [1.25, 2.375, 4.625, 7.875, 3.5]
RING = {"family": "ring", "n": 6, "overlay": "widest"}


def ring(attack="silent", **keys):
    return complete(CENTERS, graph=RING, **{"rounds": 30, "fault": [{"agent": 5, "attack": attack}], **keys})


def test_no_link_carries_an_estimate_in_the_clear(world_of):
    world, seen = world_of(ring(rounds=3)), bytearray()
    send = world.send
    world.send = lambda end, data: (seen.extend(data), send(end, data))
    play_without_loss(world)
    assert len(seen) > 10_000
    assert not any(np.float64(center).tobytes() in seen for center in CENTERS)


@pytest.mark.parametrize("attack", RELAY_ATTACKS)
def test_a_hostile_relay_costs_nothing_and_gets_nobody_blamed(world_of, attack):
    world = world_of(ring(attack))
    play_without_loss(world)
    assert duration(world) < 30 * 0.25 + 2
    assert [notices(world, name, "lost", "warning") for name in "01234"] == [[]] * 5


def test_a_sender_that_floods_gets_its_quota_and_no_more(world_of):
    """Agent 0 relays the flood to agent 1, over a link that the honest tunnels need too."""
    world, peaks = world_of(ring()), []

    def flood():
        router = world.processes["5"].node
        for circuit in router.circuits.values():
            if circuit.connection and circuit.seals and "0" in circuit.route.path[1:-1]:
                for _ in range(500):
                    router.links.send(circuit.hops[0], DATA, circuit.tag, bytes(1000))
        world.processes["5"].act(router._taken(world.now))

    def spy(end, data):
        if (end.process.name, end.connection.handshake.peer) == ("0", "1"):
            peaks.append(len(data))
        send(end, data)

    send, world.send, world.splits_reads = world.send, spy, 0
    for round in (5, 15, 25):
        world.after_round(round, flood)
    play_without_loss(world)
    quota = next(iter(world.processes["0"].host.plan.routes)).quota(64)
    assert quota < max(peaks) < 5 * (quota + 2000)


def test_a_relay_forwards_while_it_computes_and_after_its_last_round(world_of):
    """Agent 1 needs nothing of agent 2's last round, but the tunnel from 2 to 3 passes through it."""
    graph = {"edges": [[0, 1], [2, 0], [1, 3], [2, 3]], "tunnels": [[2, 0, 1, 3]]}
    world = world_of(complete(CENTERS[:4], "mean-descent", 0, graph=graph, rounds=20))
    relay, receiver = world.processes["1"], world.processes["3"]
    relay.slow_rounds, world.processes["2"].slow_rounds = {3: 4.0}, {19: 4.5}
    world.run(3.0)
    assert (receiver.node.mailbox.round, receiver.node.peers["2"].round) == (4, 20)
    world.processes["2"].paused_until = 7.0
    play_without_loss(world)
    assert relay.closed_at[20] + 1 < receiver.closed_at[20] < relay.exited_at + 0.1 < receiver.exited_at + 1


@pytest.mark.parametrize("downtime", [0.0, 1.0, 12.0])
def test_the_only_honest_relay_restarts(world_of, downtime):
    world = world_of(ring("extreme", rounds=250, tolerance=0.3, network={"max_age": 2}))
    world.after_round(20, lambda: world.kill("2", restart_after=downtime))
    result = play(world)
    checks.check_recovered(world, result)
    assert downtime > TIMEOUT or list(result.absences) == ["2"]


def test_an_agent_that_has_crashed_relays_nothing_more(world_of):
    world = world_of(complete([*CENTERS, 5.0], graph=RING, rounds=30, fault=[{"agent": 5, "crash": 10}]))
    world.run(0.5)
    router, late = world.processes["5"].node, []
    relay = router._relay
    router._relay = lambda hop, *rest: (late.append(bool(router._exit)), relay(hop, *rest))
    play(world)
    assert late
    assert not any(late)


def ring_whose_liar_dials(**keys):
    return complete([*CENTERS, 5.0], graph=RING, fault=[{"agent": 0, "attack": "silent"}], **keys)


def test_a_liar_cannot_keep_relays_once_the_honest_have_finished(world_of):
    world = world_of(ring_whose_liar_dials(rounds=200))

    def chatter():
        if router := world.processes["0"].node:
            for circuit in router.circuits.values():
                if len(circuit.hops) == 1 and circuit.ahead and circuit.ahead.link.connection:
                    router.links.send(circuit.ahead, OPEN, tag := circuit.number << 16, b"x")
                    router.links.send(circuit.ahead, DATA, tag, b"x")
            router._explain_at, router._may_leave_at = np.inf, lambda now: now + 1
            world.processes["0"].act(router._taken(world.now))
            world.at(world.now + 0.5, chatter)

    world.after_round(199, chatter)
    play(world)
    assert max(world.processes[name].exited_at for name in "12345") < duration(world) + 6 * TIMEOUT


@pytest.mark.parametrize("kind", [ACK, RESET, OPEN])
def test_a_flood_of_signals_shuts_out_its_sender_and_no_relay(world_of, kind):
    world, expelled = world_of(ring_whose_liar_dials(rounds=60)), set()

    def flood():
        for process in world.processes.values():
            links = process.node.links
            links.expel = lambda connection, now, links=links, expel=links.expel: (
                expelled.add(connection.handshake.peer),
                expel(connection, now),
            )
        circuits = world.processes["0"].node.circuits.values()
        hop = next(c.ahead for c in circuits if c.ahead and not c.back and len(c.route.path) > 3)
        tag = 0 if kind == ACK else hop.circuit.number << 16
        world.send(hop.link.connection.handle, encode_packet(kind, tag, b"") * 20_000)

    world.after_round(10, flood)
    play_without_loss(world)
    assert expelled == {"0"}
