"""Which message fills each slot of a round, in bounded memory.

There is a slot for each sender. The first message for a round counts, and closes that sender's earlier
slots. A message is dropped if its round is more than `window` rounds away, or is over: in lockstep at all,
and with clocked rounds by more than `max_age`.
"""

from bisect import bisect_left
from collections import deque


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


class ClockedMailbox:
    """A slot takes the newest message of its round or an earlier one, if no round has had it yet."""

    awaited = 1
    """A round always waits for the clock."""

    def __init__(self, slots: int, window: int, max_age: int) -> None:
        self.round, self.window, self.max_age = 1, window, max_age
        self.reached = [0] * slots
        self.heard_in = [0] * slots
        """For each slot, the round of the last message that it handed over."""
        self._messages: list[deque[tuple[int, bytes]]] = [deque() for _ in range(slots)]
        self._excused: set[int] = set()

    def receive(self, slot: int, round: int, message: bytes | None) -> bool:
        """False for a repeat, or a round that is too far off."""
        if round <= self.reached[slot] or not -self.max_age <= round - self.round <= self.window:
            return False
        self.reached[slot] = round
        if message:
            if round <= self.round:
                self._messages[slot].clear()
            self._messages[slot].append((round, message))
        return True

    def wait_for(self, slot: int, wait: bool) -> None:
        self._excused.discard(slot) if wait else self._excused.add(slot)

    def awaits(self, slot: int) -> bool:
        """Whether this round's message may still come. Nothing honest waits for it."""
        return self.reached[slot] < self.round and slot not in self._excused

    def peek(self) -> list[bytes | None]:
        return [dict(messages).get(self.round) for messages in self._messages]

    def close(self) -> tuple[list[bytes | None], list[int]]:
        """End the round, and return its messages and how late each is."""
        slots: list[bytes | None] = [None] * len(self._messages)
        ages = [0] * len(slots)
        for slot, messages in enumerate(self._messages):
            while messages and messages[0][0] <= self.round:
                round, message = messages.popleft()
                if self.round - round <= self.max_age:
                    slots[slot], ages[slot], self.heard_in[slot] = message, self.round - round, round
        self.round += 1
        return slots, ages

    def skip_to(self, round: int) -> None:
        if round < self.round:
            self.reached, self.heard_in = [0] * len(self.reached), [0] * len(self.reached)
        for messages in self._messages:
            while messages and (round < self.round or messages[0][0] < round - self.max_age):
                messages.popleft()
        self.round = round

    @property
    def rounds_held(self) -> int:
        return max((sum(round >= self.round for round, _ in own) for own in self._messages), default=0)
