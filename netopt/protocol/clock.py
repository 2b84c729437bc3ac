"""The wall clock as a node knows it: which round it is, and whether the neighbours' clocks agree.

Every STATUS says how long ago round 1 began by its sender's clock. That is only ever used to name an error.
No neighbour can move a node's rounds.
"""

import math
import statistics
from collections.abc import Iterable

from netopt.protocol.peer import Peer
from netopt.protocol.plan import Plan

OWN = ""
"""Stands for this host among the neighbours' names."""


class Clock:
    def __init__(self, plan: Plan) -> None:
        assert plan.timetable is not None
        self._timetable, self._liars = plan.timetable, plan.liars
        self.start = math.nan
        """When round 1 begins, by the driver's own time."""
        self.tolerated_rounds = min(max(plan.timetable.max_age, 2), plan.window)
        self.errors: dict[str, float] = {}
        """The clocks that are too far off, and by how many seconds each is ahead."""
        self._suspects: dict[str, float] = {}

    def read(self, wall: float, now: float) -> float:
        """Returns how far the clock has stepped forward since it was last read."""
        before, self.start = self.start, now + (self._timetable.start - wall)
        return 0.0 if math.isnan(before) else before - self.start

    def round_at(self, now: float) -> int:
        return math.floor((now - self.start) / self._timetable.period) + 1

    def end_of(self, round: float) -> float:
        return self.start + round * self._timetable.period

    def offset_of(self, peer: Peer) -> float | None:
        """How far its clock is ahead of this one, less the time that its status took to come."""
        return self.start - peer.start if peer.start is not None and peer.is_synced else None

    def compare(self, peers: Iterable[Peer]) -> None:
        """An error counts when it is seen twice running, since one status may have been held up."""
        offsets = {peer.name: offset for peer in peers if (offset := self.offset_of(peer)) is not None}
        limit = self.tolerated_rounds * self._timetable.period
        found = {name: offset for name, offset in offsets.items() if abs(offset) > limit}
        for sign in (1, -1):
            side = [offset for offset in found.values() if sign * offset > 0]
            if len(side) > max(self._liars, len(offsets) / 2):
                found = {OWN: -statistics.median_low(side)}
                break
        self.errors = {name: offset for name, offset in found.items() if name in self._suspects}
        self._suspects = found


def describe_error(name: str, offset: float) -> str:
    how = f"{abs(offset):,.2f} s {'ahead of' if offset > 0 else 'behind'}"
    if name == OWN:
        return f"this host's clock is {how} those of most of its neighbours"
    return f"the clock of {name!r} is {how} this host's" + (", or its link is that slow" * (offset < 0))
