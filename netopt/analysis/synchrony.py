"""Whether the rounds were synchronous enough for the guarantee, and from which round on.

The paper assumes that only faulty agents' messages go missing. Two arguments of netopt's own widen that. A
message that is held for a bounded time is as good as a new one. And the valid set does not depend on where
the agents start, so the rounds after the last omission are a run in their own right.
"""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from netopt.core.arrays import Bools, Ints
from netopt.core.history import History
from netopt.scenario.loss import expected_omissions, is_lossy, loss_probability
from netopt.scenario.model import NEVER, Scenario


@dataclass
class Synchrony:
    omissions: int = 0
    held: int = 0
    since_round: int = 1
    """The premises hold from this round on."""
    calm_since: int = 1
    """Nor does any agent come back after this one."""
    is_extension: bool = False
    keeps_weights: bool = True
    """False if held messages change the weights of a crash rule to the end, so only the hull is promised."""
    failed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def links_with_omissions(scenario: Scenario, history: History, faulty: Bools) -> Ints:
    """Links between correct agents that had an omission. One that overflowed was not lost, only unusable."""
    links, network = np.flatnonzero(history.slots.omitted), scenario.network
    usable = np.isfinite(history.estimates[-1]).all(axis=1) & ~faulty
    return links[usable[network.senders[links]] & ~faulty[network.receivers[links]]]


def assess_synchrony(scenario: Scenario, history: History, faulty: Bools) -> Synchrony:
    slots, links = history.slots, links_with_omissions(scenario, history, faulty)
    found = Synchrony(int(slots.omitted[links].sum()), int(slots.held.sum()))
    missed = f"{found.omissions:,} message(s) between correct agents missed their round"
    if history.is_format_1:
        found.failed = [f"{missed}: it was not synchronous"] if found.omissions else []
        return found
    final_tenth = 0.9 * history.rounds
    last = int(slots.last_omitted[links].max(initial=0))
    if too_lossy := _too_lossy(scenario, ~faulty):
        found.failed.append(f"{missed}, and {too_lossy}" if found.omissions else too_lossy)
    elif last > final_tenth:
        found.failed.append(f"{missed}, the last in round {last:,}: it was not synchronous")
    elif unhealed := _unhealed_cut(scenario, faulty, final_tenth):
        found.failed.append(unhealed)
    elif found.omissions:
        found.since_round = last + 1
        found.notes.append(_note_on_omissions(scenario, missed, last))
    if crowded := _last_round_with_too_many_away(scenario, history, faulty):
        who = "of an agent's in-neighbours" if scenario.local else "agent(s)"
        text = f"more than f = {scenario.f} {who} were faulty or away at once, until round {crowded:,}"
        if crowded > final_tenth:
            found.failed.append(text)
        else:
            found.notes.append(f"{text}; the guarantee counts from after that")
            found.since_round = max(found.since_round, crowded + 1)
    # A liar could have sent an old value itself, so the paper covers holding its messages.
    is_for_liars = scenario.algorithm.faults == "byzantine"
    holds = bool(slots.held[~faulty[scenario.network.senders]].any() if is_for_liars else found.held)
    holds |= is_lossy(scenario) and scenario.links.max_age > 0
    if scenario.algorithm.optimises and not is_for_liars:
        last_held = int(slots.last_held.max(initial=0))
        # An agent whose part is not used may have run to the end, and weighed in the result.
        found.keeps_weights = not (
            last_held > final_tenth or (holds and is_lossy(scenario)) or history.set_aside
        )
        if found.keeps_weights:
            found.since_round = max(found.since_round, last_held + 1)
    returns = [absence.back for absence in history.absences if not faulty[absence.agent]]
    found.calm_since = max(found.since_round, *returns, 1)
    found.is_extension = bool(holds or found.omissions or returns or crowded)
    return found


def why_script_is_too_lossy(scenario: Scenario) -> str | None:
    """Without a run: whether scripted loss or cuts void the guarantee, whichever agents are correct."""
    everybody, final_tenth = np.ones(scenario.network.size, dtype=bool), 0.9 * scenario.rounds
    if any(cut.round <= scenario.rounds and cut.until_round > final_tenth for cut in scenario.cuts):
        return "a cut lasts into the final tenth of the run"
    return _too_lossy(scenario, everybody)


def _unhealed_cut(scenario: Scenario, faulty: Bools, final_tenth: float) -> str | None:
    """A `max_age` as long as the run would hide it."""
    for cut in scenario.cuts:
        ends = [cut.sender, cut.receiver]
        if cut.round <= final_tenth and cut.until_round >= scenario.rounds and not faulty[ends].any():
            a, b = scenario.network.named(ends)
            return f"the link {a!r} → {b!r} is cut in round {cut.round:,} and does not heal"
    return None


def _note_on_omissions(scenario: Scenario, missed: str, last: int) -> str:
    if not is_lossy(scenario):
        return f"{missed}, the last in round {last:,}; the guarantee counts from after that"
    if last:
        expected = "fewer than one omission is expected"
        return f"{missed}; the guarantee counts from round {last + 1:,}, after which {expected}"
    return f"{missed} by bad luck: fewer than one was expected"


def _too_lossy(scenario: Scenario, correct: Bools) -> str | None:
    """Scripted loss is judged by its probabilities, so that no verdict depends on the seed's luck."""
    if not is_lossy(scenario) or (expected := expected_omissions(scenario, correct)) < 1:
        return None
    network, max_age = scenario.network, scenario.links.max_age
    dead = (loss_probability(scenario.links.loss, scenario.network.delivery) == 1) & correct[network.senders]
    if (dead := np.flatnonzero(dead & correct[network.receivers])).size:
        a, b = network.named([network.senders[dead[0]], network.receivers[dead[0]]])
        return f"the link {a!r} → {b!r} never delivers, so no network.max_age would do; remove it"
    enough = bisect_left(
        range(scenario.rounds + 1), True, key=lambda age: expected_omissions(scenario, correct, age) < 1
    )
    advice = (
        f"network.max_age = {enough} would do"
        if enough <= scenario.rounds / 2
        else "the run is too short for any network.max_age to make up for that"
    )
    harm = f"this loss is expected to cause {expected:,.0f} omission(s)"
    return f"with network.max_age = {max_age} {harm}; {advice}"


def _last_round_with_too_many_away(scenario: Scenario, history: History, faulty: Bools) -> int:
    """While it is away, an agent counts among the f. More than f that are faulty is another premise."""
    absences = [absence for absence in history.absences if not scenario.byzantine[absence.agent]]
    if not absences or scenario.too_many(faulty):
        return 0
    stop_rounds = np.where(scenario.byzantine, 1, scenario.crash_round)
    for agent, stop in history.stops.items():
        stop_rounds[agent] = min(stop_rounds[agent], stop.round)
    changes: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for agent in np.flatnonzero(stop_rounds < NEVER).tolist():
        changes[int(stop_rounds[agent])].append((agent, 1))
    for agent, first, back, _ in absences:
        changes[first].append((agent, 1))
        changes[back].append((agent, -1))
    reasons, last = np.zeros(len(faulty), dtype=np.int8), 0
    for round in sorted(changes):
        last = round - 1 if scenario.too_many(reasons > 0) else last
        for agent, change in changes[round]:
            reasons[agent] += change
    return last
