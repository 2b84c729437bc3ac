"""What became of the liars' messages, worked out from the stored estimates and lies, in one coordinate.

No rule is run. A value was trimmed if its rank among all that its receiver heard is one that the rule drops.
Equal values share their ranks: of two equal lies with one place to go, half of each is trimmed.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netopt.core import defences, rules
from netopt.core.arrays import Bools, Floats, Ints, mask_of, offsets_of
from netopt.core.costs import FunctionCosts
from netopt.core.history import History
from netopt.scenario.model import Scenario

_CHANGES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Cut:
    """Which ranks a rule drops."""

    counts_own: bool
    """Whether the receiver's own value is ranked along with those it heard."""
    depths: Callable[[Ints, int, Floats], tuple[Ints | int, Ints | int]]
    """From (in-degree, f, lie − own value): how many of the lowest and of the highest ranks go."""


def _to_the_median(degree: Ints, f: int, _: Floats) -> tuple[Ints, Ints]:
    depth = np.where(degree < 2 * f, degree + 1, degree // 2)
    return depth, depth


_BOTH_ENDS = Cut(False, lambda degree, f, offset: (f, f))
_BOTH_ENDS_WITH_OWN = Cut(True, _BOTH_ENDS.depths)
_BEYOND_OWN = Cut(False, lambda degree, f, offset: (f * (offset < 0), f * (offset > 0)))

_ESTIMATE_CUTS: dict[Callable[..., Floats], Cut] = {
    rules.trimmed_consensus: _BOTH_ENDS,
    rules.trimmed_descent: _BOTH_ENDS,
    rules.trimmed_gradients: _BOTH_ENDS,
    defences.bridge_trimmed_mean: _BOTH_ENDS,
    defences.bridge_median: Cut(True, _to_the_median),
    defences.w_msr: _BEYOND_OWN,
    defences.local_filtering: _BEYOND_OWN,
}


@dataclass(frozen=True)
class Fates:
    """Each array is (rounds, links)."""

    due: Bools
    """Whether the receiver was still running."""
    arrived: Bools
    """Whether it was, and accepted the message. Silence, NaN and infinity do not arrive."""
    estimates: Floats
    gradients: Floats
    estimates_trimmed: Floats | None
    """From 0 to 1, and 0 for what did not arrive. None for a rule that does not trim by rank."""
    gradients_trimmed: Floats | None
    """Also None where the honest gradients would take a user's function to find."""


def lies_to_honest(scenario: Scenario) -> Ints:
    """The places, among the links out of liars, of those whose receiver does not lie itself."""
    return np.flatnonzero(~scenario.byzantine[scenario.network.receivers[scenario.lying_links]])


def stop_rounds(scenario: Scenario, history: History) -> Ints:
    """The first round in which each agent made no update, scripted or not."""
    rounds = scenario.crash_round.copy()
    for agent, stop in history.stops.items():
        rounds[agent] = min(rounds[agent], stop.round)
    return rounds


@np.errstate(all="ignore")
def fates_of_lies(
    scenario: Scenario, history: History, rows: Ints, places: Ints, coordinate: int = 0
) -> Fates:
    """Follow the links at `places` in the round after each of the kept estimates at `rows`, which rise."""
    assert history.sent is not None
    inboxes = _Inboxes(scenario, scenario.lying_links[places])
    rounds = history.kept[rows] + 1
    estimate_cut = next((c for rule, c in _ESTIMATE_CUTS.items() if rule is scenario.algorithm.rule), None)
    gradients_at = _gradient_finder(scenario, inboxes, coordinate)
    due = rounds[:, None] < stop_rounds(scenario, history)[inboxes.receivers]
    arrived = np.zeros(due.shape, dtype=bool)
    said, trimmed = np.zeros((2, 2, *due.shape))
    for k, missed in enumerate(_missed(history, rounds, inboxes.slots)):
        estimates, sent = history.estimates[rows[k]], history.sent[rounds[k] - 1]
        said[:, k] = sent[places, :, coordinate].T
        arrived[k] = due[k] & ~missed[inboxes.own_slot] & np.isfinite(said[0, k])
        if estimate_cut:
            truths, lies = estimates[inboxes.agents, coordinate], sent[:, 0, coordinate]
            trimmed[0, k] = inboxes.share_trimmed(estimate_cut, truths, lies, missed)
        if gradients_at:
            truths, lies = gradients_at(estimates), sent[:, 1, coordinate]
            trimmed[1, k] = inboxes.share_trimmed(_BOTH_ENDS_WITH_OWN, truths, lies, missed)
    trimmed *= arrived
    return Fates(
        due,
        arrived,
        said[0],
        said[1],
        trimmed[0] if estimate_cut else None,
        trimmed[1] if gradients_at else None,
    )


class _Inboxes:
    """For each of some lying links, all the in-links of its receiver, laid end to end as `slots`."""

    def __init__(self, scenario: Scenario, links: Ints) -> None:
        network = scenario.network
        self.receivers = network.receivers[links]
        self.slots = network.in_links(self.receivers)
        self._f = scenario.f
        self._degrees = network.in_degree[self.receivers]
        self._inbox = np.repeat(np.arange(len(links)), self._degrees)
        self.own_slot = offsets_of(self._degrees)[:-1] + links - network.offsets[self.receivers]
        senders = network.senders[self.slots]
        self.agents = np.union1d(senders, self.receivers)
        self._senders, self._owners = (np.searchsorted(self.agents, a) for a in (senders, self.receivers))
        self._lying = np.flatnonzero(scenario.byzantine[senders])
        self._lies = np.searchsorted(scenario.lying_links, self.slots[self._lying])

    def share_trimmed(self, cut: Cut, truths: Floats, lies: Floats, missed: Bools) -> Floats:
        """`truths` has a value for each of `agents`, and `lies` one for each link out of a liar."""
        own, heard = truths[self._owners], truths[self._senders]
        heard[self._lying] = lies[self._lies]
        heard = np.where(missed, own[self._inbox], heard)
        lie = heard[self.own_slot]
        below = np.bincount(self._inbox, heard < lie[self._inbox], len(lie)) + cut.counts_own * (own < lie)
        equal = np.bincount(self._inbox, heard == lie[self._inbox], len(lie)) + cut.counts_own * (own == lie)
        lowest, highest = cut.depths(self._degrees, self._f, lie - own)
        kept = np.minimum(below + equal, self._degrees + cut.counts_own - highest) - np.maximum(below, lowest)
        return 1.0 - np.maximum(kept, 0) / np.maximum(equal, 1)


def _gradient_finder(
    scenario: Scenario, inboxes: _Inboxes, coordinate: int
) -> Callable[[Floats], Floats] | None:
    """From everybody's estimates to the gradients of `inboxes.agents`, if the rule trims gradients."""
    held = scenario.held
    if scenario.algorithm.rule is not rules.trimmed_gradients or not held:
        return None
    if isinstance(held.costs, FunctionCosts):
        return None
    near = held.among(mask_of(inboxes.agents, scenario.network.size) & ~scenario.byzantine)
    places = np.searchsorted(inboxes.agents, near.holders)

    def gradients_at(estimates: Floats) -> Floats:
        gradients = np.zeros(len(inboxes.agents))
        gradients[places] = near.costs.gradient(estimates[near.holders])[:, coordinate]
        return gradients

    return gradients_at


def _missed(history: History, rounds: Ints, links: Ints) -> Iterator[Bools]:
    """Which of `links` were not accepted in each of `rounds`, without visiting the rounds between."""
    assert history.changes is not None
    missing = np.zeros(len(history.slots.held), dtype=bool)
    first = 0
    for round in rounds.tolist():
        # Unlike numpy's search, this does not copy a column of a log that may not fit in memory.
        last = bisect_right(history.changes[:, 0], round, first)
        for start in range(first, last, _CHANGES_AT_ONCE):
            np.logical_xor.at(missing, history.changes[start : min(start + _CHANGES_AT_ONCE, last), 1], True)
        first = last
        yield missing[links]
