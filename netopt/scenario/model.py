"""A scenario once it is resolved: every default filled in, every name a position, every file read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from netopt.core.algorithms import Algorithm
from netopt.core.arrays import Bools, Floats, Ints, mask_of
from netopt.core.attacks.catalogue import ATTACKS, Attack
from netopt.core.constraints import Constraint
from netopt.core.costs import Costs, LocationCosts
from netopt.core.models import Learner, Rows
from netopt.core.network import Network
from netopt.core.readings import Readings, Series
from netopt.core.steps import Step
from netopt.core.tunnels import Tunnels

NEVER = np.iinfo(np.int64).max
FOREVER = 2**62
"""The rounds of an endless run."""
NOBODY: Ints = np.empty(0, dtype=np.int64)

# A trajectory of this many numbers takes 64 MiB.
_KEPT_VALUES = 2**23
_POINTS_OF_A_CURVE = 10
_QUICKLY_SCORED = 4


@dataclass(frozen=True, eq=False)
class HeldCosts:
    """The costs that some of the agents hold. `holders` are their positions, in rising order."""

    costs: Costs
    holders: Ints

    def among(self, chosen: Bools) -> HeldCosts:
        kept = np.flatnonzero(chosen[self.holders])
        return (
            self if len(kept) == len(self.holders) else HeldCosts(self.costs.take(kept), self.holders[kept])
        )


def recorded_costs(readings: Readings, time: int | None) -> HeldCosts:
    """At that time of the series, or with None from each agent's first reading."""
    assert readings.series is not None
    holders, counts, rows = readings.series.newest(time, readings.window, readings.expires)
    return HeldCosts(readings.costs(holders, counts, rows), holders)


@dataclass(frozen=True, eq=False)
class Lie:
    agents: Ints
    attack: Attack
    parameters: Mapping[str, Any] = field(default_factory=dict)
    from_round: int = 1
    until_round: int = NEVER
    false_costs: HeldCosts | None = None

    def active_in(self, round: int) -> bool:
        return self.from_round <= round <= self.until_round


@dataclass(frozen=True, eq=False)
class Crash:
    agents: Ints
    round: int
    delivers_to: Ints
    freeze: bool = False
    """It hangs with its links open instead of dying."""
    restart: int = NEVER
    """The round in which it sends again."""


@dataclass(frozen=True)
class Cut:
    sender: int
    receiver: int
    round: int
    until_round: int = NEVER


@dataclass(frozen=True)
class LinkSettings:
    timeout: float = 5.0
    startup_timeout: float = 120.0
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    max_age: int = 0
    period: float | None = None
    """Seconds a round. None for lockstep."""
    start: float | None = None
    """When round 1 begins, as Unix time."""


@dataclass(frozen=True, eq=False)
class Scenario:
    label: str
    """What messages call it: the file's name as the user gave it."""
    folder: Path
    document: Mapping[str, Any]
    """The keys as written, with overrides applied."""
    network: Network
    degrees: Ints
    """In-degrees in the whole graph, which `network` may be only a part of."""
    algorithm: Algorithm
    options: Mapping[str, Any]
    f: int
    step: Step
    constraint: Constraint
    held: HeldCosts | None
    start: Floats
    """(agents, dimension)"""
    vector: bool
    rounds: int
    seed: int = 0
    tunnels: Tunnels | None = None
    """With an overlay, `network` has the tunnels among its links, and these are their paths."""
    local: bool = False
    """Whether f bounds each honest agent's faulty in-neighbours, and not the faulty agents in all."""
    tolerance: float | None = None
    keep_every: int | None = None
    lies: Sequence[Lie] = ()
    crashes: Sequence[Crash] = ()
    later_crashes: Sequence[Crash] = ()
    """Those after the last round, which a resumed run may reach."""
    cuts: Sequence[Cut] = ()
    taps: Ints = field(default_factory=lambda: NOBODY)
    """The omniscient liars, to whom every other agent shows its values."""
    links: LinkSettings = field(default_factory=LinkSettings)
    readings: Readings | None = None
    """How readings become costs, where they may change. With a series, `held` is each agent's first."""
    holdout: Rows | None = None
    classes: Sequence[str] = ()
    expect: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    code: Sequence[str] = ()
    """The users' functions that running it would call."""

    @property
    def dimension(self) -> int:
        return int(self.start.shape[1])

    @property
    def is_endless(self) -> bool:
        return self.rounds == FOREVER

    @property
    def series(self) -> Series | None:
        return self.readings.series if self.readings else None

    @property
    def is_tracking(self) -> bool:
        """Whether the agents follow readings that change, and so never settle."""
        return self.algorithm.optimises and bool(self.series or (self.readings and self.step.p == 0))

    def held_in(self, round: int) -> HeldCosts | None:
        """The costs in force. An agent with no valid reading holds none."""
        if not (self.readings and (series := self.readings.series)):
            return self.held
        return recorded_costs(self.readings, series.time_in(round))

    @property
    def message_width(self) -> int:
        """The numbers in a message: an estimate, and a gradient if the rule uses it."""
        return self.dimension * (2 if self.algorithm.hears_gradients else 1)

    @property
    def memory_width(self) -> int:
        """The numbers that an agent carries from round to round: its estimate, and its state."""
        return self.dimension * (1 + self.algorithm.kept_vectors)

    @property
    def learner(self) -> Learner | None:
        return self.held.costs if self.held and isinstance(self.held.costs, Learner) else None

    @property
    def is_stochastic(self) -> bool:
        return bool(self.algorithm.optimises and self.held and self.held.costs.is_stochastic)

    @cached_property
    def byzantine(self) -> Bools:
        return mask_of(np.concatenate([NOBODY, *(lie.agents for lie in self.lies)]), self.network.size)

    @cached_property
    def lying_links(self) -> Ints:
        return np.flatnonzero(self.byzantine[self.network.senders])

    @cached_property
    def crash_round(self) -> Ints:
        """The round in which each agent is scripted to stop and not come back, or NEVER."""
        rounds = np.full(self.network.size, NEVER)
        for crash in self.crashes:
            if crash.restart > self.rounds:
                rounds[crash.agents] = crash.round
        return rounds

    @cached_property
    def values_a_round(self) -> int:
        """The work in one round: a value for each link, agent and row of data."""
        costs = self.held and self.held.costs
        rows = costs.rows_a_round if isinstance(costs, Learner) else 0
        if isinstance(costs, LocationCosts) and costs.sole_centers is None:
            rows = len(costs.centers)
        return (self.network.links + self.network.size + rows) * self.dimension

    @cached_property
    def stride(self) -> int:
        """Estimates are kept for round 0, every `stride`-th round and the last."""
        if self.keep_every:
            return self.keep_every
        stride = min(-(-self.rounds * self.start.size // _KEPT_VALUES), self.rounds)
        if self.learner and self.is_stochastic and _POINTS_OF_A_CURVE * self.start.size <= 4 * _KEPT_VALUES:
            stride = min(stride, -(-self.rounds // _POINTS_OF_A_CURVE))
        if self.series is None:
            return stride
        # Each time's last round is judged, so it must be kept.
        whole = self.series.rounds_per_time
        return whole // next(parts for parts in range(max(whole // stride, 1), 0, -1) if whole % parts == 0)

    def too_many(self, faulty: Bools) -> str | None:
        """How these faulty agents are more than f allows, if they are."""
        if not self.local:
            count = int(faulty.sum())
            advice = f"; set algorithm.f = {count} to withstand them" * (not self.f)
            return (
                f"{count} agent(s) are faulty, but algorithm.f is {self.f}{advice}"
                if count > self.f
                else None
            )
        heard = self.network.heard_among(faulty) * ~faulty
        if heard.max() <= self.f:
            return None
        name = self.network.names[int(heard.argmax())]
        return f"agent {name!r} hears {heard.max()} faulty agent(s), but algorithm.f is {self.f}"

    @np.errstate(all="ignore")
    def quick_score(self, estimates: Floats, among: Bools, rows: int) -> float:
        """A model's worst accuracy or error, of a few of those agents on that many rows."""
        assert self.held is not None
        agents = np.flatnonzero(among & np.isfinite(estimates).all(axis=1))
        held = self.held.among(mask_of(agents[:: -(-len(agents) // _QUICKLY_SCORED) or 1], len(among)))
        if not (len(held.holders) and isinstance(held.costs, Learner)):
            return float("nan")
        tested = self.holdout or Rows.joined(
            [own.take(slice(None, None, -(-len(own) // rows))) for own in held.costs.rows]
        )
        return held.costs.worst_score(
            estimates[held.holders], tested.take(slice(None, None, -(-len(tested) // rows)))
        )

    def keeps(self, round: int) -> bool:
        return round % self.stride == 0 or round == self.rounds

    def restricted_to(self, members: Ints) -> Scenario:
        """What these agents may know: their own links, costs, starts and faults, and public constants.

        Positions and the order of links stay the same, so they compute the same bits from it.
        """
        own = mask_of(members, self.network.size)
        lies = [
            replace(
                lie,
                agents=lie.agents[own[lie.agents]],
                false_costs=lie.false_costs and lie.false_costs.among(own),
            )
            for lie in self.lies
            if own[lie.agents].any()
        ]
        network = self.network
        if not own[self.taps].any():
            network = network.only(own[network.senders] | own[network.receivers])
        elif (accomplices := np.flatnonzero(self.byzantine & ~own)).size:
            lies.append(Lie(accomplices, ATTACKS["silent"]))
        held = self.held and self.held.among(own)
        return replace(
            self,
            document={},
            network=network,
            tunnels=self.tunnels and self.tunnels.touching(own),
            held=held if held and len(held.holders) else None,
            start=np.where(own[:, None], self.start, np.nan),
            lies=lies,
            crashes=[replace(c, agents=c.agents[own[c.agents]]) for c in self.crashes if own[c.agents].any()],
            later_crashes=(),
            cuts=[cut for cut in self.cuts if own[cut.sender]],
            readings=self.readings and self.readings.among(own),
            holdout=None,
            expect={},
            notes=(),
        )
