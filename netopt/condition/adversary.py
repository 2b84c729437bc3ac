"""What tells the Byzantine condition, the crash condition and robustness apart."""

from typing import NamedTuple

from netopt.errors import InputError


class Adversary(NamedTuple):
    """It picks up to `faulty` agents, and wins if two disjoint sets of the others are closed.

    A set is closed when it is not empty and each member hears at most `trimmed` honest agents outside it.
    A `local` one may pick any number, so long as no honest agent hears more than `faulty` of them.
    """

    faulty: int
    trimmed: int
    local: bool = False

    @classmethod
    def of(cls, f: int, faults: str, local: bool = False) -> "Adversary":
        if faults not in ("byzantine", "crash"):
            raise InputError(f"faults must be 'byzantine' or 'crash', not {faults!r}")
        if f < 0:
            raise InputError(f"f must be 0 or more, not {f}")
        return cls(f, f if faults == "byzantine" else 0, local and f > 0)

    def within(self, agents: int, honest: int = 2) -> "Adversary":
        """The same adversary, with numbers no larger than it can use while `honest` agents remain."""
        return Adversary(min(self.faulty, max(agents - honest, 0)), min(self.trimmed, agents), self.local)

    @property
    def only_removes(self) -> bool:
        """Whether it is limited to taking out a number of agents, which makes the condition one of paths."""
        return not (self.trimmed or self.local)

    @property
    def safe_degree(self) -> int:
        """An agent that hears this many outsiders of a set keeps it from being closed."""
        return self.faulty + self.trimmed + 1

    @property
    def safe_size(self) -> int:
        """A complete graph this large always withstands the adversary."""
        return self.faulty + 2 * self.trimmed + 1
