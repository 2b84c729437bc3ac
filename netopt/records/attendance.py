"""Who was away, and when: the script's crashes and restarts, together with what really happened."""

from collections.abc import Iterator

from netopt.core.history import Absence, Stop
from netopt.scenario.model import NEVER, Scenario


class Attendance:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.away: dict[int, Stop] = {}
        """Those that dropped out unscripted, and are not back."""
        self.unheard: dict[int, Stop] = {}
        """Those that ran to the end, but are lost because nobody heard them. That is no time away."""
        self._returned: list[Absence] = []

    def stop(self, agent: int, stop: Stop) -> bool:
        """False if it is away already."""
        return self.away.setdefault(agent, stop) is stop

    def back(self, agent: int, round: int) -> bool:
        """False if it was not away."""
        if stop := self.away.pop(agent, None):
            self._returned.append(Absence(agent, stop.round, round, stop.cause))
        return stop is not None

    def spells(self, rounds: int) -> list[Absence]:
        """Each agent's times away, in order, with any that touch made one. `back` is NEVER for a stop."""
        merged: list[Absence] = []
        for spell in sorted(self._all_spells(rounds)):
            if merged and merged[-1].agent == spell.agent and spell.first <= merged[-1].back:
                earlier = merged.pop()
                spell = earlier._replace(
                    back=max(earlier.back, spell.back), cause=earlier.cause or spell.cause
                )
            merged.append(spell)
        return merged

    def _all_spells(self, rounds: int) -> Iterator[Absence]:
        yield from self._returned
        yield from (Absence(agent, stop.round, NEVER, stop.cause) for agent, stop in self.away.items())
        for crash in self._scenario.crashes:
            if crash.round <= rounds and crash.restart <= self._scenario.rounds:
                yield from (Absence(agent, crash.round, crash.restart) for agent in crash.agents.tolist())

    def absences(self, rounds: int) -> list[Absence]:
        """Those that had ended by this round."""
        return [spell for spell in self.spells(rounds) if spell.back <= rounds]

    def stops(self, rounds: int) -> dict[int, Stop]:
        unended = [spell for spell in self.spells(rounds) if spell.back > rounds and spell.cause]
        stops = {spell.agent: Stop(spell.first, spell.cause) for spell in unended} | self.unheard
        return dict(sorted(stops.items(), key=lambda item: item[1].round))
