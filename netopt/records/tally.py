"""What became of the slots whose message was missed, worked out from the gaps in each link's messages.

A gap is a run of rounds in which a link's messages were all missed. Its first `max_age` slots hold the
message from before it, if the receiver has one, and the rest get the default.
"""

from collections.abc import Sequence

import numpy as np

from netopt.core.arrays import Ints
from netopt.core.history import Absence, Slots
from netopt.scenario.loss import RandomLoss, expected_omissions, is_lossy
from netopt.scenario.model import NEVER, Scenario


def held_until(scenario: Scenario, spells: Sequence[Absence], links: Ints, first: Ints, end: Ints) -> Ints:
    """For gaps from round `first` up to `end`: the round before which their slots hold a message."""
    if not scenario.links.max_age:
        return first
    has_message = first > 1
    if returns := [
        spell.back * scenario.network.size + spell.agent for spell in spells if spell.back < NEVER
    ]:
        has_message &= ~np.isin(first * scenario.network.size + scenario.network.receivers[links], returns)
    return np.minimum(first + scenario.links.max_age * has_message, end)


def gaps_in(changes: Ints, rounds: int) -> tuple[Ints, Ints, Ints]:
    """(links, first rounds, ends). A link's changes alternate: it begins to be missed, and ceases to be."""
    when, link = changes[np.argsort(changes[:, 1], kind="stable")].T
    begins = np.flatnonzero((np.arange(len(link)) - np.searchsorted(link, link)) % 2 == 0)
    ends = np.append(link, -1)[begins + 1] == link[begins]
    return link[begins], when[begins], np.where(ends, np.append(when, 0)[begins + 1], rounds + 1)


class Tally:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.slots = Slots(*(np.zeros(scenario.network.links, dtype=np.int64) for _ in range(4)))
        correct = ~scenario.byzantine & (scenario.crash_round == NEVER)
        self._forgives_luck = is_lossy(scenario) and expected_omissions(scenario, correct) < 1

    def add(self, spells: Sequence[Absence], links: Ints, first: Ints, end: Ints) -> None:
        """Count some gaps. `spells` are all the absences up to their ends, in order."""
        slots, since = self.slots, held_until(self._scenario, spells, links, first, end)
        if self._scenario.links.max_age:
            np.add.at(slots.held, links, since - first)
            np.maximum.at(slots.last_held, links, (since - 1) * (since > first))
            links, first, end, since = (values[since < end] for values in (links, first, end, since))
        omitted, last = end - since, end - 1
        senders = self._scenario.network.senders[links] if spells else links
        affected = np.flatnonzero(np.isin(senders, [spell.agent for spell in spells]))
        for spell in reversed(spells):
            own = affected[senders[affected] == spell.agent]
            omitted[own] -= np.maximum(
                np.minimum(end[own], spell.back) - np.maximum(since[own], spell.first), 0
            )
            last[own] = np.where(
                (spell.first <= last[own]) & (last[own] < spell.back), spell.first - 1, last[own]
            )
        np.add.at(slots.omitted, links, omitted)
        counts = omitted > 0
        if self._forgives_luck:
            for gap in np.flatnonzero(counts & (first > 1)).tolist():
                counts[gap] = not self._is_bad_luck(links[gap], first[gap], end[gap])
        np.maximum.at(slots.last_omitted, links, last * counts)

    def _is_bad_luck(self, link: int, first: int, end: int) -> bool:
        """Whether the seed lost every message of the gap."""
        loss, piece = RandomLoss(self._scenario, np.array([link])), 4096
        return all(
            loss.in_rounds(np.arange(at, min(at + piece, end))).all() for at in range(first, end, piece)
        )
