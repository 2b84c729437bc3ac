"""The base of what wraps a node: it passes each event in, and may rewrite the actions that come out."""

import math
from collections.abc import Callable, Iterable
from typing import Any, cast

from netopt.protocol.actions import Action, SetTimer
from netopt.protocol.node import Actions, Node

_ARITHMETIC_EVENTS = {"start", "skip_to", "computed", "busy", "idle", "leave"}
_EVENTS = _ARITHMETIC_EVENTS | {"accepted", "opened", "closed", "congested", "exited", "received"}


class Wrapper:
    def __init__(self, node: Node) -> None:
        self.node = node
        self._node_timer = self._timer = math.inf

    def as_node(self) -> Node:
        return cast(Node, self)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self.node, name)
        return self._passing(attribute) if name in _EVENTS else attribute

    def _passing(self, event: Callable[..., Actions]) -> Callable[..., Actions]:
        """`now` is every event's last positional argument."""
        return lambda *arguments, **options: self.emit(event(*arguments, **options), arguments[-1])

    def timer(self, now: float) -> Actions:
        self._timer = math.inf
        if now < self._node_timer:
            return self.emit((), now)
        self._node_timer = math.inf
        return self.emit(self.node.timer(now), now)

    def emit(self, actions: Actions, now: float) -> Actions:
        out: list[Action] = []
        for action in actions:
            if type(action) is SetTimer:
                self._node_timer = action.when
            else:
                out += self.rewrite(action, now)
        out += self.due(now)
        if (when := min(self._node_timer, self.wakes_at())) < self._timer:
            self._timer = when
            out.append(SetTimer(when))
        return out

    def rewrite(self, action: Action, now: float) -> Iterable[Action]:
        return (action,)

    def due(self, now: float) -> Iterable[Action]:
        """Actions of the wrapper's own. It is asked after every event."""
        return ()

    def wakes_at(self) -> float:
        return math.inf
