"""The arithmetic of the agents in one process. Every runtime calls `begin` and then `update`, once a round.

This is the only place that knows what fills an empty slot. Arrays are replaced, never written to, so what
has been handed out stays as it was. Lies overflow, so callers turn numpy's warnings off.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np

from netopt.core.arrays import Bools, Floats, Ints
from netopt.core.history import Snapshot, Stop
from netopt.core.rules import Round
from netopt.errors import InputError, NetoptError
from netopt.runtime.batches import NEVER_HEARD, UNUSED, Batch, Gradients, plan_batches
from netopt.scenario.model import NEVER, HeldCosts, Scenario, recorded_costs

# Below this, handing batches to threads costs more than it saves.
_THREADED_VALUES = 2**20
# Above this, a round keeps an event loop from answering for a millisecond or more.
_SLOW_VALUES = 2**18


def usable_cores() -> int:
    """OMP_NUM_THREADS caps them, as it does for the other numerical libraries."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, max(int(cap), 1)) if cap.isdecimal() else cores


def may_be_slow(scenario: Scenario) -> bool:
    return bool(scenario.code) or scenario.values_a_round > _SLOW_VALUES


def _by_time(scenario: Scenario) -> Callable[[int], HeldCosts]:
    readings, series = scenario.readings, scenario.series
    assert readings and series
    costs_at = lru_cache(1)(partial(recorded_costs, readings))
    return lambda round: costs_at(series.time_in(round))


class Agents:
    """`sources` gives, for each of the members' in-links, its row in the tables that `update` is given."""

    def __init__(
        self, scenario: Scenario, members: Ints, sources: Ints, on_stop: Callable[[int, Stop], None]
    ) -> None:
        algorithm = scenario.algorithm
        self.scenario, self.members, self._sources, self._on_stop = scenario, members, sources, on_stop
        self.x = scenario.start[members]
        self.g = np.zeros(self.x.shape)
        self.failures: dict[int, str] = {}
        """Agents whose own function has just failed, and how."""
        self.running = np.ones(len(members), dtype=bool)
        self.failed = np.zeros(len(members), dtype=bool)
        self.are_over = False
        """Whether none of them will ever speak again."""
        self._idle: Bools | None = None
        self._ages: Ints | None = None
        self._rule = partial(algorithm.rule, **scenario.options) if scenario.options else algorithm.rule
        self._is_proved, self._hears_gradients = algorithm.proved, algorithm.hears_gradients
        self._f, self._project, self._max_age = (
            scenario.f,
            scenario.constraint.project,
            scenario.links.max_age,
        )
        self._x_part, self._g_part = np.s_[..., : scenario.dimension], np.s_[..., scenario.dimension :]
        self._false_gradients = [
            (lie, self._gradients_of(lie.false_costs, members)) for lie in scenario.lies if lie.false_costs
        ]
        # The latest first. An agent that crashes in a round has still worked out its gradient for it.
        changes = [(crash.round + 0.5, crash.agents, False) for crash in scenario.crashes]
        changes += [
            (crash.restart, crash.agents, True) for crash in scenario.crashes if crash.restart < NEVER
        ]
        self._script = sorted(changes, key=lambda change: -change[0])
        self._batches = list(plan_batches(scenario, members, sources))
        self._hold(scenario.held)
        self.costs_in: Callable[[int], HeldCosts | None] | None = (
            _by_time(scenario) if scenario.series else None
        )
        """Where the costs change: those of a round, as the same object until they do."""
        is_large = len(sources) * scenario.dimension >= _THREADED_VALUES and not scenario.code
        self._threads = min(usable_cores(), len(self._batches)) if is_large else 1

    def _hold(self, held: HeldCosts | None) -> None:
        self.held, self._gradients = held, self._gradients_of(held, self.members)
        if not self._is_proved:
            for batch in self._batches:
                gradients = self._gradients_of(held, self.members[batch.members])
                batch.gradient_at = gradients.at if gradients else None

    def _gradients_of(self, held: HeldCosts | None, agents: Ints) -> Gradients | None:
        if held is None or not self.scenario.algorithm.optimises:
            return None
        return Gradients(held, agents, self.scenario.network.size, self.failures)

    def begin(self, round: int) -> None:
        """Set `g` to the gradient that each member acts on in this round."""
        if self._script:
            self._follow_script(round)
        if self.costs_in and (held := self.costs_in(round)) is not self.held:
            self._hold(held)
        idle = self._idle
        # A stopped agent's own function is left alone, as it is for any point that is not finite.
        x = self.x if idle is None else np.where(idle, np.nan, self.x)
        g = self._gradients.at(x) if self._gradients else None
        for lie, false_gradients in self._false_gradients:
            if false_gradients and lie.active_in(round):
                g = false_gradients.at(x, g)
        if g is not None:
            self.g = g if idle is None else np.where(idle, 0.0, g)
        if self.failures:
            self.stop_failed(round)
        if self._script:
            self._follow_script(round + 0.5)

    def _follow_script(self, until: float) -> None:
        while self._script and self._script[-1][0] <= until:
            _, agents, runs = self._script.pop()
            changed = np.isin(self.members, agents)
            self._set_running((self.running | changed) if runs else (self.running & ~changed))
            if runs:
                self.forget_held(changed)

    def stop_failed(self, round: int) -> None:
        for agent, cause in self.failures.items():
            if self.running[row := np.searchsorted(self.members, agent)]:
                self.failed[row] = True
                self._set_running(self.running)
                self._on_stop(agent, Stop(round, cause))
        self.failures.clear()

    def _set_running(self, running: Bools) -> None:
        self.running = running & ~self.failed
        self._idle = None if self.running.all() else ~self.running[:, None]
        last = self.scenario.rounds
        returning = (agents for round, agents, runs in self._script if runs and round <= last)
        self.are_over = not self.running.any() and not any(
            np.isin(self.members[~self.failed], agents).any() for agents in returning
        )

    def forget_held(self, rows: Bools | None = None) -> None:
        """An agent that comes back holds no message from before."""
        if self._max_age:
            for batch in self._batches:
                forgets = True if rows is None else rows[batch.rows, None]
                batch.heard_in = np.where(forgets, NEVER_HEARD, batch.heard_in)

    def messages(self) -> Floats:
        """What each member would say if it were correct, as rows of a table."""
        return np.concatenate((self.x, self.g), 1) if self._hears_gradients else self.x

    def update(
        self, round: int, table: Floats, lost: Bools | None = None, ages: Ints | None = None
    ) -> Bools | None:
        """Apply the rule. Returns which in-links' messages were missing, or None for none.

        A row of the table is a message: an estimate, and then a gradient if the rule uses it. `ages` says
        how many rounds late each in-link's message is, if any is late.
        """
        self._ages = ages
        missed, usable = lost, np.isfinite(table)
        if 0 in usable.tobytes():
            unusable = ~np.logical_and.reduce(usable, 1)[self._sources]
            missed = unusable if lost is None else unusable | lost
        step = self.scenario.step.in_round(round)
        if len(self._batches) == 1:
            updated = self._apply(self._batches[0], self.x, self.g, round, step, table, missed)
        else:
            updated = self._apply_to_all(round, step, table, missed)
        self.x = updated if self._idle is None else np.where(self._idle, self.x, updated)
        return missed

    def _apply_to_all(self, round: int, step: float, table: Floats, missed: Bools | None) -> Floats:
        updated = np.empty(self.x.shape)

        @np.errstate(all="ignore")
        def apply_to(batches: Sequence[Batch]) -> None:
            for batch in batches:
                rows = batch.rows
                updated[rows] = self._apply(batch, self.x[rows], self.g[rows], round, step, table, missed)

        if self._threads == 1:
            apply_to(self._batches)
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(apply_to, (self._batches[k :: self._threads] for k in range(self._threads))))
        return updated

    def _apply(
        self, batch: Batch, x: Floats, g: Floats, round: int, step: float, table: Floats, missed: Bools | None
    ) -> Floats:
        heard = batch.gather(table)
        empty = None if missed is None else batch.of_links(missed)
        if self._max_age:
            sent_in = round if self._ages is None else round - batch.of_links(self._ages)
            if empty is None:
                batch.heard_in = np.full(batch.shape, sent_in)
            else:
                heard = np.where(empty[..., None], batch.held, heard)
                batch.heard_in = np.where(empty, batch.heard_in, sent_in)
                empty = batch.heard_in < round - self._max_age
            batch.held = heard
        arrived = None
        if empty is not None and 1 in empty.tobytes():
            arrived = ~empty[..., None]
            own = np.concatenate((x, g), 1) if self._hears_gradients else x
            heard = np.where(arrived, heard, own[:, None])
        heard_x, heard_g = (
            (heard[self._x_part], heard[self._g_part]) if self._hears_gradients else (heard, UNUSED)
        )
        view = Round(
            x, g, heard_x, heard_g, arrived, batch.weights, self._f, step, self._project, batch.gradient_at
        )
        return self._rule(view) if self._is_proved else self._guarded(view, round)

    def _guarded(self, view: Round, round: int) -> Floats:
        """The rule may be the user's own, so its arrays are read-only and its answer is checked."""
        for name in ("x", "g", "heard_x", "heard_g"):
            array = getattr(view, name).view()
            array.flags.writeable = False
            setattr(view, name, array)
        where = f"{self.scenario.label}: algorithm.name: in round {round} {self.scenario.algorithm.name}"
        try:
            result = np.array(self._rule(view), dtype=np.float64)
        except NetoptError:
            raise
        except Exception as error:
            raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
        if result.shape != view.x.shape:
            raise InputError(f"{where} returned shape {result.shape}, not that of x, {view.x.shape}")
        return result

    def snapshot(self, round: int) -> Snapshot:
        """All that the rounds after this one depend on."""
        links = len(self._sources) if self._max_age else 0
        held, heard_in = np.zeros((links, self.scenario.message_width)), np.zeros(links, dtype=np.int64)
        for batch in self._batches if links else ():
            held[batch.links], heard_in[batch.links] = batch.held, batch.heard_in
        return Snapshot(round, self.x, self.failed.copy(), held, heard_in)

    def restore(self, snapshot: Snapshot) -> None:
        self._follow_script(snapshot.round + 0.5)
        self.x, self.failed = snapshot.estimates, snapshot.failed.copy()
        self._set_running(self.running)
        for batch in self._batches if len(snapshot.heard_in) else ():
            batch.held, batch.heard_in = batch.of_links(snapshot.held), batch.of_links(snapshot.heard_in)
