"""The `tasks` runtime: each agent is an asyncio task that posts its messages and waits at its own barrier.

Silence is an explicit empty message, so nothing here waits on a clock and no result depends on timing.
The tasks share the arithmetic: the last to close a round has it evaluated for all of them at once.
"""

import asyncio
from itertools import chain
from time import perf_counter

import numpy as np

from netopt.core.arrays import Floats
from netopt.core.history import History
from netopt.protocol.barrier import Barrier
from netopt.records.sink import Sink
from netopt.runtime.payloads import Payloads
from netopt.runtime.troupe import Reenactment, Troupe
from netopt.scenario.model import Scenario


class _Desk:
    """Takes in what each agent heard, and hands out what each says next."""

    def __init__(self, troupe: Troupe, sink: Sink, rounds: int) -> None:
        self.rounds = rounds
        self._troupe, self._sink = troupe, sink
        self._payloads = Payloads(troupe)
        self._heard: list[list[object]] = [[] for _ in troupe.cohort.members]
        self._lies: Floats | None = None
        self._open(1)

    def _open(self, round: int) -> None:
        self._outstanding = len(self._heard)
        self._updated = asyncio.Event()
        if round <= self.rounds:
            self._troupe.begin(round)
            self._lies = self._troupe.lie(round) if self._payloads.lying else None
            down = self._troupe.outages(round)
            self.outgoing = self._payloads.outgoing(round, self._payloads.truths(), self._lies, down)

    def hand_in(self, agent: int, round: int, heard: list[object]) -> asyncio.Event:
        """Returns an event that is set once the agent's new estimate is ready."""
        updated = self._updated
        self._heard[agent] = heard
        self._outstanding -= 1
        if not self._outstanding:
            cohort = self._troupe.cohort
            missed = cohort.update(round, *self._payloads.unpack(list(chain.from_iterable(self._heard))))
            self._sink.add(round, cohort.x, self._lies, missed)
            self._open(round + 1)
            asyncio.get_running_loop().call_soon(updated.set)
        return updated


class _Agent:
    def __init__(self, position: int, in_degree: int) -> None:
        self.position = position
        self.barrier = Barrier(in_degree)
        self.out_links: list[tuple[int, _Agent, int]] = []
        """(link, its receiver, its slot there)"""
        self.waiting: asyncio.Future[None] | None = None

    async def live(self, desk: _Desk) -> None:
        loop = asyncio.get_running_loop()
        for round in range(1, desk.rounds + 1):
            payloads = desk.outgoing
            for link, receiver, slot in self.out_links:
                if receiver.barrier.receive(slot, round, payloads[link]) and receiver.waiting:
                    waiting, receiver.waiting = receiver.waiting, None
                    if not waiting.cancelled():
                        waiting.set_result(None)
            if not self.barrier.ready:
                self.waiting = loop.create_future()
                await self.waiting
            await desk.hand_in(self.position, round, self.barrier.close()).wait()


async def run_tasks(scenario: Scenario, sink: Sink, past: History | None = None) -> float:
    """Run every round, or re-enact those of `past`. Returns the seconds that they took."""
    network = scenario.network
    troupe = (
        Reenactment(scenario, sink.stop, past)
        if past
        else Troupe(scenario, np.arange(network.size), sink.stop)
    )
    agents = [_Agent(position, degree) for position, degree in enumerate(network.in_degree.tolist())]
    slots = np.arange(network.links) - network.offsets[network.receivers]
    ends = zip(network.senders.tolist(), network.receivers.tolist(), slots.tolist(), strict=True)
    for link, (sender, receiver, slot) in enumerate(ends):
        agents[sender].out_links.append((link, agents[receiver], slot))
    began = perf_counter()
    desk = _Desk(troupe, sink, (past or scenario).rounds)
    tasks = [asyncio.create_task(agent.live(desk)) for agent in agents]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
    return perf_counter() - began
