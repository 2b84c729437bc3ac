"""How much work a search may do, in seconds or in steps that do not depend on the machine."""

from __future__ import annotations

import math
from time import monotonic

# A step is one propagation of the solver. Other work is charged in proportion to what it takes.
RUN_STEPS = 6_000_000


class OutOfBudget(Exception):
    """Unwinds a search. The public functions catch it, and answer with what they have proved."""


class Budget:
    """A limit shared by every call that is given it. The seconds run from its creation.

    With no `seconds` the clock is never read, so the results are the same on every machine.
    """

    def __init__(self, seconds: float | None = None, steps: int | None = None) -> None:
        self._deadline = None if seconds is None else monotonic() + seconds
        self._steps = math.inf if steps is None else steps
        self._whole: Budget | None = None
        self.spent = 0

    @property
    def seconds_left(self) -> float:
        return math.inf if self._deadline is None else max(0.0, self._deadline - monotonic())

    @property
    def steps_left(self) -> float:
        own = max(0, self._steps - self.spent)
        return own if self._whole is None else min(own, self._whole.steps_left)

    @property
    def exhausted(self) -> bool:
        return self.steps_left <= 0 or self.seconds_left <= 0

    def share(self, fraction: float = 1.0, steps: int | None = None) -> Budget:
        """That fraction of what is left, and at most `steps`. What the share spends, the whole spends."""
        part = Budget(None if self._deadline is None else self.seconds_left * fraction)
        left = self.steps_left
        part._steps = min(left if left == math.inf else left * fraction, math.inf if steps is None else steps)
        part._whole = self
        return part

    def record(self, steps: int) -> None:
        """Count work that has been done."""
        self.spent += steps
        if self._whole is not None:
            self._whole.record(steps)

    def require(self, steps: int) -> None:
        """Give up at once, and at no cost, on work that could not be finished."""
        if steps > self.steps_left or self.seconds_left <= 0:
            raise OutOfBudget

    def spend(self, steps: int) -> None:
        self.require(steps)
        self.record(steps)
