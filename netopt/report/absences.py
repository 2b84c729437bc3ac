"""The absences that ended, as arrays, since a crowd may leave and come back at once."""

from dataclasses import dataclass

import numpy as np

from netopt.core.arrays import Bools, Ints, spans
from netopt.core.history import History


@dataclass(frozen=True)
class Absences:
    """By agent and then by round. Each lasts from round `first` up to, and not including, round `back`."""

    agents: Ints
    first: Ints
    back: Ints
    rounds: int

    @classmethod
    def of(cls, history: History) -> "Absences":
        rows = np.array([absence[:3] for absence in history.absences], dtype=np.int64).reshape(-1, 3)
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], history.rounds)

    def in_round(self, round: int) -> Ints:
        """The agents that are away."""
        return self.agents[(self.first <= round) & (round < self.back)]

    def table(self, rounds: Ints, agents: Ints) -> Bools:
        """(rounds, agents): whether each is away."""
        times = self._time(agents, rounds[:, None])
        begun, ended = (
            self._time(self.agents, turn).searchsorted(times, "right") for turn in (self.first, self.back)
        )
        return np.greater(begun, ended)

    def overlaps(self, agents: Ints, first: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
        """The parts of some stretches in which their agents were away: (which stretch, first round, end)."""
        earliest = self._time(self.agents, self.back).searchsorted(self._time(agents, first), "right")
        counts = self._time(self.agents, self.first).searchsorted(self._time(agents, end)) - earliest
        which, met = np.repeat(np.arange(len(agents)), counts), spans(earliest, counts)
        return which, np.maximum(first[which], self.first[met]), np.minimum(end[which], self.back[met])

    def _time(self, agents: Ints, rounds: Ints) -> Ints:
        """The agents' rounds laid end to end, so that one search serves them all."""
        return agents * (self.rounds + 2) + rounds
