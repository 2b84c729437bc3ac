"""The catalogue of attacks. An attack's scenario keys are the keyword parameters of its function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netopt.core.attacks import blind, omniscient
from netopt.core.attacks.situation import Lies


@dataclass(frozen=True)
class Attack:
    name: str
    tell: Callable[..., Lies]
    summary: str
    omniscient: bool = False
    needs_cost: bool = False
    on_the_wire: bool = False
    """It abuses the TCP link itself. `tell` is then what receivers make of it, on every runtime."""
    function: Callable[..., Any] | None = None
    """The user's function, for an attack of their own."""

    @property
    def as_a_relay(self) -> bool:
        """It tampers with the tunnels that pass through it."""
        return self.on_the_wire and self.name.startswith("relay-")

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        found = inspect.signature(self.tell).parameters
        return {key: p for key, p in found.items() if p.kind is p.KEYWORD_ONLY}

    @property
    def keys(self) -> list[str]:
        return [*self.parameters, "cost"] if self.name == "fake-cost" else list(self.parameters)


def _wire(name: str, summary: str, tell: Callable[..., Lies] = blind.silent) -> Attack:
    return Attack(name, tell, summary, on_the_wire=True)


ATTACKS = {
    attack.name: attack
    for attack in (
        Attack("constant", blind.constant, "the same values every round, to all or by receiver"),
        Attack("silent", blind.silent, "sends nothing"),
        Attack("random", blind.random, "uniform noise, different on each link"),
        Attack("sign-flip", blind.sign_flip, "the negative of its correct values", needs_cost=True),
        Attack("split", blind.split, "high to some receivers and low to the others"),
        Attack("extreme", blind.extreme, "a huge estimate, and a gradient that pushes the same way"),
        Attack("edge", omniscient.edge, "sits just inside what survives trimming", omniscient=True),
        Attack("fake-cost", blind.protocol, "follows the protocol with a false cost [cost]"),
        Attack("garbage", blind.garbage, "NaN, infinities, 1e308, wrong types and shapes"),
        Attack("script", blind.script, "given values by round and receiver"),
        Attack(
            "little-is-enough",
            omniscient.little_is_enough,
            "z standard deviations from the honest mean",
            omniscient=True,
        ),
        Attack("inner-product", omniscient.inner_product, "−epsilon times the honest mean", omniscient=True),
        Attack("dissensus", omniscient.dissensus, "cancels each receiver's pull to agree", omniscient=True),
        Attack("mimic", omniscient.mimic, "repeats one honest agent", omniscient=True),
        Attack("gaussian", blind.gaussian, "normal noise, different on each link"),
        Attack("label-flip", blind.protocol, "trains on its rows with the labels flipped", needs_cost=True),
        Attack("none", blind.protocol, "behaves correctly: a control for comparisons", needs_cost=True),
        _wire("junk-bytes", "bytes that are not msgpack"),
        _wire("huge-frame", "announces a frame of 4 GiB"),
        _wire("deep-nesting", "a frame of arrays within arrays"),
        _wire("half-frame", "half a frame, and no more"),
        _wire("flood", "stale frames as fast as it can"),
        _wire("future-rounds", "values for rounds far ahead"),
        _wire("double-send", "two values for each round; the first counts", blind.extreme),
        _wire("impersonate", "connects under other agents' names"),
        _wire("mute", "opens connections and says nothing"),
        _wire("never-read", "acknowledges messages and never reads them"),
        _wire("stall", "heartbeats with no values"),
        _wire("last-moment", "answers just before each deadline", blind.extreme),
        _wire("relay-alter", "changes what it relays"),
        _wire("relay-forge", "relays messages of its own making"),
        _wire("relay-replay", "relays old messages and handshakes again"),
        _wire("relay-flood", "relays hundreds of copies of each message"),
    )
}
