"""Liars that abuse the STATUS frame, or hold back what they relay. The scenario must have them lying."""

import random

from netopt.protocol.actions import Send
from netopt.protocol.frames import STATUS, Decoder, Status, encode
from netopt.protocol.router import Router
from netopt.runtime.adversary.wrapper import Wrapper


class ForgesStatus(Wrapper):
    def rewrite(self, action, now):
        if (
            isinstance(action, Send)
            and not action.round
            and action.data[4:6] == encode(STATUS, *[0] * len(Status._fields))[4:6]
        ):
            (frame,) = Decoder().feed(action.data)
            forged = self.forge(Status(*frame[1:]), action.connection.handshake.peer)
            return (Send(action.connection, encode(STATUS, *forged)),)
        return (action,)


class PutsOffTheStart(ForgesStatus):
    """Always says that it has only just started."""

    def __init__(self, node, launch_age=0.0):
        super().__init__(node)
        self._launch_age = launch_age

    def forge(self, status, peer):
        return status._replace(start_age=0.0, launch_age=self._launch_age, settled=True)


class AnnouncesFalseRounds(ForgesStatus):
    def __init__(self, node, seed):
        super().__init__(node)
        self._random = random.Random(seed)

    def forge(self, status, peer):
        choose, last = self._random.choice, self.node.plan.rounds
        round = choose([1, status.round + 5, last - 1, last, 2**62])
        age = choose([0.0, 1e9, status.start_age])
        return status._replace(
            round=round,
            passed=choose([0, round, 2**62]),
            start_age=age,
            launch_age=choose([-1e9, age]),
            settled=True,
            under_way=choose([True, True, False]),
        )


def dawdling(router, seed):
    """A relay that passes on most of what it gets, faithfully but as late as it likes, and drops the rest."""
    draw, held = random.Random(seed), []

    def relay(onward, payload, now):
        if not onward.onward:
            return Router._relay(router, onward, payload, now)
        if draw.random() < 0.98:
            held.append((onward, onward.circuit.tag, payload))
        while held and draw.random() < 0.45:
            hop, tag, oldest = held.pop(0)
            if tag == hop.circuit.tag:
                Router._relay(router, hop, oldest, now)
        return None

    router._relay, router._release = relay, lambda circuit: Router._release(router, circuit)
    return router
