"""All that a node is told: its own name, the nodes that it has links with, and the public constants."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from netopt.protocol.frames import VALUE_OVERHEAD

_WINDOW_BYTES = 4 << 20


def window_for(message_bytes: int) -> int:
    """How many rounds a sender may be ahead of a receiver. Both ends must work out the same figure."""
    return max(4, min(64, _WINDOW_BYTES // message_bytes))


@dataclass(frozen=True)
class Neighbour:
    """Another node, whose agents have links with this one's in either direction."""

    name: str
    key: bytes = field(repr=False)
    bytes_in: int
    """The size of its payload to us in a round. 0 if it sends none."""
    bytes_out: int
    agents: int = 1
    """How many of its agents we have links with. If the node lies, that many agents do."""
    feeds: Sequence[int] = ()
    """For each link from it, which of our agents hears it."""


@dataclass(frozen=True)
class Plan:
    name: str
    fingerprint: bytes
    neighbours: Sequence[Neighbour]
    rounds: int
    window: int
    timeout: float
    startup_timeout: float
    f: int
    """How many in-neighbours an agent can do without."""
    liars: int
    """How many neighbours may lie: f, or 0 under a rule for crashes."""

    @property
    def beat_interval(self) -> float:
        return self.timeout / 4

    @property
    def backlog_limit(self) -> int:
        """More unsent bytes than this on one connection mean that its peer does not read."""
        largest = max((neighbour.bytes_out for neighbour in self.neighbours), default=0)
        return 2 * (self.window + 2) * (largest + VALUE_OVERHEAD) + 65536
