"""Which message fills each slot of a round, in bounded memory.

There is a slot for each sender. The first message for a round counts, and closes that sender's earlier
slots. A message is dropped if its round is over, or more than `window` rounds away.
"""

from bisect import bisect_left


class Mailbox:
    def __init__(self, slots: int, window: int = 64) -> None:
        self.round = 1
        self.window = window
        self.reached = [0] * slots
        """For each slot, the last round for which nothing more will come."""
        self.awaited = slots
        """How many slots hold up this round."""
        self._messages: dict[int, list[bytes | None]] = {}
        self._excused: set[int] = set()

    def receive(self, slot: int, round: int, message: bytes | None) -> bool:
        """False for a repeat, or a round that is too far on."""
        reached, current = self.reached[slot], self.round
        if not reached < round <= current + self.window:
            return False
        self.reached[slot] = round
        if round >= current:
            messages = self._messages.get(round)
            if messages is None:
                messages = self._messages[round] = [None] * len(self.reached)
            messages[slot] = message
            if reached < current and slot not in self._excused:
                self.awaited -= 1
        return True

    def close_slots(self, slot: int, before: int) -> None:
        """The sender has nothing more for the rounds before this one."""
        if self.awaits(slot) and before > self.round:
            self.awaited -= 1
        self.reached[slot] = max(self.reached[slot], before - 1)

    def wait_for(self, slot: int, wait: bool) -> None:
        """Stop waiting for a slot, or begin again. What it has already carried still counts."""
        self.awaited -= self.awaits(slot)
        self._excused.discard(slot) if wait else self._excused.add(slot)
        self.awaited += self.awaits(slot)

    def awaits(self, slot: int) -> bool:
        return self.reached[slot] < self.round and slot not in self._excused

    def peek(self) -> list[bytes | None]:
        """This round's messages so far. None is a missing one."""
        return self._messages.get(self.round) or [None] * len(self.reached)

    def close(self) -> list[bytes | None]:
        """End the round, and return its messages."""
        messages = self._messages.pop(self.round, None) or [None] * len(self.reached)
        self._enter(self.round + 1)
        return messages

    def skip_to(self, round: int) -> None:
        self._messages = {kept: messages for kept, messages in self._messages.items() if kept >= round}
        self._enter(round)

    def _enter(self, round: int) -> None:
        self.round, reached = round, self.reached
        self.awaited = bisect_left(sorted(reached), round)
        for slot in self._excused:
            self.awaited -= reached[slot] < round

    @property
    def rounds_held(self) -> int:
        return len(self._messages)
